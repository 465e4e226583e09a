//! `scan`.

use super::{sandbox, two_partitions};
use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::have;

fn found(here: &Sandbox, image: &str) -> Vec<(u64, String, u64)> {
    let row = |it: &serde_json::Value| {
        (
            it["offset"].as_u64().unwrap(),
            it["type"].as_str().unwrap().to_owned(),
            it["size"].as_u64().unwrap(),
        )
    };
    here.objects(image, "scan").iter().map(row).collect()
}

#[test]
fn each_file_system_in_a_blob_is_found_once_at_its_very_byte() {
    let Some(here) = sandbox().filter(|_| have("mkfs.minix mkntfs xorriso")) else { return };
    here.sh("mkdir tree; seq 9000 > tree/file
        mke2fs -qF -t ext4 -b 1024 -g 1024 -L root -d tree ext4 8M
        mke2fs -qF -t ext2 -r 0 -g 512 ext2 2M; mkfs.fat -F 32 -C fat32 34816; mkfs.fat -C fat12 1440
        truncate -s 1M minix3; mkfs.minix -3 minix3; truncate -s 2M ntfs; mkntfs -qFf ntfs 2>&1
        xorriso -as mkisofs -o iso9660 tree 2>&1");
    // Its journal then holds a copy of its superblock.
    here.ok("-s ext4", "crash --journal 99 mkdir /new; save journalled");
    here.sh("mv journalled ext4");

    let (mut blob, mut expected) = (Vec::new(), Vec::new());
    for (seed, name) in
        ["ext4", "fat32", "minix3", "ntfs", "ext2", "iso9660", "fat12"].iter().enumerate()
    {
        // One starts just before a multiple of 1 MiB, so that its superblock is in the next piece.
        let gap = if seed == 0 { (1 << 20) - 777 } else { 12_345 * seed + 1 };
        blob.extend(random_bytes(seed as u64, gap));
        let bytes = here.read(name);
        expected.push((blob.len() as u64, name.to_string(), bytes.len() as u64));
        blob.extend(bytes);
    }
    here.write("blob", blob);

    assert_eq!(found(&here, "blob"), expected);
    assert_eq!(here.objects("blob", "scan")[0]["label"], "root");
    assert_eq!(here.ok(&format!("--offset {} blob", expected[0].0), "tail -n 1 /file"), "9000\n");
}

#[test]
fn a_disk_whose_table_is_gone_gives_up_its_partitions() {
    let Some(here) = sandbox() else { return };
    two_partitions(&here, "dos");
    here.patch("disk", 0, &[0; 512]);
    let all = found(&here, "disk");
    assert_eq!(all, [(1 << 20, "fat12".into(), 8 << 20), (9 << 20, "ext4".into(), 30 << 20)]);

    // Without its first superblock, the backups do not pass for it.
    here.patch("disk", (9 << 20) + 1024, &[0; 1024]);
    assert_eq!(found(&here, "disk"), all[..1]);

    here.write("noise", random_bytes(1, 4 << 20));
    assert_eq!(here.ok("noise", "scan"), "No file system was found.\n");
}

#[test]
fn a_format_with_no_signature_is_found_where_a_partition_could_start() {
    let here = Sandbox::new();
    here.ok("", "mkdisk disk 16M; mkpart 4M --start 3M; mkfs v6 -p 1; rmpart 1");
    assert_eq!(found(&here, "disk"), [(3 << 20, "v6".into(), 4 << 20)]);
}
