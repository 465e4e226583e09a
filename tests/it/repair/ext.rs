//! `check --repair` on ext2, ext3 and ext4, judged by e2fsck.

use crate::repair::every_format::{mends_every_crash, mends_mutations};
use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::{Judge, folder_from, have};

const EXT2: &str = "-t ext2 -b 1024 -g 1024 -N 64";
const EXT3: &str = "-t ext3 -b 1024 -g 2048 -N 64";
const EXT4: &str = "-t ext4 -b 1024 -g 1024 -N 64 -O quota,orphan_file";

/// Damages a disk from mke2fs in each of these ways, with debugfs or with a shell command after a
/// `!`. The repair must say these words, satisfy e2fsck and leave the files as they were.
fn mends(options: &str, damages: &[(&str, &str)]) {
    if !have("mke2fs debugfs e2fsck") {
        return;
    }
    let here = Sandbox::new();
    here.sh("mkdir -p tree/a/b");
    here.write("tree/a/b/large", random_bytes(1, 300_000));
    here.write("tree/small", random_bytes(2, 900));
    here.sh(&format!("mke2fs -qF {options} -d tree model 6M"));
    let expected = here.bytes("model", "cat small a/b/large");

    for (damage, words) in damages {
        here.write("disk", here.read("model"));
        here.write("commands", damage.replace("; ", "\n"));
        here.sh(damage.strip_prefix('!').unwrap_or("debugfs -w -f commands disk"));

        let found = here.objects("-w disk", "check --repair");
        let fixes: Vec<&str> = found.iter().filter_map(|line| line["fix"].as_str()).collect();
        assert!(fixes.iter().any(|fix| fix.contains(words)), "{damage}: {fixes:#?}");
        assert_eq!(Judge::of("ext4").objection(&here.path("disk")), None, "{damage}");
        assert!(here.bytes("disk", "cat small a/b/large") == expected, "{damage}");
        here.ok("-w disk", "mkdir new; check");
    }
}

#[test]
fn the_superblock_is_mended() {
    let zero_superblock = "!dd if=/dev/zero of=disk bs=1k seek=1 count=1 conv=notrunc";
    let zero_descriptors_too = "!dd if=/dev/zero of=disk bs=1k count=3 conv=notrunc";
    for options in [EXT2, EXT4] {
        mends(
            options,
            &[
                (zero_superblock, "from its backup in block 1025"),
                (zero_descriptors_too, "took the backup's places"),
                ("ssv state 2", "marked it as clean"),
                ("ssv r_blocks_count 6000", "set s_r_blocks_count to 307"),
                ("ssv free_inodes_count 1", "set the totals"),
                ("!printf xx | dd of=disk bs=1 seek=$((1025 * 1024)) conv=notrunc", "copied the"),
            ],
        );
    }
    let label = "!printf x | dd of=disk bs=1 seek=1144 conv=notrunc";
    mends("-t ext4 -b 4096", &[(label, "agree with one another")]);
    mends("-t ext2 -b 4096", &[("ssv inodes_count 7", "agree with one another")]);
}

#[test]
fn misplaced_tables_are_found_again() {
    let damages =
        ["set_bg 0 inode_table 40000", "set_bg 0 block_bitmap 1", "set_bg 0 inode_bitmap 0"];
    for options in [EXT2, EXT4] {
        mends(options, &damages.map(|damage| (damage, "took the backup's places")));
    }
    // With one group there is no backup to ask.
    mends("-t ext2 -b 4096", &damages.map(|damage| (damage, "turns out to be")));
    mends(EXT2, &[("set_bg 0 inode_table 900", "took the backup's places")]);
    mends(EXT4, &[("set_bg 1 inode_table 2; set_bg 1 checksum calc", "took the backup's places")]);
    mends(EXT4, &[("set_bg 0 itable_unused 16; set_bg 0 checksum calc", "counted them")]);
}

