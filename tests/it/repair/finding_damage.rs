//! `check` against planted damage. The outside judge must object to each case too.

use crate::support::sandbox::Sandbox;
use crate::support::tools::{Judge, have};

/// Plants each damage in a copy of a sample, and expects `check` to report that code.
fn finds(format: &str, extension: &str, cases: &[(&str, &str)]) {
    let (here, judge) = (Sandbox::new(), Judge::of(format));
    let image = format!("damaged.{extension}");
    for (damage, code) in cases {
        here.ok(&format!("--sample {format}"), &format!("{damage}; save --force {image}"));
        let (before, ran) =
            (here.read(&image), here.run(&format!("--json -t {format} {image}"), "check"));
        let findings = ran.objects();
        assert!(
            ran.status == 1
                && findings
                    .iter()
                    .any(|found| found["code"] == *code && found["severity"] == "error"),
            "{damage}: {}{}",
            ran.text(),
            ran.stderr
        );
        assert_eq!(findings[findings.len() - 1]["code"], "summary");
        assert!(here.read(&image) == before, "check only reads");
        assert!(
            matches!(judge, Judge::Missing) || judge.objection(&here.path(&image)).is_some(),
            "the judge accepts: {damage}"
        );
    }
}

#[test]
#[ignore = "slow"]
fn ext2_damage_is_found_as_e2fsck_finds_it() {
    finds(
        "ext2",
        "vdi",
        &[
            ("bfree 83", "block_marked_free"),
            ("bfree 130", "block_marked_free"),
            ("bfree 6", "block_marked_free"),
            ("balloc", "leaked_block"),
            ("ifree 12", "inode_marked_free"),
            ("ialloc 1", "leaked_inode"),
            ("iset 12 block[0] 83", "duplicate_block"),
            ("iset 12 block[0] 5", "duplicate_block"),
            ("iset 12 block[0] 99999", "bad_pointer"),
            ("poke 130 0 ffffff00", "bad_pointer"),
            ("poke 387 0 83010000", "bad_pointer"),
            ("iset 24 blocks 600", "block_count"),
            ("iset 24 size 10", "size"),
            ("iset 24 size 20G", "size"),
            ("iset 15 size 100", "size"),
            ("iset 15 size 2048", "size"),
            ("iset 11 block[3] 0", "size"),
            ("iset 28 size 5", "size"),
            ("iset 12 links 2", "link_count"),
            ("iset 13 links 1", "link_count"),
            ("iset 15 links 2", "link_count"),
            ("iset 12 links 0", "dangling_entry"),
            ("iset 12 dtime 1700000000", "bad_inode"),
            ("iset 14 dtime 0", "bad_inode"),
            ("iset 12 mode 644", "bad_inode"),
            ("iset 12 flags 0x80000", "bad_inode"),
            ("iset 12 faddr 1", "bad_inode"),
            ("iset 26 size 30", "bad_inode"),
            ("iset 2 mode 100644", "bad_inode"),
            ("iset 15 flags 0x1000", "directory_index"),
            ("iset 12 file_acl 83", "attributes"),
            ("poke 89 4 05", "attributes"),
            ("poke 69 44 00000000", "unreachable"),
            ("poke 69 104 00000000", "unreachable"),
            ("poke 69 44 f4010000", "dangling_entry"),
            ("poke 69 44 ffffff00", "dangling_entry"),
            ("poke 69 44 05000000", "dangling_entry"),
            ("poke 69 48 1300", "bad_entry"),
            ("poke 69 148 0004", "bad_entry"),
            ("poke 69 50 ff", "bad_entry"),
            ("poke 69 50 00", "bad_entry"),
            ("poke 69 53 2f", "bad_entry"),
            ("poke 69 51 02", "entry_type"),
            ("poke 69 152 626967", "duplicate_name"),
            ("poke 85 0 02", "dot"),
            ("poke 85 8 78", "dot"),
            ("poke 85 12 10", "dot_dot"),
            ("poke 85 24 10000000; poke 85 31 02", "loop"),
            ("poke 69 104 00000000; poke 91 24 0f; poke 91 31 02", "loop"),
            ("poke 2 12 0100", "free_count"),
            ("poke 2 14 0100", "free_count"),
            ("poke 1 0x60 00", "entry_type"),
            ("poke 1 0x5c 20", "bad_inode"),
            ("poke 1 0x5c 2c", "journal"),
            ("poke 89 1023 21", "attributes"),
            ("iset 12 blocks_high 1", "bad_inode"),
            ("iset 12 flags 0x800", "bad_inode"),
            ("iset 9 mode 100644", "bad_inode"),
            ("iset 27 size 62", "size"),
            ("poke 2 16 63", "directory_count"),
            ("poke 2 32 05000000", "group"),
            ("poke 2 4 03000000", "group"),
            ("poke 4 1000 00", "padding"),
            ("poke 1 8 ffff00", "superblock"),
            ("crash 3 mkdir new", "leaked_inode"),
        ],
    );
}

