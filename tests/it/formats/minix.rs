//! Minix, judged by `fsck.minix`, `mkfs.minix`, Linux, and disks that other systems wrote.

use std::fs;

use crate::support::sandbox::{Sandbox, random_bytes, sha256};
use crate::support::tools::{Judge, folder_from, have};

/// What we tell our `mkfs`, and what means the same to `mkfs.minix`.
const VARIANTS: [(&str, &str, &str); 5] = [
    ("minix1", "-o names=14", "-1 -n 14"),
    ("minix1", "", "-1 -n 30"),
    ("minix2", "-o names=14", "-2 -n 14"),
    ("minix2", "", "-2 -n 30"),
    ("minix3", "", "-3"),
];

/// Makes every kind of file, and reaches the double indirect zone.
const FILL: &str = "mkdir -p a/b; put data a/data; ln a/data hard; ln -s a/data soft
    mknod tty c 4 7; mknod pipe p; echo gone > gone; rm gone; mv a/b b; chown 300:200 hard";

/// A sandbox with the corpus unpacked in it.
fn corpus() -> Option<Sandbox> {
    let folder = folder_from("FSDIVE_CORPUS").filter(|_| have("xz"))?.join("minix");
    let here = Sandbox::new();
    here.sh(&format!("cp '{}'/* .; xz -d *.xz; chmod u+w *", folder.display()));
    Some(here)
}

fn free_zones(here: &Sandbox, arguments: &str) -> u64 {
    let info = here.json(arguments, "info");
    let number = |key: &str| info[key].as_u64().unwrap();
    number("free_blocks") * number("block_size") / number("zone_size")
}

#[test]
fn the_corpus_gives_its_recorded_trees_and_can_be_changed() {
    let Some(here) = corpus() else { return };
    here.write("data", random_bytes(1, 20_000));
    for (name, free) in [
        ("linux011-root", 37),
        ("minix2-hd", 64_800),
        ("calpoly-TestImage", 162),
        ("calpoly-indirectblock", 411),
        ("calpoly-ReallyBigZones", 10),
    ] {
        let image = format!("{name}.img");
        let recorded = fs::read_to_string(here.path(&format!("{name}.tree"))).unwrap();
        assert_eq!(free_zones(&here, &image), free, "{name}");
        assert_eq!(here.ok(&image, "find /").lines().count(), recorded.lines().count() + 1);

        here.ok(&format!("-w -t minix {image}"), "check; mkdir new; put data new; check");
        assert!(here.bytes(&image, "cat new/data") == here.read("data"));
        for line in recorded.lines() {
            let [path, kind, size, sum] = line.split('\t').collect::<Vec<_>>()[..] else {
                panic!("{line}")
            };
            let file = here.json(&image, &format!("stat '{path}'"));
            assert_eq!((file["type"].as_str(), &*file["size"].to_string()), (Some(kind), size));
            if kind == "file" {
                assert_eq!(sha256(&here.bytes(&image, &format!("cat '{path}'"))), sum, "{path}");
            }
        }
    }
    here.sh("tail -c +513 minix2-hd.img > inner");
    here.is_clean("minix", "inner");
}

#[test]
fn the_partitioned_disks_of_the_corpus_give_their_recorded_answers() {
    let Some(here) = corpus() else { return };
    for (number, free) in [(1, 76), (2, 81), (3, 81), (4, 81)] {
        let arguments = format!("-p {number} calpoly-Partitioned.img");
        assert_eq!(here.bytes(&arguments, "cat Message").len(), 20);
        assert_eq!(free_zones(&here, &arguments), free);
        here.ok(&arguments, "check");
    }

    let broken = "calpoly-BrokenStuff.img";
    here.fails(2, &format!("-p 2 -t minix {broken}"), "ls", "no Minix magic number");
    here.fails(2, &format!("-p 5 {broken}"), "ls", "partition 5");
    // With its signature mended, the table of subpartitions is believed.
    here.patch(broken, 1881 * 512 + 510, &[0x55]);
    for (number, size, free) in [(1, 66, 100), (5, 88, 116)] {
        let arguments = format!("-p {number} {broken}");
        assert_eq!(here.bytes(&arguments, "cat README").len(), size);
        assert_eq!(free_zones(&here, &arguments), free);
        assert_eq!(here.errors(&arguments, ""), ["block_marked_free", "leaked_block"]);
    }
}

