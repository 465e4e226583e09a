//! What leads a student from a wrong disk to the bug that wrote it.

use crate::support::sandbox::{Sandbox, random_bytes};

const TEXT: &[u8] = b"Dear diary, today my file system wrote a file at last.\n";

#[test]
fn a_binary_difference_gives_its_first_byte_and_file_block() {
    let here = Sandbox::new();
    here.sh("mkdir model");
    here.write("model/a", [&[0], &random_bytes(1, 300_000)[..]].concat());
    here.sh("cp model/a b; head -c 2048 b > short");
    here.patch("b", 270_001, b"wrong");
    here.ok("", "mkfs ext2 disk 2M; put model/a b short /; mkdir d; cp b d/a");

    for (script, place) in [
        ("diff a b", "first at byte 270001, in file block 263"),
        ("diff a short", "first at byte 2048, in file block 2"),
        ("diff --with model d", "contents; first at byte 270001, in file block 263"),
    ] {
        let ran = here.run("disk", script);
        assert!((ran.text() + &ran.stderr).contains(place), "{script}");
    }
    let found = &here.run("--json disk", "diff a b").objects()[0];
    assert_eq!([&found["first_byte"], &found["file_block"]], [270_001, 263]);
}

#[test]
fn data_in_the_reserved_block_of_ecs150_is_noted() {
    let here = Sandbox::new();
    here.ok("", "mkfs ecs150 disk --blocks 10; check --strict");
    here.patch("disk", 3 * 4096, TEXT);
    assert!(here.ok("disk", "check").contains("data block 0 (block 3) is reserved"));
}

#[test]
fn an_overwritten_superblock_is_diagnosed_when_the_format_is_named() {
    let here = Sandbox::new();
    let places = [
        ("v6", 512),
        ("xv6", 1024),
        ("minix", 1024),
        ("fat", 0),
        ("ext4", 1024),
        ("ufs", 0),
        ("simplefs", 0),
    ];
    for (sample, byte) in places {
        here.ok(&format!("--sample {sample}"), "save -f --raw disk");
        for (bytes, seen) in
            [(TEXT.repeat(9), "the text \"Dear diary"), (vec![0xff; 512], "the byte 0xff")]
        {
            here.patch("disk", byte, &bytes);
            let cause = format!("at byte {byte}, which holds {seen}");
            here.fails(2, &format!("-t {sample} disk"), "check", &cause);
        }
    }

    // ECS150FS needs no superblock to be read.
    here.ok("--sample ecs150", "save -f --raw disk; save --raw model");
    here.patch("disk", 0, &TEXT.repeat(70));
    let said = here.fails(1, "-t ecs150 disk", "check", "found 1 error").text();
    assert!(said.contains("the superblock has been overwritten"), "{said}");
    here.ok("-w -t ecs150 disk", "check --repair; diff --with model");
    here.write("text", TEXT.repeat(1000));
    here.fails(2, "-t ecs150 text", "ls", "no ECS150FS signature");
}
