//! Making sense of a damaged superblock that has no backup. Its numbers depend on one another, so
//! one that is wrong can often be worked out from the rest.

use super::checksum::seal_superblock;
use super::geometry::{Geometry, OLD_FIRST_INODE};
use super::superblock as s;
use crate::base::record::Field;

impl Geometry {
    /// The superblock with a new checksum and at most one field changed, if that makes it possible.
    /// A field is changed only to the one value that the others leave for it.
    pub fn make_sense_of(bytes: &[u8]) -> Option<Geometry> {
        if bytes.len() != s::SIZE || s::MAGIC.get(bytes) != s::EXT_MAGIC {
            return None;
        }
        let in_groups = s::BLOCKS.get(bytes).saturating_sub(s::FIRST_DATA_BLOCK.get(bytes));
        let groups = in_groups.div_ceil(s::BLOCKS_PER_GROUP.get(bytes).max(1)).max(1);

        let mut guesses: Vec<(Field, u64)> = vec![
            (s::MAGIC, s::EXT_MAGIC),
            (s::FIRST_DATA_BLOCK, u64::from(s::LOG_BLOCK_SIZE.get(bytes) == 0)),
            (s::FIRST_INODE, OLD_FIRST_INODE),
            (s::BLOCKS_PER_GROUP, s::CLUSTERS_PER_GROUP.get(bytes)),
            (s::LOG_BLOCK_SIZE, s::LOG_CLUSTER_SIZE.get(bytes)),
            (s::DESCRIPTOR_SIZE, 64),
        ];
        // Only an inode with room for extra fields has a wish for them recorded.
        guesses.push((s::INODE_SIZE, if s::WANTED_EXTRA.get(bytes) > 0 { 256 } else { 128 }));
        // Of two counts of inodes that disagree, the one nearer above the free count is the likelier.
        // A repair weighs the other too.
        let (all, per_group) = (s::INODES.get(bytes), s::INODES_PER_GROUP.get(bytes));
        let in_use = |total: u64| total.checked_sub(s::FREE_INODES.get(bytes) + 1).unwrap_or(!0);
        if all.is_multiple_of(8 * groups) && in_use(all) < in_use(per_group * groups) {
            guesses.push((s::INODES_PER_GROUP, all / groups));
        } else if per_group.is_multiple_of(8) {
            guesses.push((s::INODES, per_group * groups));
        }

        // A guess that the old checksum bears out is certain.
        for is_resealed in [false, true] {
            for (field, value) in &guesses {
                let mut guess = bytes.to_vec();
                field.set(&mut guess, *value);
                if is_resealed {
                    seal_superblock(&mut guess);
                }
                if let Ok(geometry) = Geometry::parse(&guess) {
                    return Some(geometry);
                }
            }
        }
        None
    }
}
