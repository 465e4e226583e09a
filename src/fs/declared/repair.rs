//! What `check --repair` adds for a declared layout. `mend_files` has the fixes to one file's map.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

use rangemap::RangeSet;

use super::Declared;
use super::faults::Flaw;
use super::file::OpenMap;
use super::geometry::Geometry;
use super::language::{Home, Variable};
use super::record::store;
use super::spot::Spot;
use crate::base::text::{counted, escape, quoted};
use crate::base::{BlockNo, Error, FileBlock, InodeNo, MIB, Notes, Result, Role, Run, is_zero};
use crate::fs::common::chains::lost_chains;
use crate::fs::common::fixes::Done as Common;
use crate::fs::common::guesses;
use crate::fs::common::unix::Unix;
use crate::fs::{
    Census, Change, Choice, Code, Contested, EntryPlace, FileSystem, FileType, Finding, Fix, Inode,
    Inspect, LostBlocks, Mend, Name, NewNode, Next, Repair, Scan, content,
};

messages! {
    enum Done {
        Set { value: i128 } => "set it to {value}";
        Shortened { name: Vec<u8> } => "renamed it {}, which leaves room for the NUL", quoted(name);
        Separated => "gave each of its other names a copy of the file";
        Adopted { name: Vec<u8>, blocks: u64 }
            => "{} that nothing led to may be a lost file, and became /{}", counted(*blocks, "block"), escape(name);
    }
}

/// The fixes of one round.
struct Mender<'a> {
    fs: &'a Declared,
    /// Slots to empty. That may move other entries, so it waits for the end of the round.
    dropped: RefCell<BTreeSet<(InodeNo, u64)>>,
    has_kept_records: Cell<bool>,
}

impl Repair for Declared {
    /// A size that was never raised leaves a student's data in lost blocks, so none is thrown away.
    fn lost_blocks(&self) -> LostBlocks {
        if self.free_in_table().is_some() { LostBlocks::Adopted } else { LostBlocks::Kept }
    }

    /// A guess must leave the parts of the disk as close together as they were, or closer.
    fn guesses(&self) -> Result<Vec<Choice>> {
        let (spot, geometry) = (self.superblock_spot(), &self.geometry);
        let Some(superblock) = self
            .layout
            .superblock
            .as_ref()
            .filter(|_| (spot.offset + spot.length) as u64 <= geometry.block_size)
        else {
            return Ok(Vec::new());
        };
        let image_bytes =
            self.volume.device().size().saturating_add_signed(self.volume.device().origin());
        let idle = |geometry: &Geometry| {
            let own: u64 = geometry
                .regions
                .all
                .iter()
                .map(|region| region.bytes.end - region.bytes.start)
                .sum();
            (geometry.blocks - geometry.data.count)
                .saturating_sub(own.div_ceil(geometry.block_size))
        };

        let fields: Vec<_> = superblock
            .fields
            .iter()
            .filter(|field| field.is_number() && field.width() <= 4)
            .map(|field| (*field, None))
            .collect();
        guesses::of_fields(&self.volume, (spot.block, spot.offset), &fields, |bytes| {
            Geometry::of(self.layout, image_bytes, bytes[..spot.length].to_vec()).is_ok_and(
                |other| {
                    let is_same_grid = (other.block_size, other.padding)
                        == (geometry.block_size, geometry.padding);
                    let matters =
                        other.superblock == geometry.superblock || !other.is_like(geometry);
                    is_same_grid
                        && matters
                        && other.blocks <= self.volume.blocks_present()
                        && idle(&other) <= idle(geometry)
                },
            )
        })
    }

    fn with_mender(&self, work: &mut dyn FnMut(&dyn Mend) -> Result<()>) -> Result<()> {
        let mender =
            Mender { fs: self, dropped: RefCell::default(), has_kept_records: Cell::new(false) };
        work(&mender)?;
        for (directory, slot) in mender.dropped.take().into_iter().rev() {
            self.drop_index(directory);
            self.empty_slot(directory, slot)?;
            self.drop_index(directory);
            self.store_entry_count(directory)?;
        }
        Ok(())
    }
}

