//! What `check --repair` adds for ECS150FS: its superblock, its names, its chains and its FAT.
//!
//! An entry is all that there is of a file but its chain. So a chain that no entry leads to is a
//! lost file, and gets a new entry, named after its first block.

use rangemap::RangeSet;

use super::Ecs150;
use super::faults::{ChainFault, Fault, Flaw};
use super::layout::*;
use crate::base::text::{counted, escape, quoted};
use crate::base::{BlockNo, InodeNo, Notes, Result, Role, is_zero};
use crate::fs::common::chains::lost_chains;
use crate::fs::common::fixes::Done as Common;
use crate::fs::{
    Census, Change, Contested, EntryPlace, FileSystem, FileType, Finding, Fix, Inode, Inspect,
    Mend, Name, NewNode, Repair, disk_full,
};

messages! {
    enum Done {
        Signed => "wrote it again, since all else says that this is such a disk";
        Grown { data_blocks: u64 }
            => "gave the disk {data_blocks} data blocks, which fill the image and fit its FAT";
        Reserved => "set it to 0xffff, so that no file is given data block 0";
        Shortened { name: Vec<u8> } => "renamed it {}, which leaves room for the NUL", quoted(name);
        Moved => "moved what data block 0 holds to a free block, since the file was written there";
        Ended { kept: u64 }
            => "ended the chain after the {} that could be followed", counted(*kept, "block");
        Adopted { name: Vec<u8>, blocks: u64 }
            => "{} that no entry led to may be a lost file, and became /{}",
                counted(*blocks, "block"), escape(name);
    }
}

impl Ecs150 {
    fn write_superblock(&self, geometry: Geometry) -> Result<()> {
        self.volume.modify(BlockNo(0), Role::Superblock, |bytes| {
            superblock::SIGNATURE.set_bytes(bytes, SIGNATURE);
            for (field, value) in geometry.fields() {
                field.set(bytes, value);
            }
        })
    }

    /// The image cannot be made shorter. But the disk can take in the rest, if no block has to move.
    fn fill_image(&self, bytes: u64) -> Result<Option<Fix>> {
        let grown = Geometry::filling(bytes / BLOCK_SIZE);
        let fits = grown.total() * BLOCK_SIZE == bytes
            && grown.total() <= u16::MAX.into()
            && grown.fat_blocks() == self.geometry.fat_blocks();
        if !fits || self.is_guessed {
            return Ok(None);
        }
        let in_last_block = (self.geometry.data_blocks - 1) % ENTRIES_PER_FAT_BLOCK + 1;
        self.volume.modify(FIRST_FAT_BLOCK + (grown.fat_blocks() - 1), Role::Fat, |entries| {
            entries[2 * in_last_block as usize..].fill(0);
        })?;
        self.write_superblock(grown)?;
        Ok(Some(Fix::new(Done::Grown { data_blocks: grown.data_blocks })))
    }

    /// A name like `wanted` that fits an entry, and that no file has.
    fn unused_name(&self, wanted: &[u8]) -> Result<Vec<u8>> {
        let root = self.fetch_inode(ROOT)?;
        for attempt in 0..=SLOTS {
            let tail = if attempt == 0 { String::new() } else { format!(".{attempt}") };
            let room = self.rules().names.longest - tail.len();
            let name = [&wanted[..wanted.len().min(room)], tail.as_bytes()].concat();
            if self.lookup(&root, &name, &mut Notes::silent())?.is_none() {
                return Ok(name);
            }
        }
        bail!(Fault::RootFull)
    }

    fn mend_file(&self, flaw: &Flaw, number: InodeNo) -> Result<Option<Fix>> {
        Ok(Some(match flaw {
            // A chain that is too long may hold what was written just before a power cut.
            Flaw::ChainLength { .. } => {
                let size = self.chain(number)?.indexes.len() as u64 * BLOCK_SIZE;
                self.write_inode(number, &mut |record| entry::SIZE.set(record, size))?;
                Fix::altering(number, Common::SetSize { size })
            }
            Flaw::NoNul => {
                let name = self.unused_name(entry::NAME.bytes(&self.fetch_inode(number)?.raw))?;
                self.write_inode(number, &mut |record| entry::NAME.set_bytes(record, &name))?;
                Fix::new(Done::Shortened { name })
            }
            _ => return Ok(None),
        }))
    }

    /// A new block, as a chain of one, with the bytes of another.
    fn copy_block(&self, from: u16, file: &Inode) -> Result<u16> {
        let copy = self.allocate()?.ok_or_else(disk_full)?;
        let bytes = self.volume.block(self.geometry.data_block(from), file.role())?;
        self.volume.write(self.geometry.data_block(copy), &bytes, file.role())?;
        Ok(copy)
    }

