//! What `check --repair` adds for V6: its free list, its cache of free inodes, and the large flag.

use rangemap::RangeSet;

use super::V6;
use super::faults::Flaw;
use super::inode::is_large;
use super::layout::*;
use crate::base::{BlockNo, InodeNo, Result, Role, is_zero};
use crate::fs::common::blockmap::PointerTree;
use crate::fs::common::directory::search_blocks;
use crate::fs::common::fixes::Done as Common;
use crate::fs::common::trees::{self, Trees};
use crate::fs::common::unix::Unix;
use crate::fs::common::{guesses, slots};
use crate::fs::{
    Census, Choice, Code, Contested, EntryPlace, FileSystem, FileType, Finding, Fix, Inode,
    Inspect, Mend, Name, Next, Repair,
};

messages! {
    enum Done {
        CacheEmptied => "emptied the list, since it is only a hint, and the kernel fills it again";
        MadeLarge => "set the large flag, since its addresses then lead to just that much data";
        MadeSmall => "cleared the large flag, so that its addresses lead to its data";
        TailCleared => "cleared what lies past the size, which no lookup reads";
        JunkCleared => "cleared what follows the name, so that V6 finds it";
    }
}

impl Trees for V6 {
    fn tree_of(&self, file: &Inode) -> Option<PointerTree<'_>> {
        file.kind.has_contents().then(|| self.tree(file))
    }

    fn store_roots(&self, tree: &PointerTree) -> Result<()> {
        self.write_inode(tree.owner, &mut |record| tree.store_roots(dinode::ADDR, record))
    }

    fn store_size(&self, file: InodeNo, size: u64) -> Result<()> {
        self.write_inode(file, &mut |record| {
            dinode::SIZE_HIGH.set(record, size >> 16);
            dinode::SIZE_LOW.set(record, size);
        })
    }
}

impl V6 {
    fn mend_superblock(&self, finding: &Finding) -> Result<Fix> {
        self.volume.modify(SUPERBLOCK, Role::Superblock, |bytes| {
            if let Some(Flaw::InodeCacheTooLong { .. }) = finding.message.get() {
                superblock::NINODE.set(bytes, 0);
                return Fix::new(Done::CacheEmptied);
            }
            superblock::ISIZE.set(bytes, self.sizes.inode_blocks);
            superblock::FSIZE.set(bytes, self.sizes.blocks);
            Fix::new(Common::AsOpened)
        })
    }

    fn flip_large_flag(&self, file: &Inode) -> Result<Fix> {
        self.write_inode(file.number, &mut |record| {
            dinode::MODE.set(record, dinode::MODE.get(record) ^ LARGE);
        })?;
        Ok(Fix::new(if is_large(&file.raw) { Done::MadeSmall } else { Done::MadeLarge }))
    }

    fn clear_junk(&self, directory: &Inode, name: &[u8]) -> Result<Fix> {
        let mut places = Vec::new();
        self.entries(directory, false, &mut |entry| {
            if let Some(entry) = entry.ok().filter(|entry| entry.name == name) {
                places.push((entry.block, entry.offset));
            }
            Ok(())
        })?;
        for (block, offset) in places {
            self.volume.modify(block, directory.role(), |bytes| {
                bytes[offset..][entry::NAME.offset + name.len()..ENTRY_SIZE].fill(0);
            })?;
        }
        Ok(Fix::new(Done::JunkCleared))
    }

    fn clear_past_size(&self, directory: &Inode) -> Result<Fix> {
        search_blocks(self, directory, &mut |block| {
            let block = block?;
            let used = directory.size.saturating_sub(block.index.start(BLOCK_SIZE));
            if used < BLOCK_SIZE {
                let clear = |bytes: &mut [u8]| bytes[used as usize..].fill(0);
                self.volume.modify(block.number, directory.role(), clear)?;
            }
            Ok(Next::GoOn)
        })?;
        Ok(Fix::new(Done::TailCleared))
    }

    /// Whether a block holds nothing but zeros, or a part of the free list. A break in the list
    /// loses every free block after it, and those must not be taken for a damaged file's.
    fn was_free(&self, block: BlockNo) -> Result<bool> {
        if !self.volume.has(block.into()) {
            return Ok(true);
        }
        let bytes = self.volume.block(block, Role::Raw)?;
        let is_data = |number: &u64| self.data_blocks().contains(BlockNo(*number));
        let is_list = chain::NFREE.get(&bytes) == LIST_LENGTH as u64
            && chain::FREE.values(&bytes)[1..].iter().all(is_data);
        Ok(is_list || is_zero(&bytes))
    }
}

