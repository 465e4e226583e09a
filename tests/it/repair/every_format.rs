//! `check --repair`, judged by each format's outside checker.

use std::collections::BTreeSet;

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::{Judge, folder_from, have};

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

    // With fixed times and UUIDs, a seed always gives the same damage.
    let mut command = here.command("");
    command.env("SOURCE_DATE_EPOCH", "1700000000");
    let script = format!("mkfs {format} model {options}; {SETUP}; {nested}");
    let made = Sandbox::feed(command, script.as_bytes());
    assert_eq!(made.status, 0, "{}", made.stderr);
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
        for cut in 0..=writes {
            // The judge is slow, and the cuts in the middle of a large file's data are all alike.
            let is_judged = cut < 9 || cut + 6 > writes;
            let save = if is_judged { "save -f disk" } else { "" };
            let script = format!("crash {cut} {command}; check --repair; {untouched}; {save}");
            let said = here.bytes("-s model", &script);
            assert!(said.windows(expected.len()).any(|bytes| bytes == expected), "{script}");

            if is_judged && String::from_utf8_lossy(&said).contains("now consistent") {
                mended += 1;
                assert_eq!(judge.objection(&here.path("disk")), None, "{script}");
            }
        }
    }
    assert!(mended >= 4, "only {mended} cuts did any damage");
}

/// The sizes and sums of the files that can be copied out of a disk.
fn contents(here: &Sandbox, arguments: &str) -> BTreeSet<String> {
    let _ = std::fs::remove_dir_all(here.path("out"));
    here.run(arguments, "get -r / out");
    here.sh("mkdir -p out; find out -type f -size -99k -exec cksum {} + | cut -d' ' -f1,2")
        .lines()
        .map(str::to_owned)
        .collect()
}

