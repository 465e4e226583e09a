//! Writing ext2, as e2fsck and debugfs see it.

use crate::support::sandbox::{COURSE_FILE, Sandbox, random_bytes};
use crate::support::tools::have;

const TOOLS: &str = "mke2fs debugfs e2fsck qemu-img sfdisk";

#[test]
#[ignore = "slow"]
fn the_course_file_goes_into_a_dynamic_vdi() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.write("large", random_bytes(1, COURSE_FILE));
    here.write("other", random_bytes(2, COURSE_FILE));
    here.sh("truncate -s 128M raw; echo 2048,260096,83 | sfdisk -q raw
        mke2fs -q -t ext2 -b 1024 -I 128 -N 32512 -E offset=1048576 raw 130048k; qemu-img convert -O vdi raw disk.vdi");
    for (mode, script, expected) in [
        ("-w", "put large /f", "large"),
        ("-w", "put other /f", "other"),
        ("-w", "put large /f; sync; undo", "other"),
        ("-s", "put large /f", "other"),
    ] {
        assert!(here.peak_memory(&format!("{mode} disk.vdi"), script) < 64, "{script}");
        assert!(here.ok("disk.vdi", "inode /f").contains("Blocks: 187094\n"));
        here.is_clean("ext2", "disk.vdi");
        here.sh(&format!("debugfs -R 'cat /f' disk.vdi.raw?offset=1048576 | cmp - {expected}"));
    }
    here.refuses("disk.vdi", "put large /second", "will not fit");
}

#[test]
fn mkfs_and_put_suit_e2fsck_at_every_geometry() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.make_tree();
    for (name, options) in [
        ("a", "9M"),
        ("b", "8200K --inode-size 128"),
        ("c", "600M"),
        ("d", "--blocks 9000 --block-size 2048 --inodes 400"),
        ("e", "64M --block-size 65536"),
        ("f.vdi", "128M --vdi dynamic --mbr"),
        ("g.vdi", "20M --vdi fixed"),
    ] {
        here.ok("", &format!("mkfs ext2 {name} {options}; put -r tree/. /"));
        here.is_clean("ext2", name);
        here.exports(name, "tree");
    }
    here.sh("mkdir dumped; debugfs -R 'rdump / dumped' a");
    assert_eq!(here.tree("dumped"), here.tree("tree"));
    here.exports("--superblock 32768 c", "tree");
    assert_eq!(here.json("a", "stat tiny")["links"], 2);
    assert!(here.json("a", "stat holes")["blocks"].as_u64() < Some(4000));
    here.fails(1, "", "mkfs ext2 a 1M", "add --force");
    for size in ["16K", "60K"] {
        here.ok("", &format!("mkfs ext2 a {size} --force; echo x > f"));
        here.is_clean("ext2", "a");
    }
}

#[test]
fn other_programs_file_systems_stay_valid() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.make_tree();
    for options in [
        "-t ext2 -r 0",
        "-t ext3",
        "-t ext2 -O meta_bg,^resize_inode -g 1024",
        "-t ext2 -b 4096 -O sparse_super2",
    ] {
        here.sh(&format!(
            "rm -f disk; mke2fs -q {options} -d tree disk 32M; e2fsck -fyD disk || true"
        ));
        here.ok("-w disk", "rm many/entry-é-1*; mv many a/b");
        here.is_clean("ext2", "disk");
        here.ok("-w disk", "put -r tree/many a/b; cp -r a copy; rm -r a/b/c; open far w; lseek 0 5G; write 0 x; mknod p p; mknod c c 300 70000");
        here.is_clean("ext2", "disk");
        assert!(here.sh("debugfs -R features disk").contains("large_file"));
        assert!(here.sh("debugfs -R 'stat c' disk").contains("300:70000"));
        assert_eq!(
            here.sh("debugfs -R 'ls -p a/b/many' disk | grep -v ^/0/ | grep -c entry"),
            "300\n"
        );
    }
}

#[test]
fn names_and_link_counts() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 1M; mkdir a; touch a/b; echo x > a/c; mkdir a/d; ln a/c a/e; ln -s c a/f; mknod a/g p; cp a/c a/h; mv a/h a/i; rm a/c");
    assert_eq!(here.ok("disk", "ls /; ls a"), "a\nlost+found\nb\nd\ne\nf\ng\ni\n");
    assert_eq!(
        [&here.json("disk", "stat a/e")["links"], &here.json("disk", "stat a")["links"]],
        [1, 3]
    );
    for (script, cause) in [
        ("mkdir a", "already exists"),
        ("touch nope/b", "no such file"),
        ("touch new/", "no such file"),
        ("rm a/b nope", "no such file"),
        ("rmdir a", "not empty"),
        ("rm -r /", "is the root"),
        ("rm -r a/d/..", "name the directory itself"),
        ("mv a a/d", "inside itself"),
        ("cp -r a a/d", "inside itself"),
        ("cp a/e a/e", "same file"),
        ("mv a/d a/b", "not a directory"),
        ("ln a z", "cannot have a hard link"),
        ("touch \"a\\0\"", "cannot be a name"),
        (&format!("touch {}", "n".repeat(256)), "at most 255"),
        (&format!("ln -s {} z", "n".repeat(1024)), "at most 1023"),
        ("truncate a/b 17G", "at most 17247252480"),
        ("echo x > <7>", "is free"),
    ] {
        here.refuses("disk", script, cause);
    }
    here.is_clean("ext2", "disk");
    here.fails(1, "disk", "touch x", "with -w");
}