impl Repair for V6 {
    /// mkfs gives the root the first block after the inodes.
    fn guesses(&self) -> Result<Vec<Choice>> {
        let root = dinode::ADDR.at(0).get(&self.fetch_inode(ROOT)?.raw);
        let present = self.volume.blocks_present();
        let fields = [
            (superblock::ISIZE, root.checked_sub(FIRST_INODE_BLOCK.0)),
            (superblock::FSIZE, Some(present)),
        ];
        guesses::of_fields(&self.volume, (SUPERBLOCK, 0), &fields, |bytes| {
            Sizes::parse(bytes).is_ok_and(|sizes| {
                FIRST_INODE_BLOCK.0 + sizes.inode_blocks <= root && sizes.blocks <= present
            })
        })
    }

    /// Real packs have such entries too, so they are no reason to change a sound disk.
    fn mend_last(&self, note: &Finding) -> Result<Option<Fix>> {
        match (note.message.get(), note.inode) {
            (Some(Flaw::EntryPastSize { .. }), Some(number)) if self.volume.is_changing() => {
                self.clear_past_size(&self.fetch_inode(number)?).map(Some)
            }
            _ => Ok(None),
        }
    }

    fn with_mender(&self, work: &mut dyn FnMut(&dyn Mend) -> Result<()>) -> Result<()> {
        work(self)
    }
}

impl Mend for V6 {
    fn fs(&self) -> &dyn Repair {
        self
    }

    fn mend(&self, finding: &Finding) -> Result<Option<Fix>> {
        if finding.code == Code::Superblock {
            return self.mend_superblock(finding).map(Some);
        }
        let (Some(flaw), Some(number)) = (finding.message.get::<Flaw>(), finding.inode) else {
            return Ok(None);
        };
        let file = self.fetch_inode(number)?;
        Ok(Some(match flaw {
            Flaw::WrongLargeFlag { .. } => self.flip_large_flag(&file)?,
            Flaw::NotLarge { .. } => trees::size_from_blocks(self, &file)?,
            Flaw::PartEntry { .. } => trees::round_up_size(self, &file, ENTRY_SIZE as u64)?,
            Flaw::PastImage { .. } => return trees::cut_past_image(self, &file),
            Flaw::JunkAfterName { name } => self.clear_junk(&file, name)?,
            _ => return Ok(None),
        }))
    }

    /// A sound list gets what it lacks. Any other is made afresh, as `icheck -s` does.
    fn mend_bookkeeping(&self, census: &Census, used: &RangeSet<u64>) -> Result<Vec<Fix>> {
        let list = self.free_list()?;
        let mut free = Vec::new();
        for block in census.used.gaps(&self.data_blocks().range()).flatten().map(BlockNo) {
            if !used.contains(&block.0) || self.was_free(block)? {
                free.push(block);
            }
        }

        let holds_used = list.blocks.iter().any(|blocks| used.overlaps(blocks));
        // Blocks that the image lacks belong at the bottom of the list, to be handed out last.
        let is_whole = self.volume.blocks_present() >= self.sizes.blocks;
        if list.flaws.is_empty() && !holds_used && is_whole {
            free.retain(|block| !list.blocks.contains(&block.0));
        } else {
            self.empty_free_list()?;
        }
        self.free_all(&free)?;
        Ok(Vec::new())
    }

    fn copy_shared(&self, file: &Inode, contested: &mut Contested) -> Result<bool> {
        trees::copy_shared(self, file, contested)
    }

    fn cut_broken(&self, file: &Inode) -> Result<Fix> {
        trees::cut_broken(self, file)
    }

    fn drop_entry(&self, place: EntryPlace) -> Result<()> {
        slots::drop_entry(self, place)
    }

    fn put_entry(&self, at: Name, file: InodeNo, _: FileType) -> Result<()> {
        self.add_name(at, file)
    }

    fn set_dots(&self, directory: InodeNo, parent: InodeNo) -> Result<()> {
        slots::set_dots(self, directory, parent)
    }

    fn set_link_count(&self, file: InodeNo, references: u32) -> Result<()> {
        self.set_links(file, references)
    }

    fn remake_root(&self) -> Result<Fix> {
        slots::remake_root(self, &|record| {
            let large = dinode::MODE.get(record) & LARGE;
            dinode::MODE.set(record, ALLOCATED | DIRECTORY | large | 0o755);
            dinode::NLINK.set(record, 2);
        })
    }
}
