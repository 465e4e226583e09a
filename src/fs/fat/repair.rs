//! What `check --repair` adds for FAT.
//!
//! An entry is all that there is of a file but its chain. So a chain that no entry leads to is a
//! lost file, and gets a new entry in `FOUND.000`, as it would from Windows.

use rangemap::RangeSet;
use rustc_hash::FxHashSet;

use super::Fat;
use super::chain::Chain;
use super::directory::{Directory, Slot};
use super::entries::kind_of;
use super::faults::{ChainFault, Fault, Flaw};
use super::geometry::Cluster;
use super::layout::*;
use super::name::{self, Record, ShortName};
use super::table::Link;
use crate::base::text::{counted, escape};
use crate::base::{BlockNo, Error, InodeNo, Notes, Result, Role, is_zero};
use crate::fs::common::fixes::Done as Common;
use crate::fs::{
    Census, Change, Contested, EntryPlace, FileType, Finding, Fix, Inode, Name, NewNode, Next,
    Read, Repair, disk_full,
};

const FOUND: &[u8] = b"FOUND.000";

messages! {
    enum Done {
        BootRestored => "copied the backup over it";
        Shrunk { sectors: u64 } => "set the volume's size to {sectors} sectors, which the FAT covers";
        Cleaned => "lowered the flag, since all else has been checked";
        Mirrored => "copied FAT 1 over it, since that is the one that every system reads";
        Hollow => "removed the entry, since a directory with no clusters holds nothing";
        DirectorySize => "set it to 0";
        NewShortName { name: Vec<u8> } => "gave it the short name {}", escape(name);
        Ended { kept: u64 } => "ended the chain after the {} that could be followed", counted(*kept, "cluster");
        Adopted { path: Vec<u8>, clusters: u64 }
            => "{} that no entry led to may be a lost file, and became {}", counted(*clusters, "cluster"), escape(path);
    }
}

impl Fat {
    fn slot_at(&self, place: EntryPlace) -> Slot {
        Slot(place.block.0 * self.slots_per_sector() + (place.offset / ENTRY_SIZE) as u64)
    }

    /// Points the entry or the boot sector that starts a file's chain elsewhere.
    fn restart_chain(&self, file: &Inode, first: Cluster) -> Result<()> {
        if file.number != ROOT {
            return self.edit_slot(self.slot_of(file.number)?, |record| {
                self.set_first_cluster(record, first)
            });
        }
        for block in [BlockNo(0)].into_iter().chain(self.geometry.backup) {
            self.volume.modify(block, Role::Boot, |bytes| {
                boot32::ROOT_CLUSTER.set(bytes, first.0.into())
            })?;
        }
        Ok(())
    }

    /// Takes an entry out and puts it in again, which gives it a sound short name.
    fn reenter(&self, directory: Directory, slot: Slot, name: &[u8]) -> Result<ShortName> {
        let record = self.read_slot(slot)?;
        self.space()?;
        self.remove_entry(directory, slot)?;
        let new = self.add_entry(directory, name, record)?;
        if kind_of(&record) == FileType::Directory {
            self.reassign(self.first_cluster(&record), slot, Some(new))?;
            self.indexes.borrow_mut().remove(&Some(slot));
        }
        Ok(ShortName::of(&self.read_slot(new)?))
    }

    /// Mends the short name of the last entry in a directory that `is_it` picks.
    fn mend_short_name(
        &self,
        directory: Directory,
        is_it: impl Fn(Slot, &Record) -> bool,
    ) -> Result<Option<Fix>> {
        let mut last = None;
        self.search_slots(directory, false, &mut |found| {
            if found.is_file() && is_it(found.slot, found.record) {
                last = Some((found.slot, found.name.to_vec()));
            }
            Ok(Next::GoOn)
        })?;
        let Some((slot, old)) = last else { return Ok(None) };

        let mut new = name::made_valid(&old);
        while self
            .find(directory, &new, &mut Notes::silent())?
            .is_some_and(|other| other.slot != slot)
        {
            new.insert(0, b'_');
        }
        let name = self.reenter(directory, slot, &new)?.text(self.page);
        Ok(Some(Fix::new(Done::NewShortName { name })))
    }

