//! Chains that no entry leads to.
//!
//! An entry is all that there is of a file but its chain. So such a chain is a lost file, and gets
//! a new entry in `FOUND.000`, as it would from Windows.

use rangemap::RangeSet;
use rustc_hash::FxHashSet;

use crate::base::text::{counted, escape};
use crate::base::{BlockNo, InodeNo, Notes, Result, Role, is_zero};
use crate::fs::common::chains::lost_chains;
use crate::fs::fat::Fat;
use crate::fs::fat::chain::Chain;
use crate::fs::fat::directory::{Directory, Slot};
use crate::fs::fat::geometry::Cluster;
use crate::fs::fat::layout::*;
use crate::fs::fat::name::ShortName;
use crate::fs::fat::table::Link;
use crate::fs::{Census, Change, EntryState, FileSystem, FileType, Fix, Name, NewNode, Next};

const FOUND: &[u8] = b"FOUND.000";

messages! {
    enum Done {
        Unmasked { name: Vec<u8> }
            => "made the label {} a file again, since it leads to these clusters", escape(name);
        Adopted { path: Vec<u8>, clusters: u64 }
            => "{} that no entry led to may be a lost file, and became {}",
                counted(*clusters, "cluster"), escape(path);
    }
}

impl Fat {
    pub(super) fn adopt_lost_chains(
        &self,
        census: &Census,
        used: &RangeSet<u64>,
    ) -> Result<Vec<Fix>> {
        let mut lost = RangeSet::new();
        self.scan_table(self.geometry.clusters(), |cluster, value| {
            if value != 0 && !used.contains(&self.geometry.sector_of(Cluster(cluster)).0) {
                lost.insert(cluster..cluster + 1);
            }
        })?;
        let unmasked = self.unmask_labels(census, &lost)?;
        if !unmasked.is_empty() {
            return Ok(unmasked);
        }
        let fixes = self.adopt(self.close_lost_chains(&lost)?)?;
        self.update_hints(None)?;
        Ok(fixes)
    }

    /// A label has no clusters. One that leads to a lost chain is a file with a wrong attribute.
    fn unmask_labels(&self, census: &Census, lost: &RangeSet<u32>) -> Result<Vec<Fix>> {
        let mut labels = Vec::new();
        let directories = census.inodes.iter().filter(|seen| seen.kind == FileType::Directory);
        for seen in directories.filter(|_| !lost.is_empty()) {
            self.search_slots(
                self.directory(&self.fetch_inode(seen.number)?)?,
                false,
                &mut |found| {
                    let first = self.first_cluster(found.record);
                    if found.state == EntryState::Label && lost.contains(&first.0) {
                        labels.push((found.slot, first, ShortName::of(found.record)));
                    }
                    Ok(Next::GoOn)
                },
            )?;
        }

        let mut fixes = Vec::new();
        for (slot, first, name) in labels {
            let is_directory = self.parent_of_lost(&*self.chain(first)?)?.is_some();
            let attributes = if is_directory { DIRECTORY } else { ARCHIVE };
            self.edit_slot(slot, |record| entry::ATTRIBUTES.set(record, attributes))?;
            fixes.push(Fix::new(Done::Unmasked { name: name.text(self.page) }));
        }
        Ok(fixes)
    }

    /// The chains among these clusters. Each is ended where it leaves them, or meets another.
    fn close_lost_chains(&self, lost: &RangeSet<u32>) -> Result<Vec<Chain>> {
        let mut cursor = self.cursor();
        let found = lost_chains(lost, &mut |cluster| match cursor.link(cluster)? {
            Link::Next(next) => Ok(Some(next.0)),
            _ => Ok(None),
        })?;

        let mut chains = Vec::new();
        for clusters in found {
            let mut chain = Chain::default();
            for cluster in clusters {
                chain.push(cluster..cluster + 1);
            }
            if let Some(last) = chain.last()
                && self.cursor().link(last)? != Link::End
            {
                self.set_link(last, Link::End)?;
            }
            chains.push(chain);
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

    /// `FOUND.000`, made if need be, and its path. With no cluster to spare, the root has to do.
    fn shelter(&self) -> Result<(InodeNo, Vec<u8>)> {
        if self.count_free()? == 0 {
            return Ok((ROOT, Vec::new()));
        }
        let number = match self.lookup(&self.fetch_inode(ROOT)?, FOUND, &mut Notes::silent())? {
            Some(number) => number,
            None => self
                .create(Name { directory: ROOT, name: FOUND }, &NewNode::of(FileType::Directory))?,
        };
        let is_usable = self.fetch_inode(number)?.is_directory();
        Ok(if is_usable { (number, [b"/", FOUND].concat()) } else { (ROOT, Vec::new()) })
    }

    fn give_entry(&self, chain: &Chain, attributes: u64) -> Result<Fix> {
        let notes = &mut Notes::silent();
        let (number, above) = self.shelter()?;
        let folder = self.directory_numbered(number)?;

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
            self.restore_dots(self.number_of(slot)?, number)?;
        }
        let path = [&above[..], b"/", &name].concat();
        Ok(Fix::new(Done::Adopted { path, clusters: chain.length() }))
    }
}