impl Declared {
    /// The slot that starts at this place.
    fn slot_at(&self, place: EntryPlace) -> Result<(u64, Spot)> {
        let mut found = None;
        self.search_slots(&self.fetch_inode(place.directory)?, &mut |slot| {
            found = slot
                .ok()
                .filter(|slot| (slot.spot.block, slot.spot.offset) == (place.block, place.offset))
                .map(|slot| (slot.index, slot.spot));
            Ok(if found.is_some() { Next::Stop } else { Next::GoOn })
        })?;
        found.ok_or(Error::NotFound)
    }

    /// A name like `wanted` that an entry can hold, and that the directory does not have.
    fn unused_name(&self, directory: InodeNo, wanted: &[u8]) -> Result<Vec<u8>> {
        if self.layout.directories.is_none() {
            return Ok(self.lowest_free_inode()?.to_string().into_bytes());
        }
        let (directory, mut tail) = (self.fetch_inode(directory)?, String::new());
        for attempt in 1_u64.. {
            let room = self.rules.names.longest.saturating_sub(tail.len());
            let name = [&wanted[..wanted.len().min(room)], tail.as_bytes()].concat();
            if self.lookup(&directory, &name, &mut Notes::silent())?.is_none() {
                return Ok(name);
            }
            tail = format!(".{attempt}");
        }
        Err(Error::Exists)
    }

    fn mend_superblock(&self, finding: &Finding) -> Result<Fix> {
        let spot = self.superblock_spot();
        let Some(Flaw::WrongField { field, right, .. }) = finding.message.get() else {
            spot.write(&self.volume, Role::Superblock, &self.geometry.superblock)?;
            return Ok(Fix::new(Common::AsOpened));
        };
        for rule in self.superblock_rules().filter(|rule| rule.member.name() == *field) {
            spot.edit(&self.volume, Role::Superblock, |bytes| store(&rule.member, bytes, *right))?;
        }
        Ok(Fix::new(Done::Set { value: *right }))
    }

    /// Without link counts a file has one name, so each other name gets a file of its own.
    fn separate_names(&self, file: &Inode) -> Result<Fix> {
        let mut places = Vec::new();
        self.each_inode(Scan::Everything, &mut |directory, inode| {
            let Some(inode) = inode.ok().filter(Inode::is_directory) else { return Ok(()) };
            self.entries(&inode, false, &mut |entry| {
                let named = entry.ok().filter(|entry| entry.inode == file.number);
                places.extend(named.map(|entry| {
                    (
                        EntryPlace { directory, block: entry.block, offset: entry.offset },
                        entry.name.to_vec(),
                    )
                }));
                Ok(())
            })
        })?;

        for (place, name) in places.into_iter().skip(1) {
            let copy = self.new_inode(place.directory, &NewNode::of(FileType::File), 1)?;
            for offset in (0..file.size).step_by(MIB as usize) {
                self.write_all(copy, offset, &content::read(self, file, offset..offset + MIB)?)?;
            }
            self.update(copy, |record| {
                self.in_scope_of(copy, |scope| {
                    self.layout.file.row.set_kind(file.kind, scope, record)
                })
            })?;
            self.write_slot(
                place.directory,
                self.slot_at(place)?.1,
                &self.new_entry(&name, copy, file.kind)?,
            )?;
            self.drop_index(place.directory);
        }
        Ok(Fix::new(Done::Separated))
    }

    fn mend_file(&self, flaw: &Flaw, file: Inode) -> Result<Option<Fix>> {
        let number = file.number;
        Ok(Some(match flaw {
            Flaw::NoType { .. } => self.guess_kind(&file)?,
            Flaw::Lacks { size, .. } => return self.fit_size(file, *size),
            // A chain that is too long may hold what was written just before a power cut.
            Flaw::TooLarge { .. } | Flaw::Spare { .. } => return self.fit_size(file, u64::MAX),
            Flaw::Stale { .. } => self.clear_past_size(file)?,
            Flaw::PartEntry { size, .. } => {
                let slots = &self.geometry.slots;
                let length = slots.end_of(slots.first_from(*size));
                let Some(fix) = self.fit_size(file, length)? else { return Ok(None) };
                Fix { altered: None, ..fix }
            }
            Flaw::WrongField { field, right, .. } => {
                for rule in
                    self.layout.file.always.iter().filter(|rule| rule.member.name() == *field)
                {
                    self.update(number, |record| store(&rule.member, record, *right))?;
                }
                Fix::new(Done::Set { value: *right })
            }
            Flaw::DirectoryLinks { right, .. } => {
                self.layout.file.links.iter().try_for_each(|links| {
                    self.update(number, |record| store(links, record, *right))
                })?;
                Fix::new(Done::Set { value: *right })
            }
            Flaw::NoNul { name, .. } => {
                let shorter = self.unused_name(number, name)?;
                self.rename_in_place(Name { directory: number, name }, &shorter)?;
                Fix::new(Done::Shortened { name: shorter })
            }
            Flaw::NamedTwice { .. } => self.separate_names(&file)?,
            _ => return Ok(None),
        }))
    }

