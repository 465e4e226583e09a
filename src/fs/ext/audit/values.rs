//! Checking attribute values that are too large for a block, and have inodes of their own
//! (`ea_inode`). Equal values share one. It has no name, and uses its times for other things:
//!
//! | Field | Holds |
//! |---|---|
//! | `i_atime` | a hash of the value, which goes into the hash of each entry that uses it |
//! | `i_ctime`, `i_version` | how many entries use it: the high and the low half |

use std::collections::BTreeMap;

use super::Auditor;
use rustc_hash::FxHashSet;

use super::flaws::{Flaw, Mismatch};
use crate::base::{InodeNo, KIB, Result, Role};
use crate::fs::ext::records::attribute::{self, Attribute};
use crate::fs::ext::records::checksum::Checksums;
use crate::fs::ext::records::features::{EA_INODE, METADATA_CHECKSUM};
use crate::fs::ext::records::inode;
use crate::fs::{Census, Code, FileSystem, Findings, Inode, Inspect, Scan, content};

const LARGEST_VALUE: u64 = 64 * KIB;

errors! {
    pub enum Fault {
        Corrupt Hash
            => "it holds an attribute's value, which does not match the hash in its i_atime";
    }
}

/// Gets an attribute, and the bytes of the inode or block that has its entry.
type Visitor<'a> = &'a mut dyn FnMut(Attribute, &[u8]);

/// What has been learnt of one inode that holds a value.
#[derive(Default)]
struct Holder {
    /// The count of users that the inode stores, once the scan has reached it.
    stored: Option<u64>,
    counted: u64,
    /// The inode is in Lustre's older form, which belongs to one file and has no hash or count.
    is_old: bool,
}

fn points_back(holder: &Inode, file: &Inode) -> bool {
    inode::MTIME.get(&holder.raw) == file.number.0
        && inode::GENERATION.get(&holder.raw) == inode::GENERATION.get(&file.raw)
}

impl Auditor<'_> {
    /// Visits the attributes in a file's inode, and in its block too if that is asked for. Damage
    /// is passed over, since `verify_attributes` reports it.
    pub(super) fn visit_attributes(
        &self,
        file: &Inode,
        with_block: bool,
        visit: Visitor,
    ) -> Result<()> {
        self.fs.with_record(file.number, |record, _| {
            for attribute in attribute::in_inode(file.number, record).unwrap_or_default() {
                visit(attribute, record);
            }
            Ok(())
        })?;

        if let Some(block) = self.fs.shared_block(file).filter(|_| with_block) {
            let bytes = self.fs.volume.block(block, Role::Attributes(file.number))?;
            for attribute in attribute::in_block(file.number, &bytes).unwrap_or_default() {
                visit(attribute, &bytes);
            }
        }
        Ok(())
    }

    /// The blocks of a file's large values, which its `i_blocks` counts too. Lustre's are not
    /// counted, and are known by pointing back at their file.
    pub(in crate::fs::ext) fn blocks_charged_for_values(&self, file: &Inode) -> Result<u64> {
        if !self.fs.geometry.has(EA_INODE) {
            return Ok(0);
        }
        let cluster = self.fs.geometry.cluster_blocks;
        let mut blocks = 0;
        self.visit_attributes(file, true, &mut |attribute, _| {
            let Some(holder) = attribute.value_inode else { return };
            if !self.fs.fetch_inode(holder).is_ok_and(|holder| points_back(&holder, file)) {
                let size = attribute.value.len() as u64;
                blocks += size.div_ceil(self.fs.geometry.block_size).next_multiple_of(cluster);
            }
        })?;
        Ok(blocks)
    }

    /// Goes through the inodes once more, to compare each holder with the entries that use it.
    pub(super) fn audit_values(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        if !self.fs.geometry.has(EA_INODE) {
            return Ok(());
        }

        let mut holders: BTreeMap<InodeNo, Holder> = BTreeMap::new();
        let mut blocks = FxHashSet::default();
        self.fs.each_inode(Scan::Everything, &mut |number, file| {
            let Some(file) = file.ok().filter(|file| file.in_use) else { return Ok(()) };
            if inode::has_flag(&file, inode::ATTRIBUTE_VALUE)
                && !self.fs.journaling().is_orphan(number)
            {
                let count = inode::CTIME.get(&file.raw) << 32 | inode::VERSION.get(&file.raw);
                holders.entry(number).or_default().stored = Some(count);
                if file.links != Some(1) {
                    findings.inode_error(Code::LinkCount, number, Flaw::ValueLinks);
                }
            }

            // An entry in a block counts once, however many files share the block.
            let is_new_block =
                self.fs.shared_block(&file).is_some_and(|block| blocks.insert(block));
            self.visit_attributes(&file, is_new_block, &mut |attribute, bytes| {
                let Some(holder) = attribute.value_inode else { return };
                let known = holders.entry(holder).or_default();
                known.counted += 1;

                let name = attribute.name.clone();
                if let Some(mismatch) = self.compare_with_holder(&file, attribute, bytes, known) {
                    let flaw = Flaw::ValueElsewhere { name, holder, mismatch };
                    findings.inode_error(Code::Attributes, number, flaw);
                }
            })
        })?;

        for (number, Holder { stored, counted, is_old }) in holders {
            let Some(stored) = stored.filter(|_| !is_old) else { continue };
            let may_be_right = stored > counted && census.unknown.has_owners;
            if (stored != counted || counted == 0) && !may_be_right {
                findings.inode_error(
                    Code::Attributes,
                    number,
                    Flaw::ValueUsers { stored, counted },
                );
            }
            findings.damage(Code::Attributes, Some(number), self.verify_value(number))?;
        }
        Ok(())
    }

    fn compare_with_holder(
        &self,
        file: &Inode,
        attribute: Attribute,
        bytes: &[u8],
        known: &mut Holder,
    ) -> Option<Mismatch> {
        let Ok(holder) = self.fs.fetch_inode(attribute.value_inode?) else {
            return Some(Mismatch::Unreadable);
        };
        if !holder.in_use || !inode::has_flag(&holder, inode::ATTRIBUTE_VALUE) {
            return Some(Mismatch::NoValue);
        }
        let size = attribute.value.len() as u64;
        if holder.size != size {
            return Some(Mismatch::Size { found: holder.size, size });
        }

        // The entry is hashed as if its value were the holder's hash.
        let entry = &bytes[attribute.entry.clone()];
        let joined = [entry, inode::ATIME.bytes(&holder.raw)].concat();
        let as_if =
            Attribute { entry: 0..entry.len(), value: entry.len()..joined.len(), ..attribute };
        if as_if.matches_hash(&joined) {
            return None;
        }

        let is_old = points_back(&holder, file);
        known.is_old |= is_old;
        if is_old { None } else { Some(Mismatch::Hash) }
    }

    /// Checks a value against the hash in its inode, since Linux refuses to read it otherwise.
    fn verify_value(&self, number: InodeNo) -> Result<()> {
        let holder = self.fs.fetch_inode(number)?;
        let value = content::read(self.fs, &holder, 0..LARGEST_VALUE)?;

        // The hash starts from the seed of the checksums, even on a disk that has none.
        let features = self.fs.geometry.features.with(&[METADATA_CHECKSUM]);
        let seed = Checksums::of(features, &self.fs.geometry.superblock).seed();
        let hash = seed.map(|seed| seed.with(&value).value());
        ensure!(hash == Some(inode::ATIME.get(&holder.raw)), Fault::Hash);
        Ok(())
    }
}
