//! Mending the chain of a file that still has its entry.

use crate::base::Result;
use crate::base::text::counted;
use crate::fs::fat::Fat;
use crate::fs::fat::chain::Chain;
use crate::fs::fat::directory::Slot;
use crate::fs::fat::entries::state_of;
use crate::fs::fat::faults::ChainFault;
use crate::fs::fat::geometry::Cluster;
use crate::fs::fat::layout::*;
use crate::fs::fat::table::Link;
use crate::fs::{Contested, EntryState, Fix, Inode, disk_full};

messages! {
    enum Done {
        Ended { kept: u64 }
            => "ended the chain after the {} that could be followed", counted(*kept, "cluster");
    }
}

impl Fat {
    /// Points the entry or the boot sector that starts a file's chain elsewhere.
    fn restart_chain(&self, file: &Inode, first: Cluster) -> Result<()> {
        if file.number != ROOT {
            return self.edit_slot(self.slot_of(file.number)?, |record| {
                self.set_first_cluster(record, first)
            });
        }
        self.edit_boot_sectors(|bytes| boot32::ROOT_CLUSTER.set(bytes, first.0.into()))
    }

    /// Whether a cluster has more entries in it than noise.
    fn holds_entries(&self, cluster: Cluster) -> Result<bool> {
        let start = self.first_slot(cluster).0;
        let (mut entries, mut noise) = (0, 0);
        for slot in start..start + self.geometry.cluster_size() / ENTRY_SIZE as u64 {
            let record = self.read_slot(Slot(slot))?;
            match state_of(&record) {
                EntryState::Live | EntryState::Label if self.is_noise(&record) => noise += 1,
                EntryState::Live => entries += 1,
                _ => {}
            }
        }
        Ok(entries > noise)
    }

    /// Once two chains meet they go on together, so all from there is copied.
    pub(super) fn copy_shared_tail(&self, file: &Inode, contested: &mut Contested) -> Result<bool> {
        let Some(first) = self.chain_start_of(file) else { return Ok(false) };
        let chain = self.chain(first)?;
        if chain.length() == 0 {
            return Ok(false);
        }
        let sectors = |cluster: Cluster| self.geometry.sectors_of(&(cluster.0..cluster.0 + 1));
        // It must not win the chain of the directory that it stood for.
        if contested.blocks.overlaps(&sectors(first).range()) && self.is_ruined_dot(file)? {
            return self.restart_chain(file, Cluster::NONE).and(Ok(true));
        }
        let mut own = None;
        for (index, cluster) in chain.clusters().enumerate() {
            // A directory gives up a shared cluster that it has no entries in.
            let is_contested = contested.blocks.overlaps(&sectors(cluster).range());
            let gives_up = is_contested && file.is_directory() && !self.holds_entries(cluster)?;
            if gives_up || contested.must_copy(sectors(cluster)) {
                own = Some(index);
                break;
            }
        }
        let Some(own) = own else { return Ok(false) };

        // A copy of a directory would share all that is in it, so that gets only what is its own.
        let size = if file.is_directory() { 0 } else { file.size };
        let mut wanted = size
            .div_ceil(self.geometry.cluster_size())
            .min(chain.length())
            .saturating_sub(own as u64);
        if contested.may_go_without && wanted > self.count_free()? {
            contested.gone_without.push(file.number);
            wanted = 0;
        }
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

    /// A cluster that the chain runs into, though the table calls it free or bad, is taken to be its
    /// last.
    pub(super) fn end_broken_chain(&self, file: &Inode) -> Result<Fix> {
        let first = self.chain_start_of(file).unwrap_or(Cluster::NONE);
        let mut chain = Chain::clone(&*self.chain(first)?);
        let is_short =
            file.is_directory() || chain.length() * self.geometry.cluster_size() < file.size;
        if let Some(ChainFault::IntoFree { cluster } | ChainFault::IntoBad { cluster }) =
            chain.fault
            && is_short
            && (!file.is_directory() || self.holds_entries(cluster)?)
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
}
