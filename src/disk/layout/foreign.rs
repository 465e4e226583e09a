//! Signatures of things fsdive cannot open, so that an error can say what the file is instead.

use crate::base::device::Device;
use crate::base::{ByteOffset, KIB};
use crate::disk::SECTOR;

/// Every signature below is within this many bytes of the start.
const FURTHEST_SIGNATURE: u64 = 68 * KIB;

/// Something that fsdive can name but not read.
pub struct Foreign {
    /// Where its signature is.
    offset: usize,
    signature: &'static [u8],
    /// In a word, for a table.
    pub name: &'static str,
    /// For a sentence.
    pub description: &'static str,
}

/// For each kind by name, what reads or unpacks it.
const TOOLS: &[(&str, &str)] = &[
    ("LUKS", "cryptsetup open"),
    ("RAID", "mdadm --assemble"),
    ("super", "lpunpack or 7z"),
    ("Btrfs", "btrfs restore"),
    ("BitLocker", "dislocker"),
    ("APFS", "apfs-fuse"),
    ("HFS+", "7z"),
    ("F2FS", "dump.f2fs"),
    ("EROFS", "fsck.erofs --extract"),
    ("UDF", "7z"),
    ("bzip2", "bunzip2"),
    ("lz4", "unlz4"),
    ("zip", "unzip"),
    ("7-Zip", "7z x"),
    ("tar", "tar -x"),
];

impl Foreign {
    /// Whether it is made on a disk that may have held something else, as an archive is not.
    pub fn is_made_in_place(&self) -> bool {
        BOOT_SECTORS.iter().chain(VOLUMES).any(|known| known.name == self.name)
    }

    /// The program that would help, if one is known.
    pub fn tool(&self) -> Option<&'static str> {
        TOOLS.iter().find(|(name, _)| *name == self.name).map(|(_, tool)| *tool)
    }
}

const fn at(
    offset: usize,
    signature: &'static [u8],
    name: &'static str,
    description: &'static str,
) -> Foreign {
    Foreign { offset, signature, name, description }
}

/// These end in 55 AA, as a partition table does. FAT is here for when its boot sector is all that
/// is left of it.
const BOOT_SECTORS: &[Foreign] = &[
    at(3, b"NTFS    ", "NTFS", "an NTFS file system"),
    at(3, b"EXFAT   ", "exFAT", "an exFAT file system"),
    at(3, b"-FVE-FS-", "BitLocker", "a BitLocker encrypted volume"),
    at(54, b"FAT12", "FAT12", "a FAT12 boot sector"),
    at(54, b"FAT16", "FAT16", "a FAT16 boot sector"),
    at(54, b"FAT  ", "FAT", "a FAT boot sector"),
    at(82, b"FAT32", "FAT32", "a FAT32 boot sector"),
];

const RAID_MAGIC: &[u8] = b"\xfc\x4e\x2b\xa9";

/// Volumes that are marked within this many bytes, and so may leave an older superblock standing.
pub const VOLUME_HEADER: u64 = 4100;
const VOLUMES: &[Foreign] = &[
    at(0, b"LUKS\xba\xbe", "LUKS", "a LUKS encrypted volume"),
    at(0, b"LABELONE", "LVM", "an LVM physical volume"),
    at(512, b"LABELONE", "LVM", "an LVM physical volume"),
    at(0, b"XFSB", "XFS", "an XFS file system"),
    at(0, b"hsqs", "SquashFS", "a SquashFS file system"),
    at(32, b"NXSB", "APFS", "an APFS container"),
    at(4086, b"SWAPSPACE2", "swap", "Linux swap space"),
    at(0, RAID_MAGIC, "RAID", "a Linux RAID member"),
    at(4096, RAID_MAGIC, "RAID", "a Linux RAID member"),
    at(4096, b"gDla", "super", "Android's dynamic partitions (a super image)"),
];

/// These carry a copy of a superblock where the real one would be, but not the disk around it.
const IMITATIONS: &[Foreign] = &[at(
    4,
    b"Ext2 Image 1.0",
    "e2image",
    "an e2image file, with metadata only (e2image -r or -Q makes a disk image)",
)];

/// Containers that QEMU would find by their signatures, and that only it can read.
const CONTAINERS: &[Foreign] = &[
    at(0, b"QED\0", "QED", "a QED disk (qemu-img convert makes it a qcow2)"),
    at(0, b"WithoutFreeSpace", "Parallels", "a Parallels disk (qemu-img convert makes it a qcow2)"),
    at(0, b"WithouFreSpacExt", "Parallels", "a Parallels disk (qemu-img convert makes it a qcow2)"),
    at(0, b"Bochs Virtual HD Image", "Bochs", "a Bochs disk (qemu-img convert makes it a qcow2)"),
    at(0, b"LUKS\xba\xbe", "LUKS", "a LUKS encrypted volume"),
];

