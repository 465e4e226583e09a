//! What `check --repair` adds for xv6: its superblock, its log, its bitmap, and files with holes.

use rangemap::RangeSet;

use super::Xv6;
use super::edition::Edition;
use super::faults::{Doubt, Flaw};
use super::geometry::Geometry;
use super::layout::*;
use crate::base::{InodeNo, Result, Role};
use crate::fs::common::blockmap::PointerTree;
use crate::fs::common::fixes::Done as Common;
use crate::fs::common::trees::{self, Trees};
use crate::fs::common::unix::Unix;
use crate::fs::common::{guesses, slots};
use crate::fs::{
    Census, Choice, Code, Contested, EntryPlace, FileSystem, FileType, Finding, Fix, Inode,
    Inspect, Mend, Name, Repair,
};

messages! {
    enum Done {
        Confirmed => "wrote the layout that was assumed, since the root is just where that says";
        Installed => "installed the transaction and emptied the log, as the next boot would";
        Emptied
            => "emptied the log, since installing from a damaged header would overwrite the wrong \
                blocks; the copies in it are left as they are";
    }
}

impl Trees for Xv6 {
    /// Even a device has addresses, since its numbers have fields of their own.
    fn tree_of(&self, file: &Inode) -> Option<PointerTree<'_>> {
        Some(self.tree_as(file, self.addresses))
    }

    fn store_roots(&self, tree: &PointerTree) -> Result<()> {
        self.write_inode(tree.owner, &mut |record| tree.store_roots(dinode::ADDRS, record))
    }

    fn store_size(&self, file: InodeNo, size: u64) -> Result<()> {
        self.write_inode(file, &mut |record| dinode::SIZE.set(record, size))
    }
}

impl Xv6 {
    /// Makes the superblock say what we take the layout to be.
    fn mend_superblock(&self, finding: &Finding) -> Result<Fix> {
        let geometry = &self.geometry;
        let words = [
            geometry.blocks,
            geometry.data.count,
            geometry.inodes,
            geometry.log.count,
            geometry.log.start.0,
            geometry.inode_table.start.0,
            geometry.bitmap.start.0,
        ];
        let magic = (geometry.edition == Edition::Riscv).then_some(MAGIC);
        self.volume.modify(SUPERBLOCK, Role::Superblock, |bytes| {
            let values = magic.into_iter().chain(words);
            for (field, value) in geometry.edition.superblock_fields().iter().zip(values) {
                field.set(bytes, value);
            }
        })?;

        let was_assumed = finding.message.get::<Doubt>().is_some();
        Ok(if was_assumed { Fix::new(Done::Confirmed) } else { Fix::new(Common::AsOpened) })
    }

    fn mend_log(&self, finding: &Finding) -> Result<Fix> {
        if let Some(Flaw::LogUninstalled { .. }) = finding.message.get() {
            self.recover_after_cut()?;
            return Ok(Fix::new(Done::Installed));
        }
        self.clear_header()?;
        Ok(Fix::new(Done::Emptied))
    }

    fn guess_type(&self, inode: &Inode) -> Result<Fix> {
        let (stored, kind) = if slots::looks_like_directory(self, inode) {
            (DIRECTORY, FileType::Directory)
        } else if inode.size == 0 && dinode::MAJOR.get(&inode.raw) != 0 {
            (DEVICE, FileType::Char)
        } else {
            (FILE, FileType::File)
        };
        self.write_inode(inode.number, &mut |record| dinode::TYPE.set(record, stored))?;
        Ok(Fix::new(Common::GaveType { kind }))
    }
}

impl Repair for Xv6 {
    fn guesses(&self) -> Result<Vec<Choice>> {
        let Geometry { edition, block_size, .. } = self.geometry;
        let fields: Vec<_> =
            edition.superblock_fields().into_iter().map(|field| (field, None)).collect();
        guesses::of_fields(&self.volume, (SUPERBLOCK, 0), &fields, |bytes| {
            Geometry::parse(bytes, block_size, Some(edition)).is_ok_and(|other| {
                let Geometry { blocks, inodes, log, .. } = other;
                let usual = Geometry::standard(edition, block_size, blocks, inodes, log.count);
                (usual.inode_table, usual.data) == (other.inode_table, other.data)
                    && usual.data.count == edition.place(superblock::NBLOCKS).get(bytes)
                    && other.doubt.is_none()
            })
        })
    }

    /// A bad log is no obstacle, nor is a layout in doubt if the root bears it out.
    fn check_repairable(&self) -> Result<()> {
        let root = self.fetch_inode(ROOT)?;
        if !root.is_directory() || !slots::looks_like_directory(self, &root) {
            self.check_layout_is_sure()?;
        }
        self.check_blocks_can_be_found()
    }

    fn with_mender(&self, work: &mut dyn FnMut(&dyn Mend) -> Result<()>) -> Result<()> {
        work(self)
    }
}

impl Mend for Xv6 {
    fn fs(&self) -> &dyn Repair {
        self
    }

    fn mend(&self, finding: &Finding) -> Result<Option<Fix>> {
        match finding.code {
            Code::Superblock => return self.mend_superblock(finding).map(Some),
            Code::Journal => return self.mend_log(finding).map(Some),
            _ => {}
        }
        let (Some(flaw), Some(number)) = (finding.message.get::<Flaw>(), finding.inode) else {
            return Ok(None);
        };
        let file = self.fetch_inode(number)?;
        Ok(match flaw {
            Flaw::BadType { .. } | Flaw::LongLink { .. } => Some(self.guess_type(&file)?),
            Flaw::PartEntry { .. } => Some(trees::round_up_size(self, &file, ENTRY_SIZE as u64)?),
            Flaw::TooLarge { .. } | Flaw::Hole { .. } => {
                trees::close_holes(self, &file, &|size| size.div_ceil(self.geometry.block_size))?
            }
            _ => None,
        })
    }

    fn mend_bookkeeping(&self, _: &Census, used: &RangeSet<u64>) -> Result<Vec<Fix>> {
        // A log at the end keeps its bits clear.
        self.bitmap.make_agree(&self.volume, 0..self.geometry.data.end().0, used)?;
        self.forget();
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
            dinode::TYPE.set(record, DIRECTORY);
            dinode::NLINK.set(record, 1);
        })
    }
}