    fn mend_file(&self, flaw: &Flaw, number: InodeNo) -> Result<Option<Fix>> {
        let file = self.inode(number)?;
        if !file.in_use {
            return Ok(None);
        }
        let set_size =
            |size| self.edit_slot(self.slot_of(number)?, |record| entry::SIZE.set(record, size));
        Ok(Some(match flaw {
            // A chain that is too long may hold what was written just before a power cut.
            Flaw::ChainLength { .. } => {
                let size =
                    self.chain_bytes(self.first_cluster(&file.raw))?.min(entry::SIZE.largest());
                set_size(size)?;
                Fix::altering(number, Common::SetSize { size })
            }
            Flaw::DirectorySize { .. } => set_size(0).map(|()| Fix::new(Done::DirectorySize))?,
            Flaw::ShortName { .. } => {
                let slot = self.slot_of(number)?;
                let directory = self.directory_at(slot).ok_or(Fault::NoSuchEntry { number })?;
                return self.mend_short_name(directory, |found, _| found == slot);
            }
            Flaw::ShortNameTwice { name } => {
                let has_it = |_, record: &Record| ShortName::of(record).text(self.page) == *name;
                return self.mend_short_name(self.directory(&file)?, has_it);
            }
            _ => return Ok(None),
        }))
    }

    fn lower_dirty_flags(&self) -> Result<()> {
        if self.extended_record(&self.volume.block(BlockNo(0), Role::Boot)?).is_some() {
            self.volume.modify(BlockNo(0), Role::Boot, |bytes| {
                let record = &mut bytes[self.geometry.width.extended_at()..];
                extended::FLAGS.set(record, extended::FLAGS.get(record) & !DIRTY);
            })?;
        }
        let Some(bit) = self.geometry.width.clean_bit() else { return Ok(()) };
        let value = self.cursor().value(1)? | bit;
        self.set_values(1..2, |_| value)
    }

    /// The chains among these clusters. Each is ended where it leaves them, or meets another.
    fn close_lost_chains(&self, lost: &RangeSet<u32>) -> Result<Vec<Chain>> {
        let mut cursor = self.cursor();
        let mut led_to = FxHashSet::default();
        for cluster in lost.iter().cloned().flatten() {
            if let Link::Next(next) = cursor.link(cluster)? {
                led_to.insert(next.0);
            }
        }

        // A loop has no start, so it is met only in the second pass.
        let all = || lost.iter().cloned().flatten();
        let mut left = lost.clone();
        let mut chains = Vec::new();
        for mut cluster in all().filter(|cluster| !led_to.contains(cluster)).chain(all()) {
            let mut chain = Chain::default();
            while left.contains(&cluster) {
                left.remove(cluster..cluster + 1);
                chain.push(cluster..cluster + 1);
                let Link::Next(next) = cursor.link(cluster)? else { break };
                cluster = next.0;
            }
            chains.extend(chain.last().map(|_| chain));
        }

        for last in chains.iter().filter_map(Chain::last) {
            if self.cursor().link(last)? != Link::End {
                self.set_link(last, Link::End)?;
            }
        }
        self.forget();
        Ok(chains)
    }

