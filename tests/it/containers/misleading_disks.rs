//! Disks that are easy to misjudge: leftovers, overlaps, damaged tables and odd containers.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::have;

fn starts(here: &Sandbox, image: &str) -> Vec<u64> {
    here.objects(image, "parts").iter().map(|part| part["start"].as_u64().unwrap()).collect()
}

#[test]
fn a_leftover_superblock_is_written_only_when_named() {
    if !have("mke2fs sfdisk mkfs.vfat") {
        return;
    }
    let here = Sandbox::new();
    here.sh("mke2fs -t ext2 -b 4096 -N 1024 d.img 64M; echo 2048,,c | sfdisk --wipe never d.img
             mkfs.vfat --offset 2048 d.img 64512");
    assert_eq!(starts(&here, "d.img"), [2048]);
    let ran = here.run("d.img", "ls");
    assert!(ran.status == 0 && ran.stderr.contains("overlaps partition 1"), "{}", ran.stderr);
    here.fails(2, "-w d.img", "mkdir x", "--offset 0");
    here.fails(2, "-w -t ext2 d.img", "mkdir x", "--offset 0");
    here.ok("-w --offset 0 d.img", "mkdir x");

    // With a file system that we know in the partition, that one opens, and must be named too.
    here.sh("mke2fs -F -t ext2 -E offset=1048576 d.img 60M");
    assert!(here.run("d.img", "").stderr.contains("partition 1 overlaps the ext2 at byte 0"));
    here.fails(2, "-w d.img", "mkdir x", "-p 1");
    here.ok("-w -p 1 d.img", "mkdir x");
}

#[test]
fn a_superblock_under_another_signature_is_written_only_when_named() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 d.img 8M");
    here.patch("d.img", 512, b"LABELONE");
    assert!(here.run("d.img", "").stderr.contains("an LVM physical volume"));
    here.fails(2, "-w d.img", "mkdir x", "-t ext2");
    here.ok("-w -t ext2 d.img", "mkdir x");

    here.ok("", "mkfs ext2 e.img 8M --mbr");
    here.patch("e.img", 4086, b"SWAPSPACE2");
    here.fails(2, "-w e.img", "mkdir x", "overlaps Linux swap space");
    here.ok("-w -p 1 e.img", "mkdir x");
}

/// An entry of an MBR or an EBR.
fn entry(kind: u8, start: u32, sectors: u32) -> Vec<u8> {
    [&[0, 0, 0, 0, kind, 0, 0, 0], &start.to_le_bytes()[..], &sectors.to_le_bytes()].concat()
}

#[test]
fn a_write_stays_out_of_an_overlapping_partition() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 d.img 9M --mbr");
    here.patch("d.img", 462, &entry(0x83, 10_240, 8192));
    here.write("data", random_bytes(1, 6_000_000));
    assert!(here.run("d.img", "").stderr.contains("partitions 1 and 2 overlap"));
    here.fails(2, "-w d.img", "mkdir x", "-p 1");

    let before = here.read("d.img");
    here.ok("-w -p 1 d.img", "mkdir x");
    here.fails(1, "-w -p 1 d.img", "put data /", "overlaps partition 2");
    assert!(here.read("d.img")[5 << 20..] == before[5 << 20..]);
    here.ok("-w --offset 1M d.img", "put data /; check");
}

