//! Damaged and unusual FAT disks. mtools says which files are there, and fsck.fat judges the rest.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::have;

const SECTOR: u64 = 512;
const FAT16: &str = "-F 16 -s 4 disk 10000";
const FAT32: &str = "-F 32 -s 1 disk 34000";

/// A `disk` that mtools has filled from `tree`, which has sixty files in one directory.
fn filled(options: &str) -> Option<Sandbox> {
    let here = have("mkfs.fat mcopy fsck.fat").then(Sandbox::new)?;
    here.sh("mkdir -p tree/D");
    for number in 10..70 {
        here.write(&format!("tree/D/N{number}.BIN"), random_bytes(number, 7000));
    }
    here.sh(&format!(
        "mkfs.fat -C {options}; mmd -i disk D; mcopy -i disk tree/D/* ::D; cp disk sound"
    ));
    Some(here)
}

fn number_at(here: &Sandbox, offset: usize) -> u64 {
    let bytes = here.read("sound");
    u16::from_le_bytes([bytes[offset], bytes[offset + 1]]).into()
}

/// How many of the files mtools still finds whole, under any name.
fn files_kept(here: &Sandbox) -> usize {
    let sums = |folder: &str| {
        here.sh(&format!(
            "find {folder} -type f | while read -r f; do head -c 7000 \"$f\" | cksum; done"
        ))
    };
    here.sh("rm -rf out; mkdir out; mcopy -s -n -i disk '::*' out");
    let found = sums("out");
    sums("tree").lines().filter(|sum| found.contains(sum)).count()
}

#[track_caller]
fn is_mended(here: &Sandbox) -> String {
    let report = here.ok("-w disk", "check --repair");
    here.is_clean("fat", "disk");
    report
}

#[test]
#[ignore = "slow"]
fn a_ruined_sector_of_either_table_is_read_and_mended_from_the_other() {
    let Some(here) = filled(FAT16) else { return };
    let (first, length) = (number_at(&here, 14), number_at(&here, 22));
    for table in [first, first + length] {
        for rubbish in [vec![0; 512], vec![0xff; 512], random_bytes(1, 512)] {
            here.sh("cp sound disk; rm -rf got");
            here.patch("disk", table * SECTOR, &rubbish);
            here.ok("disk", "get -r /D got");
            here.sh("diff -r got tree/D");

            is_mended(&here);
            assert_eq!(files_kept(&here), 60);
        }
    }
}

#[test]
fn one_wrong_field_of_the_boot_sector_comes_back_from_the_backup() {
    let Some(here) = filled(FAT32) else { return };
    for (offset, value) in [(13, 4), (14, 40), (16, 1), (36, 7), (44, 20)] {
        here.sh("cp sound disk");
        here.patch("disk", offset, &[value]);
        is_mended(&here);
        here.sh("cmp disk sound");
    }
}

#[test]
fn the_first_entry_of_both_tables_is_written_again() {
    let Some(here) = filled(FAT32) else { return };
    let (first, length) = (number_at(&here, 14), number_at(&here, 36));
    for table in [first, first + length] {
        here.patch("disk", table * SECTOR, &[0; 4]);
    }
    is_mended(&here);
    assert_eq!(files_kept(&here), 60);
}

#[test]
fn the_entries_past_a_ruined_sector_of_a_directory_are_kept() {
    let Some(here) = filled(FAT16) else { return };
    let second_sector = here.find("disk", b"N24     BIN");
    assert_eq!(second_sector % SECTOR, 0);
    for rubbish in [vec![0; 512], vec![0xff; 512], random_bytes(2, 512)] {
        here.sh("cp sound disk");
        here.patch("disk", second_sector, &rubbish);
        let listed = here.run("disk", "ls /D");
        assert!(listed.text().contains("N69.BIN") && !listed.stderr.is_empty(), "{listed:?}");

        is_mended(&here);
        assert_eq!(files_kept(&here), 60);
        here.ok("disk", "stat /D/N69.BIN");
    }
}

#[test]
fn a_file_that_claims_to_be_a_directory_keeps_its_bytes() {
    let Some(here) = filled(FAT16) else { return };
    here.patch("disk", here.find("disk", b"N30     BIN") + 11, &[0x30]);
    is_mended(&here);
    assert_eq!(files_kept(&here), 60);
}

#[test]
fn reading_across_a_cross_link_is_not_silent() {
    let Some(here) = filled(FAT16) else { return };
    let [one, other] = [b"N30     BIN", b"N31     BIN"].map(|name| here.find("disk", name) + 26);
    here.patch("disk", other, &here.read("disk")[one as usize..][..2]);
    assert_ne!(here.run("disk", "cat /D/N31.BIN").stderr, "");
    assert_eq!(here.notices("disk", "cat /D/N32.BIN"), "");
    is_mended(&here);
    assert_eq!(files_kept(&here), 60);
}

