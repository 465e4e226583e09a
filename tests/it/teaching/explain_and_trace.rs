//! `explain`, `trace`, `changes`, `map`, `owner`, `crash` and the lessons.

use std::collections::BTreeSet;

use serde_json::json;

use crate::support::sandbox::{Sandbox, random_bytes};

#[test]
fn the_byte_at_explains_offset_is_the_files_byte() {
    let here = Sandbox::new();
    let mut random = fastrand::Rng::with_seed(1);
    for (format, size, largest) in [
        ("ext2", "90M", 70 << 20),
        ("v6", "8M", 2 << 20),
        ("ecs150", "--blocks 2000", 2 << 20),
        ("ifile", "", 2 << 20),
    ] {
        let files = [random.usize(1..5000), random.usize(1..300_000), largest]
            .map(|size| random_bytes(random.u64(..), size));
        files.iter().enumerate().for_each(|(index, bytes)| here.write(&index.to_string(), bytes));
        let places: Vec<(usize, usize)> = (0..150)
            .map(|turn| {
                (
                    turn % 3,
                    if turn < 3 {
                        files[turn].len() - 1
                    } else {
                        random.usize(..files[turn % 3].len())
                    },
                )
            })
            .collect();
        let script: String =
            places.iter().map(|(file, offset)| format!("explain {file} {offset}\n")).collect();
        for container in ["", "--vdi dynamic --mbr"] {
            let answers = here.objects("", &format!("mkfs {format} disk {size} {container} --force; put 1 9; put 0 0; rm 9; put 2 1 /\n{script}"));
            let (image, answers) = (
                here.read("disk"),
                answers.iter().filter(|object| object.get("location").is_some()),
            );
            let found: Vec<u8> = answers
                .map(|answer| image[answer["image_offset"].as_u64().unwrap() as usize])
                .collect();
            assert_eq!(
                found,
                places.iter().map(|(file, offset)| files[*file][*offset]).collect::<Vec<_>>(),
                "{format} {container}"
            );
        }
    }
}

#[test]
fn explain_writes_out_the_arithmetic_and_tells_where_else_a_byte_may_be() {
    let here = Sandbox::new();
    let files: String = (2..=256).map(|number| format!(" f{number}")).collect();
    let text = here.ok("", &format!("mkfs v6 disk 1M --inodes 300; touch{files}; explain f256"));
    assert!(text.contains("inode 256 is in block 2 + (256-1)/16 = 17, at index 15"), "{text}");
    here.ok("--sample ext2", "save sample");
    for (script, location, block) in [
        ("explain big/sparse.bin 5000", "hole", json!(null)),
        ("explain hello.txt 14", "end", json!(null)),
        ("explain links/soft", "file", json!(83)),
        ("explain -P links/soft", "file", json!(8)),
        ("echo x >> hello.txt; explain hello.txt", "memory", json!(83)),
    ] {
        let found = here.json("-s sample", script);
        assert_eq!(
            (&found["location"], &found["block"], found["image_offset"].is_null()),
            (&json!(location), &block, location != "file"),
            "{script}"
        );
    }
}

#[test]
fn trace_lists_exactly_the_blocks_that_change() {
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 300_000));
    for (format, size, block_size) in [
        ("ext2", "1M", 1024),
        ("v6", "1M", 512),
        ("ecs150", "--blocks 199", 4096),
        ("ifile", "", 4096),
    ] {
        here.ok("", &format!("mkfs {format} disk {size} --force"));
        let before = here.read("disk");
        let accesses = here.objects("-w disk", "ls; trace put data 1");
        let blocks = |access: &serde_json::Value| {
            access["block"].as_u64().unwrap()
                ..access["block"].as_u64().unwrap() + access["count"].as_u64().unwrap()
        };
        let traced: BTreeSet<u64> =
            accesses.iter().filter(|access| access["op"] == "write").flat_map(blocks).collect();
        let changed = (0..)
            .zip(before.chunks(block_size).zip(here.read("disk").chunks(block_size)))
            .filter(|(_, (old, new))| old != new)
            .map(|(block, _)| block)
            .collect();
        assert_eq!(traced, changed, "{format}");
        assert_eq!(
            here.ok("disk", "trace stat 1; trace stat 1"),
            here.ok("disk", "trace stat 1").repeat(2),
            "nothing is cached"
        );
        assert!(here.ok("-s disk", "trace cp 1 2; changes").lines().count() < 60, "long runs fold");
    }
}

