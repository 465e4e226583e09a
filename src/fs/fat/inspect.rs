//! The structures of FAT, for the views.

use std::ops::Range;

use rangemap::{RangeMap, RangeSet};
use rustc_hash::FxHashMap;

use super::Fat;
use super::directory::Slot;
use super::entries::{NameReader, is_piece, kind_of, state_of};
use super::evidence::Spares;
use super::faults::ChainFault;
use super::geometry::{Cluster, Source, Width};
use super::layout::*;
use super::name::ShortName;
use super::table::Link;
use crate::base::clock::Time;
use crate::base::record::{Encoding, Field, Record, Title, flag_names};
use crate::base::{BlockNo, FileBlock, InodeNo, Line, Notes, Result, Role, Run, text};
use crate::fs::common::{only_group_zero, views};
use crate::fs::{
    Entry, EntryState, Fact, FileSystem, FileType, Grid, Inode, InodePlace, InodeVisitor, Inspect,
    Pointee, Scan, Step, StepVisitor, Value, WHOLE_FILE,
};

/// A pass over all files follows at most this many times the clusters that there are.
const MOST_PASSES: u64 = 8;

impl Fat {
    /// Counts a chain towards what one pass over all files may follow.
    fn is_within_budget(&self, clusters: u64) -> bool {
        self.clusters_followed.set(self.clusters_followed.get() + clusters);
        self.clusters_followed.get()
            <= MOST_PASSES * u64::from(self.geometry.clusters().end) + (1 << 20)
    }

    /// For each cluster, the path of a file whose chain has it.
    fn owners(&self) -> Result<RangeMap<u32, Vec<u8>>> {
        let mut starts = vec![(self.geometry.root_cluster.unwrap_or(Cluster::NONE), b"/".to_vec())];
        let mut directories: FxHashMap<u64, Vec<u8>> = FxHashMap::default();
        self.each_file(&mut |directory, found| {
            let above = directory.entry.and_then(|slot| directories.get(&slot.0));
            // The top of a very deep path is left out.
            let above = above.map_or(&[][..], |path| &path[path.len().saturating_sub(1024)..]);
            let path = [above, b"/", found.name].concat();
            if kind_of(found.record) == FileType::Directory {
                directories.insert(found.slot.0, path.clone());
            }
            starts.push((self.first_cluster(found.record), path));
        })?;

        let mut owners = RangeMap::new();
        self.clusters_followed.set(0);
        for (first, path) in starts {
            let chain = self.chain(first)?;
            ensure!(self.is_within_budget(chain.length()), ChainFault::Tangled);
            owners.extend(chain.stretches.iter().map(|run| (run.clusters.clone(), path.clone())));
        }
        Ok(owners)
    }

    /// A row for each stretch of entries that lead one to the next, or are all free or all bad.
    fn fat_table(&self) -> Result<Grid> {
        let width = self.geometry.width;
        let owners = self.owners()?;
        let mut stretches: Vec<(Range<u32>, u32)> = Vec::new();
        self.scan_table(0..self.geometry.clusters().end, |cluster, value| {
            let link = width.link(value);
            match stretches.last_mut() {
                Some((stretch, last))
                    if stretch.start >= Cluster::FIRST.0 && {
                        let is_alike = matches!(link, Link::Free | Link::Bad) && value == *last;
                        let is_chained =
                            *last == cluster && !matches!(link, Link::Free | Link::Bad);
                        is_alike || is_chained && owners.get(&cluster) == owners.get(&stretch.start)
                    } =>
                {
                    (stretch.end, *last) = (cluster + 1, value)
                }
                _ => stretches.push((cluster..cluster + 1, value)),
            }
        })?;

        let mut rows = Vec::new();
        for (stretch, value) in stretches {
            let is_reserved = stretch.start < Cluster::FIRST.0;
            let state = match width.link(value) {
                _ if is_reserved => "reserved",
                Link::Free => "free",
                Link::Next(_) => "link",
                Link::Bad => "bad",
                Link::End => "end",
            };
            rows.push(vec![
                Value::Number(stretch.start.into()),
                Value::Number(stretch.len() as u64),
                Value::Number(value.into()),
                state.into(),
                (!is_reserved).then_some(self.geometry.sector_of(Cluster(stretch.start)).0).into(),
                owners.get(&stretch.start).cloned().map(Value::Name).into(),
            ]);
        }
        Ok(Grid { columns: &["Cluster", "Count", "Next", "State", "Disk block", "File"], rows })
    }