#[test]
fn a_backup_with_another_geometry_is_an_error_and_stale_counts_are_not() {
    let here = Sandbox::new();
    here.ok("--sample ext2", "poke 8193 12 01000000; check");
    assert!(
        here.fails(1, "--sample ext2", "poke 8193 4 01; check", "1 error")
            .text()
            .contains("group 1 has s_blocks_count")
    );
}

#[test]
fn what_e2fsck_accepts_is_no_error() {
    if !have("mke2fs debugfs e2fsck") {
        return;
    }
    let here = Sandbox::new();
    here.make_tree();
    for (options, edits) in [
        ("-t ext2", "zap_block 8193"),
        ("-t ext2", "ssv free_blocks_count 100"),
        ("-t ext2 -l bad", "stats"),
        (
            "-t ext2",
            "expand_dir empty\nsif empty size 1024\nssv prealloc_dir_blocks 4\nfeature dir_prealloc",
        ),
        ("-t ext4", "sif many links_count 1"),
        (
            "-t ext4",
            "sif holes links_count 0\nunlink holes\nssv last_orphan HOLES\nfeature needs_recovery",
        ),
        ("-t ext3", "sif holes size 1000\nssv last_orphan HOLES\nfeature needs_recovery"),
    ] {
        here.sh(&format!("rm -f disk; echo 8194 > bad; mke2fs -q -b 1024 {options} -d tree disk 20M 2>&1; e2fsck -fyD disk || true"));
        here.write(
            "edits",
            edits.replace("HOLES", &here.json("disk", "stat holes")["inode"].to_string()),
        );
        here.sh("debugfs -w -f edits disk; cp disk copy; e2fsck -fn copy || e2fsck -fp copy");
        here.ok("disk", "check");
    }
    here.sh("mke2fs -qF -t ext4 disk 40M");
    here.ok("--superblock 8193 disk", "check");
}

#[test]
#[ignore = "slow"]
fn v6_damage_is_found_as_the_judge_finds_it() {
    finds(
        "v6",
        "img",
        &[
            ("balloc", "leaked_block"),
            ("bfree 29", "block_marked_free"),
            ("ialloc", "unreachable"),
            ("ifree usr/small", "dangling_entry"),
            ("iset usr/small addr[0] 30", "duplicate_block"),
            ("iset usr/small addr[0] 3", "bad_pointer"),
            ("iset usr/small addr[0] 400", "bad_pointer"),
            ("iset usr/small size 4097", "size"),
            ("iset usr size 100", "size"),
            ("iset hello nlink 1", "link_count"),
            ("poke 27 16 06", "dot_dot"),
            ("poke 27 0 01", "dot"),
            ("poke 27 47 78", "bad_entry"),
            ("poke 1 8 6200", "free_list"),
            ("poke 1 8 0000", "free_list"),
            ("poke 1 4 c800", "free_list"),
            ("poke 100 2 6400", "free_list"),
            ("poke 1 206 c800", "superblock"),
        ],
    );
}

#[test]
fn ecs150_damage_is_found_as_the_judge_finds_it() {
    finds(
        "ecs150",
        "fs",
        &[
            ("balloc", "leaked_block"),
            ("poke 1 0 0000", "fat"),
            ("bfree 11", "bad_pointer"),
            ("poke 1 6 0200", "bad_pointer"),
            ("poke 1 6 6400", "bad_pointer"),
            ("poke 1 6 0600", "duplicate_block"),
            ("iset empty first_index 0", "bad_pointer"),
            ("iset hello.txt size 5000", "size"),
            ("iset split.txt size 1", "size"),
            ("iset empty name hello.txt", "duplicate_name"),
            ("iset empty name sixteen__letters", "bad_entry"),
            ("poke 0 10 09", "superblock"),
        ],
    );
    let notes = Sandbox::new()
        .objects("--sample ecs150", "poke 1 4000 ff; poke 0 99 ff; poke 2 30 ff; check");
    assert_eq!(
        notes
            .iter()
            .filter(|found| found["severity"] == "note" && found["code"] == "padding")
            .count(),
        3
    );
}

#[test]
#[ignore = "slow"]
fn ifile_damage_is_found() {
    finds(
        "ifile",
        "gz",
        &[
            ("balloc", "leaked_block"),
            ("bfree 10", "block_marked_free"),
            ("iset 101 head 9", "duplicate_block"),
            ("iset 101 head 3", "bad_pointer"),
            ("iset 101 size 16384", "size"),
            ("iset 101 size 3M", "size"),
        ],
    );
}
