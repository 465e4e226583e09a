//! `check --repair` on ext files that debugfs has damaged. e2fsck judges the result, and the
//! contents must come through.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::{Judge, have};

const EXT2: &str = "-t ext2";
const EXT4: &str = "-t ext4 -O ^has_journal";
const INLINE: &str = "-t ext4 -O ^has_journal,inline_data";
const BIGALLOC: &str = "-t ext4 -O ^has_journal,bigalloc -C 4096";

const EVERYTHING: &str = "cat a b sparse d/small; ls d many; readlink short long; xattr a";

/// A sandbox with `model`, a sound disk that mke2fs made with these options.
fn with_model(options: &str) -> Option<Sandbox> {
    if !have("mke2fs debugfs e2fsck") {
        return None;
    }
    let here = Sandbox::new();
    here.sh("mkdir -p tree/d/sub tree/many");
    here.write("tree/a", random_bytes(1, 20_000));
    here.write("tree/b", random_bytes(2, 20_000));
    here.write("tree/d/small", "a few bytes");
    let islands = (0..8).flat_map(|seed| [random_bytes(seed, 4096), vec![0; 4096]]);
    here.write("tree/sparse", islands.flatten().collect::<Vec<u8>>());
    here.sh(&format!(
        "for n in $(seq 100); do : > tree/many/a-rather-long-name-$n; done
         ln -s d/small tree/short; ln -s $(printf %0200d 7) tree/long
         mke2fs -q {options} -b 1024 -I 256 -N 256 -d tree model 2M
         debugfs -w -R \"ea_set a user.large $(printf %0300d 1)\" model
         e2fsck -fyD model || [ $? = 1 ]"
    ));
    Some(here)
}

/// Makes `disk` from the model with these commands of debugfs, repairs it, and returns the report.
/// The commands may use `$a`, the first block of `a`, and `$node`, the first of `sparse`'s map.
#[track_caller]
fn repaired(here: &Sandbox, damage: &str) -> String {
    here.sh(&format!(
        "cp model disk; ask() {{ debugfs -R \"$1\" model; }}
         a=$(ask 'bmap a 0'); acl=$(ask 'stat a' | sed -n 's/^File ACL: \\([0-9]*\\).*/\\1/p')
         node=$(ask 'stat sparse' | sed -n 's/.*(\\(ETB0\\|IND\\)):\\([0-9]*\\).*/\\2/p')
         echo \"{damage}\" | tr ';' '\\n' | debugfs -w -f - disk"
    ));
    let report = here.ok("-w disk", "check --repair");
    assert!(report.contains("mended"), "{damage} did no damage");
    assert_eq!(Judge::of("ext4").objection(&here.path("disk")), None, "{damage}\n{report}");
    report
}

#[track_caller]
fn loses_nothing(options: &str, damages: &[&str]) {
    let Some(here) = with_model(options) else { return };
    let expected = here.bytes("model", EVERYTHING);
    for damage in damages {
        let report = repaired(&here, damage);
        assert!(here.bytes("disk", EVERYTHING) == expected, "{damage}\n{report}");
    }
}

#[test]
fn an_inode_gets_the_fields_that_its_contents_bear_out() {
    let damages = [
        "sif a mode 0; sif d mode 0170755; sif short mode 0",
        "sif b mode 020644; sif a links_count 0; sif d dtime 1000000",
        "sif a extra_isize 3; sif b blocks 7; sif d size 5; sif b faddr 9",
        "sif short size 3; sif long size 0",
        "sif <2> mode 0100644",
    ];
    loses_nothing(EXT2, &damages);
    loses_nothing(EXT4, &damages);
    loses_nothing(EXT2, &["sif a flags 0x10081000", "feature -ext_attr", "feature -filetype"]);
    loses_nothing(EXT4, &["sif a flags 0; sif short flags 0x80010", "sif a checksum 1"]);
}

#[test]
fn an_extent_tree_is_rebuilt_from_under_a_bad_header() {
    let damages = [
        "zap_block -o 1000 -l 1 -p 1 $node",
        "zap_block -l 2 -p 1 $node",
        "zap_block -o 2 -l 6 -p 0x77 $node",
        "sif sparse block[0] 0; sif a block[1] 0x30004",
    ];
    loses_nothing(EXT4, &damages);
    loses_nothing(BIGALLOC, &damages[..2]);
}

