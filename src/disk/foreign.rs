//! Signatures of things fsdive cannot open, so that an error can say what the file is instead.

use super::Disk;

const BOOT_SECTORS: &[(usize, &[u8], &str)] = &[
    (3, b"NTFS    ", "an NTFS file system"),
    (3, b"EXFAT   ", "an exFAT file system"),
    (3, b"-FVE-FS-", "a BitLocker encrypted volume"),
    (54, b"FAT12", "a FAT12 file system"),
    (54, b"FAT16", "a FAT16 file system"),
    (54, b"FAT  ", "a FAT file system"),
    (82, b"FAT32", "a FAT32 file system"),
];

const OTHERS: &[(usize, &[u8], &str)] = &[
    (0, b"LUKS\xba\xbe", "a LUKS encrypted volume"),
    (0, b"LABELONE", "an LVM physical volume"),
    (512, b"LABELONE", "an LVM physical volume"),
    (0, b"XFSB", "an XFS file system"),
    (0, b"hsqs", "a SquashFS file system"),
    (0, b"vhdxfile", "a VHDX disk (qemu-img convert makes it a qcow2)"),
    (0, b"QED\0", "a QED disk (qemu-img convert makes it a qcow2)"),
    (0, b"\x3a\xff\x26\xed", "an Android sparse image (simg2img unpacks it)"),
    (0, b"\x1f\x8b\x08", "gzip compressed data"),
    (0, b"\xfd7zXZ\0", "xz compressed data"),
    (0, b"\x28\xb5\x2f\xfd", "zstd compressed data"),
    (0, b"BZh", "a bzip2 compressed file (unpack it first)"),
    (0, b"\x04\x22\x4d\x18", "an lz4 compressed file (unpack it first)"),
    (0, b"PK\x03\x04", "a zip archive (unpack it first)"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7-Zip archive (unpack it first)"),
    (0, b"\x7fELF", "an ELF program"),
    (0, b"version https://git-lfs", "a Git LFS pointer (git lfs pull fetches the image)"),
    (257, b"ustar", "a tar or OVA archive (unpack it first)"),
    (32, b"NXSB", "an APFS container"),
    (1024, b"H+\0\x04", "an HFS+ file system"),
    (1024, b"\x10\x20\xf5\xf2", "an F2FS file system"),
    (1024, b"\xe2\xe1\xf5\xe0", "an EROFS file system"),
    (4086, b"SWAPSPACE2", "Linux swap space"),
    (4096, b"\xfc\x4e\x2b\xa9", "a Linux RAID member"),
    (32769, b"CD001", "an ISO 9660 disc image"),
    (32769, b"BEA01", "a UDF disc image"),
    (65588, b"ReIsEr", "a ReiserFS file system"),
    (65600, b"_BHRfS_M", "a Btrfs file system"),
    (66908, b"\x19\x01\x54\x19", "a UFS2 file system"),
];

fn first_match(bytes: &[u8], known: &[(usize, &[u8], &'static str)]) -> Option<&'static str> {
    let found = known.iter().find(|(at, magic, _)| bytes.get(*at..at + magic.len()) == Some(magic));
    found.map(|(_, _, name)| *name)
}

pub fn boot_sector(sector: &[u8]) -> Option<&'static str> {
    first_match(sector, BOOT_SECTORS)
}

/// What the `length` bytes at `start` appear to be.
pub fn identify(disk: &Disk, start: u64, length: u64) -> Option<&'static str> {
    let bytes = disk.read_up_to(start, length.min(68 * 1024)).ok()?;
    boot_sector(&bytes).or_else(|| first_match(&bytes, OTHERS))
}