#[test]
fn a_big_endian_disk_is_read_and_never_written() {
    let Some(here) = corpus() else { return };
    let image = "big-endian.img";
    let info = here.json(image, "check; info");
    assert_eq!([&info["inodes"], &info["zones"], &info["first_data_zone"]], [64, 100, 6]);
    assert_eq!(here.json(image, "inode /")["fields"]["zone"][0], 6);

    // Inode 2 gets the free entry, and one zone of data under its indirect zone.
    here.patch(image, 0x1007, &[96]);
    here.patch(image, 0x1841, &[2]);
    here.patch(image, 0x1020, &[0x81, 0xa4, 0, 0, 0, 0, 0x1c, 2, 0, 0, 0, 0, 0, 1]);
    here.patch(image, 0x1020 + 28, &[0, 7]);
    here.patch(image, 7 * 1024, &[0, 8]);
    here.patch(image, 8 * 1024, b"hi");
    assert_eq!(here.bytes(image, "cat .badblocks")[7168..], *b"hi");
    here.fails(2, &format!("-w {image}"), "touch x", "big-endian");
}

#[test]
fn mkfs_agrees_with_mkfs_minix_and_both_can_be_filled() {
    if !have("mkfs.minix") {
        return;
    }
    let here = Sandbox::new();
    here.write("data", random_bytes(2, 700_000));
    for (variety, ours, theirs) in VARIANTS {
        for size in ["1440K", "40M"] {
            here.sh(&format!("rm -f a b; truncate -s {size} b; mkfs.minix {theirs} b"));
            here.ok("", &format!("mkfs {variety} a {size} {ours}"));
            let [a, b] = ["a", "b"].map(|image| here.json(image, "info"));
            for key in ["file_system", "inodes", "free_blocks", "longest_name", "first_data_zone"] {
                assert!(a[key] == b[key] && !a[key].is_null(), "{theirs} {size}: {a} {b}");
            }

            for image in ["a", "b"] {
                here.ok(&format!("-w {image}"), FILL);
                here.is_clean("minix", image);
                here.ok(&format!("-w {image}"), "rm -r /*");
                here.is_clean("minix", image);
                assert_eq!(here.json(image, "info")["free_blocks"], b["free_blocks"]);
            }
        }
    }
}

#[test]
fn damage_is_found_as_fsck_finds_it() {
    let here = Sandbox::new();
    let judge = Judge::of("minix");
    for (script, code) in [
        ("iset hello links 3", "link_count"),
        ("iset hello zone[0] 2", "bad_pointer"),
        ("iset hello zone[1] 6", "duplicate_block"),
        ("iset hello mode 0o170644", "bad_inode"),
        ("iset hello zone[0] 99", "block_marked_free"),
        ("balloc", "leaked_block"),
        ("ialloc", "leaked_inode"),
        ("poke 2 0 fb", "inode_marked_free"),
    ] {
        here.sh("rm -f disk");
        here.ok("--sample minix", "save disk");
        let found = here.errors("-w disk", script);
        assert!(found.iter().any(|each| each == code), "{script}: {found:?}");
        if matches!(judge, Judge::Outside(..)) {
            assert!(judge.objection(&here.path("disk")).is_some(), "{script}");
        }
    }
    here.refuses("disk", "touch new", "the inode bitmap calls it free");
}

#[test]
fn limits_and_impossible_superblocks_are_named() {
    let here = Sandbox::new();
    here.ok("--sample minix", "save disk");
    here.is_clean("minix", "disk");
    here.refuses("disk", "touch fifteen_letters", "at most 14");
    here.refuses("disk", "chown 0:256 hello", "at most 255");
    here.refuses("disk", "mknod big c 256 0", "at most 255");
    here.fails(1, "", "mkfs minix1 x 64M", "at most 65535 zones");
    here.fails(1, "", "mkfs minix3 x 1M -o names=14", "60 on minix3");
    here.fails(1, "", "mkfs minix x 1M -o zone-size=3000", "power of two");
    here.fails(1, "", "mkfs minix x 4K", "needs at least");

    for (offset, value, cause) in [
        (0, 0, "has 0 inodes"),
        (2, 3, "only 3 zones"),
        (6, 0, "too few for 94 zones"),
        (8, 4, "none before 6"),
        (10, 99, "2^99 blocks"),
    ] {
        here.write("bad", here.read("disk"));
        here.patch("bad", 1024 + offset, &[value]);
        here.fails(2, "-t minix bad", "ls", cause);
    }
}

