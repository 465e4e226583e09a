//! xv6, judged by `xv6check.py`, and by disks that its own mkfs and kernels wrote.

use std::collections::BTreeSet;
use std::fs;

use crate::support::sandbox::{Sandbox, random_bytes, sha256};
use crate::support::tools::{folder_from, have};

const LAYOUTS: [&str; 4] = ["riscv", "x86", "log-at-end", "no-log"];

/// Makes every kind of file, and reaches the indirect block.
const FILL: &str = "mkdir -p n/b; put data n/data; ln n/data hard; ln -s n/data soft
    mknod tty9 c 4 7; echo gone > gone; rm gone; mv n/b moved; truncate zeros 3000";

/// A sandbox with the corpus unpacked in it.
fn corpus() -> Option<Sandbox> {
    let folder = folder_from("FSDIVE_CORPUS").filter(|_| have("xz"))?.join("xv6");
    let here = Sandbox::new();
    here.sh(&format!(
        "cp '{0}'/*.xz '{0}'/ostep/*.xz .; xz -d *.xz; chmod u+w *",
        folder.display()
    ));
    Some(here)
}

/// A sandbox with the sample in it, as `disk`.
fn sample() -> Sandbox {
    let here = Sandbox::new();
    here.ok("--sample xv6", "save disk");
    here
}

/// The codes of the errors that `check` finds after a script, and all their messages.
fn errors(here: &Sandbox, arguments: &str, script: &str) -> (String, String) {
    let found = here.run(&format!("--json {arguments}"), format!("{script}\ncheck")).objects();
    let errors = found.iter().filter(|finding| finding["severity"] == "error");
    let codes: BTreeSet<&str> = errors.clone().map(|each| each["code"].as_str().unwrap()).collect();
    (Vec::from_iter(codes).join(" "), errors.map(|each| each["message"].to_string()).collect())
}

/// Compares each name, type, size and content with what the judge reads.
fn agrees_with_the_judge(here: &Sandbox, image: &str) {
    let Some(judges) = folder_from("FSDIVE_JUDGES").filter(|_| have("python3")) else { return };
    let tree = here.sh(&format!("python3 '{}/xv6check.py' --tree {image}", judges.display()));
    let rows: Vec<Vec<&str>> = tree.lines().map(|line| line.split('\t').collect()).collect();
    assert_eq!(here.ok(image, "find /").lines().count(), rows.len() + 1, "{image}");

    // The judge writes odd bytes as \xNN, which only a few programs' names have.
    let rows: Vec<_> = rows.into_iter().filter(|row| !row[0].contains('\\')).collect();
    let script: String = rows.iter().map(|row| format!("stat '{}'\n", row[0])).collect();
    let files = here.objects(image, &script);
    assert_eq!(files.len(), rows.len());
    for (row, file) in rows.iter().zip(files) {
        let kind = if row[1] == "dev" { "char" } else { row[1] };
        assert_eq!((file["type"].as_str(), &*file["size"].to_string()), (Some(kind), row[2]));
        if kind == "file" && row[2] != "0" {
            let bytes = here.bytes(image, &format!("cat '{}'", row[0]));
            assert_eq!(sha256(&bytes), row[3], "{image} {}", row[0]);
        }
    }
}

