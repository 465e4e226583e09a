//! Repairs of ext that must weigh one copy against another, or make do with no room.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::have;

/// A `disk` that mke2fs has filled from `tree`, and a copy called `sound`.
fn filled(options: &str, files: u64) -> Option<Sandbox> {
    let here = have("mke2fs debugfs e2fsck").then(Sandbox::new)?;
    here.sh("mkdir tree");
    for number in 0..files {
        here.write(&format!("tree/{number}"), random_bytes(number, 3000));
    }
    here.sh(&format!("mke2fs -q {options} -d tree disk 16M 2>&1; cp disk sound"));
    Some(here)
}

#[track_caller]
fn is_mended_whole(here: &Sandbox) {
    let report = here.ok("-w disk", "check --repair");
    assert!(report.contains("mended") && !report.contains("changed or cut"), "{report}");
    here.is_clean("ext4", "disk");
    here.sh(
        "rm -rf out; mkdir out; debugfs -R 'rdump / out' disk 2>&1; diff -r -x lost+found out tree",
    );
}

#[test]
fn a_wrong_field_of_the_superblock_loses_to_the_backups() {
    let Some(here) = filled("-t ext4 -b 1024 -g 2048 -N 128", 90) else { return };
    for change in ["first_ino 27", "desc_size 128", "feature_incompat 2", "inodes_per_group 8"] {
        here.sh(&format!("cp sound disk; debugfs -w -R 'ssv {change}' disk 2>&1"));
        is_mended_whole(&here);
    }
}

#[test]
fn a_superblock_that_fails_its_checksum_is_mended() {
    let Some(here) = filled("-t ext4 -b 1024", 5) else { return };
    here.patch("disk", 1024 + 0x80, b"?");
    is_mended_whole(&here);
}

#[test]
fn the_resize_inode_and_the_journal_are_made_again() {
    for options in ["-b 1024", "-b 4096", "-b 1024 -O bigalloc -C 8192"] {
        let Some(here) = filled(&format!("-t ext4 {options}"), 5) else { return };
        let first_kept = if options == "-b 4096" { 2 * 4096 } else { 3 * 1024 };
        here.patch("disk", first_kept + 40, &[9]);
        here.ok("-w disk", "check --repair");
        here.is_clean("ext4", "disk");

        for damage in ["clri <7>", "clri <8>", "sif <8> block[0] 0"] {
            here.sh(&format!("cp sound disk; debugfs -w -R '{damage}' disk 2>&1"));
            is_mended_whole(&here);
        }
    }
}

#[test]
fn a_disk_with_no_free_inode_is_mended_and_every_name_of_a_harmed_file_is_given() {
    let Some(here) = filled("-t ext4 -b 1024 -N 32 -O ^has_journal", 21) else { return };
    here.ok("-w disk", "ln /3 /alias");
    assert_eq!(here.json("disk", "df")["free_inodes"], 0);
    here.sh("debugfs -w -R 'sif /3 block[5] 0' disk 2>&1");

    let summary = here.json("-w disk", "check --repair");
    let mut altered: Vec<_> =
        summary["altered"].as_array().unwrap().iter().map(|path| path.as_str()).collect();
    altered.sort();
    assert_eq!(altered, [Some("/3"), Some("/alias")]);
    here.is_clean("ext4", "disk");
}

#[test]
fn a_malformed_symbolic_link_is_mended_as_e2fsck_wants() {
    let Some(here) = filled("-t ext4", 1) else { return };
    let long = "x".repeat(200);
    here.ok("-w sound", &format!("ln -s target /short; ln -s {long} /long"));
    for damage in
        ["/short size 3", "/short size 40", "/short size 0", "/long size 100", "/long size 900"]
    {
        here.sh(&format!("cp sound disk; debugfs -w -R 'sif {damage}' disk 2>&1"));
        here.fails(1, "disk", "check", "error");
        here.ok("-w disk", "check --repair");
        here.is_clean("ext4", "disk");
    }
}