    fn is_blank(&self, chain: &Chain) -> Result<bool> {
        for stretch in &chain.stretches {
            for sector in self.geometry.sectors_of(&stretch.clusters).range() {
                if !is_zero(&self.volume.block(BlockNo(sector), Role::Raw)?) {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// If a chain is a directory's, the cluster that its `..` names.
    fn parent_of_lost(&self, chain: &Chain) -> Result<Option<Cluster>> {
        let Some(first) = chain.nth(0) else { return Ok(None) };
        let start = self.first_slot(first);
        let (dot, dot_dot) = (self.read_slot(start)?, self.read_slot(Slot(start.0 + 1))?);
        let is_directory =
            ShortName::of(&dot) == ShortName::DOT && self.first_cluster(&dot) == first;
        Ok(is_directory.then(|| self.first_cluster(&dot_dot)))
    }

    /// Lost directories come first and alone, since their entries may lead to the other chains.
    fn adopt(&self, chains: Vec<Chain>) -> Result<Vec<Fix>> {
        let mut directories = Vec::new();
        for chain in &chains {
            directories.extend(self.parent_of_lost(chain)?.map(|parent| (chain, parent)));
        }
        let starts: FxHashSet<Cluster> =
            directories.iter().filter_map(|(chain, _)| chain.nth(0)).collect();
        let mut tops: Vec<&Chain> = directories
            .iter()
            .filter(|(_, parent)| !starts.contains(parent))
            .map(|(chain, _)| *chain)
            .collect();
        if tops.is_empty() {
            tops.extend(directories.first().map(|(chain, _)| *chain));
        }

        let mut fixes = Vec::new();
        for chain in &tops {
            fixes.push(self.give_entry(chain, DIRECTORY)?);
        }
        for chain in chains.iter().filter(|_| tops.is_empty()) {
            if self.is_blank(chain)? {
                self.free_part(chain, 0..chain.length())?;
            } else {
                fixes.push(self.give_entry(chain, ARCHIVE)?);
            }
        }
        Ok(fixes)
    }

    fn give_entry(&self, chain: &Chain, attributes: u64) -> Result<Fix> {
        let notes = &mut Notes::silent();
        let number = match self.lookup(&self.inode(ROOT)?, FOUND, notes)? {
            Some(number) => number,
            None => self
                .create(Name { directory: ROOT, name: FOUND }, &NewNode::of(FileType::Directory))?,
        };
        let folder = self.inode(number)?;
        ensure!(folder.is_directory(), Error::NotADirectory.about(FOUND));
        let folder = self.directory(&folder)?;

        // Named by its first cluster, which no other chain has.
        let first = chain.nth(0).unwrap_or(Cluster::NONE);
        let mut name = format!("{:08X}.CHK", first.0).into_bytes();
        while self.find(folder, &name, notes)?.is_some() {
            name.insert(0, b'_');
        }

        let mut record = self.new_record(attributes, &Default::default());
        self.set_first_cluster(&mut record, first);
        if attributes == ARCHIVE {
            let size = chain.length() * self.geometry.cluster_size();
            entry::SIZE.set(&mut record, size.min(entry::SIZE.largest()));
        }
        let slot = self.add_entry(folder, &name, record)?;
        if attributes == DIRECTORY {
            self.claim(first, Directory { first, entry: Some(slot) });
            self.set_dots(self.number_of(slot)?, number)?;
        }
        let path = [b"/", FOUND, b"/", &name].concat();
        Ok(Fix::new(Done::Adopted { path, clusters: chain.length() }))
    }
}

impl Repair for Fat {
    fn check_repairable(&self) -> Result<()> {
        ensure!(self.volume.blocks_present() >= self.block_count(), Fault::Truncated);
        Ok(())
    }

    fn mend(&self, finding: &Finding) -> Result<Option<Fix>> {
        if let (Some(ChainFault::Outside { number: 0 }), Some(number)) =
            (finding.message.get(), finding.inode)
            && number != ROOT
        {
            self.release_inode(number)?;
            self.indexes.take();
            return Ok(Some(Fix::new(Done::Hollow)));
        }

        let Some(flaw) = finding.message.get::<Flaw>() else { return Ok(None) };
        let done = match flaw {
            Flaw::BootSector => {
                self.volume.write(
                    BlockNo(0),
                    &self.volume.block(self.boot_sector, Role::Boot)?,
                    Role::Boot,
                )?;
                Done::BootRestored
            }
            Flaw::SmallTable { .. } => {
                let sectors = self.geometry.end().0;
                self.volume.modify(BlockNo(0), Role::Boot, |bytes| {
                    let field = if boot::TOTAL_16.get(bytes) == 0 {
                        boot::TOTAL_32
                    } else {
                        boot::TOTAL_16
                    };
                    field.set(bytes, sectors);
                })?;
                Done::Shrunk { sectors }
            }
            Flaw::Dirty { .. } => self.lower_dirty_flags().and(Ok(Done::Cleaned))?,
            Flaw::TablesDiffer { copy, .. } => {
                for sector in self.stale_sectors(self.geometry.fat(copy - 1).start)? {
                    self.mirror(sector..sector + 1)?;
                }
                Done::Mirrored
            }
            _ => return finding.inode.map_or(Ok(None), |number| self.mend_file(flaw, number)),
        };
        Ok(Some(Fix::new(done)))
    }

    fn mend_bookkeeping(&self, _: &Census, used: &RangeSet<u64>) -> Result<Vec<Fix>> {
        let mut lost = RangeSet::new();
        self.scan_table(self.geometry.clusters(), |cluster, value| {
            if value != 0 && !used.contains(&self.geometry.sector_of(Cluster(cluster)).0) {
                lost.insert(cluster..cluster + 1);
            }
        })?;
        let fixes = self.adopt(self.close_lost_chains(&lost)?)?;
        self.update_hints(None)?;
        Ok(fixes)
    }

    /// Once two chains meet they go on together, so all from there is copied.
    fn copy_shared(&self, file: &Inode, contested: &mut Contested) -> Result<bool> {
        let Some(first) = self.chain_start_of(file) else { return Ok(false) };
        let chain = self.chain(first)?;
        let sectors = |cluster: Cluster| self.geometry.sectors_of(&(cluster.0..cluster.0 + 1));
        let Some(own) = chain.clusters().position(|cluster| contested.must_copy(sectors(cluster)))
        else {
            return Ok(false);
        };

        // A copy of a directory would share all that is in it, so that gets only what is its own.
        let size = if file.is_directory() { 0 } else { file.size };
        let wanted = size
            .div_ceil(self.geometry.cluster_size())
            .min(chain.length())
            .saturating_sub(own as u64);
        let mut copy = Chain::default();
        self.lengthen(&mut copy, wanted)?;
        ensure!(copy.length() == wanted, disk_full());
        for (from, to) in chain.clusters().skip(own).zip(copy.clusters()) {
            let mut bytes = vec![0; self.geometry.cluster_size() as usize];
            self.volume.read(
                sectors(from).start.start(self.geometry.sector_size),
                &mut bytes,
                file.role(),
            )?;
            self.volume.write(sectors(to).start, &bytes, file.role())?;
        }

        match (own as u64).checked_sub(1).and_then(|index| chain.nth(index)) {
            Some(last) => self.set_link(last.0, copy.nth(0).map_or(Link::End, Link::Next))?,
            None => self.restart_chain(file, copy.nth(0).unwrap_or(Cluster::NONE))?,
        }
        self.chains.take();
        Ok(true)
    }

    /// A cluster that the chain runs into, though the table calls it free, is taken to be its last.
    fn cut_broken(&self, file: &Inode) -> Result<Fix> {
        let first = self.chain_start_of(file).unwrap_or(Cluster::NONE);
        let mut chain = Chain::clone(&*self.chain(first)?);
        let is_short = file.is_directory() && chain.length() == 0
            || chain.length() * self.geometry.cluster_size() < file.size;
        if let Some(ChainFault::IntoFree { cluster }) = chain.fault
            && is_short
        {
            chain.push(cluster.0..cluster.0 + 1);
        }

        match chain.last() {
            Some(last) => self.set_link(last, Link::End)?,
            None if file.is_directory() => {
                self.restart_chain(file, self.grow_directory(Cluster::NONE, file.number)?)?
            }
            None => self.restart_chain(file, Cluster::NONE)?,
        }
        self.chains.take();
        self.space.take();
        self.update_hints(None)?;

        let done = Done::Ended { kept: chain.length() };
        let is_whole = chain.length() * self.geometry.cluster_size() >= file.size && !is_short;
        Ok(if is_whole { Fix::new(done) } else { Fix::altering(file.number, done) })
    }

    fn rename_entry(&self, place: EntryPlace, _: &Inode, name: &[u8]) -> Result<()> {
        let directory = self.directory(&self.inode(place.directory)?)?;
        self.reenter(directory, self.slot_at(place), &name::made_valid(name)).map(drop)
    }

    /// Only for an entry that describes no file, such as a second `.`.
    fn drop_entry(&self, place: EntryPlace) -> Result<()> {
        self.indexes.take();
        self.edit_slot(self.slot_at(place), |record| record[0] = DELETED)
    }

    /// A file whose entry is in one of the first two slots keeps it, further on.
    fn set_dots(&self, number: InodeNo, parent: InodeNo) -> Result<()> {
        let directory = self.directory(&self.inode(number)?)?;
        let start = self.first_slot(directory.first);
        let mut displaced = Vec::new();
        self.search_slots(directory, false, &mut |found| {
            // An entry whose name is ruined but which leads here is one of the two.
            let leads_here = kind_of(found.record) == FileType::Directory && found.index < 2;
            if found.is_file() && found.index < 2 && !leads_here {
                displaced.push((found.name.to_vec(), *found.record));
            }
            Ok(if found.index < 1 { Next::GoOn } else { Next::Stop })
        })?;

        let above = self.directory(&self.inode(parent)?)?.first;
        let template = self.new_record(DIRECTORY, &Default::default());
        self.write_dots(start, directory.first, above, template)?;
        self.indexes.take();
        for (name, record) in displaced {
            self.add_entry(directory, &name::made_valid(&name), record)?;
        }
        Ok(())
    }
}