#[test]
#[ignore = "slow"]
fn the_corpus_gives_its_recorded_answers_and_can_be_changed() {
    let Some(here) = corpus() else { return };
    here.write("data", random_bytes(1, 20_000));
    for (name, layout, direct, counts, path, size) in [
        ("riscv-2021-used", "riscv", 12, [1000, 69, 3, 263], "/usertests", 151_880),
        ("riscv-2025", "riscv", 12, [2000, 36, 6, 901], "/usertests", 184_264),
        ("riscv-orphan", "riscv", 12, [1000, 64, 0, 349], "/usertests", 156_128),
        ("x86-symlinks", "x86", 12, [1000, 20, 3, 192], "/bin/usertests", 64_184),
        ("x86-log-at-end", "log-at-end", 12, [1024, 64, 0, 473], "/usertests", 46_671),
        ("x86-rev2", "no-log", 12, [1024, 15, 0, 577], "/usertests", 37_412),
        ("made-bigfile", "riscv", 11, [2000, 8, 2, 1047], "/double600", 614_407),
        ("made-log-pending", "riscv", 11, [2000, 8, 3, 1046], "/single267", 273_408),
        ("made-log-recovered", "riscv", 11, [2000, 8, 3, 1046], "/single12", 11_265),
    ] {
        let image = format!("{name}.img");
        let info = here.json(&image, "info");
        let count = |kind| here.ok(&image, &format!("find / -type {kind}")).lines().count() as u64;
        let number = |key: &str| info[key].as_u64().unwrap();
        assert_eq!((info["layout"].as_str(), number("direct_blocks")), (Some(layout), direct));
        assert_eq!([number("blocks"), count('f'), count('d') - 1, number("free_blocks")], counts);
        assert_eq!(here.bytes(&image, &format!("cat {path}")).len(), size, "{name}");
        agrees_with_the_judge(&here, &image);

        if name == "riscv-orphan" {
            assert_eq!(errors(&here, &image, "").0, "unreachable");
            continue;
        }
        here.ok(&format!("-w {image}"), &format!("check\n{FILL}"));
        here.is_clean("xv6", &image);
        assert!(here.bytes(&image, "cat soft") == here.read("data"));
    }
    let links = here.ok("x86-symlinks.img", "ls -l / /home");
    assert!(["b -> a", "q -> q", "c -> ../a"].iter().all(|link| links.contains(link)), "{links}");
}

#[test]
fn the_checker_projects_good_images_pass_and_can_be_changed() {
    let Some(here) = corpus() else { return };
    here.write("data", random_bytes(1, 8000));
    for (name, files, directories) in [
        ("good", 60, 3),
        ("goodlarge", 490, 4),
        ("goodlink", 18, 1),
        ("goodrefcnt", 78, 4),
        ("goodrm", 16, 1),
    ] {
        let image = format!("{name}.img");
        let count = |kind| here.ok(&image, &format!("find / -type {kind}")).lines().count();
        assert_eq!((count('f'), count('d') - 1), (files, directories), "{name}");
        agrees_with_the_judge(&here, &image);

        // Most of these leave every directory at one link.
        here.ok(&format!("-w {image}"), "check; mkdir -p n/b; put data n; mv n/b moved");
        here.is_clean("xv6", &image);
    }
}

#[test]
fn the_checker_projects_bad_images_fail_for_the_right_reason() {
    let Some(here) = corpus() else { return };
    for (name, codes, words) in [
        ("addronce", "duplicate_block", "block 50: in use more than once"),
        ("addronce2", "duplicate_block", "block 387: in use more than once"),
        ("badaddr", "bad_pointer leaked_block", "a bad direct address"),
        ("badfmt", "dot dot_dot", "is missing"),
        ("badindir1", "bad_pointer", "a bad indirect address"),
        ("badindir2", "bad_pointer", "a bad indirect address"),
        ("badinode", "bad_inode", "is a bad inode"),
        ("badlarge", "loop", "a directory that already has a name"),
        ("badrefcnt", "link_count", "its link count is 2, but it is named by 1 entry"),
        ("badrefcnt2", "link_count", "its link count is 2, but it is named by 3 entries"),
        ("badroot", "bad_inode link_count unreachable", "is the root, but is not a directory"),
        ("badroot2", "bad_entry dot_dot loop unreachable", "names inode 14, but its parent"),
        ("dironce", "bad_entry loop", "a directory that already has a name"),
        ("imrkfree", "dangling_entry", "names inode 8, which is free"),
        ("imrkused", "unreachable", "in use that no directory names"),
        ("indirfree", "block_marked_free", "block 230: in use"),
        ("loop", "link_count loop", "never reaches the root"),
        ("mismatch", "dot_dot", "names inode 10, but its parent is inode 1"),
        ("mrkfree", "block_marked_free", "block 345: in use"),
        ("mrkused", "leaked_block", "block 370: not free"),
        ("repair", "link_count unreachable", "in use that no directory names"),
    ] {
        let image = format!("{name}.img");
        let (found, messages) = errors(&here, &image, "");
        assert_eq!(found, codes, "{name}");
        assert!(messages.contains(words), "{name}: {messages}");
        assert_eq!(here.run(&image, "check").status, 1);
    }
}