const OTHERS: &[Foreign] = &[
    at(0, b"vhdxfile", "VHDX", "a VHDX disk (copy it out to open it)"),
    at(0, b"ANDROID!", "boot", "an Android boot image, with a kernel and no file system"),
    at(0, b"UBI#", "UBI", "a UBI flash image"),
    at(0, b"\x31\x18\x10\x06", "UBIFS", "a UBIFS file system"),
    at(0, b"\x45\x3d\xcd\x28", "cramfs", "a cramfs file system"),
    at(0, b"-rom1fs-", "romfs", "a romfs file system"),
    at(0, b"\x3a\xff\x26\xed", "Android", "an Android sparse image (copy it out to open it)"),
    at(0, b"\x1f\x8b\x08", "compressed", "gzip compressed data"),
    at(0, b"\xfd7zXZ\0", "compressed", "xz compressed data"),
    at(0, b"\x28\xb5\x2f\xfd", "compressed", "zstd compressed data"),
    at(0, b"BZh", "bzip2", "a bzip2 compressed file"),
    at(0, b"\x04\x22\x4d\x18", "lz4", "an lz4 compressed file"),
    at(0, b"PK\x03\x04", "zip", "a zip archive"),
    at(0, b"7z\xbc\xaf\x27\x1c", "7-Zip", "a 7-Zip archive"),
    at(0, b"\x7fELF", "ELF", "an ELF program"),
    at(0, b"version https://git-lfs", "Git", "a Git LFS pointer (git lfs pull fetches the image)"),
    at(257, b"ustar", "tar", "a tar archive with no disk image in it"),
    at(1024, b"H+\0\x04", "HFS+", "an HFS+ file system"),
    at(1024, b"\x10\x20\xf5\xf2", "F2FS", "an F2FS file system"),
    at(1024, b"\xe2\xe1\xf5\xe0", "EROFS", "an EROFS file system"),
    at(32769, b"CD001", "ISO", "an ISO 9660 disc image"),
    at(32769, b"BEA01", "UDF", "a UDF disc image"),
    at(65588, b"ReIsEr", "ReiserFS", "a ReiserFS file system"),
    at(65600, b"_BHRfS_M", "Btrfs", "a Btrfs file system"),
    at(66908, b"\x19\x01\x54\x19", "UFS2", "a UFS2 file system"),
];

fn first_match(bytes: &[u8], known: &'static [Foreign]) -> Option<&'static Foreign> {
    known.iter().find(|other| {
        bytes.get(other.offset..).is_some_and(|rest| rest.starts_with(other.signature))
    })
}

/// Whether this is a file system's boot sector, which can pass for a partition table.
pub fn is_boot_sector(sector: &[u8]) -> bool {
    first_match(sector, BOOT_SECTORS).is_some()
}

/// Whether these bytes start something that has a superblock, but is no file system.
pub fn imitates_a_file_system(start: &[u8]) -> bool {
    first_match(start, IMITATIONS).is_some()
}

/// The volume whose header these bytes are.
pub fn volume(start: &[u8]) -> Option<&'static Foreign> {
    first_match(start, BOOT_SECTORS).or_else(|| first_match(start, VOLUMES))
}

/// The container that a file is, if it is one that only QEMU reads.
pub fn container(file: &dyn Device) -> Option<&'static Foreign> {
    first_match(&file.read_up_to(ByteOffset(0), SECTOR).ok()?, CONTAINERS)
}

/// Where a RAID's own record is, if the device is a member that keeps that at its end. Such a
/// member starts with the array's data, and so looks like an ordinary disk.
pub fn raid_record_at_end(device: &dyn Device) -> Option<ByteOffset> {
    let size = device.size() / SECTOR * SECTOR;
    let big_endian: Vec<u8> = RAID_MAGIC.iter().rev().copied().collect();
    let version_0_90 = (size / (64 * KIB)).checked_sub(1)? * 64 * KIB;
    let version_1_0 = (size - 8 * KIB) / (4 * KIB) * 4 * KIB;
    let places: [(u64, &[u8]); 5] = [
        (version_1_0, &[RAID_MAGIC, b"\x01\0\0\0"].concat()),
        (version_0_90, &[RAID_MAGIC, &[0; 4]].concat()),
        (version_0_90, &[&big_endian[..], &[0; 4]].concat()),
        (size - 2 * SECTOR, b"Intel Raid ISM Cfg Sig. "),
        // The anchor of the Common RAID Disk Data Format.
        (size - SECTOR, b"\xde\x11\xde\x11"),
    ];
    let has_mark = |(at, mark): &(u64, &[u8])| {
        device.read_up_to(ByteOffset(*at), mark.len() as u64).is_ok_and(|bytes| bytes == *mark)
    };
    places.into_iter().find(has_mark).map(|(at, _)| ByteOffset(at))
}

/// Whether the superblock of a dm-verity hash tree is here.
pub fn is_verity_at(device: &dyn Device, at: ByteOffset) -> bool {
    device.read_up_to(at, 12).is_ok_and(|bytes| bytes == b"verity\0\0\x01\0\0\0")
}

/// What a device appears to hold.
pub fn identify(device: &dyn Device) -> Option<&'static Foreign> {
    let bytes = device.read_up_to(ByteOffset(0), FURTHEST_SIGNATURE).ok()?;
    [BOOT_SECTORS, VOLUMES, IMITATIONS, CONTAINERS, OTHERS]
        .into_iter()
        .find_map(|known| first_match(&bytes, known))
}
