//! `mkfs ext3` and `mkfs ext4`, the ext4 sample, and the views of a journal and an index.

use std::os::unix::fs::MetadataExt;

use crate::support::sandbox::{Sandbox, sha256};
use crate::support::tools::{Judge, folder_from, have};

/// What `dumpe2fs` says of a superblock and its journal, less what differs from run to run.
fn summary(here: &Sandbox, image: &str) -> String {
    let varying = "UUID|Seed|^Checksum:|created|time:|checked|Lifetime";
    here.sh(&format!("dumpe2fs -h {image} | grep -vE '{varying}'"))
}

#[test]
fn the_superblock_is_the_one_that_mke2fs_makes() {
    if !have("mke2fs dumpe2fs") {
        return;
    }
    let here = Sandbox::new();
    // Newer versions of mke2fs add features, so the usual ones are spelt out.
    let ext3 = "none,has_journal,ext_attr,resize_inode,dir_index,filetype,sparse_super,large_file";
    let ext4 = format!("{ext3},extent,64bit,flex_bg,huge_file,dir_nlink,extra_isize,metadata_csum");
    for (variety, features) in [("ext3", ext3), ("ext4", &ext4)] {
        for size in ["2M", "8M", "64M", "256M", "512M", "5G", "40G"] {
            here.ok("", &format!("mkfs -f {variety} ours {size}"));
            here.sh(&format!(
                "rm -f theirs; mke2fs -q -O {features} -E lazy_journal_init=1 theirs {size}"
            ));
            assert_eq!(summary(&here, "ours"), summary(&here, "theirs"), "{variety} {size}");
        }
    }
}

#[test]
#[ignore = "slow"]
fn every_geometry_is_sound_or_refused_by_name() {
    let here = Sandbox::new();
    let judge = Judge::of("ext2");
    let mut random = fastrand::Rng::with_seed(1);
    let mut made = 0;
    for _ in 0..120 {
        let variety = ["ext3", "ext4"][random.usize(..2)];
        let block_size = 1024 << random.u32(..7).saturating_sub(random.u32(..3));
        let whole_groups = (8 * block_size).min(65_528) * [0, 0, 1, 3, 17][random.usize(..5)];
        let blocks = whole_groups + 16 + (random.u64(..4000) >> random.u32(..8));
        let mut line =
            format!("mkfs -f {variety} disk --block-size {block_size} --blocks {blocks}");
        if random.bool() {
            line += &format!(" --inodes {}", (blocks * 4) >> random.u32(..12));
        }
        if random.bool() {
            line += &format!(" --inode-size {}", 128 << random.u32(..4));
        }

        let ran = here.run("", format!("{line}; check"));
        if ran.status == 0 {
            assert_eq!(judge.objection(&here.path("disk")), None, "{line}");
            made += 1;
        } else {
            let causes = ["tables do not fit", "room for at most"];
            assert!(causes.iter().any(|cause| ran.stderr.contains(cause)), "{line}: {ran:?}");
        }
    }
    assert!(made > 90);
}

#[test]
fn what_cannot_be_made_is_named() {
    let here = Sandbox::new();
    for (line, cause) in [
        ("ext4 disk 15K", "ext4 needs at least 16 blocks"),
        ("ext3 disk 16T", "ext3 has at most 4294967295 blocks"),
        ("ext4 disk 300T", "makes ext4 of up to 256"),
        ("ext4 disk --blocks 18446744073709551615", "makes ext4 of up to 16"),
        ("ext4 disk 1G --block-size 65536 --inode-size 65536", "here 32768"),
        ("ext5 disk 1M", "they are ext2, ext3, ext4, v6"),
    ] {
        here.fails(1, "", &format!("mkfs {line}"), cause);
        assert!(!here.path("disk").exists());
    }
}

#[test]
fn a_disk_too_small_for_a_journal_says_so() {
    let here = Sandbox::new();
    here.fails(0, "", "mkfs ext4 four 2047K", "too small for a journal");
    here.fails(0, "", "mkfs ext3 three 1M", "without one it is ext2");
    here.fails(0, "", "mkfs ext4 crowded 2M --inodes 4000", "too small for a journal");
    assert_eq!(here.run("", "mkfs EXT4 enough 2M; mkfs ext2 two 1M").stderr, "");
    assert!(here.ok("enough", "info").contains("has_journal"));
}

#[test]
#[ignore = "slow"]
fn a_tebibyte_stays_sparse() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext4 disk 1T; mkdir d; echo kept > d/f");
    assert!(here.path("disk").metadata().unwrap().blocks() * 512 < 20 << 20);
    here.is_clean("ext2", "disk");
}

