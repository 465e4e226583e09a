//! `quiz`, whose answers on ext are checked against debugfs.

use crate::shell::prompt::{press, start};
use crate::support::sandbox::Sandbox;
use crate::support::tools::{Judge, have};

const SAMPLES: [&str; 8] = ["ext2", "ext4", "v6", "ecs150", "ifile", "minix", "xv6", "fat"];

#[test]
fn answers_on_ext_are_those_of_debugfs() {
    if !have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    here.sh("mkdir -p t/d; seq 99999 > t/d/long; seq 4000 > t/short; echo x > t/tiny");
    here.patch("t/short", 9_000_000, b"far");
    for kind in ["ext2", "ext4"] {
        here.sh(&format!("rm -f disk; mke2fs -q -t {kind} -b 1024 -d t disk 4M"));
        let ask = |request: String| here.sh(&format!("debugfs -R '{request}' disk 2>&-"));

        for asked in here.objects("disk", "quiz block --count 25 --seed 1 --answers") {
            let (path, offset) =
                (asked["path"].as_str().unwrap(), asked["offset"].as_u64().unwrap());
            assert_eq!(
                ask(format!("bmap {path} {}", offset / 1024)).trim(),
                asked["answer"].to_string()
            );
        }
        for asked in here.objects("disk", "quiz inode --count 3 --seed 1 --answers") {
            let said = ask(format!("imap {}", asked["path"].as_str().unwrap()));
            assert!(said.contains(&format!("at block {},", asked["answer"])), "{said} {asked}");
        }
    }
}

#[test]
fn a_seed_gives_one_sheet_of_every_kind_on_every_sample() {
    let here = Sandbox::new();
    for sample in SAMPLES {
        let arguments = format!("--sample {sample}");
        let sheet = |seed| here.ok(&arguments, &format!("quiz --seed {seed} --answers; check"));
        let first = sheet(1);
        assert!(first == sheet(1) && first != sheet(2), "{sample}");
        assert_eq!(first.lines().find(|line| line.chars().count() > 80), None);

        let asked = here.objects(&arguments, "quiz --seed 3");
        let kinds: Vec<&str> = asked.iter().map(|each| each["kind"].as_str().unwrap()).collect();
        assert_eq!(kinds, ["block", "inode", "reads", "command", "fault"], "{sample}");
        assert!(asked.iter().all(|each| each["answer"].is_null() && each["working"].is_null()));
    }
}

#[test]
fn the_right_command_makes_the_changes_that_are_shown() {
    let here = Sandbox::new();
    for asked in here.objects("--sample xv6-no-log", "quiz command --count 8 --seed 1 --answers") {
        let changes = here
            .ok("--sample xv6-no-log", &format!("{}; changes", asked["answer"].as_str().unwrap()));
        let words = |text: &str| text.split_whitespace().collect::<String>();
        let shown = words(changes.split_once('\n').unwrap().1);
        assert!(words(asked["question"].as_str().unwrap()).contains(&shown), "{asked}\n{changes}");
    }
}

#[test]
fn a_fault_is_planted_only_in_scratch_mode() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 1M; echo a > a; mkdir d; echo b > d/b");
    let before = here.read("disk");
    for seed in 0..6 {
        here.ok("-s disk", &format!("quiz fault --seed {seed}; save -f homework; undo; check"));
        here.fails(1, "homework", "check", "found");
        let judge = Judge::of("ext2");
        assert!(
            matches!(judge, Judge::Missing) || judge.objection(&here.path("homework")).is_some()
        );
    }
    here.ok("-w disk", "quiz --count 10; quiz fault");
    assert!(here.read("disk") == before);
    here.fails(1, "", "mkfs v6 empty 1M; quiz", "no file");
}

#[test]
fn at_a_terminal_it_asks_and_marks() {
    let here = Sandbox::new();
    let answer = here.objects("", "quiz block --seed 5 --answers")[0]["answer"].clone();
    let terminal = &mut start(&here, "");
    press(terminal, "quiz block --seed 5\r");
    for (typed, expected) in [
        ("cat hello.txt", "Hello, world!"),
        (&answer.to_string(), "Right."),
        ("1", "Not right."),
        ("q", "1 of 2 right."),
    ] {
        terminal.exp_string("answer> ").unwrap();
        press(terminal, &format!("{typed}\n"));
        terminal.exp_string(expected).unwrap();
    }
}

#[test]
fn a_sheet_hides_its_seed_and_offers_only_faults_that_the_format_can_have() {
    let here = Sandbox::new();
    assert!(!here.ok("", "quiz --seed 424242").contains("424242"));
    assert!(here.notices("", "quiz").contains("--answers"));
    for sample in ["ifile", "ecs150", "fat"] {
        for seed in 0..8 {
            let asked =
                here.json(&format!("--sample {sample}"), &format!("quiz fault --seed {seed}"));
            let choices = asked["choices"].to_string();
            assert!(!choices.contains("link count") && !choices.contains("no directory names"));
            assert_eq!(asked["choices"].as_array().unwrap().len(), 4);
        }
    }
}

#[test]
fn a_question_is_repeated_only_with_a_notice() {
    let here = Sandbox::new();
    for kind in ["inode", "reads"] {
        let asked = here.objects("--sample xv6", &format!("quiz {kind} --seed 1"));
        let different: std::collections::BTreeSet<_> =
            asked.iter().map(|one| one["question"].to_string()).collect();
        assert_eq!(different.len(), 5);
    }
    assert!(here.notices("--sample xv6", "quiz inode --seed 1 --count 50").contains("too few"));
}