#[test]
fn a_committed_log_is_installed_as_a_real_boot_installs_it() {
    let Some(here) = corpus() else { return };
    let (image, before) = ("made-log-pending.img", here.read("made-log-pending.img"));
    let rows = here.objects(image, "log");
    let committed = rows.iter().filter(|row| row["state"] == "committed");
    assert_eq!(Vec::from_iter(committed.map(|row| &row["home"])), [33, 32, 45, 953, 46]);

    here.ok(image, "ls pending; check");
    here.ok(&format!("-s {image}"), "rmdir pending; check; undo; ls pending");
    assert!(here.read(image) == before);
    here.ok(&format!("-w {image}"), "ls pending");
    assert!(here.read(image) == here.read("made-log-recovered.img"));
}

#[test]
fn what_we_write_to_the_log_is_enough_to_recover_from() {
    let here = sample();
    let mut cut = here.read("disk");
    here.ok("-w disk", "mkdir new");
    let whole = here.read("disk");

    // The old disk with the new log, and the count that the header had at the commit.
    cut[2 * 1024..32 * 1024].copy_from_slice(&whole[2 * 1024..32 * 1024]);
    cut[2 * 1024] = 4;
    here.write("cut", &cut);
    assert!(here.run("cut", "ls new").stderr.contains("replayed 4 blocks in memory"));
    here.is_clean("xv6", "cut");
    agrees_with_the_judge(&here, "cut");
    here.fails(1, "cut", "touch x", "read-only");
    here.ok("-w cut", "ls new");
    assert!(here.read("cut") == whole);
}

#[test]
fn a_logged_command_happens_wholly_or_not_at_all() {
    let here = Sandbox::new();
    here.write("data", random_bytes(4, 15_000));
    for layout in LAYOUTS {
        here.ok("", &format!("mkfs xv6 disk 300K -o layout={layout} --force; mkdir a; put data a"));
        for command in ["mkdir new", "rm -r a", "mv a/data b", "truncate c 7000", "echo hi > d"] {
            let state = |script: &str| {
                let ran = here.run("-s disk", format!("{script}; echo @; check; ls -lR; df"));
                (ran.status, ran.text().split_once('@').unwrap().1.to_owned())
            };
            let trace = here.objects("-s disk", &format!("trace {command}"));
            let writes = trace.iter().filter(|access| access["op"] == "write");
            let writes: u64 = writes.map(|access| access["count"].as_u64().unwrap()).sum();

            let (before, after) = (state("pwd"), state(command));
            let cuts: Vec<_> =
                (0..=writes).map(|n| state(&format!("crash {n} {command}"))).collect();
            if layout == "no-log" {
                assert!(
                    command.starts_with("mv") || cuts.iter().any(|cut| cut.0 == 1),
                    "{command}"
                );
                continue;
            }
            // Each block is written twice, and so is the header, whose first write is the commit.
            for (kept, cut) in (0..).zip(&cuts) {
                let expected = if kept < writes / 2 { &before } else { &after };
                assert_eq!(cut, expected, "{layout}: crash {kept} {command}");
            }
        }
    }
}

#[test]
fn a_cut_is_undone_exactly_and_a_large_command_bypasses_the_log() {
    let here = sample();
    let cuts: String = (0..=10).map(|kept| format!("crash {kept} mkdir new; undo\n")).collect();
    here.ok("-s disk", &format!("{cuts}save undone"));
    assert!(here.read("undone") == here.read("disk"));

    let ran = here.run("-s disk", "crash 5 truncate big 32000; check");
    assert!(ran.stderr.contains("do not fit a log that holds 29"), "{}", ran.stderr);
    assert_eq!(ran.status, 1);
    let log = here.ok("disk", "hex --disk 2048 30K");
    here.ok("-w disk", "truncate big 32000; balloc; iset hello nlink 1");
    assert_eq!(here.ok("disk", "hex --disk 2048 30K"), log);
}

