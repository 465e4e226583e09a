//! Deleted files. A slot keeps its size, its first index and all of its name but the first letter.
//! The chain is wiped, and has to be assumed.

use super::Ecs150;
use super::directory::{first_index, parse};
use super::layout::*;
use crate::base::{InodeNo, Result};
use crate::fs::common::remains::{Why, assume_chain};
use crate::fs::{
    Deleted, EntryState, FileSystem, Inode, Inspect, Name, OldName, Parent, Remains, Remnant,
};

impl Deleted for Ecs150 {
    fn remains(&self, _: &[Inode]) -> Result<Remains> {
        let end = self.geometry.total();
        let used = self.marked_blocks((0..end).into())?;
        let root = self.root_directory()?;

        let mut remains = Remains::default();
        for slot in parse(self.geometry.root_block(), &root) {
            let record = &root[slot.offset..][..ENTRY_SIZE];
            let mut file = Remnant::new(self.fetch_inode(slot.inode)?, record);
            // A name of one letter leaves no trace but the size.
            if slot.state == EntryState::Live
                || slot.state == EntryState::Unused && file.inode.size == 0
            {
                continue;
            }

            if file.inode.size > 0 {
                let start = self.geometry.data_block(first_index(record));
                let count = file.inode.size.div_ceil(BLOCK_SIZE);
                let rest = start.0.min(end)..end;
                assume_chain(&mut file, start, count, used.gaps(&rest), BLOCK_SIZE);
            } else if first_index(record) != END_OF_CHAIN {
                file.survival.lose(Why::Wiped);
            } else {
                file.survival.doubt(Why::Empty);
            }

            let index = remains.add_file(file)?;
            let name = OldName::new(Parent::Live(ROOT), &[b"_", slot.name].concat(), Some(index));
            remains.add_name(OldName { lacks_first_letter: true, ..name })?;
        }
        Ok(remains)
    }

    fn revive(&self, file: &Remnant, at: Name) -> Result<InodeNo> {
        let blocks = file.blocks.iter().flat_map(|run| run.range());
        let chain: Vec<u16> =
            blocks.map(|block| (block - self.geometry.data_block(0).0) as u16).collect();
        for link in chain.windows(2) {
            self.set_next(link[0], link[1])?;
        }

        self.write_inode(file.inode.number, &mut |record| entry::NAME.set_bytes(record, at.name))?;
        self.forget();
        Ok(file.inode.number)
    }
}
