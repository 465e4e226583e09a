//! `homework`, from the roster to the marks.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::layouts;
use crate::support::sandbox::Sandbox;
use crate::support::tools::{Judge, have};

const SET: &str = "homework roster out --secret secret";
const KEYS: &str = "homework --answers roster keys --secret secret";

fn class_of(students: usize) -> Sandbox {
    let here = Sandbox::new();
    here.write("roster", (0..students).map(|index| format!("s{index}\n")).collect::<String>());
    here.write("secret", "a secret for the tests\n");
    here
}

fn marks(here: &Sandbox, arguments: &str, folder: &str) -> Vec<Value> {
    here.objects(arguments, &format!("homework --mark roster {folder} --secret secret"))
}

fn points(here: &Sandbox, arguments: &str, folder: &str) -> Vec<u64> {
    marks(here, arguments, folder).iter().map(|row| row["points"].as_u64().unwrap()).collect()
}

/// Sets a class on the image that `arguments` open, and hands it in three ways. `format` opens the
/// students' disks.
fn sets_and_marks(here: &Sandbox, arguments: &str, format: &str, students: usize) {
    here.sh("rm -rf out keys");
    here.ok(arguments, &format!("{SET}; {KEYS}"));
    let disks: String = (0..students).map(|index| format!(" out/s{index}.img")).collect();

    let found = here.run(&format!("--json -k {format} -c check{disks}"), "").objects();
    let faults_of = |index: usize| -> Vec<&str> {
        let image = format!("out/s{index}.img");
        let own = found.iter().filter(|it| it["image"] == image && it["severity"] == "error");
        own.map(|it| it["message"].as_str().unwrap()).collect()
    };
    let sets: BTreeSet<_> = (0..students).map(faults_of).collect();
    assert!(
        sets.len() * 10 >= students * 9 && sets.iter().all(|set| !set.is_empty()),
        "{arguments}"
    );

    assert_eq!(points(here, arguments, "keys"), vec![21; students], "{arguments}");
    assert_eq!(points(here, arguments, "out"), vec![0; students], "{arguments}");
    here.ok(&format!("-w {format} -f -{disks}"), "check --repair");
    let repaired = points(here, arguments, "out");
    assert!(repaired.iter().all(|points| (3..=6).contains(points)), "{arguments}: {repaired:?}");
}

#[test]
fn forty_students_get_different_faults_and_only_the_key_gets_all_points() {
    let here = class_of(40);
    for sample in ["ext2", "ecs150"] {
        sets_and_marks(&here, &format!("--sample {sample}"), "", 40);
    }
}

#[test]
#[ignore = "slow"]
fn it_is_so_on_every_format() {
    let here = class_of(40);
    for sample in ["ext4", "v6", "ifile", "minix", "xv6", "xv6-no-log", "fat"] {
        sets_and_marks(&here, &format!("--sample {sample}"), "", 40);
        let format = sample.trim_end_matches("-no-log");
        Judge::of(format).accepts(&here.path("keys/s0.img"));
    }

    let here = class_of(10);
    for layout in layouts::ALL {
        let option = format!("--layout {}", layout.path().display());
        // Its usual disk has five free blocks, which is too few for three faults.
        let size = if layout.name == "one-block" { "1M" } else { layout.size };
        here.ok("", &format!("mkfs -f {option} model {size}"));
        sets_and_marks(&here, &format!("{option} model"), &option, 10);
    }
}

#[test]
fn the_keys_numbers_are_those_of_e2fsprogs() {
    if !have("e2fsck cmp") {
        return;
    }
    let here = class_of(12);
    here.ok("", &format!("{SET} --faults 1; {KEYS} --faults 1"));
    for index in 0..12 {
        let key = String::from_utf8(here.read(&format!("keys/s{index}.txt"))).unwrap();
        let answer = |question| key.lines().find_map(|line| line.strip_prefix(question)).unwrap();
        let said = here
            .sh(&format!("e2fsck -fn keys/s{index}.img; ! e2fsck -fn out/s{index}.img || echo"));
        let numbers: Vec<&str> = said.split(|c: char| !c.is_ascii_digit()).collect();
        let is_unseen =
            key.contains(&format!(" {}) a directory has one name twice", answer("what: ")));
        assert!(numbers.contains(&answer("which: ")) || is_unseen, "{key}{said}");

        let differing = here.sh(&format!(
            "cmp -l keys/s{index}.img out/s{index}.img | awk '{{ print int(($1 - 1) / 1024) }}'"
        ));
        assert!(differing.lines().any(|block| block == answer("where: ")), "{key}");
    }
}