#[test]
fn a_log_that_cannot_be_replayed_stops_all_writing() {
    let here = sample();
    for (offset, value, cause) in [
        (0, 30, "counts 30 blocks, and the log holds only 29"),
        (4, 100, "names block 100"),
        (4, 5, "names block 5"),
        (4, 0, "names block 0"),
        (4, 1, "names block 1"),
    ] {
        here.write("bad", here.read("disk"));
        here.patch("bad", 2048, &[1]);
        here.patch("bad", 2048 + offset, &[value]);
        assert_eq!(here.ok("bad", "log; cat hello").lines().last(), Some("Hello, world!"));
        assert_eq!(errors(&here, "bad", "").0, "journal");
        here.fails(2, "-w bad", "touch x", cause);
    }

    // A commit that is made by hand is not replayed behind the user's back.
    let by_hand = "rm hello; poke 2 0 01; poke 3 0 ff";
    assert!(errors(&here, "-s disk", by_hand).1.contains("the next boot will overwrite"));
    here.fails(1, "-s disk", &format!("{by_hand}; touch x"), "holds a committed transaction");
}

#[test]
#[ignore = "slow"]
fn mkfs_gives_the_superblocks_that_xv6_has_had() {
    let here = Sandbox::new();
    here.write("data", random_bytes(2, 60_000));
    for (options, at, words) in [
        ("--blocks 2000", 1024, [0x1020_3040, 2000, 1954, 200, 30, 2, 32, 45]),
        ("--blocks 2000 -o log=31", 1024, [0x1020_3040, 2000, 1953, 200, 31, 2, 33, 46]),
        ("--blocks 1000 -o layout=x86", 512, [1000, 941, 200, 30, 2, 32, 58, 0]),
        ("--blocks 1024 -o layout=log-at-end", 512, [1024, 965, 200, 30, 0, 0, 0, 0]),
        ("--blocks 1024 -o layout=no-log", 512, [1024, 995, 200, 0, 0, 0, 0, 0]),
    ] {
        here.ok("", &format!("mkfs xv6 disk {options} --force"));
        assert_eq!(here.read("disk")[at..at + 32], words.map(u32::to_le_bytes).concat());
        let empty = here.ok("disk", "df");

        here.ok("-w disk", FILL);
        here.is_clean("xv6", "disk");
        agrees_with_the_judge(&here, "disk");
        // Filling the disk must leave a log at its end alone.
        let copies: String = (0..40).map(|name| format!("cp hard c{name}\n")).collect();
        assert!(here.run("-wk disk", copies).stderr.contains("no space left"));
        here.is_clean("xv6", "disk");
        here.ok("-w disk", "rm -r /*");
        assert_eq!(here.ok("disk", "df"), empty);
    }
}

#[test]
fn the_direct_blocks_are_inferred_where_the_disk_shows_them() {
    let here = Sandbox::new();
    // A twelfth block that holds one small number looks like an indirect block.
    let lookalike = [&random_bytes(5, 11 * 1024)[..], b"/"].concat();
    let large = [random_bytes(6, 12 * 1024), random_bytes(7, 13_000), random_bytes(8, 268 * 1024)];
    for bytes in large.into_iter().chain([lookalike]) {
        here.write("data", &bytes);
        for direct in [11, 12] {
            here.ok("", &format!("mkfs xv6 disk 1M -o direct={direct} --force; put data data"));
            assert_eq!(here.json("disk", "info")["direct_blocks"], direct, "{}", bytes.len());
            assert!(here.bytes("disk", "cat data") == bytes);
            here.ok("disk", "check");
        }
    }
    assert!(here.run("-o direct=11 disk", "ls").stderr.contains("have 12 direct blocks"));
    here.refuses("disk", "truncate data 274433", "at most 274432 bytes");
    here.fails(2, "-o direct=10 disk", "ls", "12 direct blocks, or 11");
    here.ok("-w disk", "iset data size 20000");
    assert!(here.run("disk", "ls").stderr.contains("fits neither"));
    here.fails(2, "-w disk", "touch x", "say which with -o direct=12");
    here.ok("-w -o direct=12 disk", "rm data; check");
}