#[test]
fn what_else_a_disk_holds_is_named() {
    if !have("mke2fs sfdisk mksquashfs") {
        return;
    }
    let here = Sandbox::new();
    here.sh("truncate -s 20M d.img; printf ',8M\\n,2M\\n,2M\\n,2M\\n' | sfdisk d.img
             mke2fs -F -t ext4 -E offset=1048576 d.img 8M
             mkdir empty; mksquashfs empty squash; dd if=squash of=d.img bs=1M seek=11 conv=notrunc");
    here.patch("d.img", (9 << 20) + 512, b"LABELONE");
    here.patch("d.img", 13 << 20, &random_bytes(1, 4096));
    let ran = here.run("d.img", "get -r / out");
    assert_eq!(ran.status, 0);
    for expected in ["2 holds an LVM", "3 holds a SquashFS", "4 holds data of no known kind"] {
        assert!(ran.stderr.contains(expected), "{}", ran.stderr);
    }
}

#[test]
fn a_file_system_under_a_new_table_opens_from_its_backup() {
    if !have("mke2fs sgdisk") {
        return;
    }
    let here = Sandbox::new();
    here.sh("mke2fs -t ext4 -b 4096 d.img 600M; sgdisk -o -a 1 -n 1:34:32767 -t 1:0c01 d.img");
    here.fails(2, "d.img", "ls", "--superblock 32768");
    assert_eq!(here.ok("--superblock 32768 d.img", "ls"), "lost+found\n");
}

#[test]
fn a_gpt_is_read_without_its_first_sectors() {
    if !have("mke2fs sgdisk") {
        return;
    }
    let here = Sandbox::new();
    here.sh(
        "truncate -s 10M d.img; sgdisk -n 1:2048:+4M d.img; mke2fs -F -E offset=1048576 d.img 4M",
    );
    for wiped in [512, 34 * 512] {
        here.patch("d.img", 0, &vec![0; wiped]);
        let ran = here.run("d.img", "ls");
        assert!(ran.text() == "lost+found\n" && ran.stderr.contains("protective MBR"), "{ran:?}");
    }
}

#[test]
fn logical_partitions_are_found_in_any_slot() {
    if !have("sfdisk") {
        return;
    }
    let here = Sandbox::new();
    here.sh("truncate -s 20M d.img; printf ',,5\\n,2M\\n,2M\\n' | sfdisk d.img");
    let table = here.read("d.img")[(1 << 20) + 446..][..32].to_vec();
    here.patch("d.img", (1 << 20) + 446, &[vec![0; 32], table].concat());
    let listed = here.sh("sfdisk -d d.img | sed -n 's/.*start= *\\([0-9]*\\),.*/\\1/p'");
    let listed: Vec<u64> = listed.lines().map(|start| start.parse().unwrap()).collect();
    assert_eq!((listed.len(), starts(&here, "d.img")), (3, listed));
}

#[test]
fn what_e2image_makes_is_written_or_named() {
    if !have("e2image qemu-img") {
        return;
    }
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 3_000_000));
    here.sh("mke2fs -t ext2 a.img 32M; e2image -Qa a.img a.qcow2; e2image a.img a.e2i");
    here.fails(2, "a.e2i", "ls", "an e2image file");

    here.sh("head -c -1024 a.qcow2 > cut.qcow2");
    here.fails(2, "-w cut.qcow2", "", "truncated");
    here.ok("-w a.qcow2", "put data /");
    // Status 3 is for the clusters that e2image itself leaks.
    here.sh("qemu-img check a.qcow2 || [ $? = 3 ]; qemu-img convert a.qcow2 raw; e2fsck -fn raw");
    assert!(here.bytes("raw", "cat data") == here.read("data"));
}