    /// Makes the bitmaps say that just these blocks and these inodes are in use.
    pub(super) fn write_marks(&self, blocks: &RangeSet<u64>, inodes: &RangeSet<u64>) -> Result<()> {
        let numbers = &self.geometry.inodes;
        let mut stretches = Vec::new();
        if let Some(marks) = self.block_marks()? {
            stretches.push((
                marks,
                blocks,
                [self.marked_before_data(), self.geometry.usable.range()],
            ));
        }
        if let Some(marks) = self.inode_marks()? {
            stretches.push((marks, inodes, [0..0, numbers.lowest..numbers.numbers.end]));
        }

        for (marks, used, ranges) in stretches {
            let bits = used
                .iter()
                .map(|numbers| marks.bits(numbers.clone()))
                .filter(|bits| !bits.is_empty())
                .collect();
            for range in ranges {
                marks.map.make_agree(&self.volume, marks.bits(range), &bits)?;
            }
        }
        Ok(())
    }

    /// Sets each count in the superblock from the records of free space.
    pub(super) fn write_counts(&self) -> Result<()> {
        for rule in self.superblock_rules().filter(|rule| rule.counts_free()) {
            let usage = self.usage()?;
            let variables = [
                (Variable::FreeBlocks, usage.free_blocks),
                (Variable::FreeInodes, usage.free_inodes),
            ];
            self.superblock_spot().edit(&self.volume, Role::Superblock, |bytes| {
                rule.apply(self.geometry.scope().with(&variables), bytes)
            })?;
        }
        Ok(())
    }

    /// Where the table is the record of free space: makes a file of each chain that nothing leads to.
    fn adopt_lost_chains(&self, used: &RangeSet<u64>) -> Result<Vec<Fix>> {
        let (Some(mut links), Some(mut lost)) =
            (self.links(), self.recorded_blocks(self.geometry.usable.range())?)
        else {
            return Ok(Vec::new());
        };

        // Only a root that is a region can hold blocks that its table calls free.
        if let Some(root) =
            self.root_among_data().filter(|root| lost.gaps(&root.range()).next().is_some())
        {
            self.link_run(root)?;
        }
        used.iter().for_each(|blocks| lost.remove(blocks.clone()));
        let chains = lost_chains(&lost, &mut |block| {
            Ok(Some(self.geometry.coding.block(links.get(block)?).0))
        })?;
        self.forget();

        let mut fixes = Vec::new();
        for chain in chains {
            let mut is_blank = true;
            for block in &chain {
                is_blank = is_blank && is_zero(&self.volume.block(BlockNo(*block), Role::Raw)?);
            }
            if is_blank {
                chain.iter().try_for_each(|block| self.free_block(BlockNo(*block)))?;
                continue;
            }
            for part in chain
                .chunks((self.rules.space.largest_file / self.geometry.block_size).max(1) as usize)
            {
                fixes.push(self.adopt(part)?);
            }
        }
        Ok(fixes)
    }

    fn adopt(&self, chain: &[u64]) -> Result<Fix> {
        let directory = self.geometry.root;
        let name = self.unused_name(directory, format!("#block{}", chain[0]).as_bytes())?;
        let mut file = self.open_file(
            self.create(Name { directory, name: &name }, &NewNode::of(FileType::File))?,
        )?;
        file.map().truncate(FileBlock(0), self)?;

        if let OpenMap::Runs(map) = &mut file.map {
            for (index, block) in chain.iter().copied().map(BlockNo).enumerate() {
                self.set_next(block, chain.get(index + 1).copied().map(BlockNo))?;
                map.runs.append(Run::from(block));
            }
        }
        let blocks = chain.len() as u64;
        (file.held, file.inode.size) = (blocks, blocks * self.geometry.block_size);
        file.store(false)?;
        Ok(Fix::new(Done::Adopted { name, blocks }))
    }
}

