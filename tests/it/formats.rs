//! Unix V6, ECS150FS and ifile.

use serde_json::Value;

use crate::sandbox::{Sandbox, random_bytes};
use crate::tools::{Judge, folder_from, have};

const FORMATS: [(&str, &str); 4] =
    [("ext2", "1M"), ("v6", "1M"), ("ecs150", "--blocks 100"), ("ifile", "")];

fn column(objects: &[Value], key: &str) -> Vec<Value> {
    objects.iter().map(|object| object[key].clone()).collect()
}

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
fn v6_changes_its_map_at_the_right_sizes() {
    let here = Sandbox::new();
    let empty = here.ok("", "mkfs v6 disk --blocks 40000; df");
    let judge = folder_from("FSDIVE_JUDGES").filter(|_| have("python3"));
    for (size, large, doubly, blocks) in [
        (4096, false, false, 8),
        (4097, true, false, 10),
        (917_504, true, false, 1799),
        (917_505, true, true, 1802),
        (16_777_215, true, true, 32_897),
    ] {
        here.write("data", random_bytes(1, size));
        let fields = &here.json("-w disk", "put data f; inode f")["fields"];
        assert_eq!(
            (fields["mode"].as_u64().unwrap() & 0o10000 != 0, large && fields["addr"][7] != 0),
            (large, doubly),
            "{size}"
        );
        assert_eq!(here.json("disk", "stat f")["blocks"], blocks);
        here.is_clean("v6", "disk");
        if let Some(folder) = &judge {
            here.sh(&format!("python3 {}/v6ref.py cat disk /f | cmp - data", folder.display()));
        }
    }
    assert_eq!(here.ok("-w disk", "rm f; df"), empty);
    assert_eq!(&here.read("disk")[..2], 0o407_u16.to_le_bytes());
    assert_eq!(here.json("disk", "super")["isize"], 40_000 / (43 + 40));
}

#[test]
fn v6_leaks_nothing_wherever_the_disk_fills() {
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 5000));
    let names: String = (0..254).map(|index| format!(" d/{index}")).collect();
    here.ok(
        "",
        &format!(
            "mkfs v6 base --blocks 260 --inodes 300; mkdir d; touch{names}; \
        truncate s 4096; echo x >> 1; put data p"
        ),
    );
    let free = here.json("base", "df")["free_blocks"].as_u64().unwrap();
    for left in 0..13 {
        // Blocks taken by balloc are given back before the check.
        let taken = here.ok(
            "",
            &format!(
                "! cp base disk\nmount -w disk\n{}",
                "balloc\n".repeat((free - left) as usize)
            ),
        );
        let give_back: String = taken.lines().map(|block| format!("bfree {block}\n")).collect();
        for command in [
            "mkdir d/new",
            "put data q",
            "cp -r p d/p",
            "open 1; lseek 0 1000000; write 0 --from data",
            "open 1; write 0 --from data",
        ] {
            here.sh("cp disk trial");
            let ran = here.run("-w trial", command);
            assert!(
                ran.status == 0 && left > 0 || ran.stderr.contains("the disk is full"),
                "{ran:?}"
            );
            if left == 0 {
                assert_eq!(here.json("trial", "super")["nfree"], 1);
            }
            here.ok("-w trial", &give_back);
            here.is_clean("v6", "trial");
        }
    }
}

#[test]
fn a_short_v6_pack_opens_and_grows() {
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 30_000));
    here.ok("", "mkfs v6 disk --blocks 100; echo x > f");
    here.sh("truncate -s 10K disk");
    here.ok("-w disk", "cat f; put data g; undo; put data g");
    assert!(here.bytes("disk", "check; cat g").ends_with(&here.read("data")));
}

#[test]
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
fn put_stores_0_for_an_owner_that_v6_cannot_hold() {
    let here = Sandbox::new();
    here.sh("touch a b; [ $(id -u) -gt 255 ] || chown 1000 a b");
    let ran = here.run("--sample v6 --json", "put a b /; stat b");
    assert_eq!(
        (ran.status, ran.stderr.lines().count(), &ran.objects()[0]["uid"]),
        (0, 1, &0.into())
    );
}

#[test]
fn ecs150_allocates_first_fit_and_writes_short() {
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 30_000));
    here.ok("", "mkfs ecs150 disk --blocks 6; echo a > a; echo b > b; echo c > c; rm a c");
    assert_eq!(
        here.fails(1, "-w disk", "open d w; write 0 --from data", "the disk is full").text(),
        "0\n16384\n"
    );
    assert_eq!(
        here.ok("disk", "ls --classic"),
        "FS Ls:\nfile: d, size: 16384, data_blk: 1\nfile: b, size: 2, data_blk: 2\n"
    );
    assert_eq!(column(&here.objects("disk", "fat"), "next"), [65_535, 3, 65_535, 4, 5, 65_535]);
    assert!(here.bytes("disk", "cat d") == here.read("data")[..16_384]);
    here.is_clean("ecs150", "disk");
}

#[test]
fn ecs150_never_follows_a_broken_chain_into_wrong_data() {
    let here = Sandbox::new();
    let right = here.bytes("--sample ecs150", "cat split.txt");
    for (next, cause) in [
        ("1400", "which is free"),
        ("0200", "loops back"),
        ("6400", "past the FAT's end"),
        ("0600", "shares index 6"),
        ("ffff", "no block for byte 8192"),
    ] {
        let ran = here.fails(
            1,
            "--sample ecs150",
            &format!("poke 1 6 {next}; cat whole.txt > copy; cat split.txt"),
            cause,
        );
        assert!(ran.stdout == right[..8192], "{cause}");
    }
}

#[test]
fn ecs150_shows_what_it_can_of_odd_disks() {
    let here = Sandbox::new();
    here.ok(
        "",
        "mkfs ecs150 disk --blocks 9; echo one > a; echo two > b; \
        poke 2 0 2e2e00; poke 2 32 2e2e2f7800",
    );
    assert_eq!(here.ok("disk", "ls; cat <0> <1>"), "..\n../x\none\ntwo\n");
    here.fails(1, "disk", "get -r / out", "not safe");
    assert_eq!(here.sh("ls . out | xargs"), ".: disk out out:\n");
    assert_eq!(here.ok("-w disk", "mv <0> a; rm <1>; ls"), "a\n");
    here.patch("disk", 12, &[77]);
    assert_eq!(here.ok("disk", "cat a"), "one\n");
    here.fails(2, "-w disk", "rm a", "contradicts itself");
}

#[test]
fn the_ifile_exercise_prints_the_courses_lines() {
    let printed =
        Sandbox::new().ok("--sample ifile", include_str!("../../sample-images/ifile-exercise.fsd"));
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