#[test]
fn a_directory_keeps_every_entry_that_can_be_read() {
    let damages = [
        "zap_block -f d -o 4 -l 1 -p 3 0",
        "zap_block -f d -l 24 0",
        "zap_block -f many -o 4 -l 2 -p 0xff 2",
        "zap_block -f many -o 24 -l 40 -p 9 0",
        "zap_block -f many 0",
    ];
    loses_nothing(EXT2, &damages);
    loses_nothing(EXT4, &damages);
    loses_nothing(BIGALLOC, &damages[2..]);
    loses_nothing(INLINE, &["sif d block[2] 0x0105ffff; sif d/sub size 9", "sif d block[0] 0"]);
}

#[test]
fn attributes_outlive_their_header() {
    let damages = ["zap_block -l 4 $acl", "zap_block -o 4 -l 8 -p 2 $acl", "sif b file_acl $a"];
    loses_nothing(EXT2, &damages);
    loses_nothing(EXT4, &damages);
}

#[test]
fn each_owner_of_a_shared_block_keeps_what_it_showed() {
    for (options, damage) in [
        (EXT2, "sif b block[0] $a; sif b block[1] $node; sif b block[2] 2"),
        (EXT4, "sif b block[5] $a"),
        (BIGALLOC, "sif b block[5] $a"),
    ] {
        let Some(here) = with_model(options) else { return };
        repaired(&here, damage);
        let others = "cat a sparse";
        assert!(here.bytes("disk", others) == here.bytes("model", others), "{damage}");
        assert!(here.bytes("disk", "cat b")[..1024] == here.read("tree/a")[..1024], "{damage}");
    }
}

#[test]
fn a_file_that_is_cut_is_named_and_its_lost_block_is_kept() {
    let Some(here) = with_model(EXT2) else { return };
    let report = repaired(&here, "sif a block[1] 999999");
    assert!(report.contains("changed or cut:\n  /a\n"), "{report}");

    let mut expected = here.read("tree/a");
    assert!(here.bytes("disk", "cat lost+found/*") == expected[1024..2048]);
    expected[1024..2048].fill(0);
    assert!(here.bytes("disk", "cat a") == expected);
}

#[test]
fn what_a_lost_root_named_goes_to_lost_and_found() {
    for options in [EXT2, EXT4, BIGALLOC] {
        let Some(here) = with_model(options) else { return };
        let number = &here.json("model", "stat a")["inode"];
        repaired(&here, "clri <2>");
        let found = here.bytes("disk", &format!("cat 'lost+found/#{number}'"));
        assert!(found == here.read("tree/a"), "{options}");
    }
}

#[test]
fn a_hole_in_a_directory_is_closed() {
    for options in [EXT2, EXT4] {
        let Some(here) = with_model(options) else { return };
        repaired(&here, "punch many 2 2");
        let count = here.sh("$fsdive disk -c 'find many lost+found -type f' | wc -l");
        assert_eq!(count.trim(), "100", "{options}");
    }
}

#[test]
fn flags_for_encryption_and_folding_lose_no_bytes() {
    let damages = ["sif a flags 0x80800; sif d flags 0x80800", "sif b flags 0x40080000"];
    loses_nothing(&format!("{EXT4} -O encrypt,casefold"), &damages);
}

#[test]
fn a_damaged_link_is_mended_on_a_full_disk() {
    let Some(here) = with_model(EXT4) else { return };
    here.write("filler", random_bytes(3, 2 << 20));
    here.sh("debugfs -w -R 'write filler filler' model; e2fsck -fy model || [ $? = 1 ]");
    assert!(here.sh("dumpe2fs -h model | tr -d ' '").contains("Freeblocks:0\n"));

    repaired(&here, "sif long block[0] 82942");
    assert_eq!(here.ok("disk", "readlink long"), here.ok("model", "readlink long"));
    assert!(repaired(&here, "sif short block[0] 0x81828384; sif short size 70").contains("/short"));
}

#[test]
fn a_directory_that_goes_to_lost_and_found_is_one_fault() {
    let Some(here) = with_model(EXT2) else { return };
    here.ok("-w model", "mkdir -p parent/child");
    let report = repaired(&here, "unlink parent/child");
    assert!(report.contains("mended 1 fault;"), "{report}");
}
