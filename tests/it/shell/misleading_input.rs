//! Lines that could be taken for something else, and messages that must blame the right thing.

use crate::support::sandbox::Sandbox;
use crate::support::tools::have;

#[test]
fn a_script_is_told_what_went_to_the_host_or_was_not_expanded() {
    let here = Sandbox::new();
    assert!(here.notices("", "pwd | cat; touch made").contains("host"));
    assert!(here.path("made").exists());
    assert!(here.notices("", "touch /a{1,2}").contains("braces"));
    assert!(here.notices("", "touch /$HOME").contains("variables"));
    assert!(here.notices("", "echo a >&2").contains("descriptor"));
    assert!(here.notices("", "echo a 1> f").contains("descriptor"));
    assert!(!here.notices("", "touch '/a{1,2}' '/$HOME'").contains("expanded"));
}

#[test]
fn find_does_not_take_a_negation_for_a_path() {
    let script = "cd /docs; touch !; find . ! -type d; find !";
    assert_eq!(Sandbox::new().ok("", script), "./!\n./inodes.txt\n./notes/deep.txt\n!\n");
}

#[test]
fn a_name_that_promises_another_format_gets_a_notice() {
    let here = Sandbox::new();
    assert_eq!(here.notices("", "mkfs ext2 disk.img 1M; save copy.img"), "");
    for script in ["save --raw copy.qcow2", "save --raw copy.img.xz", "save copy.bz2"] {
        assert!(here.notices("disk.img", script).contains("raw"), "{script}");
    }
}

#[test]
fn put_stores_what_standard_input_holds() {
    let here = Sandbox::new();
    let script = "mkfs ext4 disk 4M; put /dev/stdin /motd";
    here.sh(&format!("echo welcome | $fsdive -c '{script}'"));
    assert_eq!(here.ok("disk", "cat /motd"), "welcome\n");
}

#[test]
fn a_capability_must_be_one_that_linux_accepts() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext4 disk 4M; touch /ping");
    here.refuses("disk", "setxattr /ping security.capability cap_net_raw+ep", "Linux would refuse");
    let revision_2 = format!(r"\x01\x00\x00\x02\x00\x20{}", r"\x00".repeat(14));
    here.ok("-w disk", &format!("setxattr /ping security.capability \"{revision_2}\""));
}

#[test]
fn a_fixed_clock_gives_one_image_for_one_tree_and_another_uuid_for_another_disk() {
    let Some(here) = have("blkid").then(Sandbox::new) else { return };
    let build = |image: &str, size: &str, time: u64| {
        here.sh(&format!(
            "mkdir -p tree; touch -d @{time} tree/file tree
             SOURCE_DATE_EPOCH=1000000000 $fsdive -c 'mkfs ext4 {image} {size}; put -r tree /'
             blkid -p -s UUID -o value {image}"
        ))
    };
    let first = build("first", "8M", 1_500_000_000);
    build("second", "8M", 1_600_000_000);
    here.sh("cmp first second");
    assert_ne!(build("larger", "9M", 1_600_000_000), first);

    build("older", "8M", 900_000_000);
    assert_eq!(here.ok("older", "stat -c %Y /tree/file"), "900000000\n");
}

#[test]
fn an_error_names_the_path_that_is_in_the_way() {
    let here = Sandbox::new();
    here.fails(1, "", "mkdir -p /from/lib /to; touch /to/lib; cp -a /from/. /to", "/to/lib");
    here.write("file", "");
    here.fails(1, "", "ln -s /no/where /link; put file /link", "symbolic link");
}

#[test]
fn a_format_is_described_in_its_own_words() {
    let here = Sandbox::new();
    assert!(!here.ok("--sample ecs150", "df; info").to_lowercase().contains("inode"));
    assert_eq!(here.json("--sample ecs150", "df")["inodes"], 128);
    assert!(
        here.run("--sample ecs150", "balloc --number 30; check").text().contains("FAT index 27")
    );
    assert!(!here.ok("--sample minix", "trace touch /new; owner 2").contains("group"));
}

#[test]
fn scratch_mode_lasts_when_another_partition_is_chosen() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 4M --mbr");
    here.ok("-s disk", "mount -p 1; touch /new");
}

#[test]
fn tail_does_not_search_a_vast_hole_for_lines() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext4 disk 8M --block-size 4096; truncate /hole 3T");
    here.fails(1, "disk", "tail -n 1 /hole", "hole of 3 TiB");
    assert_eq!(here.bytes("disk", "tail -c 3 /hole"), [0; 3]);
}

#[test]
fn a_diff_of_reversed_lines_is_one_that_patch_can_apply() {
    let Some(here) = have("patch").then(Sandbox::new) else { return };
    here.sh("seq 100000 > up; sort -rn up > down");
    here.write("changes", here.run("", "mkfs ext2 disk 8M; put up down /; diff /up /down").stdout);
    here.sh("patch -s up changes; cmp up down");
}

#[test]
fn a_renamed_file_has_a_name_wherever_the_power_is_cut() {
    let here = Sandbox::new();
    for sample in ["ext2", "ext4", "v6", "minix", "xv6-no-log", "fat"] {
        for writes in 1..=2 {
            let script =
                format!("mkdir /a /b; touch /a/f; crash {writes} mv /a/f /b; find /a /b -name f");
            let found = here.run(&format!("--sample {sample}"), script).text();
            assert!(
                found.lines().any(|line| ["/a/f", "/b/f"].contains(&line)),
                "{sample}: {found}"
            );
        }
    }
}

#[test]
fn an_old_small_inode_in_a_large_record_takes_a_late_time() {
    let Some(here) = have("mke2fs debugfs").then(Sandbox::new) else { return };
    here.ok("", "mkfs ext4 disk 8M; touch /old");
    here.sh("debugfs -w -R 'sif /old extra_isize 4' disk 2>&1");
    assert_eq!(here.ok("-w disk", "touch -d @5000000000 /old; stat -c %Y /old"), "5000000000\n");
    here.is_clean("ext4", "disk");
}

#[test]
fn a_disk_that_is_marked_read_only_can_be_tried_in_scratch_mode() {
    let Some(here) = have("tune2fs").then(Sandbox::new) else { return };
    here.sh("mke2fs -q -t ext4 disk 8M; tune2fs -O read-only disk");
    here.ok("-s disk", "touch /new; check");
    assert_ne!(here.run("-w disk", "touch /new").status, 0);
}