/// Random damage to the disk's structures is mended, or else nothing is changed. What could be read
/// before can be read afterwards, unless the repair says that it altered a file.
pub fn mends_mutations(format: &str, options: &str, is_nested: bool, count: u64) {
    let here = with_model(format, options, is_nested);
    let model = here.read("model");
    let originals = contents(&here, "model");
    let size = here.json("model", "df")["block_size"].as_u64().unwrap() as usize;
    let read = here.objects("model", "trace check");
    let blocks = read.iter().filter(|access| access["op"] == "read" && access["role"] != "data");
    let places: Vec<usize> = blocks
        .flat_map(|access| {
            let start = access["block"].as_u64().unwrap() as usize * size;
            (start..start + size).filter(|at| {
                !matches!(model[at / 4 * 4..][..4], [0, 0, 0, 0] | [0xff, 0xff, 0xff, 0xff])
            })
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

            if !ran.text().contains("were changed or cut") {
                here.write("damaged", &bytes);
                let readable = contents(&here, &format!("-t {format} damaged"));
                let kept = contents(&here, &format!("-t {format} disk"));
                assert!(
                    readable.intersection(&originals).all(|file| kept.contains(file)),
                    "seed {seed}"
                );
            }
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
    mends_mutations("minix1", "200K", true, 25);
}

#[test]
fn fat_is_mended() {
    mends_every_crash("fat12", "200K", true);
    mends_mutations("fat12", "200K", true, 25);
}

#[test]
#[ignore = "slow"]
fn v6_is_mended() {
    mends_every_crash("v6", "200K", true);
    mends_mutations("v6", "200K", true, 25);
}

/// With a log, a cut does no damage.
#[test]
#[ignore = "slow"]
fn xv6_is_mended() {
    mends_every_crash("xv6", "200K -o layout=no-log", true);
    mends_mutations("xv6", "300K", true, 25);
}

#[test]
fn ecs150_is_mended() {
    mends_every_crash("ecs150", "200K", false);
    mends_mutations("ecs150", "200K", false, 25);
}

#[test]
#[ignore = "slow"]
fn ifile_is_mended() {
    mends_every_crash("ifile", "", false);
    mends_mutations("ifile", "", false, 5);
}

/// Repairs `model`, which must need it. The judge agrees, and file 1 is whole. Returns what was said.
#[track_caller]
fn repaired(here: &Sandbox, format: &str, damage: &str) -> String {
    let script = format!("{damage}\ncheck --repair; save -f disk");
    let found = here.objects(&format!("-s -t {format} model"), &script);
    here.is_clean(format, "disk");
    assert!(here.bytes("disk", "cat 1") == here.read("data"), "{damage}");
    found.iter().filter_map(|finding| finding["fix"].as_str()).collect()
}

#[test]
fn v6_gets_back_its_lists_and_its_large_flags() {
    let here = with_model("v6", "200K", true);
    assert!(repaired(&here, "v6", "iset ./1 i_mode 0100644").contains("set the large flag"));
    assert!(repaired(&here, "v6", "iset ./2 i_mode 0110644").contains("cleared the large flag"));
    assert!(here.bytes("disk", "cat 2") == here.read("small"));

    // Though a file is in doubt, the blocks that the broken list lost are not taken for its own.
    here.patch("model", 512 + 6, &[0xff; 2]);
    here.patch("model", 512 + 206, &[200, 0]);
    here.replace("model", b"whole\0\0", b"whole\0x");
    let said = repaired(&here, "v6", "iset ./2 i_addr[1] 9999");
    assert!(said.contains("only a hint") && said.contains("follows the name"), "{said}");
    assert!(here.bytes("disk", "cat lost+found/*").starts_with(&here.read("small")[512..]));
    assert_eq!(here.bytes("disk", "cat lost+found/*").len(), 512);
}

#[test]
fn xv6_gets_back_its_log_and_its_superblock() {
    let here = with_model("xv6", "300K", true);
    here.patch("model", 2 * 1024, &[0xff; 4]);
    here.patch("model", 1024 + 24, &[0; 4]);
    let said = repaired(&here, "xv6", "");
    assert!(said.contains("emptied the log") && said.contains("layout"), "{said}");
    here.ok("-w model", "check --repair; touch new");
}

#[test]
fn ecs150_gets_back_its_superblock_names_and_chains() {
    let here = with_model("ecs150", "200K", false);
    let first = here.json("model", "inode ./1")["fields"]["first_index"].clone();
    assert!(repaired(&here, "ecs150", &format!("iset ./4 first_index {first}")).contains("copy"));
    assert!(here.bytes("disk", "cat ./#block*").starts_with(&here.read("data")));

    here.patch("model", 10, &[77]);
    here.patch("model", 2 * 4096 + 32, b"sixteen-letters!");
    repaired(&here, "ecs150", "");
    assert!(here.bytes("disk", "cat sixteen-letters") == here.read("small"));

    here.ok("-w model", "check --repair");
    here.patch("model", 0, b"?");
    assert!(repaired(&here, "ecs150", "").contains("wrote it again"));
}

#[test]
fn an_ifile_inode_that_lost_its_flag_comes_back_as_it_was() {
    let here = with_model("ifile", "", false);
    assert!(repaired(&here, "ifile", "ifree ./1").contains("became /1"));
}

#[test]
fn a_fat_file_that_is_marked_as_a_label_keeps_its_name() {
    let here = with_model("fat12", "200K", false);
    here.replace("model", b"1          \x20", b"1          \x08");
    assert!(repaired(&here, "fat", "").contains("a file again"));
}

#[test]
fn a_ruined_dot_dot_on_fat_is_written_again() {
    let here = with_model("fat12", "200K", true);
    here.replace("model", b"..      ", b"..   \t  ");
    repaired(&here, "fat", "");
    assert_eq!(here.ok("disk", "ls a"), "b\n");
}

#[test]
fn files_behind_a_false_end_of_a_fat_directory_keep_their_names() {
    let here = with_model("fat12", "200K", false);
    here.replace("model", b"2          \x20", b"\0");
    assert!(repaired(&here, "fat", "").contains("marked those slots as deleted"));
    assert!(here.bytes("disk", "cat 4") == here.read("data"));
    assert!(here.bytes("disk", "cat FOUND.000/*").starts_with(&here.read("small")));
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

    // `fsck.minix` cannot read these two, whose blocks have 4096 bytes.
    for sector in [1, 1883] {
        here.sh(&format!("dd if=calpoly-BrokenStuff.img of=inner skip={sector} 2>&1"));
        let readme = here.bytes("inner", "cat README");
        assert_eq!(here.json("-w inner", "check --repair")["fixes"], 2);
        here.ok("inner", "check");
        assert_eq!(here.bytes("inner", "cat README"), readme);
    }
}

#[test]
#[ignore = "slow"]
fn the_damaged_xv6_and_ecs150_disks_of_the_corpus_end_clean() {
    let Some(corpus) = folder_from("FSDIVE_CORPUS").filter(|_| have("xz python3")) else { return };
    let Some(judges) = folder_from("FSDIVE_JUDGES") else { return };
    let (corpus, judges) = (corpus.display(), judges.display());
    let judged = Sandbox::new().sh(&format!(
        "cp '{corpus}'/xv6/ostep/* '{corpus}'/xv6/*orphan* '{corpus}'/ecs150/student-b* .
        rm -f good*; xz -d *.xz; gzip -d *.gz; chmod u+w *
        for disk in *.img *.fs; do
            case $disk in *.img) judge=xv6check.py;; *) judge=ecs150check.py;; esac
            if python3 '{judges}'/$judge $disk >&2; then exit 1; fi
            $fsdive -w $disk -c 'check --repair' >&2
            python3 '{judges}'/$judge $disk >&2
            echo $disk
        done"
    ));
    assert_eq!(judged.lines().count(), 24);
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
    let size = here.json("model", "stat ./1")["size"].clone();
    here.ok(
        "-w model",
        &format!(
            "truncate full {}; touch twin; iset twin cluster {first}; iset twin size {size}",
            free * 512
        ),
    );
    here.refuses("model", "check --repair", "nothing was changed: no space left");
}

#[test]
fn what_only_fsck_fat_minds_is_mended_too() {
    if !have("fsck.fat") {
        return;
    }
    let here = Sandbox::new();
    here.ok("", "mkfs fat12 model 256K; mkdir d; echo x > 'a long name'");
    let model = here.read("model");
    let find = |bytes: &[u8]| model.windows(bytes.len()).position(|here| here == bytes).unwrap();
    let (piece, dot) = (find(b"a\0 \0l\0") - 1, find(b".          "));

    // Entry 0 of the table; a piece's cluster and its checksum; the flags of a dot.
    for offset in [513, piece + 26, piece + 13, dot + 12] {
        here.write("disk", &model);
        here.patch("disk", offset as u64, &[model[offset] ^ 0x21]);
        here.sh("! fsck.fat -n disk || fsck.fat -n disk | grep Wrong");
        here.ok("-w disk", "check --repair");
        assert!(!here.sh("fsck.fat -n disk").contains("Wrong"));
    }

    // With 256 more reserved sectors, the tables and the root would lie among the data.
    here.write("disk", &model);
    here.patch("disk", 15, &[1]);
    here.ok("-w disk", "check --repair");
    assert!(here.read("disk") == model);

    // With the tables gone too, nothing says which field is wrong.
    here.patch("disk", 15, &[1]);
    here.patch("disk", 512, &random_bytes(1, model.len() - 512));
    assert!(here.errors("disk", "").contains(&"superblock".to_owned()));
    here.refuses("disk", "check --repair", "no FAT starts");
}
