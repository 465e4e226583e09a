//! Deleted files. Deleting clears a bit in each entry and in the bitmap, and leaves all else.

use rustc_hash::FxHashSet;

use super::Exfat;
use super::layout::END_OF_CHAIN;
use crate::base::{Result, Run, if_sound};
use crate::fs::{
    Deleted, EntryState, FileSystem, Inode, Inspect, OldName, Parent, Remains, Remnant,
};

messages! {
    enum Why {
        ChainGone => "it was in pieces, and the FAT no longer has its chain";
    }
}

impl Exfat {
    fn remnant_of(&self, inode: &Inode) -> Result<Remnant> {
        let allocation = self.allocation_of(inode);
        let extents = self.extents_of(allocation)?;
        let mut file = Remnant::new(inode.clone(), &inode.raw);

        let last = extents
            .list
            .last()
            .and_then(|last| self.words().cluster_of(last.run.start + (last.run.count - 1)));
        let runs_on = match last {
            Some(last) if !allocation.is_in_row => self.next_cluster(last)? != END_OF_CHAIN,
            _ => false,
        };
        if extents.damage.is_some() || runs_on {
            if !inode.is_directory() {
                file.survival.lose(Why::ChainGone);
                return Ok(file);
            }
            // Its first cluster is known, and each set there has its own checksum.
            file.survival.doubt(Why::ChainGone);
        }

        // No piece is kept of what lies past the valid length.
        file.inode.size = inode.size.min(inode.valid_length);
        for extent in &extents.list {
            file.add_data(extent.first, extent.run, self.sector_size());
        }
        file.inode.size = inode.size;
        Ok(file)
    }
}

impl Deleted for Exfat {
    fn remains(&self, directories: &[Inode]) -> Result<Remains> {
        let mut remains = Remains::default();
        let used = self.marked_blocks(Run::from(0..self.block_count()))?;
        let mut waiting: Vec<(Parent, Inode)> =
            directories.iter().map(|it| (Parent::Live(it.number), it.clone())).collect();
        let mut seen = FxHashSet::default();

        while let Some((parent, directory)) = waiting.pop() {
            self.entries(&directory, true, &mut |entry| {
                // In a deleted directory, every file is deleted.
                let is_gone =
                    |state| state == EntryState::Deleted || matches!(parent, Parent::Deleted(_));
                let Some(entry) = entry.ok().filter(|entry| is_gone(entry.state)) else {
                    return Ok(());
                };
                let Some(inode) = if_sound(self.fetch_inode(entry.inode))? else { return Ok(()) };
                if !seen.insert(entry.inode.0 / 2) {
                    return Ok(());
                }

                let file = self.remnant_of(&inode)?;
                let is_there = !file.survival.is_lost()
                    && file.blocks.iter().all(|run| !used.overlaps(&run.range()));
                let index = remains.add_file(file)?;
                if inode.is_directory() && is_there {
                    waiting.push((Parent::Deleted(index), inode));
                }
                remains.add_name(OldName {
                    number: Some(entry.inode),
                    ..OldName::new(parent, entry.name, Some(index))
                })
            })?;
        }
        Ok(remains)
    }
}