#[test]
#[ignore = "slow"]
fn linux_reads_and_extends_what_we_made() {
    let Some(judges) = folder_from("FSDIVE_JUDGES") else { return };
    if !have("qemu-system-x86_64") {
        return;
    }
    let here = Sandbox::new();
    here.write("data", random_bytes(3, 700_000));
    for (index, (variety, options, _)) in VARIANTS.iter().enumerate() {
        here.ok("", &format!("mkfs {variety} i{index} 3M {options}; {FILL}"));
    }
    here.ok("", &format!("mkfs minix3 i5 3M --block-size 4096; {FILL}"));
    here.ok(
        "",
        "mkfs minix3 inner 30M; put i0 i1 i2 i3 i4 i5 /
         open far w; lseek 0 100000000; write 0 triple; close 0",
    );

    // All of that lies in the second subpartition of a disk.
    let mut disk = [vec![0; 64 * 512], here.read("inner")].concat();
    for (sector, slot, start, length) in [(0, 0, 8, 61_496), (8, 0, 9, 20), (8, 1, 64, 61_440)] {
        let entry = [0, 0x81, start, length].map(u32::to_le_bytes).concat();
        disk[sector * 512 + 446 + slot * 16..][..16].copy_from_slice(&entry);
        disk[sector * 512 + 510..][..2].copy_from_slice(&[0x55, 0xaa]);
    }
    here.write("disk", disk);

    here.write(
        "job",
        "set -e; modprobe loop
         mount -t minix /dev/vda6 /mnt; mkdir /inner; tail -c 6 /mnt/far; echo
         for image in /mnt/i?; do
             mount -t minix -o loop $image /inner; cd /inner
             echo $(sha256sum < soft) $(stat -c '%h %u %g' hard) $(stat -c '%t %T' tty) $(ls)
             seq 100000 > b/new; echo more >> hard; rm pipe; cd /; umount /inner
         done",
    );
    let said = here.sh(&format!("'{}/linux.sh' disk \"$(cat job)\"", judges.display()));
    let line = format!("{} - 2 300 200 4 7 a b hard pipe soft tty\n", sha256(&here.read("data")));
    assert_eq!(said, format!("triple\n{}", line.repeat(6)));

    here.ok("-w -p 6 disk", "check; get i0 i1 i2 i3 i4 i5 .; rm far");
    here.sh("tail -c +32769 disk > inner");
    for image in ["inner", "i0", "i1", "i2", "i3", "i4"] {
        here.is_clean("minix", image);
    }
    for image in ["i0", "i1", "i2", "i3", "i4", "i5"] {
        assert_eq!(here.ok(image, "cat b/new"), here.sh("seq 100000"));
        assert!(here.bytes(image, "cat soft") == [&here.read("data")[..], b"more\n"].concat());
        here.ok(image, "check");
    }
}

#[test]
fn a_minix_partition_opens_unasked_only_if_there_is_no_other() {
    if !have("sfdisk") {
        return;
    }
    let here = Sandbox::new();
    here.ok("", "mkfs minix one 1M; touch of-minix; mkfs ext2 two 1M; touch of-ext2");
    here.sh("truncate -s 3M disk; printf '2048,2048,81\\n4096,2048\\n' | sfdisk -q disk");
    here.patch("disk", 1 << 20, &here.read("one"));
    assert!(here.run("disk", "ls").text().contains("of-minix"));

    here.patch("disk", 2 << 20, &here.read("two"));
    let ran = here.run("disk", "ls");
    assert!(ran.text().contains("of-ext2") && ran.stderr.contains("in partition 1"));
    assert!(here.run("-t minix disk", "ls").text().contains("of-minix"));
}
