//! Images that are one part of something larger, or that hold more than we can read.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::have;

/// With a raw ext4 `disk` of 8 MiB, which holds `/data`.
fn with_disk(programs: &str) -> Option<Sandbox> {
    let here = have(programs).then(Sandbox::new)?;
    here.write("data", random_bytes(1, 2_500_000));
    here.ok("", "mkfs ext4 disk 8M; put data /data");
    Some(here)
}

#[test]
fn nothing_is_written_under_a_snapshot() {
    let Some(here) = with_disk("qemu-img") else { return };
    here.sh("qemu-img convert -O vmdk -o subformat=monolithicFlat disk base.vmdk");
    here.ok("-w base-flat.vmdk", "touch /before");
    here.sh("qemu-img create -q -f vmdk -b base.vmdk -F vmdk later.vmdk
             qemu-img create -q -f qcow2 -b disk -F raw overlay.qcow2");

    here.sh("cat base-flat.vmdk disk | cksum > sums");
    for (image, dependent) in [("base-flat.vmdk", "later.vmdk"), ("disk", "overlay.qcow2")] {
        let ran = here.run(&format!("-w {image}"), "touch /after");
        assert!(ran.status != 0 && ran.stderr.contains(dependent), "{image}: {ran:?}");
    }
    here.sh("cat base-flat.vmdk disk | cksum | cmp - sums");
}

#[test]
fn half_of_a_mirror_is_read_but_not_written() {
    const MAGIC: [u8; 4] = 0xa92b_4efc_u32.to_le_bytes();
    const SIZE: u64 = 9 << 20;
    let Some(here) = with_disk("truncate") else { return };
    for (version, place) in [(0, SIZE - 65_536), (1, SIZE - 8192)] {
        here.sh(&format!("cp disk member; truncate -s {SIZE} member"));
        here.patch("member", place, &[MAGIC, [version, 0, 0, 0]].concat());
        if version == 0 {
            here.patch("member", place + 8, &[90]);
        } else {
            here.patch("member", place + 144, &(place / 512).to_le_bytes());
        }

        assert!(here.bytes("member", "cat /data") == here.read("data"));
        let ran = here.run("-w member", "touch /new");
        assert!(ran.status != 0 && ran.stderr.contains("RAID"), "{ran:?}");
    }
}

#[test]
fn a_backing_file_is_read_as_the_format_that_is_declared() {
    let Some(here) = with_disk("qemu-img") else { return };
    here.sh("qemu-img convert -O qed disk base; qemu-img create -q -f qcow2 -b base -F qed top");
    assert!(here.fails(2, "top", "ls", "").stderr.to_lowercase().contains("qed"));
}

#[test]
fn one_piece_of_a_split_sparse_image_says_that_it_is() {
    let Some(here) = with_disk("img2simg simg2simg") else { return };
    here.sh("img2simg disk whole; simg2simg whole piece 1500000");
    assert_eq!(here.notices("whole", "md5sum /data"), "");
    assert_ne!(here.run("piece.0", "md5sum /data").stderr, "");
}

#[test]
fn a_disk_in_an_archive_is_known_by_what_it_holds() {
    let Some(here) = with_disk("tar") else { return };
    here.sh(
        "head -c 4000 data > boot.img; cp disk root.fs4; tar cf firmware.tar boot.img root.fs4",
    );
    let ran = here.run("firmware.tar", "ls");
    assert!(ran.text().contains("data") || ran.stderr.contains("root.fs4"), "{ran:?}");
}

#[test]
fn what_we_cannot_read_is_named() {
    let Some(here) = with_disk("xorriso mkntfs mke2fs") else { return };
    here.sh("mkdir files; cp data files; truncate -s 1M super
             xorriso -as mkisofs -quiet -o hybrid -append_partition 2 0x83 disk files 2>&1
             mke2fs -q -t ext4 -b 4096 formatted 300M; mkntfs -q -Q -F formatted 2>&1");
    here.patch("super", 4096, b"gDla\x34\0\0\0");

    assert!(here.notices("hybrid", "ls").contains("ISO 9660"));
    here.fails(2, "super", "ls", "Android");
    assert!(here.notices("formatted", "ls").contains("--superblock"));
}

#[test]
fn what_a_short_container_has_lost_is_not_called_leaked() {
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 2_500_000));
    here.ok("", "mkfs ext2 disk.vdi 6M --vdi fixed; put data /data");
    here.sh("truncate -s -5M disk.vdi");
    let errors = here.errors("disk.vdi", "");
    assert!(!errors.is_empty() && !errors.contains(&"leaked_block".into()), "{errors:?}");
}

#[test]
fn a_killed_save_leaves_no_file() {
    let Some(here) = with_disk("strace") else { return };
    let killer = "strace -f -o /dev/null -e inject=fsync,fdatasync:signal=KILL";
    here.sh(&format!("mkdir out; ! {killer} $fsdive disk -c 'save out/copy'"));
    assert_eq!(here.sh("ls -A out"), "");
}

#[test]
fn nothing_is_written_under_hashes_or_under_the_overlay_of_a_data_file() {
    let Some(here) = with_disk("qemu-img") else { return };
    here.sh("qemu-img convert -O qcow2 -o data_file=inner,data_file_raw=on disk outer.qcow2
             qemu-img create -q -f qcow2 -b outer.qcow2 -F qcow2 later.qcow2");
    here.fails(2, "-w inner", "touch /new", "later.qcow2");

    here.patch("disk", 8 << 20, b"verity\0\0\x01\0\0\0");
    here.fails(2, "-w disk", "touch /new", "dm-verity");
    here.ok("-w --offset 0 disk", "touch /new");
}
