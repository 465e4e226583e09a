//! Bad images: each gets a clear line, and what is intact is still served.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::have;

#[test]
fn what_cannot_be_opened_gets_one_line_that_says_why() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 vdi 4M --vdi dynamic; mkfs ext2 ext 1M");
    here.sh("touch empty; mkdir folder; head -c 300 vdi > header; head -c 1100 ext > stub; for n in feature size journal; do cp ext $n; done");
    here.patch("feature", 1024 + 0x60, &[3]);
    here.patch("journal", 1024 + 0x60, &[8]);
    here.patch("size", 1024 + 0x18, &[99]);
    for (name, offset, magic) in [
        ("fat", 82, &b"FAT32"[..]),
        ("ntfs", 3, b"NTFS    "),
        ("lvm", 512, b"LABELONE"),
        ("luks", 0, b"LUKS\xba\xbe"),
        ("bz", 0, b"BZh9"),
    ] {
        here.write(name, vec![0; 8192]);
        here.patch(name, offset, magic);
    }
    for (image, cause) in [
        ("missing", "no such file"),
        ("empty", "is an empty file"),
        ("folder", "is a directory"),
        ("header", "truncated"),
        ("stub", "truncated"),
        ("feature", "compression is not supported"),
        ("journal", "external ext3 journal"),
        ("size", "s_log_block_size cannot be 99"),
        ("fat", "FAT32"),
        ("ntfs", "NTFS"),
        ("lvm", "LVM"),
        ("luks", "LUKS"),
        ("bz", "bzip2"),
    ] {
        assert_eq!(here.fails(2, image, "ls", cause).stderr.lines().count(), 1, "{image}");
    }
    assert!(here.ok("fat", "info; parts; container; hex --disk 80 16").contains("FAT32"));
}

#[test]
fn one_damaged_inode_does_not_hide_its_siblings() {
    let here = Sandbox::new();
    for damage in ["iset 23 mode 0", "iset 23 links 0", "poke 86 44 ffffff7f"] {
        let ran =
            here.fails(1, "--sample ext2", &format!("{damage}; ls big"), "big/single.txt: corrupt");
        assert_eq!(ran.text(), "direct.txt\ndouble.txt\nsingle.txt\nsparse.bin\n");
        let ran = here.fails(
            1,
            "--sample ext2 -k",
            &format!("{damage}; get -r big out; find big"),
            "single.txt",
        );
        assert_eq!(
            (ran.text().lines().count(), here.sh("ls out; rm -r out").lines().count()),
            (4, 3)
        );
    }
}

#[test]
fn loops_and_absurd_sizes_end_with_an_error() {
    let here = Sandbox::new();
    let own_block = "ab010000".repeat(256);
    for (damage, commands, cause) in [
        (
            "poke 85 24 02000000",
            "find /; ls -R /; tree; du; get -r / out; cp -r docs c; rm -r docs",
            "",
        ),
        (
            &format!("poke 427 0 {own_block}"),
            "cat big/sparse.bin; get big/sparse.bin s; blocks big/sparse.bin; rm big/sparse.bin",
            "loops back",
        ),
        (
            "iset hello.txt size 0x7000000000000000",
            "cat hello.txt; get hello.txt h; hex hello.txt; open hello.txt",
            "claims",
        ),
        ("poke 85 4 0000", "ls docs; cat docs/inodes.txt; touch docs/x", "rec_len 0"),
        (
            "iset links/long size 4000000000",
            "readlink links/long; cat links/long",
            "symbolic link of",
        ),
    ] {
        for command in commands.split("; ") {
            let ran = here.fails(1, "--sample ext2", &format!("{damage}; {command}"), cause);
            assert!(ran.stderr.contains("corrupt"), "{command}: {}", ran.stderr);
        }
    }
}