#[test]
fn the_backups_are_whole_and_resize2fs_can_grow_and_shrink_it() {
    if !have("e2fsck resize2fs dumpe2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    // So many inodes make the groups small and many, which calls for meta_bg.
    let spread = "ext4 disk 400M --inodes 2600000 --inode-size 128 --block-size 4096";
    for line in ["ext3 disk 100M", "ext4 disk 100M", "ext4 disk 512M", spread] {
        here.ok("", &format!("mkfs -f {line}"));
        assert_eq!(summary(&here, "disk").contains("meta_bg"), line == spread);
        // dumpe2fs verifies the checksums of the copy that it is sent to.
        here.sh("field() { dumpe2fs -h disk | sed -n \"s/^$1: *//p\"; }
            copy=$(($(field 'First block') + $(field 'Blocks per group')))
            places() { dumpe2fs $* disk | grep -E 'bitmap at|table at|^Journal inode|^Free.*:  '; }
            places > first; places -o superblock=$copy -o blocksize=$(field 'Block size') > second
            cmp first second");

        here.ok("-w disk", "echo kept > f");
        for size in ["600M", "450M"] {
            here.sh(&format!("resize2fs -f disk {size}"));
            here.is_clean("ext2", "disk");
        }
        assert_eq!(here.sh("debugfs -R 'cat f' disk"), "kept\n");
    }
}

#[test]
fn the_superblock_has_a_copy_of_the_journals_map() {
    if !have("e2fsck debugfs") {
        return;
    }
    let here = Sandbox::new();
    here.ok("", "mkfs ext3 three 64M; mkfs ext4 four 64M");
    // When it may write, e2fsck renews a copy that is wrong or missing, and says so.
    assert!(!here.sh("e2fsck -fy three; e2fsck -fy four").contains("Backing up"));

    let map = || here.sh("debugfs -R 'blocks <8>' three");
    let before = map();
    here.sh("debugfs -w -R 'clri <8>' three; e2fsck -fy three || [ $? = 1 ]");
    assert!(map() == before);
}

#[test]
fn a_fixed_clock_fixes_every_byte_of_a_new_ext2() {
    let here = Sandbox::new();
    here.sh("SOURCE_DATE_EPOCH=1700000000 $fsdive -c 'mkfs ext2 disk 30M'");
    assert_eq!(
        sha256(&here.read("disk")),
        "d9c700564468e3d2bf697ac022e17f66e44c35e1770671bc1a4de3ad2a132a4f"
    );
}

#[test]
#[ignore = "slow"]
fn linux_mounts_it_and_writes_without_complaint() {
    let Some(judges) = folder_from("FSDIVE_JUDGES") else { return };
    if !have("qemu-system-x86_64 e2fsck debugfs") {
        return;
    }
    let here = Sandbox::new();
    here.ok(
        "",
        "mkfs ext3 three 20M; mkfs ext4 four 40M; mkfs ext4 tiny 1M
         mkfs ext4 spread 400M --inodes 2600000 --inode-size 128 --block-size 4096
         mkfs ext4 disk 1T; put three four tiny spread /",
    );
    here.write(
        "job",
        "set -e; modprobe loop
         work() { for d in $(seq 20); do mkdir $1/d$d; seq $((d * 100)) > $1/d$d/f; done
                  setfattr -n user.a -v b $1/d1; setfacl -m u:5:r $1/d2; }
         mount -t ext4 /dev/vda /mnt; work /mnt; mkdir /inner
         for image in three four tiny spread; do
             mount -t ext4 -o loop /mnt/$image /inner; work /inner; umount /inner
         done",
    );
    let said = here.sh(&format!("'{}/linux.sh' disk \"$(cat job)\"", judges.display()));
    assert_eq!(said, "");

    here.ok("disk", "get three four tiny spread .");
    for image in ["disk", "three", "four", "tiny", "spread"] {
        here.is_clean("ext2", image);
        assert!(here.ok(image, "cat d20/f").ends_with("\n2000\n"), "{image}");
    }
}

#[test]
fn the_sample_is_clean_and_has_what_its_lesson_quotes() {
    let here = Sandbox::new();
    assert_eq!(here.run("--sample ext4", "check; save disk").stderr, "");
    here.is_clean("ext2", "disk");

    let played = here.ok("", "lesson ext4");
    for quoted in [
        "file blocks 0-299 → ",
        "extent node in block 1516",
        "file blocks 33-63 → blocks 1553-1583 (unwritten",
        "block 1205, slot 3",
        "index root",
        "journal superblock",
        "t_blocknr=35",
        "commit block",
        "tag 6",
        "revoked 1",
    ] {
        assert!(played.contains(quoted), "{quoted}");
    }
    let disk = here.read("disk");
    let copy = &disk[51 * 1024..52 * 1024];
    assert!(copy.windows(9).any(|name| name == b"final.txt"));
}

/// The values of the fields with this name, in the block of a file that `debugfs` finds.
fn values(here: &Sandbox, file: &str, position: u64, name: &str) -> Vec<u64> {
    let block = here.sh(&format!("debugfs -R 'bmap {file} {position}' disk"));
    let fields = here.objects("disk", &format!("block {} --fields", block.trim()));
    let named = fields.iter().filter(|field| field["name"] == name);
    named.map(|field| field["value"].as_u64().unwrap()).collect()
}

#[test]
fn tags_and_revoked_blocks_are_decoded_in_every_shape() {
    if !have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    here.write("copies", [7; 3072]);
    for (features, checksums) in [
        ("^64bit", ""),
        ("64bit", ""),
        ("^64bit", "-c -v 2"),
        ("64bit", "-c -v 2"),
        ("^64bit", "-c -v 3"),
        ("64bit", "-c -v 3"),
    ] {
        here.sh(&format!(
            "rm -f disk; mke2fs -q -t ext4 -b 1024 -O {features} disk 8M
             printf 'jo {checksums}\\njw -b 7001,7002,7003 -r 7100,7101 copies\\njc\\n' |
                 debugfs -w disk"
        ));
        assert_eq!(values(&here, "<8>", 0, "s_maxlen"), [1024]);
        assert_eq!(values(&here, "<8>", 1, "t_blocknr"), [7001, 7002, 7003], "{checksums}");
        assert_eq!(values(&here, "<8>", 5, "block"), [7100, 7101]);
        assert_eq!(values(&here, "<8>", 6, "h_blocktype"), [2]);
    }
}

#[test]
fn a_lower_node_of_an_index_is_decoded() {
    if !have("debugfs") {
        return;
    }
    let here = Sandbox::new();
    let names: String = (0..600).map(|index| format!("touch d/{index:0250}\n")).collect();
    here.ok("", &format!("mkfs ext4 disk 8M\nmkdir d\n{names}"));

    // debugfs lists the root's slots, and then for each of those the node that it leads to.
    let dump = here.sh("debugfs -R 'htree d' disk | grep '^Entry #' || true");
    let last_number = |line: &str| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap();
    let firsts: Vec<u64> =
        dump.lines().filter(|line| line.starts_with("Entry #0:")).map(last_number).collect();
    let (node, first_leaf) = (firsts[0], firsts[2]);

    let leaves = values(&here, "d", node, "block");
    assert_eq!(leaves[0], first_leaf);
    assert_eq!(values(&here, "d", node, "count"), [leaves.len() as u64]);
}

#[test]
#[ignore = "slow"]
fn any_choice_of_features_is_sound_or_refused_by_name() {
    if !have("dumpe2fs") {
        return;
    }
    let here = Sandbox::new();
    here.make_tree();
    let names = "has_journal ext_attr resize_inode dir_index filetype meta_bg extent 64bit flex_bg \
        ea_inode metadata_csum_seed large_dir inline_data sparse_super large_file huge_file \
        uninit_bg dir_nlink extra_isize metadata_csum";
    let names: Vec<&str> = names.split(' ').collect();

    let mut random = fastrand::Rng::with_seed(1);
    let mut made = 0;
    for round in 0..60 {
        let chosen = random.choose_multiple(&names, 4);
        let words: Vec<String> =
            chosen.iter().map(|name| format!("{}{name}", ["", "^"][random.usize(..2)])).collect();
        let script = format!(
            "mkfs ext{} disk 70M -f -o features={}; put -r tree /",
            2 + round % 3,
            words.join(",")
        );
        let ran = here.run("", &script);
        if ran.stderr.contains("; add that, or leave it out") {
            continue;
        }
        assert_eq!(ran.status, 0, "{script}: {}", ran.stderr);
        here.is_clean("ext4", "disk");

        let listed = here.sh("dumpe2fs -h disk 2>&1 | grep 'Filesystem features'");
        for word in
            words.iter().filter(|word| !["uninit_bg", "resize_inode"].contains(&word.as_str()))
        {
            let has = listed.split_whitespace().any(|name| name == word.trim_start_matches('^'));
            assert_eq!(has, !word.starts_with('^'), "{script}: {listed}");
        }
        made += 1;
    }
    assert!(made > 40);
    here.fails(
        1,
        "",
        "mkfs ext4 other 8M -o features=bigalloc",
        "not a feature that fsdive can make",
    );
}