    /// The bytes of the boot sector's extended record, if it has one.
    pub(super) fn extended_record<'a>(&self, boot_sector: &'a [u8]) -> Option<&'a [u8]> {
        let record = &boot_sector[self.geometry.width.extended_at()..];
        let is_signed = extended::SIGNATURE.get(record) == EXTENDED_SIGNATURE;
        (is_signed && self.source != Source::MediaByte).then_some(record)
    }

    fn boot_record(&self, bytes: &[u8]) -> Record {
        let mut record = Record::new("boot sector", bytes, boot::FIELDS);
        let fields = record.fields.to_mut();
        if self.geometry.width == Width::Fat32 {
            fields.extend(boot32::FIELDS);
        }
        if self.extended_record(bytes).is_some() {
            let start = self.geometry.width.extended_at();
            fields.extend(
                extended::FIELDS
                    .iter()
                    .map(|field| Field { offset: start + field.offset, ..*field }),
            );
        }
        fields.push(trailer::SIGNATURE);
        record
    }

    fn table_records(&self, block: BlockNo, bytes: &[u8]) -> Vec<Record> {
        let into_tables = block - self.geometry.fat(0).start;
        let title = Title::Numbered("FAT", into_tables / self.geometry.fat_sectors + 1);
        let start = into_tables % self.geometry.fat_sectors * self.geometry.sector_size;
        let bits = self.geometry.width.bits();
        let record = |range: Range<usize>, fields, encoding| {
            let first = (start + range.start as u64) * 8 / bits;
            let record = Record::new(title.clone(), &bytes[range.clone()], fields).at(range.start);
            record.ending_in(encoding).counting_from(first)
        };

        if self.geometry.width != Width::Fat12 {
            let each = bits as usize / 8;
            return vec![record(
                0..bytes.len(),
                table_sector::FIELDS,
                Encoding::Array(bytes.len() / each, each),
            )];
        }
        let head = (start.next_multiple_of(3) - start) as usize;
        let pairs = (bytes.len() - head) / 3;
        let tail = head + 3 * pairs;
        let mut records = vec![
            record(0..head, split_pair::FIELDS, Encoding::Bytes(head)),
            record(head..tail, table_sector::FIELDS, Encoding::Packed12(2 * pairs)),
            record(tail..bytes.len(), split_pair::FIELDS, Encoding::Bytes(bytes.len() - tail)),
        ];
        records.retain(|record| !record.bytes.is_empty());
        records
    }

    /// A sector does not hold all of every long name, so its entries go by their short ones.
    fn slot_records(&self, block: BlockNo, bytes: &[u8]) -> Vec<Record> {
        let mut records = Vec::new();
        for (index, record) in bytes.as_chunks::<ENTRY_SIZE>().0.iter().enumerate() {
            let state = state_of(record);
            if state == EntryState::Unused {
                continue;
            }
            let mut reader = NameReader::new(self.page);
            let (name, _) = reader.read(record, true);
            let offset = index * ENTRY_SIZE;
            let entry = Entry {
                name,
                inode: ROOT,
                kind: None,
                state,
                block,
                offset,
                length: ENTRY_SIZE,
                slack: 0,
            };
            let fields = if is_piece(record) { piece::FIELDS } else { entry::FIELDS };
            let mut decoded = views::entry_record(&entry, bytes, 0, fields);
            decoded.is_leftover = record[0] == DELETED;
            records.push(decoded);
        }
        records
    }

    /// The sectors of the clusters whose entries pass a test.
    fn sectors_where(&self, clusters: Range<u32>, test: impl Fn(Link) -> bool) -> Result<Vec<Run>> {
        let mut stretches: Vec<Range<u32>> = Vec::new();
        self.scan_table(clusters, |cluster, value| match stretches.last_mut() {
            _ if !test(self.geometry.width.link(value)) => {}
            Some(last) if last.end == cluster => last.end += 1,
            _ => stretches.push(cluster..cluster + 1),
        })?;
        Ok(stretches.iter().map(|stretch| self.geometry.sectors_of(stretch)).collect())
    }
}

