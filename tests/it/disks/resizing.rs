//! `resize` on disks that other programs made, judged by those programs.

use fastrand::Rng;

use super::{is_sound, length, sandbox, two_partitions};
use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::EXT4_VARIANTS;

/// Options for `mke2fs`, beside the usual variants of ext4.
pub const MORE_VARIANTS: [&str; 9] = [
    "-t ext2 -b 1024 -g 1024",
    "-t ext2 -b 1024 -g 256 -r 0",
    "-t ext3 -b 1024 -g 2048",
    "-t ext3 -b 4096 -g 1024 -O ^resize_inode",
    "-t ext4 -b 1024 -g 1024 -O ^flex_bg,^resize_inode",
    "-t ext4 -b 1024 -g 512 -G 4 -O quota,project,orphan_file",
    "-t ext4 -b 1024 -g 1024 -O ea_inode,inline_data,mmp",
    "-t ext4 -b 2048 -g 1024 -O sparse_super2,^resize_inode",
    "-t ext4 -b 1024 -g 1024 -O sparse_super2",
];

pub fn ext_variants() -> Vec<String> {
    let ext4 = EXT4_VARIANTS.iter().map(|options| format!("-t ext4 {options}"));
    ext4.chain(MORE_VARIANTS.map(String::from)).collect()
}

/// A sum of all that `get --tar` keeps: names, bytes, holes, links, owners, times and attributes.
/// The clock is fixed, since FAT's root has no time of its own.
pub fn files(here: &Sandbox, disk: &str) -> String {
    here.sh(&format!(
        "SOURCE_DATE_EPOCH=1 $fsdive {disk} -c 'get --tar / -' > files.tar; sha256sum files.tar"
    ))
}

