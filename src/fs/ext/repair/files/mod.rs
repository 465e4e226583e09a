//! Mending one file: its inode, its map, its attributes, and a directory's entries.
//!
//! Damaged structures are not patched. All that can be read is taken out of them, and they are
//! written afresh from that.
//!
//! | File | Mends |
//! |---|---|
//! | `inodes` | types, flags and other fields; the root |
//! | `links` | symbolic links |
//! | `survey`, `maps` | block maps: the first reads what is left, and the second writes it back |
//! | `sizes` | `i_size` and `i_blocks` |
//! | `sharing` | blocks that two files have |
//! | `attributes` | extended attributes, and the inodes that hold large values |
//! | `directories`, `entries` | whole directories, and single names |

mod attributes;
mod directories;
mod entries;
mod fixes;
mod inodes;
mod links;
mod maps;
mod sharing;
mod sizes;
mod survey;

use std::rc::Rc;

use super::Mender;
use crate::fs::{Code, Finding, Fix, Inode, Inspect, Scan, holdings};
use rangemap::RangeSet;
use rustc_hash::FxHashMap;

use crate::base::{InodeNo, Result};
use crate::fs::ext::audit::{Flaw, ValueFault};
use crate::fs::ext::directories::Fault as DirectoryFault;
use crate::fs::ext::records::{entry, inode};

/// What one round of repair has worked out.
#[derive(Default)]
pub struct Memory {
    /// The blocks that `check` can see an owner for.
    owned: Option<Rc<RangeSet<u64>>>,
    /// The directories rebuilt in this round. One rebuild answers all of a directory's findings.
    rebuilt: FxHashMap<InodeNo, Fix>,
}

impl Mender {
    /// `None` if the finding is not about a file, is left to `analysis/repair`, or is gone already.
    pub(super) fn mend_file(&self, finding: &Finding) -> Result<Option<Fix>> {
        let flaw = finding.message.get::<Flaw>();
        if let Some(Flaw::AttributeUsers { block, counted, .. }) = flaw {
            return self.count_attribute_users(*block, *counted);
        }
        let Some(number) = finding.inode else { return Ok(None) };
        if matches!(finding.code, Code::BadInode | Code::Checksum)
            && let Some(fix) = self.mend_inode_checksum(number)?
        {
            return Ok(Some(fix));
        }

        let is_unreadable = finding.message.get::<entry::Fault>().is_some()
            || finding.message.get::<DirectoryFault>().is_some();
        let file = self.unverified_inode(number)?;
        match (finding.code, flaw) {
            (Code::BadInode, Some(flaw)) => self.mend_field(&file, flaw),
            (Code::BadInode, None) => self.mend_contents(&file),
            (Code::Size, Some(Flaw::Size { objection, .. })) => self.mend_size(&file, objection),
            (Code::BlockCount, _) => self.mend_block_count(&file),
            (Code::Attributes, _) if finding.message.get::<ValueFault>().is_some() => {
                self.rehash_value(&file)
            }
            (Code::Attributes, _) => self.mend_attributes(&file, flaw),
            (_, Some(Flaw::ValueLinks)) => {
                self.store_link_count(number, 1)?;
                Ok(Some(Fix::new(fixes::Done::OneLink)))
            }
            (Code::Encryption, Some(flaw)) => self.mend_encryption(&file, flaw),
            (_, Some(Flaw::NotUtf8 { name } | Flaw::FoldedTwice { other: name, .. })) => {
                self.respell(&file, name)
            }
            (Code::Index, _) | (_, Some(Flaw::NotDot { .. } | Flaw::UnendedDot { .. })) => {
                self.rebuild_directory(&file)
            }
            (Code::BadEntry, _) if is_unreadable => self.rebuild_directory(&file),
            _ => Ok(None),
        }
    }

    fn unverified_inode(&self, number: InodeNo) -> Result<Inode> {
        self.fs.with_record(number, |record, _| Ok(self.fs.decode_inode(number, record)))
    }

    fn change_flags(&self, number: InodeNo, cleared: u64, set: u64) -> Result<()> {
        self.fs.edit_inode(number, |record| {
            inode::FLAGS.set(record, inode::FLAGS.get(record) & !cleared | set);
        })
    }

    /// The blocks that had an owner when this round first asked, whatever the bitmaps say.
    fn owned_blocks(&self) -> Result<Rc<RangeSet<u64>>> {
        if let Some(owned) = &self.memory.borrow().owned {
            return Ok(owned.clone());
        }

        let layout = self.fs.layout()?;
        let runs = layout.iter().map(|(run, _)| run.range());
        let mut owned: RangeSet<u64> = runs.filter(|run| !run.is_empty()).collect();
        self.fs.each_inode(Scan::Everything, &mut |_, file| {
            let Ok(file) = file else { return Ok(()) };
            holdings::add_file_blocks(&self.fs, &file, &mut owned)
        })?;

        let owned = Rc::new(owned);
        self.memory.borrow_mut().owned = Some(owned.clone());
        Ok(owned)
    }
}