#[test]
#[ignore = "slow"]
fn a_directory_outgrows_its_direct_blocks_and_removing_restores_the_counts() {
    let here = Sandbox::new();
    let empty = here.ok("", "mkfs ext2 disk 16M --inodes 21000; df");
    let files: String = (0..20_000).map(|index| format!("touch d/file-{index}\n")).collect();
    here.ok(
        "-w disk",
        &format!("mkdir d; ln -s {0} d/l59; ln -s {0}x d/l60\n{files}", "x".repeat(59)),
    );
    assert!(here.ok("disk", "blocks d").contains("double indirect"));
    assert_eq!(
        here.objects("disk", "stat d/l59 d/l60")
            .iter()
            .map(|link| link["blocks"].clone())
            .collect::<Vec<_>>(),
        [0, 2]
    );
    let ran =
        here.fails(1, "-w disk", "open d/fill w; write 0 --from /dev/zero", "the disk is full");
    assert_eq!(ran.text(), format!("0\n{}\n", here.json("disk", "stat d/fill")["size"]));
    assert_eq!(here.json("disk", "df")["free_blocks"], 0);
    here.is_clean("ext2", "disk");
    assert_eq!(here.ok("-w disk", "rm -r d; df"), empty);
    here.is_clean("ext2", "disk");
}

#[test]
fn times_are_clamped_only_where_they_do_not_fit() {
    let here = Sandbox::new();
    for (size, latest) in [(128, i64::from(i32::MAX)), (256, 2_208_988_800)] {
        here.ok("", &format!("mkfs ext2 d{size} 1M --inode-size {size}; touch -d @2208988800 new; touch -d @-252460800 old; chown 4012201:70000 old"));
        let both = here.objects(&format!("d{size}"), "stat new old");
        assert_eq!(
            [&both[0]["mtime"], &both[1]["mtime"], &both[1]["uid"], &both[1]["gid"]],
            [latest, -252_460_800, 4_012_201, 70_000]
        );
    }
    if have("debugfs") {
        assert!(here.sh("TZ=GMT debugfs -R 'stat new' d256").contains("Jan  1 00:00:00 2040"));
    }
    here.refuses("d128", "iset new mtime 2208988800", "cannot hold");
}

#[test]
fn a_shared_attribute_block_goes_with_its_last_user() {
    let here = Sandbox::new();
    let shared = "iset readme.txt file_acl 89; iset readme.txt blocks 4; poke 89 4 02; check";
    here.ok(
        "--sample ext2",
        &format!("{shared}; rm readme.txt; save one.vdi; rm hello.txt links/hard; save none.vdi"),
    );
    assert_eq!(
        here.ok("one.vdi", "btest 89; xattr hello.txt"),
        "used\nuser.greeting=\"friendly\"\n"
    );
    assert_eq!(here.ok("none.vdi", "btest 89"), "free\n");
    ["one.vdi", "none.vdi"].iter().for_each(|image| here.is_clean("ext2", image));
}

#[test]
fn raw_edits_keep_the_counts() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 20M");
    let printed = here.ok("-w disk", "ialloc; ialloc 1; balloc 1");
    let [first, second, block] = printed.lines().collect::<Vec<_>>()[..] else {
        panic!("{printed}")
    };
    assert_eq!(
        (first, here.ok("disk", &format!("itest {second}; btest {block}")).as_str()),
        ("12", "used\nused\n")
    );
    let codes: Vec<_> = here
        .run("--json disk", "check")
        .objects()
        .iter()
        .map(|found| found["code"].clone())
        .collect();
    assert_eq!(codes, ["leaked_block", "leaked_inode", "leaked_inode", "summary"]);
    here.ok("-w disk", &format!("ifree {first}; ifree {second}; bfree {block}"));
    here.is_clean("ext2", "disk");
    here.refuses("disk", &format!("bfree {block}"), "already free");
    here.refuses("disk", "poke 1 1023 0000", "past the end");
    assert_eq!(here.json("-s disk", "iset 11 i_uid 4012201; stat <11>")["uid"], 4_012_201);
}
