//! Whole disks: tables, making, resizing, converting and scanning.

mod converting;
mod every_partition;
mod layers;
mod making;
mod resizing;
mod resizing_aged;
mod scanning;
mod tables;

use crate::support::sandbox::Sandbox;
use crate::support::tools::have;

const TOOLS: &str = "mke2fs debugfs e2fsck mkfs.fat fsck.fat mcopy sfdisk sgdisk qemu-img blkid";

fn sandbox() -> Option<Sandbox> {
    have(TOOLS).then(Sandbox::new)
}

/// A disk that other programs made: `disk`, with a FAT in partition 1 and an ext4 in partition 2.
fn two_partitions(here: &Sandbox, label: &str) {
    here.sh(&format!(
        "mkdir -p root/etc root/boot root/opt; seq 200000 > root/numbers; echo pi > root/etc/hostname
         truncate -s 40M disk
         printf 'label: {label}\n2048,16384\n18432,61440\n' | sfdisk -q disk
         mkfs.fat -n BOOT -i 1234abcd --offset 2048 disk 8192; mcopy -i disk@@1M root/numbers ::
         mke2fs -qF -t ext4 -L rootfs -d root -E offset=9437184 disk 30M"
    ));
}

/// Partitioning tools find nothing wrong with the table of a raw disk, and each file system's own
/// checker nothing with that.
#[track_caller]
fn is_sound(here: &Sandbox, disk: &str) {
    let table = here.sh(&format!("sfdisk -V {disk} 2>&1"));
    assert!(table.contains("No errors detected") && !table.contains("corrupt"), "{table}");
    if here.sh(&format!("sfdisk -d {disk}")).contains("label: gpt") {
        let said = here.sh(&format!("sgdisk -v {disk} 2>&1"));
        // sfdisk leaves a gap before the first usable sector, of which sgdisk warns.
        let has_warning = said.replace("Warning: There is a gap", "").contains("Warning");
        assert!(said.contains("No problems found") && !has_warning, "{said}");
    }

    for part in here.objects(disk, "parts") {
        let Some(format) = part["holds"].as_str() else { continue };
        let (start, size) = (&part["offset"], &part["size"]);
        here.sh(&format!(
            "dd if={disk} of=part bs=1M skip={start} count={size} iflag=skip_bytes,count_bytes \
             conv=sparse 2>&1"
        ));
        here.is_clean(&format.to_lowercase(), "part");
    }
}

fn length(here: &Sandbox, name: &str) -> u64 {
    here.path(name).metadata().unwrap().len()
}
