//! Laying out a whole indexed directory at once, for `check --repair`. The names are sorted by hash
//! and fill the leaves in order. Each level of nodes is then built from the one below.

use super::edit::{Slot, write_slots};
use super::{Slots, hasher, most_levels, root};
use crate::base::FileBlock;
use crate::fs::Inode;
use crate::fs::ext::directories::{BlockKind, Directories};
use crate::fs::ext::records::entry::{self, OwnedEntry};
use crate::fs::ext::records::features::DIR_INDEX;
use crate::fs::ext::records::{inode, superblock};

/// A directory's blocks in order, complete but for their checksums.
type Blocks = Vec<(BlockKind, Vec<u8>)>;

impl Directories<'_> {
    /// Shares entries out in order, as many to a block as fit. There is always one block.
    fn fill_blocks<'a>(&self, entries: &'a [OwnedEntry]) -> Vec<&'a [OwnedEntry]> {
        let mut shares = Vec::new();
        let (mut start, mut used) = (0, 0);
        for (index, entry) in entries.iter().enumerate() {
            if used + entry.size() > self.entry_space() {
                shares.push(&entries[start..index]);
                (start, used) = (index, 0);
            }
            used += entry.size();
        }
        shares.push(&entries[start..]);
        shares
    }

    /// The blocks of a directory without an index.
    pub(in crate::fs::ext) fn lay_out_entries(&self, entries: &[OwnedEntry]) -> Blocks {
        let pack = |share| {
            let mut block = vec![0; self.fs.geometry.block_size as usize];
            self.pack_block(&mut block, share);
            (BlockKind::Entries, block)
        };
        self.fill_blocks(entries).into_iter().map(pack).collect()
    }

    /// The blocks of a directory with an index. `None` if it had none, needs none or cannot have
    /// one.
    pub(in crate::fs::ext) fn lay_out_index(
        &self,
        directory: &Inode,
        dots: &[OwnedEntry],
        entries: &mut [OwnedEntry],
    ) -> Option<Blocks> {
        let folds = self.folds_names(directory);
        let is_wanted = self.fs.geometry.has(DIR_INDEX)
            && inode::has_flag(directory, inode::INDEXED)
            && folds == inode::has_flag(directory, inode::CASEFOLDED)
            && entries.iter().chain(dots).map(OwnedEntry::size).sum::<usize>() > self.entry_space();
        let version = superblock::HASH.get(&self.fs.geometry.superblock);
        let hasher = hasher(self.fs, version).filter(|_| is_wanted)?.folding(folds);
        entries.sort_by_cached_key(|entry| hasher.hash(&entry.name));

        let mut slots: Vec<Slot> = Vec::new();
        let mut last_hash = None;
        for (index, leaf) in (1..).zip(self.fill_blocks(entries)) {
            // An odd hash tells a reader that the block before has names with this hash too.
            let least = hasher.hash(&leaf.first()?.name);
            slots.push((least + u64::from(last_hash == Some(least)), FileBlock(index)));
            last_hash = Some(hasher.hash(&leaf.last()?.name));
        }

        let size = self.fs.geometry.block_size as usize;
        let mut blocks = vec![(BlockKind::IndexRoot, vec![0; size])];
        blocks.extend(self.lay_out_entries(entries));
        let mut levels = 0;
        while slots.len() > Slots::room(self.fs, true) {
            let mut above = Vec::new();
            for share in slots.chunks(Slots::room(self.fs, false)) {
                let mut node = vec![0; size];
                entry::set_length(&mut node, size);
                write_slots(self.fs, &mut node, false, share);
                above.push((share[0].0, FileBlock(blocks.len() as u64)));
                blocks.push((BlockKind::IndexNode, node));
            }
            slots = above;
            levels += 1;
        }

        let (_, first) = &mut blocks[0];
        entry::pack(first, dots);
        root::HASH.set(first, version);
        root::INFO_LENGTH.set(first, 8);
        root::LEVELS.set(first, levels);
        write_slots(self.fs, first, true, &slots);
        (levels <= most_levels(self.fs)).then_some(blocks)
    }
}
