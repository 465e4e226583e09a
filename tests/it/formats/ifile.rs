//! ifile, judged by the course's own output and by `tests/judges/ifile.py`.

use crate::support::sandbox::Sandbox;
use crate::support::tools::Judge;

#[test]
fn the_ifile_exercise_prints_the_courses_lines() {
    let printed = Sandbox::new()
        .ok("--sample ifile", include_str!("../../../sample-images/ifile-exercise.fsd"));
    let expected = "READ 0: Hello filesystem world!\n\
        READ 1: It's me again! Hello, hello, hello!\n\
        READ 1 (after overwrite): LALA me again! Hello, hello, hello!\n\
        READ 1 (from high offset): HIGH OFFSET Hello!\n";
    assert_eq!(printed, expected);
}

#[test]
fn ifile_has_the_bytes_that_the_course_expects_in_both_layouts() {
    let here = Sandbox::new();
    for (layout, first) in [(1, 9), (2048, 2056)] {
        here.ok(
            "",
            &format!(
                "mkfs ifile disk --bitmap-blocks {layout} --force; \
            open 7 w; lseek 0 8191; write 0 x"
            ),
        );
        here.ok("-w disk", "touch 8");
        let image = here.read("disk");
        let word = |at: usize| u64::from_le_bytes(image[at..at + 8].try_into().unwrap()) as usize;
        assert_eq!(
            (
                image.len(),
                image[7 * 32 + 6],
                word(7 * 32 + 8),
                word(7 * 32 + 24),
                word(8 * 32 + 24)
            ),
            (64 << 20, 1, 8192, first, first + 4)
        );
        assert_eq!(
            [0, 1, 2, 3].map(|slot| word(first * 4096 + 8 * slot)),
            [first + 1, first + 2, first + 3, 0]
        );
        let marked: Vec<usize> =
            (0..16_384).filter(|bit| image[8 * 4096 + bit / 8] >> (bit % 8) & 1 != 0).collect();
        assert_eq!(marked, (first..first + 6).collect::<Vec<_>>());
        here.is_clean("ifile", "disk");
    }
}

#[test]
#[ignore = "slow"]
fn the_ifile_judge_rejects_damaged_disks() {
    let here = Sandbox::new();
    let judge = Judge::of("ifile");
    if matches!(judge, Judge::Missing) {
        return;
    }

    // Inode 0 has its head in block 9 and its data in 10 and 11. Inode 1 has 12 and 13.
    let files = "truncate 0 5000; echo one > 1";
    for (image, container) in [("disk", ""), ("disk.vdi", "--vdi dynamic")] {
        here.ok("", &format!("mkfs ifile {image} {container}; {files}"));
        judge.accepts(&here.path(image));

        for (damage, complaint) in [
            ("poke 8 1 3a", "block 10 is inode 0's pointer 0, but is marked free"),
            ("poke 8 2 01", "block 16 is marked in use, but no file holds it"),
            ("poke 8 0 01", "block 0 is marked in use"),
            ("poke 0 38 00", "block 12 is marked in use"),
            ("poke 12 0 0a", "which is also inode 0's pointer 0"),
            ("poke 0 56 09", "which is also inode 0's head"),
            ("poke 12 0 08", "is block 8, outside the data area"),
            ("poke 0 24 0040", "is block 16384, outside the data area"),
            ("poke 9 0 00", "inode 0's pointer 0 is missing"),
            ("poke 0 8 0020", "inode 0's pointer 2 is missing"),
            ("poke 0 8 010020", "more than 2 MiB"),
        ] {
            let damaged = format!("damaged-{image}");
            here.sh(&format!("cp {image} {damaged}"));
            here.ok(&format!("-w {damaged}"), damage);
            let said = judge.objection(&here.path(&damaged)).unwrap_or_default();
            assert!(said.contains(complaint), "{image}: {damage}: {said}");
        }
    }

    here.sh("truncate -s 63M disk");
    assert!(judge.objection(&here.path("disk")).unwrap().contains("not 64 MiB"));
}