#[test]
fn the_limits_of_compressed_files_are_exact_and_named() {
    if !have("xz zstd") {
        return;
    }
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 a.img 1M");
    here.sh("for size in 256 384; do xz --lzma2=preset=0,dict=${size}MiB < a.img > $size.xz; done
             for log in 27 28; do cat a.img | zstd --long=$log > $log.zst; done");
    here.ok("256.xz", "check");
    here.ok("27.zst", "check");
    here.fails(2, "384.xz", "", "over the limit of 256 MiB");
    here.fails(2, "28.zst", "", "over the limit of 128 MiB");
}

#[test]
#[ignore = "slow"]
fn the_longest_line_takes_little_memory() {
    let here = Sandbox::new();
    let many_commands = "cd ;".repeat(4 << 20);
    let many_words = format!("echo{}", " a".repeat(999_000));
    let one_pattern = format!("echo {}", "*".repeat(16_000_000));
    for line in [many_commands, many_words, one_pattern] {
        assert!(here.peak_memory("", &line) < 256, "{line:.20}");
    }
    here.fails(1, "", &format!("echo{}", " a".repeat(8_000_000)), "at most 1000000 words");
}

#[test]
fn containers_keep_their_settings_and_vdis_note_a_write() {
    if !have("qemu-img") {
        return;
    }
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 a.img 8M; mkfs ext2 a.vdi 8M --vdi dynamic");
    here.sh("qemu-img convert -O vmdk -o adapter_type=lsilogic,hwversion=7 a.img a.vmdk");
    here.ok("-s a.vmdk", "mkdir x; save b.vmdk");
    let settings = |name: &str| here.sh(&format!("grep -a '^ddb' {name}"));
    assert!(settings("a.vmdk").contains("lsilogic") && settings("a.vmdk") == settings("b.vmdk"));
    here.sh("qemu-img check b.vmdk");

    let mut seen = std::collections::BTreeSet::new();
    for script in ["ls", "mkdir a", "mkdir b", "mkdir c"] {
        here.sh(&format!("SOURCE_DATE_EPOCH=1 $fsdive -w a.vdi -c '{script}'"));
        assert!(seen.insert(here.json("a.vdi", "container")["modify_uuid"].to_string()));
    }
    here.patch("a.vdi", 0x15c, &[7; 12]);
    here.ok("a.vdi", "save b.vdi");
    assert_eq!(here.read("b.vdi")[0x15c..][..12], [7; 12]);
}

#[test]
fn devices_are_made_under_fakeroot() {
    if !have("fakeroot") {
        return;
    }
    let here = Sandbox::new();
    here.write(
        "job",
        "./program -c 'mknod /zero c 1 5; get --preserve-all /zero .'; stat -c '%F %t %T' zero",
    );
    let made = here.sh("cp $fsdive program; chmod 777 .
         [ $(id -u) != 0 ] || drop='setpriv --reuid 4321 --regid 4321 --clear-groups'
         $drop fakeroot sh -e job");
    assert_eq!(made, "character special file 1 5\n");
}

#[test]
fn one_save_has_the_scratch_changes_of_both_partitions_of_a_download() {
    if !have("sfdisk mkfs.fat mtype mke2fs debugfs xz") {
        return;
    }
    let here = Sandbox::new();
    here.sh("truncate -s 8M pi.img; printf '2048,4096,c\\n6144,,83' | sfdisk -q pi.img
        mkfs.fat --offset 2048 pi.img 2048; mke2fs -q -t ext4 -E offset=3145728 pi.img 5M; xz -0 pi.img");

    let changes = "echo pi > hostname; mount -p 1; echo on > ssh; mount -p 2; echo 2 >> hostname";
    let ran = here.run("-s pi.img.xz", format!("{changes}; save --raw card.img; save packed.img"));
    assert!(ran.status == 0 && !ran.stderr.contains("dropped"), "{ran:?}");
    assert_eq!(ran.stderr.matches("compressed with xz").count(), 1, "{ran:?}");
    let read_back = "mtype -i card.img@@1M ::ssh; debugfs -R 'cat hostname' card.img?offset=3145728
        e2fsck -fn card.img?offset=3145728 >&2; xz -dc < packed.img | cmp - card.img";
    assert_eq!(here.sh(read_back), "on\npi\n2\n");

    // Nothing is dropped without a word.
    here.fails(1, "-s card.img", "touch a; mount -p 1; mount -s", "would drop");
    here.fails(0, "-s card.img", "touch a; mount -p 1; umount", "dropped");
    here.fails(0, "-s card.img", "touch a; save b; mount -s -p 1", "without the changes");
    here.fails(0, "-w card.img", "mount -p 1", "now read-only");
    assert_eq!(here.run("-ks card.img", "touch a; mount -p 9; ls a").text(), "a\n");
    here.fails(1, "-s card.img", "touch a; mount -p 1\n! echo >> card.img\nls", "no longer fit");
}
