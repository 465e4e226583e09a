//! What must be the same on every format: scripts, limits, options and recognition.

use serde_json::Value;

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::Judge;

const FORMATS: [(&str, &str); 4] =
    [("ext2", "1M"), ("v6", "1M"), ("ecs150", "--blocks 100"), ("ifile", "")];

#[test]
fn one_script_runs_on_every_format_in_every_container() {
    let here = Sandbox::new();
    let script = "echo one > 1; cp 1 2; open 2 a+; write 0 two; mv 2 3; read 0; \
        rm 1; undo; cat 1; truncate 1 2; cat 1";
    for (format, size) in FORMATS {
        for (name, container) in
            [("raw", ""), ("disk.vdi", "--vdi dynamic"), ("parts", "--vdi fixed --mbr")]
        {
            let size =
                if container.ends_with("mbr") { size.replace("1M", "2M") } else { size.into() };
            assert_eq!(
                here.ok("", &format!("mkfs {format} {name} {size} {container} --force; {script}")),
                "0\n3\none\non"
            );
            assert_eq!(here.json(name, "check; info")["file_system"], format);
            assert_eq!(here.ok(name, "cat 3"), "one\ntwo");
        }
        here.ok(&format!("--sample {format}"), &format!("check; save {format}-sample"));
    }
    for format in ["v6", "ecs150", "ifile"] {
        here.is_clean(format, &format!("{format}-sample"));
    }
}

#[test]
fn a_view_that_a_format_lacks_names_the_nearest() {
    let here = Sandbox::new();
    for (sample, view, nearest) in [
        ("v6", "groups", "`map`"),
        ("ext2", "fat", "`blocks PATH`"),
        ("ifile", "super", "`info`"),
        ("ecs150", "inode /", "`dirents /`"),
    ] {
        here.fails(1, &format!("--sample {sample}"), view, nearest);
    }
    let file = here.json("--sample ecs150", "stat hello.txt");
    assert!(
        ["mode", "links", "uid", "gid", "atime", "mtime", "ctime"]
            .iter()
            .all(|key| file.get(key) == Some(&Value::Null))
    );
}

#[test]
#[ignore = "slow"]
fn limits_are_named_and_change_nothing() {
    let here = Sandbox::new();
    here.write("large", vec![1; (2 << 20) + 1]);
    let many = |command: &str, count: usize| {
        (0..count).map(|index| format!("{command}{index}\n")).collect::<String>()
    };
    here.ok(
        "",
        &format!(
            "mkfs v6 v6 4M --inodes 4200; touch f; mkdir d\n{}{}",
            many("ln f l", 126),
            many("touch d/", 4093)
        ),
    );
    here.ok("", &format!("mkfs ecs150 ecs150 --blocks 10\n{}", many("touch ", 128)));
    here.ok("", "mkfs ifile ifile");
    for (image, script, limit) in [
        ("v6", "touch fifteen_letters", "at most 14"),
        ("v6", "ln f more", "at most 127 links"),
        ("v6", "touch d/more", "at most 4095 entries"),
        ("v6", "truncate f 16M", "at most 16777215"),
        ("v6", "ln -s f s", "no symbolic links"),
        ("v6", "chown 1000 f", "at most 255"),
        ("v6", "iset f uid 1000", "at most 255"),
        ("v6", "mknod c c 256 0", "at most 255"),
        ("ecs150", "touch more", "at most 128 files"),
        ("ecs150", "mv 1 sixteen__letters", "at most 15"),
        ("ecs150", "mkdir d", "no subdirectories"),
        ("ecs150", "chmod 600 1", "no owners or modes"),
        ("ecs150", "put large 1", "no space left"),
        ("ecs150", "open 1; lseek 0 1", "cannot seek past the end"),
        ("ifile", "touch name", "0 to 1023"),
        ("ifile", "touch 1024", "0 to 1023"),
        ("ifile", "put large 1", "at most 2097152"),
    ] {
        here.refuses(image, script, limit);
    }
    here.is_clean("v6", "v6");
    here.fails(1, "", "mkfs v6 x 32M", "at most 65535 blocks");
    here.fails(1, "", "mkfs ecs150 x --blocks 8193", "1 to 8192");
    assert!(!here.path("x").exists());
}

#[test]
#[should_panic(expected = "there is no judge")]
fn a_format_without_a_judge_fails_its_tests() {
    Judge::of("unheard-of");
}

#[test]
fn other_files_are_not_taken_for_a_format() {
    let here = Sandbox::new();
    here.write("random", random_bytes(1, 64 << 20));
    here.sh("seq 9999999 | head -c 67108864 > text; truncate -s 64M btrfs; truncate -s 1M zeros");
    here.patch("btrfs", 65_600, b"_BHRfS_M");
    for (image, cause) in [
        ("random", "no file system"),
        ("text", "no file system"),
        ("zeros", "no file system"),
        ("btrfs", "Btrfs"),
    ] {
        here.fails(2, image, "ls", cause);
    }
    assert_eq!(here.ok("-t ifile btrfs", "ls"), "");
}

#[test]
fn format_options_are_spelt_alike_everywhere() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 4M -o block-size=2048,inodes=64 --inode-size 128");
    let info = here.json("disk", "info");
    assert_eq!((&info["block_size"], &info["inode_size"]), (&2048.into(), &128.into()));

    here.ok("", "mkfs ifile empty -o bitmap-blocks=2048");
    let usual = here.ok("empty", "map");
    let chosen = here.ok("-o bitmap-blocks=2048 empty", "map");
    assert_ne!(chosen, usual);
    assert_eq!(here.ok("", "mount --bitmap-blocks 2048 empty; map"), chosen);

    here.fails(1, "", "mkfs v6 other 1M -o bitmap-blocks=1", "is for ifile only");
    here.fails(1, "", "mount -o inodes=5 disk", "they are superblock, bitmap-blocks");
    here.fails(2, "-o superblock disk", "ls", "KEY=VALUE");
    here.fails(2, "-o superblock=x disk", "ls", "not a number");
}