#[test]
fn a_truncated_image_serves_what_it_has() {
    let here = Sandbox::new();
    let data = random_bytes(1, 3 << 20);
    here.write("data", &data);
    for (options, compress) in
        [("", ":"), ("--vdi dynamic", ":"), ("", "gzip disk; mv disk.gz disk")]
    {
        here.ok("", &format!("mkfs ext2 disk 8M {options} --force; echo early > a; put data b"));
        here.sh(&format!("{compress}; truncate -s 2M disk; rm -rf out"));
        let ran = here.fails(1, "disk", "cat b", "truncated");
        assert!(ran.stdout.len() > 1 << 20 && data.starts_with(&ran.stdout));
        here.fails(1, "disk", "get -r / out", "/b: ");
        assert_eq!(here.sh("cat out/a; ls out"), "early\na\nlost+found\n");
        assert_eq!(here.run("-w disk", "touch c").status, 2);
    }
}

#[test]
fn a_ruined_superblock_says_how_to_open_its_backup() {
    if !have("mke2fs sfdisk") {
        return;
    }
    let here = Sandbox::new();
    here.make_tree();
    for (options, start, backup) in [
        ("-t ext2 -b 1024", 0, 8193),
        ("-t ext4 -b 4096", 1 << 20, 32_768),
        ("-t ext4 -b 2048 -O meta_bg,^resize_inode", 0, 16_384),
    ] {
        let table = if start > 0 { "echo 2048 | sfdisk -q disk" } else { ":" };
        here.sh(&format!("rm -f disk; truncate -s 201M disk; {table}; mke2fs -qF {options} -E offset={start} -d tree disk 200M"));
        for ruined in [&[0xee; 20][..], &[0; 4096]] {
            here.patch("disk", start + 1024, ruined);
            here.fails(2, "disk", "ls", &format!("--superblock {backup}"));
            here.exports(&format!("--superblock {backup} disk"), "tree");
            here.ok("", &format!("mount -o superblock={backup} disk; ls"));
        }
    }
    here.fails(2, "--superblock 5 disk", "ls", "block 5 holds no usable");
}

#[test]
fn a_short_image_grows_but_never_over_a_block_that_it_has_lost() {
    for format in ["v6", "minix2"] {
        let here = Sandbox::new();
        here.ok("", &format!("mkfs {format} whole 150K; echo a > a; cp a lost; rm a"));
        let at = here.json("whole", "explain lost 0")["image_offset"].as_u64().unwrap() as usize;
        let image = here.read("whole");

        here.write("short", &image[..at + 1024]);
        let errors = here.errors("-s short", "echo 1 > x; echo 2 > y; echo 3 > z");
        assert!(!errors.contains(&"image_size".to_owned()), "{format}: {errors:?}");

        here.write("cut", &image[..at]);
        here.ok("-w cut", "echo 1 > x");
        here.refuses("cut", "echo 2 > y", "would turn it to zeros");
        here.fails(1, "cut", "cat lost", "truncated");
        here.ok("-w cut", "check --repair; echo 2 > y; check");
    }
}

#[test]
fn what_a_truncated_image_has_lost_is_not_blamed_on_the_rest() {
    let here = Sandbox::new();
    here.ok("--sample xv6", "save whole");
    here.write("cut", &here.read("whole")[..40_000]);

    let errors = here.errors("cut", "");
    assert!(!errors.is_empty());
    for code in ["unreachable", "leaked_block", "dot", "dot_dot", "link_count"] {
        assert!(!errors.contains(&code.to_owned()), "{errors:?}");
    }
}

#[test]
fn an_inline_file_that_claims_gigabytes_is_repaired_in_little_memory() {
    if !crate::support::tools::have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    here.sh("mkdir t; echo hi > t/a; mke2fs -q -t ext4 -O inline_data -d t disk 8M
        printf 'sif a size 3000000000\\nsif a links_count 5\\n' | debugfs -w disk
        ulimit -v 1500000; $fsdive -s disk -c 'check --repair'");
}