impl Inspect for Fat {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        if number == ROOT {
            notes.say(|| match self.geometry.root_cluster {
                Some(first) => {
                    format!("the boot sector says that its chain starts at cluster {first}")
                }
                None => format!("it follows the FATs, in {}", self.geometry.fixed_root().label()),
            });
        }
        let slot = self.slot_of(number)?;
        let (block, offset) = self.place_of(slot);
        if !self.is_far(slot.0) {
            notes.work_out(|| {
                let working = format!(
                    "its number is its place: ({block} × {} + {offset}) / 32",
                    self.geometry.sector_size
                );
                Line::equation(working, number)
            });
        }
        Ok(InodePlace::in_row(block, offset / ENTRY_SIZE, ENTRY_SIZE))
    }

    fn inode_fields(&self) -> &'static [Field] {
        entry::FIELDS
    }

    fn inode_role(&self, number: InodeNo) -> Role {
        self.slot_of(number).map_or(Role::Directory(ROOT), |slot| self.role_at(slot))
    }

    fn inode_record(&self, number: InodeNo) -> Result<Record> {
        let record = self.read_slot(self.slot_of(number)?)?;
        let fields = if is_piece(&record) { piece::FIELDS } else { entry::FIELDS };
        Ok(Record::new(Title::Numbered("entry", number.0), &record, fields))
    }

    fn alias(&self, entry: &Entry) -> Option<Vec<u8>> {
        entry.kind?;
        let slot =
            Slot(entry.block.0 * self.slots_per_sector() + (entry.offset / ENTRY_SIZE) as u64);
        Some(ShortName::of(&self.read_slot(slot).ok()?).text(self.page))
    }

    fn inode_facts(&self, number: InodeNo, record: &[u8]) -> Vec<Fact> {
        if is_piece(record) {
            return vec![Fact::new("Piece of a long name", piece::ORDER.get(record) & !LAST_PIECE)];
        }
        let first = self.first_cluster(record);
        let has_chain = self.geometry.clusters().contains(&first.0);
        let attributes = flag_names(entry::ATTRIBUTES.get(record), ATTRIBUTE_NAMES);
        let inode = self.fetch_inode(number).ok();
        let time = |pick: fn(&Inode) -> Option<Time>| {
            inode.as_ref().and_then(pick).map(|moment| Value::Time(moment.seconds))
        };
        vec![
            Fact::new("Short name", text::quoted(&ShortName::of(record).text(self.page))),
            Fact::new("In use", state_of(record) == EntryState::Live),
            Fact::new("Attributes", attributes.join(" ")),
            Fact::new("Size", entry::SIZE.get(record)),
            Fact::new("First cluster", u64::from(first.0)),
            Fact::new("First disk block", has_chain.then_some(self.geometry.sector_of(first).0)),
            Fact::new("Created", time(|inode| inode.born)),
            Fact::new("Last access", time(|inode| inode.accessed)),
            Fact::new("Last modification", time(|inode| inode.modified)),
        ]
    }

    fn explain_steps(&self, inode: &Inode, block: FileBlock, steps: &[Step], notes: &mut Notes) {
        let Some(step) = steps.first().filter(|step| step.is_data()) else { return };
        let sector = step.disk_block(block);
        let Some(cluster) = self.geometry.cluster_of(sector) else {
            notes.work_out(|| {
                Line::equation(format!("disk block = {} + {block}", step.block), sector)
            });
            return;
        };

        let each = self.geometry.cluster_sectors;
        let (hops, within) = (block.0 / each, block.0 % each);
        notes.work_out(|| {
            Line::equation(format!("clusters to pass = {block} / {each}"), hops)
                .then(format!(", remainder {within}"))
        });
        if let Some(first) = self.chain_start_of(inode)
            && let Ok(chain) = self.chain(first)
        {
            notes.say(|| format!("the chain starts at cluster {first}"));
            views::explain_hops(hops, |hop| chain.nth(hop).map_or(0, |link| link.0.into()), notes);
        }
        notes.work_out(|| {
            let start = self.geometry.data_start();
            Line::equation(
                format!("disk block = {start} + (cluster {cluster} − 2) × {each} + {within}"),
                sector,
            )
        });
    }

    fn summary(&self) -> Vec<Fact> {
        let geometry = &self.geometry;
        let root = match geometry.root_cluster {
            Some(first) => format!("from cluster {first}"),
            None => {
                format!("{}, for {} entries", geometry.fixed_root().label(), geometry.root_entries)
            }
        };
        let tables: Vec<String> =
            (0..geometry.fats).map(|copy| geometry.fat(copy).label()).collect();
        vec![
            Fact::new("Cluster size", geometry.cluster_size()),
            Fact::new("Label", self.label().map(Value::Name)),
            Fact::new("FAT", tables.join(", ")),
            Fact::new("Root directory", root),
            Fact::new("Data", geometry.sectors_of(&geometry.clusters()).label()),
            Fact::new("Dirty", self.dirty_flags().ok().map(|places| !places.is_empty())),
        ]
    }

    fn label(&self) -> Option<Vec<u8>> {
        let (in_boot_sector, in_root) = self.labels().ok()?;
        in_root.or(in_boot_sector)
    }

    fn uuid(&self) -> Option<String> {
        let serial = self.serial().ok()??;
        Some(format!("{:04X}-{:04X}", serial >> 16, serial & 0xffff))
    }

    fn superblock(&self, group: Option<u32>) -> Result<Record> {
        only_group_zero(self, group)?;
        Ok(self.boot_record(&self.volume.block(self.source.block(), Role::Boot)?))
    }

    fn special_view(&self, command: &str) -> Option<Result<Grid>> {
        (command == views::FAT_VIEW.command).then(|| self.reading(Spares::new()).fat_table())
    }

    fn pointee(&self, record: &Record, field: &Field, value: u64) -> Option<Pointee> {
        let cluster = match field.name {
            "fsinfo_sector" | "backup_sector" | "reserved_sectors" => return Pointee::block(value),
            "cluster" => self.first_cluster(&record.bytes),
            "entry" | "root_cluster" | "next_free" => {
                Cluster(value as u32 & self.geometry.width.mask())
            }
            _ => return None,
        };
        let exists = self.geometry.clusters().contains(&cluster.0);
        exists.then(|| Pointee::Block(self.geometry.sector_of(cluster)))
    }

    fn decode(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        match role {
            Role::Boot => vec![self.boot_record(bytes)],
            Role::Reserved if Some(block) == self.geometry.fsinfo => {
                vec![Record::new("FSInfo", bytes, fsinfo::FIELDS)]
            }
            Role::Fat => self.table_records(block, bytes),
            Role::Directory(_) => self.slot_records(block, bytes),
            _ => Vec::new(),
        }
    }

    fn layout(&self) -> Result<Vec<(Run, Role)>> {
        let geometry = &self.geometry;
        let backup = geometry.backup.filter(|backup| Some(*backup) != geometry.fsinfo);
        let before_backup = backup.map_or(geometry.reserved, |backup| backup.0);
        let mut layout =
            vec![(BlockNo(0).into(), Role::Boot), ((1..before_backup).into(), Role::Reserved)];
        if let Some(backup) = backup {
            layout.extend([
                (backup.into(), Role::Boot),
                ((backup.0 + 1..geometry.reserved).into(), Role::Reserved),
            ]);
        }

        layout.extend((0..geometry.fats).map(|copy| (geometry.fat(copy), Role::Fat)));
        let is_used = geometry.root_cluster.is_none();
        layout.push((
            geometry.fixed_root(),
            if is_used { Role::Directory(ROOT) } else { Role::Reserved },
        ));
        for bad in self.sectors_where(geometry.clusters(), |link| link == Link::Bad)? {
            layout.push((bad, Role::Reserved));
        }
        layout.retain(|(run, _): &(Run, Role)| run.count > 0);
        Ok(layout)
    }

    fn each_inode(&self, _: Scan, visit: InodeVisitor) -> Result<()> {
        let mut slots = Vec::new();
        self.each_file(&mut |_, found| slots.push(found.slot))?;
        let mut numbers = vec![ROOT];
        for slot in slots {
            numbers.push(self.number_of(slot)?);
        }
        numbers.sort_unstable();

        self.clusters_followed.set(0);
        for number in numbers {
            match self.fetch_inode(number) {
                Err(error) if error.stops_command() => return Err(error),
                found => visit(number, found)?,
            }
            ensure!(self.is_within_budget(0), ChainFault::Tangled);
        }
        Ok(())
    }

    /// The fixed root is part of the layout.
    fn walk_held(&self, inode: &Inode, visit: StepVisitor) -> Result<()> {
        let Some(first) = self.chain_start_of(inode) else { return Ok(()) };
        self.is_within_budget(self.chain(first)?.length());
        self.walk(inode, WHOLE_FILE, visit)
    }

    fn marked_blocks(&self, within: Run) -> Result<RangeSet<u64>> {
        let all = self.geometry.clusters();
        let first = self.geometry.cluster_of(within.start).map_or(all.start, |cluster| cluster.0);
        let end = match self.geometry.cluster_of(within.end()) {
            Some(cluster) => cluster.0 + 1,
            None if within.end() < self.geometry.data_start() => first,
            None => all.end,
        };

        let used = self.sectors_where(first..end, |link| link != Link::Free)?;
        Ok(used
            .iter()
            .map(|run| run.range())
            .chain(std::iter::once(0..self.geometry.data_start().0))
            .collect())
    }
}
