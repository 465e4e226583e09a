//! `check --repair`, judged by each format's outside checker.

use crate::sandbox::{Sandbox, random_bytes};
use crate::tools::{Judge, folder_from, have};

/// Makes the files that must come through whole, and some for the commands below to work on.
const SETUP: &str = "put data 1; put small 2; put small 3; put data 4";
const NESTED_SETUP: &str = "mkdir -p a/b c; put small a/b/f; put small c/whole";

const COMMANDS: [&str; 6] =
    ["put data 5", "rm 4", "truncate 4 700", "mv 3 6", "cp 3 4", "echo more >> 3"];
const NESTED_COMMANDS: [&str; 4] = ["mkdir c/new", "mv a/b c", "rm -r a", "mv 3 'a/a long name'"];

/// A sandbox with `model`, a sound disk of this format.
fn with_model(format: &str, options: &str, is_nested: bool) -> Sandbox {
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 14_000));
    here.write("small", random_bytes(2, 900));
    let nested = if is_nested { NESTED_SETUP } else { "" };
    here.ok("", &format!("mkfs {format} model {options}; {SETUP}; {nested}"));
    here
}

/// Every cut of every command is mended, and the files that it did not touch are intact.
pub fn mends_every_crash(format: &str, options: &str, is_nested: bool) {
    let here = with_model(format, options, is_nested);
    let judge = Judge::of(format);
    let untouched = if is_nested { "cat 1 2 c/whole" } else { "cat 1 2" };
    let expected = here.bytes("model", untouched);

    let mut mended = 0;
    for command in COMMANDS.iter().chain(NESTED_COMMANDS.iter().filter(|_| is_nested)) {
        let accesses = here.objects("-s model", &format!("trace {command}"));
        let written = accesses.iter().filter(|access| access["op"] == "write");
        let writes: u64 = written.map(|access| access["count"].as_u64().unwrap()).sum();
        // The blocks in the middle of a large file's data are all alike.
        for cut in (0..=writes).filter(|cut| *cut < 9 || cut + 6 > writes) {
            let summary = here.json(
                "-s model",
                &format!("crash {cut} {command}; save -f cut; check --repair; save -f disk"),
            );
            if summary["fixes"] != 0 {
                mended += 1;
                assert_eq!(judge.objection(&here.path("disk")), None, "crash {cut} {command}");
                assert!(here.bytes("disk", untouched) == expected, "crash {cut} {command}");
            }
        }
    }
    assert!(mended >= 4, "only {mended} cuts did any damage");
}

/// Random damage to the disk's structures is mended, or else nothing is changed.
pub fn mends_mutations(format: &str, options: &str, is_nested: bool, count: u64) {
    let here = with_model(format, options, is_nested);
    let model = here.read("model");
    let size = here.json("model", "df")["block_size"].as_u64().unwrap() as usize;
    let read = here.objects("model", "trace check");
    let blocks = read.iter().filter(|access| access["op"] == "read" && access["role"] != "data");
    let places: Vec<usize> = blocks
        .flat_map(|access| {
            let start = access["block"].as_u64().unwrap() as usize * size;
            (start..start + size)
                .filter(|at| model[at / 32 * 32..][..32].iter().any(|byte| *byte != 0))
        })
        .collect();

    let (mut mended, mut refused) = (0, Vec::new());
    for seed in 0..count {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut bytes = model.clone();
        for _ in 0..random.usize(1..5) {
            bytes[places[random.usize(..places.len())]] =
                [0, 1, 9, 0xff, random.u8(..)][random.usize(..5)];
        }
        here.write("disk", &bytes);

        let ran = here.run(&format!("-w -t {format} disk"), "check --repair");
        if ran.status == 0 {
            here.ok(&format!("-t {format} disk"), "check");
            if format.starts_with("ext") {
                assert_eq!(Judge::of(format).objection(&here.path("disk")), None, "seed {seed}");
            }
            mended += u64::from(ran.text().contains("mended"));
        } else {
            assert!(
                matches!(ran.status, 1 | 2) && here.read("disk") == bytes,
                "seed {seed}: {}",
                ran.stderr
            );
            refused.extend(
                (ran.status == 1).then(|| format!("seed {seed}: {}{}", ran.text(), ran.stderr)),
            );
        }
    }
    assert!(
        mended > count / 5 && refused.len() as u64 <= count / 20,
        "{mended} mended; {}",
        refused.join("\n")
    );
}

#[test]
fn minix_is_mended() {
    mends_every_crash("minix2", "200K", true);
    mends_mutations("minix1", "200K", true, 100);
}

#[test]
fn fat_is_mended() {
    mends_every_crash("fat12", "200K", true);
    mends_mutations("fat12", "200K", true, 100);
}

#[test]
fn the_damaged_fat_and_minix_disks_of_the_corpus_end_clean() {
    let Some(folder) = folder_from("FSDIVE_CORPUS").filter(|_| have("xz")) else { return };
    let here = Sandbox::new();
    let folder = folder.display();
    here.sh(&format!(
        "cp '{folder}'/fat/bad-* '{folder}'/minix/*Broken* .; xz -d *.xz; chmod u+w *"
    ));
    for image in ["bad-circular.img", "bad-dirty.img", "bad-duplicate.img"] {
        here.ok(&format!("-w {image}"), "check --repair");
        here.is_clean("fat", image);
    }
    assert_eq!(here.ok("bad-duplicate.img", "ls"), "TEST.TXT\nTEST.TXT.1\n");

    let start = here.json("-w -p 1 calpoly-BrokenStuff.img", "check --repair; check; info")["starts_at_byte"].clone();
    here.sh(&format!("tail -c +$(({start} + 1)) calpoly-BrokenStuff.img > inner"));
    here.ok("inner", "check");
}

#[test]
fn a_repair_is_one_change_that_says_what_it_did() {
    let here = with_model("minix2", "200K", true);
    here.ok("-w model", "iset ./4 zone[7] 9999; iset ./2 links 3");
    here.fails(1, "model", "check --repair", "read-only");

    let found = here.objects("-s model", "check --repair; undo; check --repair; save disk");
    assert!(found.iter().all(|line| line["fix"].is_string() == (line["severity"] == "error")));
    assert_eq!(found.last().unwrap()["altered"], serde_json::json!(["/4"]));
    assert!(here.ok("-s model", "check --repair; changes").contains("links 3 → 1"));

    // What lay under the broken pointer is not freed, but kept.
    let kept = here.bytes("disk", "cat lost+found/*");
    let lost = &here.read("data")[7 * 1024..];
    assert!(kept.windows(lost.len()).any(|window| window == lost));
    here.is_clean("minix", "disk");
}

#[test]
fn a_lost_directory_on_fat_comes_back_with_its_names() {
    let here = with_model("fat32", "34M", true);
    here.ok("-w model", "ifree a; check --repair");
    assert!(here.bytes("model", "cat FOUND.000/*/b/f") == here.read("small"));
    here.patch("model", 0, &[0; 512]);
    here.ok("-w -t fat model", "check --repair");
    here.is_clean("fat", "model");
}

#[test]
fn a_repair_that_cannot_finish_changes_nothing() {
    let here = with_model("fat12", "64K -o cluster-size=512", false);
    let free = here.json("model", "df")["free_blocks"].as_u64().unwrap();
    let first = here.json("model", "inode ./1")["fields"]["cluster"].clone();
    here.ok("-w model", &format!("truncate full {}; iset ./4 cluster {first}", free * 512));
    here.refuses("model", "check --repair", "nothing was changed: no space left");
}
