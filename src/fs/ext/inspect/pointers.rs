//! Which fields point at a block or an inode, for `browse` to follow.

use super::Inspector;
use crate::base::record::{Encoding, Field, Record};
use crate::fs::Pointee;
use crate::fs::ext::records::inode;

impl Inspector<'_> {
    pub(super) fn pointed_at(&self, record: &Record, field: &Field, value: u64) -> Option<Pointee> {
        // A block number of more than 32 bits has its high half in a field of its own.
        let with_high = |name: &str| {
            let high = record.present().find(|other| other.name == name);
            Pointee::block(value | high.map_or(0, |high| high.get(&record.bytes)) << 32)
        };
        let has_extents = || inode::FLAGS.get(&record.bytes) & inode::EXTENTS != 0;

        match field.name {
            "i_block" if !has_extents() => Pointee::block(value),
            "pointer" | "s_mmp_block" | "s_first_data_block" => Pointee::block(value),
            "i_file_acl" => with_high("i_file_acl_high"),
            "ee_start_lo" => with_high("ee_start_hi"),
            "ei_leaf_lo" => with_high("ei_leaf_hi"),
            "t_blocknr" => with_high("t_blocknr_high"),
            "bg_block_bitmap" => with_high("bg_block_bitmap_hi"),
            "bg_inode_bitmap" => with_high("bg_inode_bitmap_hi"),
            "bg_inode_table" => with_high("bg_inode_table_hi"),
            "block" if matches!(field.encoding, Encoding::Bitmap(_)) => {
                Pointee::block(value.saturating_mul(self.fs.geometry.cluster_blocks))
            }
            "inode" | "s_first_ino" | "s_last_orphan" => Pointee::inode(value),
            name if name.ends_with("_inum") => Pointee::inode(value),
            _ => None,
        }
    }
}
