//! Realistic damage: a sector that is zeroed, erased or noisy, one wrong field, or one flipped bit.

use fastrand::Rng;

use super::disks::{Disk, Family};
use crate::support::sandbox::{Sandbox, random_bytes};

/// Fields that debugfs sets. It renews the checksum, as a program with a bug would.
const SUPERBLOCK_FIELDS: &str = "inodes_count blocks_count first_data_block log_block_size \
    blocks_per_group inodes_per_group first_ino inode_size feature_compat feature_incompat \
    feature_ro_compat reserved_gdt_blocks journal_inum last_orphan desc_size first_meta_bg rev_level \
    log_groups_per_flex free_blocks_count";
const INODE_FIELDS: &str = "mode size links_count blocks flags dtime file_acl extra_isize block[0] block[1] block[3] \
    block[4] block[5] block[IND] block[DIND]";
const INODES: &str = "<2> <7> <8> lost+found many a a/b large medium soft long TOP0.BIN TOP3.BIN";
const GROUP_FIELDS: &str = "block_bitmap inode_bitmap inode_table flags itable_unused";

/// The offset and width of each field of a boot sector, and of an entry.
const BOOT_FIELDS: [(usize, usize); 14] = [
    (11, 2),
    (13, 1),
    (14, 2),
    (16, 1),
    (17, 2),
    (19, 2),
    (21, 1),
    (22, 2),
    (32, 4),
    (36, 4),
    (40, 2),
    (44, 4),
    (48, 2),
    (50, 2),
];
const ENTRY_FIELDS: [(usize, usize); 6] = [(0, 1), (11, 1), (12, 1), (20, 2), (26, 2), (28, 4)];

fn one_of(random: &mut Rng, words: &'static str) -> &'static str {
    random.choice(words.split_whitespace().collect::<Vec<_>>()).unwrap()
}

/// A value near the right one, or none like it.
fn wrong_value(random: &mut Rng, right: u64) -> u64 {
    let values = [
        0,
        right + 1,
        right.wrapping_sub(1),
        right * 2,
        right / 2,
        random.u64(..3000),
        random.u64(..),
    ];
    random.choice(values).unwrap()
}

/// Makes `damaged` from the disk, and says what was done to it.
pub fn inflict(here: &Sandbox, disk: &Disk, seed: u64) -> String {
    let random = &mut Rng::with_seed(seed);
    here.sh(&format!("cp --sparse=always {} damaged", disk.image));

    // Each kind of structure is hit as often as any other, or nearly all would fall on data.
    let (role, sectors) = random.choice(&disk.sectors).unwrap();
    let sector = if random.u8(..4) == 0 { sectors[0] } else { *random.choice(sectors).unwrap() };
    let mut bytes = here.read("damaged")[sector as usize * 512..][..512].to_vec();
    let in_use: Vec<usize> = (0..512).filter(|at| bytes[*at] != 0).collect();
    let byte = *random.choice(&in_use).unwrap();

    let done = match random.u8(..8) {
        0 => {
            bytes.fill(0);
            "zeroed".to_owned()
        }
        1 => {
            bytes.fill(0xff);
            "erased".to_owned()
        }
        2 => {
            bytes = random_bytes(seed ^ 1 << 40, 512);
            "noise".to_owned()
        }
        3 | 4 => {
            let (at, bit) = (
                if random.bool() { byte } else { byte & !15 | random.usize(..16) },
                random.u8(..8),
            );
            bytes[at] ^= 1 << bit;
            format!("bit {bit} of byte {at} flipped")
        }
        5 if disk.family == Family::Ext => return set_with_debugfs(here, random),
        _ => {
            let (at, width) = match (disk.family, role.as_str()) {
                (Family::Fat, "boot") => random.choice(BOOT_FIELDS).unwrap(),
                (Family::Fat, "directory") => {
                    let (offset, width) = random.choice(ENTRY_FIELDS).unwrap();
                    (byte / 32 * 32 + offset, width)
                }
                _ => random.choice([2, 4]).map(|width| (byte / width * width, width)).unwrap(),
            };
            let field = &mut bytes[at..at + width];
            let right = field.iter().rev().fold(0, |value, byte| value << 8 | u64::from(*byte));
            field.copy_from_slice(&wrong_value(random, right).to_le_bytes()[..width]);
            format!("byte {at} from {right:#x} to {field:02x?}")
        }
    };
    here.patch("damaged", sector * 512, &bytes);
    format!("{role} sector {sector}, {done}")
}

fn set_with_debugfs(here: &Sandbox, random: &mut Rng) -> String {
    let near = random.choice([1, 2, 11, 64, 128, 256, 1024, 0o40755, 0o120777, 0x8_0000]).unwrap();
    let value = if random.bool() { near } else { wrong_value(random, near) & 0xffff_ffff };
    let request = match random.u8(..4) {
        0 => format!("ssv {} {value}", one_of(random, SUPERBLOCK_FIELDS)),
        1 => format!("set_bg 0 {} {value}\nset_bg 0 checksum calc", one_of(random, GROUP_FIELDS)),
        _ => format!("sif {} {} {value}", one_of(random, INODES), one_of(random, INODE_FIELDS)),
    };
    here.write("edits", &request);
    here.sh("debugfs -w -f edits damaged > /dev/null 2>&1 || true");
    request.replace('\n', "; ")
}