impl Mender<'_> {
    /// A block that holds files' records stays where it is, since their numbers are their places.
    fn keep_records(&self, contested: &mut Contested) -> Result<()> {
        let fs = self.fs;
        if self.has_kept_records.replace(true) {
            return Ok(());
        }
        contested.kept.extend(fs.root_among_data().map(Run::range));
        for block in contested.blocks.clone().into_iter().flatten().map(BlockNo) {
            let has_records = match fs.layout.home {
                Home::Table(_) => break,
                Home::Entries => fs.directory_block(block)?.is_some(),
                Home::Blocks(_) => fs
                    .inode_in_block(block)
                    .is_some_and(|number| fs.fetch_inode(number).is_ok_and(|inode| inode.in_use)),
            };
            if has_records {
                contested.kept.insert(Run::from(block).range());
            }
        }
        Ok(())
    }
}

impl Mend for Mender<'_> {
    fn fs(&self) -> &dyn Repair {
        self.fs
    }

    fn mend(&self, finding: &Finding) -> Result<Option<Fix>> {
        match (finding.message.get(), finding.inode) {
            _ if finding.code == Code::Superblock => self.fs.mend_superblock(finding).map(Some),
            (Some(flaw), Some(number)) => self.fs.mend_file(flaw, self.fs.fetch_inode(number)?),
            _ => Ok(None),
        }
    }

    fn mend_bookkeeping(&self, census: &Census, used: &RangeSet<u64>) -> Result<Vec<Fix>> {
        let fs = self.fs;
        fs.write_marks(
            used,
            &census.inodes.iter().map(|seen| seen.number.0..seen.number.0 + 1).collect(),
        )?;
        fs.forget();

        let fixes = if fs.lost_blocks() == LostBlocks::Adopted {
            fs.adopt_lost_chains(used)?
        } else {
            Vec::new()
        };
        fs.write_counts()?;
        Ok(fixes)
    }

    fn copy_shared(&self, file: &Inode, contested: &mut Contested) -> Result<bool> {
        self.keep_records(contested)?;
        self.fs.copy_contested(file, contested)
    }

    fn cut_broken(&self, file: &Inode) -> Result<Fix> {
        self.fs.cut_map(file)
    }

    fn vacant_name(&self) -> Result<Option<Vec<u8>>> {
        let fs = self.fs;
        fs.layout.directories.is_none().then(|| fs.unused_name(fs.geometry.root, b"")).transpose()
    }

    fn rename_entry(&self, place: EntryPlace, file: &Inode, name: &[u8]) -> Result<()> {
        let (fs, all) = (self.fs, self.fs.directories()?);
        let (_, spot) = fs.slot_at(place)?;
        let mut slot = spot.bytes(&fs.volume, Role::Directory(place.directory))?;
        if all.inode.is_some() {
            all.row.set_kind(file.kind, fs.geometry.scope(), &mut slot)?;
        }
        fs.set_name(all, &mut slot, name)?;
        fs.drop_index(place.directory);
        fs.write_slot(place.directory, spot, &slot)
    }

    fn drop_entry(&self, place: EntryPlace) -> Result<()> {
        self.dropped.borrow_mut().insert((place.directory, self.fs.slot_at(place)?.0));
        Ok(())
    }

    fn put_entry(&self, at: Name, file: InodeNo, kind: FileType) -> Result<()> {
        self.fs.add_entry(at, file, kind)
    }

    fn set_dots(&self, directory: InodeNo, parent: InodeNo) -> Result<()> {
        let fs = self.fs;
        for (name, target) in
            fs.dots_of(fs.directories()?, directory).iter().zip([directory, parent])
        {
            fs.set_dot(Name { directory, name }, target)?;
        }
        fs.set_parent(directory, parent)
    }

    fn set_link_count(&self, file: InodeNo, references: u32) -> Result<()> {
        self.fs.set_links(file, references)
    }

    fn remake_root(&self) -> Result<Fix> {
        self.fs.restore_root()
    }
}