#[test]
fn the_file_systems_own_files_are_mended() {
    mends(
        EXT3,
        &[
            ("clri <8>", "from the copy of its map"),
            ("clri <8>; ssv jnl_blocks[0] 0", "new, empty journal"),
            ("zap_block -f <8> 0", "journal's superblock anew"),
            ("ssv journal_inum 0", "took the backup's value"),
            ("clri <7>", "resize inode anew"),
            ("feature -resize_inode", "took the backup's value"),
            ("sif <1> block[0] 2; sif <1> block[1] 99999", "list of bad blocks"),
            ("ssv last_orphan 3", "emptied the lists"),
        ],
    );
    mends(
        "-t ext3 -b 1024",
        &[
            ("ssv journal_inum 0", "name the journal again"),
            ("feature -resize_inode", "kept no blocks"),
        ],
    );
    mends("-t ext4 -b 1024 -O quota", &[("ssv grp_quota_inum 77", "set it to 4")]);
    mends(
        EXT4,
        &[
            ("zap_block -f <3> 0", "made the file anew"),
            ("sif small uid 5", "set the totals"),
            ("zap_block -f <12> -p 1 0", "emptied the lists"),
        ],
    );
}

#[test]
fn a_repair_that_fails_does_not_even_replay_the_journal() {
    if !have("mke2fs debugfs") {
        return;
    }
    // The shared blocks cannot be copied on a full disk, and the orphan stops the recovery.
    let here = Sandbox::new();
    here.sh("mke2fs -qF -t ext3 -b 1024 -m 0 disk 2M; yes | head -c 1024 > block");
    here.write("half", random_bytes(1, 600_000));
    here.ok("-w disk", "put half a; touch b");
    here.sh("printf 'copy_inode a b\\nssv last_orphan 3\\njo\\njw -b 2040 block\\njc\\n' | debugfs -w disk");
    here.refuses("disk", "check --repair", "nothing was changed: no space left");
}

#[test]
#[ignore = "slow"]
fn ext2_is_mended() {
    mends_every_crash("ext2", "300K", true);
    mends_mutations("ext2", "300K", true, 60);
}

#[test]
#[ignore = "slow"]
fn ext4_is_mended() {
    mends_every_crash("ext4", "300K", true);
    mends_mutations("ext4", "300K", true, 60);
}

#[test]
fn the_damaged_disks_of_the_corpus_end_clean() {
    let Some(folder) = folder_from("FSDIVE_CORPUS").filter(|_| have("xz e2fsck")) else { return };
    let here = Sandbox::new();
    let names = here.sh(&format!(
        "cp '{}'/ext-damaged/*.xz .; xz -d *.xz; chmod u+w *; ls *.img",
        folder.display()
    ));

    let mut refused = Vec::new();
    for image in names.lines() {
        let before = here.read(image);
        if here.run(&format!("-w {image}"), "check --repair").status == 0 {
            here.is_clean("ext4", image);
        } else {
            assert!(here.read(image) == before, "{image}");
            refused.push(image);
        }
    }
    assert!(names.lines().count() - refused.len() >= 36, "{refused:?}");
}

#[test]
fn an_unknown_feature_stops_a_repair_unless_it_is_damage() {
    if !have("e2fsck debugfs") {
        return;
    }
    let here = Sandbox::new();
    here.ok("", "mkfs ext4 disk 4M; echo a > a");
    here.sh("cp disk newer; debugfs -w -R 'sif a links_count 5' newer");
    here.sh("debugfs -w -R 'feature FEATURE_C15' newer");
    let before = here.read("newer");
    here.fails(1, "-w newer", "check --repair", "unknown ext feature");
    assert!(here.read("newer") == before);

    // Here the superblock's checksum shows that nobody meant it.
    here.patch("disk", 1024 + 0x5d, &[0xe0]);
    assert!(here.ok("-w disk", "check --repair").contains("unknown"));
    here.sh("e2fsck -fn disk");
}