#[test]
fn long_names_in_front_of_the_dots_are_noticed_and_removed() {
    let Some(here) = filled(FAT16) else { return };
    here.sh("mmd -i disk D/E");
    let start = here.json("disk", "blocks /D/E")["block"].as_u64().unwrap() * SECTOR;
    let dots = here.read("disk")[start as usize..][..64].to_vec();

    let mut entries = Vec::new();
    for (entry, name) in dots.chunks(32).zip([&b".\0\0\0"[..], b".\0.\0\0\0"]) {
        let mut slot = [0xff; 32];
        slot[0] = 0x41;
        slot[1..][..name.len()].copy_from_slice(name);
        let sum =
            entry[..11].iter().fold(0_u8, |sum, byte| sum.rotate_right(1).wrapping_add(*byte));
        slot[11..14].copy_from_slice(&[0x0f, 0, sum]);
        slot[26..28].fill(0);
        entries.extend(slot.iter().chain(entry));
    }
    here.patch("disk", start, &entries);

    assert!(!here.run("disk", "check").text().contains("0 errors, 0 notes"));
    is_mended(&here);
}

#[test]
fn a_shift_jis_name_is_read_and_survives_a_repair() {
    let Some(here) = filled(FAT16) else { return };
    // The second byte of each character is that of a backslash.
    here.replace("disk", b"N30     BIN", b"\x83\x5c\x94\x5c    BIN");
    assert!(here.ok("-o codepage=932 disk", "ls /D").contains("ソ能.BIN"));
    here.sh("cp disk before");
    here.ok("-w disk", "check --repair");
    here.sh("cmp disk before");
}

#[test]
fn a_floppy_without_parameters_is_known_by_its_size() {
    let Some(here) = have("mformat").then(Sandbox::new) else { return };
    here.write("data", random_bytes(3, 9000));
    for size in [160, 180, 320, 360] {
        here.sh(&format!("rm -f disk; mformat -C -f {size} -i disk ::; mcopy -i disk data ::"));
        here.patch("disk", 3, &[0; 509]);
        assert!(here.bytes("-t fat disk", "cat data") == here.read("data"), "{size}");
    }
}

#[test]
fn a_table_of_16_bits_is_read_as_that_however_few_its_clusters() {
    let Some(here) = filled(FAT16) else { return };
    // The disk now ends after some 2,000 clusters, which would make it FAT12.
    here.patch("disk", 19, &8000_u16.to_le_bytes());
    here.ok("-t fat16 disk", "get -r /D got");
    here.ok("-w disk", "check --repair");
    here.ok("disk", "get -r /D again");
    here.sh("diff -r got tree/D; diff -r again tree/D");
}

#[test]
fn a_new_disk_keeps_its_label_as_typed_and_knows_where_it_starts() {
    let Some(here) = have("blkid").then(Sandbox::new) else { return };
    here.ok("", "mkfs fat32 disk 64M --mbr -o label=My-boot");
    assert_eq!(here.sh("blkid -p -O 1048576 -s LABEL -o value disk"), "My-boot\n");
    for sector in [2048, 2054] {
        assert_eq!(here.read("disk")[sector * 512 + 28..][..4], 2048_u32.to_le_bytes());
    }
}

#[test]
fn a_change_sets_the_archive_bit_and_a_write_the_day_of_access() {
    let Some(here) = filled(FAT16) else { return };
    here.sh("mattrib -i disk -a ::D/N10.BIN");
    here.ok("-w disk", "mv /D/N10.BIN /MOVED");
    assert!(here.sh("mattrib -i disk ::MOVED").trim_start().starts_with('A'));

    let entry = here.find("disk", b"N11     BIN");
    here.patch("disk", entry + 18, &[0x21, 0]);
    here.ok("-w disk", "echo more >> /D/N11.BIN");
    let bytes = &here.read("disk")[entry as usize..];
    assert_eq!(bytes[18..20], bytes[24..26]);
}

#[test]
fn patterns_ignore_letter_case_where_names_do() {
    let Some(here) = filled(FAT16) else { return };
    assert_eq!(here.ok("disk", "find / -name 'n1?.b[h-j]n'").lines().count(), 10);
    assert_eq!(here.ok("disk", "md5sum /d/n2*.bin").lines().count(), 10);
    assert_eq!(here.ok("--sample ext2", "find / -name 'HELLO*'"), "");
}

#[test]
#[ignore = "slow"]
fn a_ruined_root_is_no_evidence_against_the_boot_sector() {
    for options in ["disk 1440", FAT16] {
        let Some(here) = filled(options) else { return };
        let root = here.find("disk", b"D          \x10");
        for rubbish in [vec![0; 512], vec![0xff; 512], random_bytes(4, 512)] {
            here.sh("cp sound disk");
            here.patch("disk", root, &rubbish);
            is_mended(&here);
            here.sh("cmp -n 36 disk sound");
            assert_eq!(files_kept(&here), 60);
        }
    }
}

#[test]
fn a_directory_that_gets_a_new_name_is_not_said_to_be_dropped() {
    let Some(here) = filled(FAT16) else { return };
    here.replace("disk", b"D          \x10", b"D     \x98\x07   \x10");
    let report = is_mended(&here);
    assert!(!report.contains("(dropped)") && report.contains("\\x07 (now /"), "{report}");
    assert_eq!(files_kept(&here), 60);
}

#[test]
fn an_image_that_lacks_only_sectors_past_its_last_cluster_can_be_changed() {
    let Some(here) = filled("-F 12 -s 4 -a -R 4 disk 4096") else { return };
    // The last cluster ends with the image, at sector 8192.
    here.patch("disk", 19, &8193_u16.to_le_bytes());
    here.ok("-w disk", "check --repair; echo new > /NEW");
    here.is_clean("fat", "disk");
    assert_eq!(files_kept(&here), 60);
}