#[test]
fn one_mistake_is_a_few_lines_of_text_and_every_line_of_json() {
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 300_000));
    here.ok("", "mkfs ext2 disk 4M; put data /data");
    let steps = here.objects("disk", "blocks /data");
    let double = steps.iter().filter(|step| step["kind"] == "indirect").nth(1).unwrap();
    here.patch("disk", double["block"].as_u64().unwrap() * 1024 + 4, &[b'a'; 1020]);

    let text = here.run("disk", "check").text();
    assert!(text.lines().count() < 10 && text.contains("zeroed"), "{text}");
    assert!(here.fails(1, "disk", "blocks /data", "corrupt").text().lines().count() < 20);
    assert!(here.ok("-s disk", "check --repair").lines().count() < 20);
    assert!(here.run("disk", "check -v").text().lines().count() > 255);
    assert!(here.errors("disk", "").len() >= 255);
}

#[test]
fn a_wrong_field_is_worked_out_on_a_disk_too_small_for_a_backup() {
    let Some(here) = filled("-t ext4 -b 4096", 30) else { return };
    for change in [
        "ssv first_ino 40",
        "ssv inode_size 128",
        "ssv inode_size 512",
        "ssv rev_level 0",
        "feature -extent",
        "feature -large_file",
    ] {
        here.sh(&format!("cp sound disk; debugfs -w -R '{change}' disk 2>&1"));
        is_mended_whole(&here);
    }
}

#[test]
fn the_files_decide_between_two_counts_of_inodes() {
    let Some(here) = filled("-t ext2 -b 4096 -N 128", 90) else { return };
    // The total is at byte 0 of the superblock, and the count for each group at byte 40.
    for (offset, wrong) in [(0, 64), (0, 96), (0, 256), (40, 64), (40, 256)] {
        here.sh("cp sound disk");
        here.patch("disk", 1024 + offset, &u32::to_le_bytes(wrong));
        is_mended_whole(&here);
    }
}

/// A repair keeps every file, or else fails and changes nothing.
#[test]
#[ignore = "slow"]
fn a_flipped_bit_in_a_lone_superblock_costs_no_file() {
    let here = Sandbox::new();
    here.sh("mkdir tree");
    for number in 0..20 {
        here.write(&format!("tree/{number}"), random_bytes(number, 9000));
    }
    for (format, size, fields) in [
        ("minix1", "400K", 1024..1036),
        ("minix3", "400K", 1024..1048),
        ("v6", "--blocks 600", 512..516),
        ("xv6", "400K --block-size 1024", 1028..1056),
    ] {
        here.ok("", &format!("mkfs {format} sound {size} -f; put tree/* /"));
        let sound = here.read("sound");
        let mut mended = 0;
        for (byte, bit) in fields.flat_map(|byte| [0, 1, 3, 6].map(|bit| (byte, bit))) {
            let mut damaged = sound.clone();
            damaged[byte] ^= 1 << bit;
            here.write("disk", &damaged);
            let repair = here.run(&format!("-w -t {format} disk"), "check --repair");
            let is_whole = here.run("disk", "diff --with tree").status == 0;
            assert!(
                is_whole || here.read("disk") == damaged,
                "{format} {byte} {bit}: {:.600}",
                repair.text()
            );
            mended += usize::from(repair.text().contains("the files show it to be"));
        }
        assert!(mended > 0, "{format}");
    }
}

#[test]
fn a_directory_whose_map_and_size_disagree_is_not_read_in_silence() {
    let Some(here) = filled("-t ext2 -b 1024", 300) else { return };
    assert_eq!(here.notices("disk", "ls"), "");
    for (damage, said) in [("size 1024", "past its size"), ("block[1] 0", "hole")] {
        here.sh(&format!("cp sound disk; debugfs -w -R 'sif / {damage}' disk 2>&1"));
        assert!(here.notices("disk", "find /").contains(said), "{damage}");
    }
}