#[test]
fn what_is_handed_out_comes_from_the_secret_and_does_not_show_it() {
    let here = class_of(2);
    here.ok("", SET);
    here.sh("mv out first; printf '\\357\\273\\277a secret for the tests\\r\\n' > secret");
    here.ok("", SET);
    here.sh("diff -r first out; ! grep -r 'a secret' out; ! grep -E '^wh[a-z]+: .' out/*.txt");
    here.fails(1, "", SET, "may be a student's work");

    here.write("secret", "another secret, as long");
    here.ok("", &format!("{SET} -f"));
    assert_ne!(here.read("first/s0.img"), here.read("out/s0.img"));
    here.fails(1, "", "homework --mark roster first --secret secret", "another secret");
    here.fails(1, "--sample v6", "homework --mark roster out --secret secret", "another image");
}

#[test]
fn what_comes_back_is_marked_as_it_was_meant() {
    let here = class_of(8);
    here.ok("", &format!("{KEYS} --faults 2; save --raw sample"));
    let sheet = |index| String::from_utf8(here.read(&format!("keys/s{index}.txt"))).unwrap();

    // In capitals and hex, the other way round, without its text, and saved by Notepad.
    let retype = |line: &str| match line.split_once(": ") {
        Some((question, number)) if let Ok(number) = number.parse::<u64>() => {
            format!("{question} = 0x{number:x}\r\n")
        }
        _ => format!("{line}\r\n"),
    };
    let original = sheet(0);
    let faults: Vec<&str> = original.split("\n\n").skip(1).collect();
    let typed: String = faults.iter().rev().flat_map(|fault| fault.lines()).map(retype).collect();
    let wide: Vec<u8> = format!("\u{feff}{}", typed.to_uppercase())
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    here.write("keys/S0.TXT", wide);

    let first_twice = sheet(1).split("\nFault 2").next().unwrap().repeat(3);
    here.write("keys/s1.txt", first_twice);
    here.sh("cd keys; rm s0.txt s2.txt s3.img; : > s4.img; cp ../sample s5.img; cp s7.img s6.img");
    here.ok("-w keys/s7.img", "rm hello.txt links/hard");

    let rows = marks(&here, "", "keys");
    let points: Vec<_> = rows.iter().map(|row| row["points"].as_u64().unwrap()).collect();
    assert!((9..12).contains(&points[1]), "{points:?}");
    assert_eq!(points, [14, points[1], 4, 10, 10, 10, 10, 12]);
    assert!(rows.iter().all(|row| row["out_of"] == 14));
    assert_eq!(rows[3]["remarks"][0], "s3.img was not handed in");
}

#[test]
fn a_wrong_size_may_be_mended_either_way() {
    let here = class_of(30);
    here.ok("--sample ecs150", &format!("{SET} --faults 1"));
    let mut resized = Vec::new();
    for index in 0..30 {
        let image = format!("out/s{index}.img");
        let found = &here.run(&format!("--json {image}"), "check").objects()[0];
        let mut script = "check --repair".to_owned();
        if found["code"] == "size" && here.errors(&image, "").len() == 1 {
            let path = found["path"].as_str().unwrap();
            script +=
                &format!("; truncate {path} {}", here.ok(&image, &format!("stat -c %s {path}")));
            resized.push(index);
        }
        here.ok(&format!("-w {image}"), &script);
    }
    let points = points(&here, "--sample ecs150", "out");
    assert!(resized.len() > 2 && resized.iter().all(|index| points[*index] == 2), "{points:?}");
}

#[test]
fn the_recipes_of_the_teaching_page_run_as_they_are_written() {
    if !have("jq") {
        return;
    }
    let here = Sandbox::new();
    here.sh("mkdir bin; ln -s $fsdive bin/fsdive");
    let page = include_str!("../../../docs/teaching.md");
    let recipes: Vec<&str> = page.split("```").filter_map(|it| it.strip_prefix("sh\n")).collect();
    assert!(recipes.len() >= 8 && !page.contains("\n\n    "), "a recipe has no fence");

    let printed: String =
        recipes.iter().map(|it| here.sh(&format!("PATH=$PWD/bin:$PATH\n{it}"))).collect();
    for shown in page.split("```").filter_map(|block| block.strip_prefix("text\n")) {
        assert!(printed.contains(shown), "{shown}\nis not in\n{printed}");
    }
}