/// Gives `disk` files whose inodes and blocks all lie far into it, in pieces.
fn fill_far_end(here: &Sandbox, is_ext: bool) {
    here.sh("rm -rf tree pad; mkdir -p tree/wide tree/a/b/c pad; cd tree
        for i in $(seq 300); do echo $i > wide/a-rather-long-name-$i; done
        for i in 1 2 3 4 5 6; do : > a/$i; done; seq 150000 > a/b/c/numbers
        cd ../pad; for i in $(seq 500); do head -c $((i * 61 % 20000)) /dev/zero | tr '\\0' x > $i; done");
    here.write("bulk", random_bytes(1, 8 << 20));

    let mut script = "put -r pad /; put bulk /; put -r tree/. /".to_owned();
    if is_ext {
        let value = "v".repeat(700);
        script += &format!(
            "; ln /a/1 /hard; ln -s {} /soft; setxattr /a/2 user.a {value}; setxattr /a/3 user.a {value}
             open /a/4 r+; {} close 0",
            "t".repeat(100),
            (0..30).map(|at| format!("lseek 0 {}; write 0 x; ", at * 200_000)).collect::<String>()
        );
    }
    here.ok("-w disk", &format!("{script}; rm /bulk /pad/*[1-8]"));
}

/// Resizes `disk` to each size in turn, and expects the same files on a clean disk.
fn try_sizes(here: &Sandbox, format: &str, about: &str, sizes: &[String]) {
    let before = files(here, "disk");
    for size in sizes {
        let ran = here.run("-w disk", format!("resize {size}"));
        assert!(
            ran.status == 0 || ran.stderr.contains("least size"),
            "{about}, {size}: {}",
            ran.stderr
        );
        assert!(ran.status == 0 || size != "min", "{about}");
        println!("{about}, {size}: {}", length(here, "disk"));
        here.is_clean(format, "disk");
        assert!(files(here, "disk") == before, "{about}, {size}");
    }
}

fn ext_keeps_its_files(variants: impl Iterator<Item = (usize, String)>) {
    let Some(here) = sandbox() else { return };
    for (seed, options) in variants {
        let mut random = Rng::with_seed(seed as u64);
        here.sh(&format!("rm -f disk; mke2fs -qF {options} -N 1600 disk 32M 2>&1"));
        fill_far_end(&here, !options.contains("-r 0"));
        // Indexing the directories leaves the quotas wrong, until the next run.
        here.sh("e2fsck -fyD disk 2>&1 || true; e2fsck -fy disk 2>&1 || true");
        here.is_clean("ext4", "disk");

        let mut some =
            |mib: std::ops::Range<u64>| format!("{}K", random.u64(mib.start << 10..mib.end << 10));
        let sizes = [some(12..30), "min".into(), some(100..900), some(16..64), "min".into()];
        try_sizes(&here, "ext4", &options, &sizes);
        assert!(length(&here, "disk") < 24 << 20, "{options}");
    }
}

#[test]
fn ext4_keeps_its_files() {
    ext_keeps_its_files(ext_variants().into_iter().enumerate().step_by(3));
}

#[test]
#[ignore = "slow"]
fn every_other_kind_of_ext_keeps_its_files() {
    ext_keeps_its_files(ext_variants().into_iter().enumerate().filter(|(at, _)| at % 3 != 0));
}

#[test]
fn ext_grows_past_its_reserved_descriptors() {
    let Some(here) = sandbox() else { return };
    for (options, size, is_spread) in [
        ("-t ext4 -b 1024 -E resize=64M", "40G", false),
        ("-t ext4 -b 4096 -O ^resize_inode", "1T", false),
        ("-t ext2 -b 1024 -O ^resize_inode", "3G", false),
        ("-t ext4 -b 1024 -g 512", "6G", true),
    ] {
        here.sh(&format!("rm -f disk; mke2fs -qF {options} -N 1600 disk 32M 2>&1"));
        fill_far_end(&here, true);
        try_sizes(&here, "ext4", options, &[size.into()]);
        assert_eq!(here.sh("dumpe2fs -h disk 2>&1").contains("meta_bg"), is_spread, "{options}");
        assert!(length(&here, "disk") > 1 << 30);
        try_sizes(&here, "ext4", options, &["min".into()]);
    }
}

#[test]
fn fat_keeps_its_files_as_its_table_grows_and_widens() {
    let Some(here) = sandbox() else { return };
    for (seed, (options, size, last)) in [
        ("-F 12 -s 16", "24M", "fat16"),
        ("-F 16 -s 2", "24M", "fat32"),
        ("-F 16 -S 1024 -s 4 -f 1", "24M", "fat32"),
        ("-F 32 -s 1", "70M", "fat32"),
    ]
    .into_iter()
    .enumerate()
    {
        let mut random = Rng::with_seed(seed as u64);
        here.sh(&format!("rm -f disk; truncate -s {size} disk; mkfs.fat -n NAME {options} disk"));
        fill_far_end(&here, false);
        let identity = here.ok("disk", "label; uuid");

        let mut some =
            |mib: std::ops::Range<u64>| format!("{}K", random.u64(mib.start << 10..mib.end << 10));
        try_sizes(
            &here,
            "fat",
            options,
            &["min".into(), some(40..60), some(300..500), some(70..300)],
        );
        assert!(here.ok("disk", "info").contains(last), "{options}");
        assert_eq!(here.ok("disk", "label; uuid"), identity);
        here.sh("rm -rf out; mkdir out; MTOOLS_SKIP_CHECK=1 mcopy -s -i disk ::a ::wide out; diff -r out tree");
    }
}

#[test]
fn the_partition_and_the_disk_follow_in_every_container() {
    let Some(here) = sandbox() else { return };
    for label in ["gpt", "dos"] {
        here.sh("rm -f disk");
        two_partitions(&here, label);
        for (ending, options) in [
            ("raw", ""),
            ("vdi", ""),
            ("vdi", "-o static=on"),
            ("qcow2", ""),
            ("qcow2", "-c -o cluster_size=512"),
        ] {
            let image = format!("image.{ending}");
            here.sh(&format!("qemu-img convert -O {ending} {options} disk {image}"));
            let before = files(&here, &image);

            for (size, disk_size) in [
                ("+900M", 940 << 20),
                ("-910M", 30 << 20),
                ("20M; resize 31M; undo", 30 << 20),
                ("25M", 35 << 20),
            ] {
                here.ok(&format!("-w {image}"), &format!("resize {size}"));
                here.sh(&format!(
                    "[ {ending} = raw ] || qemu-img check {image}; qemu-img convert {image} plain"
                ));
                assert_eq!(length(&here, "plain"), disk_size, "{label} {ending} {size}");
                is_sound(&here, "plain");
                assert!(files(&here, "plain") == before);
            }
        }

        here.sh("qemu-img convert -O vmdk disk in.vmdk; qemu-img convert -O vpc -o force_size disk in.vhd");
        for image in ["in.vmdk", "in.vhd"] {
            here.ok(&format!("-s {image}"), &format!("resize +8M; save -f out-{image}"));
            here.sh(&format!("qemu-img convert out-{image} plain"));
            assert_eq!(length(&here, "plain"), 48 << 20);
            is_sound(&here, "plain");
        }
    }
}

#[test]
fn max_fills_a_disk_that_another_program_has_enlarged() {
    let Some(here) = sandbox() else { return };
    for label in ["gpt", "dos"] {
        here.sh("rm -f disk");
        two_partitions(&here, label);
        here.sh("truncate -s 100M disk");
        here.ok("-w disk", "cd /etc; resize max; cat hostname");
        is_sound(&here, "disk");
        assert_eq!(length(&here, "disk"), 100 << 20);
        assert!(here.objects("disk", "parts")[1]["size"].as_u64() >= Some(90 << 20));
        assert!(here.notices("-w disk", "resize max").contains("already"));

        here.ok("-w disk", "resize min --slack 9M");
        let free =
            here.sh("dumpe2fs -h 'disk?offset=9437184' 2>&- | sed -n 's/^Free blocks: *//p'");
        assert!((9 << 10..11 << 10).contains(&free.trim().parse::<u32>().unwrap()), "{free}");
    }
}

#[test]
fn undo_brings_back_every_byte_even_after_later_changes() {
    let Some(here) = sandbox() else { return };
    here.write("noise", random_bytes(2, 1 << 20));
    for maker in
        ["mke2fs -qF -t ext4 -b 1024 -g 1024 -N 1600 disk 24M", "mkfs.fat -s 2 -C disk 24576"]
    {
        here.sh(&format!("rm -f disk; {maker}"));
        fill_far_end(&here, maker.contains("ext4"));
        let (bytes, before) = (here.read("disk"), files(&here, "disk"));

        here.ok("-w disk", "resize 16M; undo");
        assert!(here.read("disk") == bytes, "{maker}");

        let changes = "rm -r /a; resize 14M; put noise /; resize 300M; rm -r /wide; put noise /more; resize min";
        here.ok("-w disk", &format!("{changes}{}", "; undo".repeat(7)));
        assert!(files(&here, "disk") == before && length(&here, "disk") == 24 << 20, "{maker}");
        here.is_clean(if maker.contains("ext4") { "ext4" } else { "fat" }, "disk");
    }
}

#[test]
fn what_cannot_be_done_is_refused_by_name() {
    let Some(here) = sandbox() else { return };
    two_partitions(&here, "gpt");
    here.refuses(
        "disk",
        "mount -w -p 1; resize +1M",
        "partition 2 is in the way; the most that fits is 8388608 bytes",
    );
    here.refuses("disk", "open /numbers; resize +1M", "still open");
    here.refuses("disk", "resize +1M --slack 1M", "goes with `min`");

    let said = here.fails(1, "-w disk", "resize 2M", "the least size that would is").stderr;
    let least: u64 =
        said.split("would is ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
    here.refuses("disk", &format!("resize {}", least - (1 << 20)), "least size");
    here.ok("-w disk", &format!("resize {least}; iset /numbers links 5"));
    here.refuses("disk", "resize +1M", "check --repair");

    here.sh("mke2fs -qF -t ext4 -O bigalloc big 40M; mke2fs -qF -t ext3 -b 4096 narrow 8M; mkfs.fat -F 32 -C fat 80000");
    here.fails(2, "-w big", "resize +1M", "bigalloc");
    here.refuses("narrow", "resize 17T", "at most");
    here.refuses("fat", "resize 20M", "FAT32 has at least 65525 clusters");
    here.fails(1, "--sample v6", "resize +1M", "cannot resize it");
}

#[test]
fn data_after_the_last_partition_is_cut_off_only_by_force() {
    let Some(here) = sandbox() else { return };
    for scheme in ["--gpt", "--mbr"] {
        here.ok("", &format!("mkdisk disk 40M {scheme} -f; mkpart 10M; mkfs ext4 -p 1"));
        assert!(here.notices("-s disk", "resize -1M").contains("the disk had 40"));
        here.patch("disk", 30 << 20, b"signature");
        here.refuses("disk", "resize -1M", "at byte 31457280");
        here.ok("-w disk", "resize -1M --force");
        assert!(length(&here, "disk") < 12 << 20);
    }
    here.sh("rm disk; mke2fs -qF disk 4M 2>&1; echo signature >> disk");
    here.refuses("disk", "resize min", "at byte 4194304");
}