#[test]
fn changes_speaks_of_structures_and_fields() {
    let here = Sandbox::new();
    for (sample, script, expected) in [
        ("ext2", "mkdir new", "inode 2: links 7 → 8"),
        ("ext2", "balloc", "block bitmap, group 0: bit 83 set (block 84)"),
        ("ext2", "rm readme.txt", "entry \"readme.txt\": removed"),
        ("ext2", "poke 2 16 09", "group 0: used_dirs_count 7 → 9"),
        ("ext2", "open hello.txt; write 0 J", "block 83 changed within bytes 0"),
        ("v6", "echo >> usr/small", "inode 10: mode 0100644 → 0110644, size 4096 → 4097"),
        ("ecs150", "rm whole.txt", "FAT: entry[5-6] 6…7 → 0, entry[7] 65535 → 0"),
        ("ifile", "touch 7", "flags 0 → 0x1 (used)"),
    ] {
        let text = here.ok(&format!("--sample {sample}"), &format!("{script}; ls; changes"));
        assert!(text.contains(expected), "{text}");
    }
}

#[test]
fn owner_and_map_account_for_every_block() {
    let here = Sandbox::new();
    for (block, role, inode, path) in [
        (1, "superblock", json!(null), json!(null)),
        (130, "indirect", json!(24), json!("/big/double.txt")),
        (69, "directory", json!(2), json!("/")),
        (84, "free", json!(null), json!(null)),
    ] {
        let found = here.json("--sample ext2", &format!("owner {block}"));
        assert_eq!(
            (&found["role"], &found["inode"], &found["path"]),
            (&json!(role), &inode, &path)
        );
    }
    for sample in ["ext2", "ecs150", "ifile"] {
        let objects = here.objects(&format!("--sample {sample}"), "map; df");
        assert_eq!(
            objects.iter().find(|object| object["role"] == "free").unwrap()["blocks"],
            objects[objects.len() - 1]["free_blocks"]
        );
    }
    assert_eq!(
        here.objects("--sample ecs150", "map split.txt")[0]["cells"],
        format!("SFDR#11####111{}", ".".repeat(21))
    );
    let fields =
        here.objects("--sample ext2", "block 130 --fields; parts --fields; container --fields");
    let value = |name: &str| &fields.iter().find(|field| field["name"] == name).unwrap()["value"];
    assert_eq!([&value("pointer")[0], value("start"), value("block_size")], [131, 2048, 1 << 20]);
}

#[test]
fn a_crash_at_any_write_is_undone_exactly() {
    let here = Sandbox::new();
    for sample in ["ext2", "v6", "ecs150", "ifile", "minix", "fat", "xv6-no-log"] {
        let arguments = format!("--sample {sample} -k");
        let writes = here
            .objects(&arguments, "trace truncate 7 5000")
            .iter()
            .filter(|access| access["op"] == "write")
            .map(|access| access["count"].as_u64().unwrap())
            .sum();
        let verdicts: Vec<i32> = (0..=writes)
            .map(|kept| here.run(&arguments, format!("crash {kept} truncate 7 5000; check")).status)
            .collect();
        assert!(
            verdicts[0] == 0 && verdicts[writes as usize] == 0 && verdicts.contains(&1),
            "{sample}: {verdicts:?}"
        );
        let undone: String =
            (0..=writes).map(|kept| format!("crash {kept} truncate 7 5000; undo\n")).collect();
        assert!(
            here.ok(&arguments, &format!("{undone}hex --disk 0 2M"))
                .ends_with(&here.ok(&arguments, "hex --disk 0 2M"))
        );
    }
    here.ok("", "mkfs v6 disk 1M");
    here.refuses("disk", "crash 1 touch x", "needs scratch mode");
}

#[test]
fn every_lesson_plays_through_in_a_pipe() {
    let here = Sandbox::new();
    let lessons = here.objects("", "lesson");
    assert!(lessons.len() >= 9);
    for name in lessons.iter().map(|lesson| lesson["name"].as_str().unwrap()) {
        // With a running clock, `changes` would have more to say whenever a second passes.
        let run = |arguments: &str, script: &str| {
            let mut command = here.command(arguments);
            command.env("SOURCE_DATE_EPOCH", "1700000000");
            Sandbox::feed(command, script.as_bytes())
        };
        let played = run("--no-host --sample v6", &format!("cd usr; lesson {name}; pwd"));
        assert_eq!(played.status, 0, "{name}: {}", played.stderr);
        let played = played.text();
        assert!(played.ends_with("\n/usr\n") && played.lines().count() > 30, "{name}");
        here.write("own", here.ok("", &format!("lesson --print {name}")));
        // At the prompt, and so in a lesson, `check` does not repeat its verdict as an error.
        let is_shown = |line: &&str| !line.contains("check: found");
        let own = run("-k --step -f own", "");
        assert_eq!(
            own.text().lines().count() + own.stderr.lines().filter(is_shown).count(),
            played.lines().count() - 1,
            "{name} as a lecturer's script"
        );
    }
    // The lessons' comments quote these numbers, which the samples must keep.
    assert!(here.ok("", "lesson tour").contains("|This is a small |"));
    assert!(here.ok("", "lesson deleting").contains("|Deleting this fi|"));
    assert!(here.ok("", "lesson inodes").contains("Block 109: single indirect block"));
    assert!(here.ok("", "lesson crash").contains("7 block writes"));
}