#[test]
fn a_root_that_mkfs_rounded_past_its_blocks_can_grow() {
    let here = Sandbox::new();
    let names: String = (0..30).map(|name| format!("touch {name}\n")).collect();
    here.ok("", &format!("mkfs xv6 disk 200K -o layout=x86\n{names}iset / size 1024"));
    assert!(here.ok("disk", "check").contains("0 errors, 1 note"));
    assert!(here.ok("-w disk", "touch last; check").contains("0 errors, 0 notes"));
    here.is_clean("xv6", "disk");
}

#[test]
fn a_failed_assumption_is_named() {
    let here = sample();
    let patched = |patches: &[(u64, &[u8])]| {
        here.write("bad", here.read("disk"));
        patches.iter().for_each(|(offset, bytes)| here.patch("bad", *offset, bytes));
    };
    let (words, table, root) = (1024, 32 * 1024, 37 * 1024);
    for (patches, cause) in [
        (&[(words + 12, &[0][..])][..], "has 0 inodes"),
        (&[(words + 8, &[200])], "200 data blocks out of 100"),
        (&[(words + 12, &[200])], "assumes that an xv6 inode has 64 bytes"),
        (&[(words + 16, &[40])], "follow it in that order"),
        (&[(words + 12, &[30]), (table + 64, &[0; 64]), (table + 128, &[1])], "have 128 bytes"),
        (&[(root + 16, &[0; 16]), (root + 32, b"\x01\0..\0")], "entries seem to have 32 bytes"),
    ] {
        patched(patches);
        here.fails(2, "bad", "ls", cause);
    }

    // The counts alone still lead to the files, but not surely enough for writing.
    patched(&[(words + 24, &[0])]);
    assert_eq!(here.ok("bad", "cat hello"), "Hello, world!\n");
    assert_eq!(errors(&here, "bad", "").0, "superblock");
    here.fails(2, "-w bad", "touch x", "where mkfs would have put them");

    here.ok("--sample xv6-no-log", "poke 1 4 09; save old");
    here.fails(2, "-t xv6 old", "ls", "-o layout=no-log reads it all the same");
    assert_eq!(here.ok("-o layout=no-log old", "cat hello"), "Hello, world!\n");
    here.fails(2, "-w -o layout=no-log old", "touch x", "cannot write");
}

#[test]
fn limits_are_named() {
    let here = sample();
    here.refuses("disk", "touch fifteen_letters", "at most 14");
    here.refuses("disk", "chmod 600 hello", "no owners or modes");
    here.refuses("disk", "mknod big c 32768 0", "at most 32767");
    here.refuses("disk", "mknod sda b 8 0", "only character devices");
    here.refuses("disk", &format!("ln -s {} link", "x".repeat(128)), "at most 127");
    here.fails(1, "--sample xv6-no-log", "log", "has no log");
    here.fails(1, "", "mkfs xv6 x 40K", "needs at least 47 blocks");
    here.fails(1, "", "mkfs xv6 x 1M -o layout=arm", "is not a layout");
    here.fails(1, "", "mkfs xv6 x 1M -o log=1", "at least 2 blocks");
}

#[test]
#[ignore = "slow"]
fn nothing_else_is_taken_for_xv6() {
    let here = Sandbox::new();
    for seed in 0..20 {
        // Random bytes, and tables of small numbers, which are more like a superblock.
        let bytes = random_bytes(seed, 100_000);
        let small: Vec<u8> = bytes.iter().flat_map(|byte| [*byte, 0, 0, 0]).collect();
        for contents in [bytes, small] {
            here.write("noise", contents);
            assert!(!here.run("noise", "ls").stderr.contains("xv6"));
            assert_eq!(here.run("noise", "ls").status, 2);
        }
    }

    let Some(corpus) = folder_from("FSDIVE_CORPUS") else { return };
    for folder in ["v6", "ecs150", "minix", "fat"] {
        for image in fs::read_dir(corpus.join(folder)).unwrap() {
            let image = image.unwrap().path();
            let mut command = here.command("--json");
            command.arg(&image);
            let info = Sandbox::feed(command, b"info").objects();
            assert!(info.iter().all(|info| info["file_system"] != "xv6"), "{}", image.display());
        }
    }
}
