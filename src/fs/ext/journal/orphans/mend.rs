//! Mending the two lists of orphans. A list that is damaged is not believed, so nothing is
//! truncated on its word.

use std::collections::BTreeSet;

use super::{MAGIC, tail, tail_start};
use crate::base::text::counted;
use crate::base::{InodeNo, Result, if_sound};
use crate::fs::Fix;
use crate::fs::ext::records::features::{ORPHAN_FILE, ORPHANS_PRESENT};
use crate::fs::ext::records::{inode, superblock};
use crate::fs::ext::repair::Mender;

messages! {
    enum Done {
        Finished { count: u64 }
            => "finished deleting or truncating {}, as mounting would", counted(*count, "orphan");
        Emptied => "emptied the lists of orphans; those that have links are kept as they are";
        NoFile => "turned orphan_file off, since the file cannot be used; Linux does without it";
        Deleted => "gave it a deletion time, since it had been deleted";
    }
}

impl Mender {
    pub(in crate::fs::ext) fn finish_listed_orphans(&self) -> Result<Fix> {
        let count = self.fs.journaling().finish_orphans()?;
        self.drop_feature(ORPHANS_PRESENT)?;
        Ok(Fix::new(Done::Finished { count }))
    }

    /// Empties the lists of orphans if they are damaged. `None` if they are sound.
    pub(in crate::fs::ext) fn mend_orphans(&self) -> Result<Option<Fix>> {
        if if_sound(self.fs.journaling().verified_orphans())?.is_some() {
            return Ok(None);
        }

        let mut found = BTreeSet::new();
        if_sound(self.fs.journaling().follow_chain(&mut found))?;
        if_sound(self.fs.journaling().read_orphan_file(&mut found))?;
        for number in found {
            self.mark_deleted(number)?;
        }
        self.set_field(superblock::LAST_ORPHAN, 0)?;
        self.drop_feature(ORPHANS_PRESENT)?;

        if !self.fs.geometry.has(ORPHAN_FILE) || self.blank_orphan_file()? {
            return Ok(Some(Fix::new(Done::Emptied)));
        }
        // If its inode is in use, it goes to lost+found like any other that has no name.
        self.set_field(superblock::ORPHAN_FILE, 0)?;
        self.drop_feature(ORPHAN_FILE)?;
        Ok(Some(Fix::new(Done::NoFile)))
    }

    /// Empties the orphan file. False if its blocks cannot be found, or do not seem to be its own.
    fn blank_orphan_file(&self) -> Result<bool> {
        let Some(Some((file, blocks))) = if_sound(self.fs.journaling().orphan_file())? else {
            return Ok(false);
        };
        let others = self.blocks_in_use(Some(file.number))?;
        let mut has_magic = false;
        for &block in &blocks {
            let bytes = self.fs.volume.block(block, file.role())?;
            has_magic |= tail::SIGNATURE.get(&bytes[tail_start(&bytes)..]) == MAGIC;
        }
        if !has_magic || blocks.iter().any(|block| others.contains(&block.0)) {
            return Ok(false);
        }

        for block in blocks {
            self.fs.volume.initialise(block, file.role(), |bytes| {
                let (slots, tail) = bytes.split_at_mut(tail_start(bytes));
                tail::SIGNATURE.set(tail, MAGIC);
                tail::CHECKSUM.set(
                    tail,
                    self.fs.journaling().orphan_block_sum(&file, block, slots).unwrap_or(0),
                );
            })?;
        }
        Ok(true)
    }

    /// Takes an inode out of the chain. With no links, it is then free.
    pub(in crate::fs::ext) fn mark_deleted(&self, number: InodeNo) -> Result<Fix> {
        let now =
            self.fs.now().seconds.clamp(self.fs.geometry.inodes.into(), u32::MAX.into()) as u64;
        self.fs.edit_inode(number, |record| {
            inode::DTIME.set(record, if inode::LINKS.get(record) == 0 { now } else { 0 });
        })?;
        Ok(Fix::new(Done::Deleted))
    }
}