    fn is_blank(&self, indexes: &[u16]) -> Result<bool> {
        for index in indexes {
            if !is_zero(&self.volume.block(self.geometry.data_block(*index), Role::Raw)?) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// A common slip is to hand out index 0. The file's data is then there, and entry 0 links on.
    fn move_off_zero(&self, file: &Inode) -> Result<Fix> {
        let copy = self.copy_block(0, file)?;
        let next = self.with_fat(|fat| fat.entries[0])?;
        if next != FREE && file.size > BLOCK_SIZE {
            self.set_next(copy, next)?;
        }
        self.link_after(file.number, None, copy)?;
        self.forget();
        Ok(Fix::altering(file.number, Done::Moved))
    }

    fn adopt(&self, chain: &[u16]) -> Result<Fix> {
        let first = self.geometry.data_block(chain[0]);
        let name = self.unused_name(format!("#block{first}").as_bytes())?;
        let file =
            self.create(Name { directory: ROOT, name: &name }, &NewNode::of(FileType::File))?;

        let mut last = None;
        for index in chain {
            self.link_after(file, last.replace(*index), *index)?;
        }
        self.link_after(file, last, END_OF_CHAIN)?;

        let blocks = chain.len() as u64;
        self.write_inode(file, &mut |record| entry::SIZE.set(record, blocks * BLOCK_SIZE))?;
        Ok(Fix::new(Done::Adopted { name, blocks }))
    }
}

impl Repair for Ecs150 {
    fn check_repairable(&self) -> Result<()> {
        ensure!(self.volume.blocks_present() >= self.geometry.total(), Fault::Truncated);
        Ok(())
    }

    fn with_mender(&self, work: &mut dyn FnMut(&dyn Mend) -> Result<()>) -> Result<()> {
        work(self)
    }
}

impl Mend for Ecs150 {
    fn fs(&self) -> &dyn Repair {
        self
    }

    fn mend(&self, finding: &Finding) -> Result<Option<Fix>> {
        let Some(flaw) = finding.message.get::<Flaw>() else { return Ok(None) };
        Ok(Some(match flaw {
            Flaw::Signature | Flaw::Overwritten { .. } => {
                self.write_superblock(self.geometry)?;
                Fix::new(Done::Signed)
            }
            Flaw::WrongField { .. } => {
                self.write_superblock(self.geometry)?;
                Fix::new(Common::FromOthers)
            }
            Flaw::ImageSize { found, .. } => return self.fill_image(*found),
            Flaw::FirstEntry { .. } => {
                self.set_next(0, END_OF_CHAIN)?;
                Fix::new(Done::Reserved)
            }
            _ => return finding.inode.map_or(Ok(None), |number| self.mend_file(flaw, number)),
        }))
    }

    fn mend_bookkeeping(&self, _: &Census, used: &RangeSet<u64>) -> Result<Vec<Fix>> {
        let entries = self.with_fat(|fat| fat.entries.clone())?;
        let mut lost = RangeSet::new();
        for (index, next) in (0..=u16::MAX).zip(&entries).skip(1) {
            if *next != FREE && !used.contains(&self.geometry.data_block(index).0) {
                lost.insert(u32::from(index)..u32::from(index) + 1);
            }
        }

        let mut kept: Vec<Vec<u16>> = Vec::new();
        let slots = self.free_slots()?.len();
        for chain in lost_chains(&lost, &mut |index| Ok(Some(entries[index as usize].into())))? {
            let chain: Vec<u16> = chain.into_iter().map(|index| index as u16).collect();
            if self.is_blank(&chain)? {
                self.free(&chain)?;
            } else if kept.len() < slots {
                kept.push(chain);
            } else {
                // With the root nearly full, the last free slot takes all that remain.
                kept.last_mut().ok_or(Fault::RootFull)?.extend(chain);
            }
        }
        let fixes = kept.iter().map(|chain| self.adopt(chain)).collect();
        self.forget();
        fixes
    }

    /// Once two chains meet they go on together, so all from there is copied that the size needs.
    fn copy_shared(&self, file: &Inode, contested: &mut Contested) -> Result<bool> {
        if file.number == ROOT {
            return Ok(false);
        }
        let chain = self.chain(file.number)?;
        let is_taken = |index: &u16| contested.must_copy(self.geometry.data_block(*index).into());
        let Some(own) = chain.indexes.iter().position(is_taken) else { return Ok(false) };

        let needed = file.size.div_ceil(BLOCK_SIZE) as usize;
        let mut last = chain.indexes[..own].last().copied();
        for index in chain.indexes.iter().take(needed).skip(own) {
            let copy = self.copy_block(*index, file)?;
            self.link_after(file.number, last.replace(copy), copy)?;
        }
        self.link_after(file.number, last, END_OF_CHAIN)?;
        self.forget();
        Ok(true)
    }

    /// A block that the chain runs into, though the FAT calls it free, is taken to be its last.
    fn cut_broken(&self, file: &Inode) -> Result<Fix> {
        let chain = self.chain(file.number)?;
        let mut indexes = chain.indexes.clone();
        let is_short = (indexes.len() as u64) < file.size.div_ceil(BLOCK_SIZE);
        match chain.fault {
            Some(ChainFault::RunsIntoFree { index }) if is_short => indexes.push(index),
            Some(ChainFault::StartsAtZero) if is_short && !self.is_blank(&[0])? => {
                return self.move_off_zero(file);
            }
            _ => {}
        }
        self.link_after(file.number, indexes.last().copied(), END_OF_CHAIN)?;
        self.forget();

        let done = Done::Ended { kept: indexes.len() as u64 };
        Ok(if is_short { Fix::altering(file.number, done) } else { Fix::new(done) })
    }

    fn rename_entry(&self, _: EntryPlace, file: &Inode, name: &[u8]) -> Result<()> {
        self.write_inode(file.number, &mut |record| entry::NAME.set_bytes(record, name))
    }
}
