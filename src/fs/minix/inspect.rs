//! Minix's structures, for the views.

use rangemap::RangeSet;

use super::Minix;
use super::layout::*;
use crate::base::numbers::overlap;
use crate::base::record::{Field, Record};
use crate::base::{BlockNo, FileBlock, InodeNo, Notes, Result, Role, Run};
use crate::fs::common::slots::Slots;
use crate::fs::common::{bitmap, only_group_zero, views};
use crate::fs::{Fact, Inode, InodePlace, InodeVisitor, Inspect, Pointee, Scan, Step, Value};

impl Minix {
    /// The superblock, in the bytes of its block.
    fn super_record(&self, bytes: &[u8]) -> Record {
        let (_, offset) = self.geometry.superblock();
        let bytes = &bytes[offset..][..SUPERBLOCK_SIZE as usize];
        Record::new("superblock", bytes, self.geometry.dialect.super_record()).at(offset)
    }

    fn entry_records(&self, block: BlockNo, bytes: &[u8]) -> Vec<Record> {
        let dialect = self.geometry.dialect;
        let fields = vec![dialect.entry_inode(), dialect.entry_name()];
        let records = views::slot_records(self.slot_layout().parse(block, bytes), bytes, &[]);
        records
            .into_iter()
            .map(|record| Record { fields: fields.clone().into(), ..record })
            .collect()
    }
}

impl Inspect for Minix {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        self.place_of(number, notes)
    }

    fn inode_fields(&self) -> &'static [Field] {
        self.geometry.dialect.inode_record()
    }

    fn inode_facts(&self, number: InodeNo, record: &[u8]) -> Vec<Fact> {
        let (file, fields) = (self.decode_inode(number, record), &self.fields);
        let mut facts = vec![
            views::mode_fact(fields.mode.get(record), file.kind),
            Fact::new("Size", file.size),
            views::owner_fact(fields.uid.get(record), fields.gid.get(record)),
            Fact::new("Links", fields.links.get(record)),
        ];
        let times = [
            ("Last access", file.accessed),
            ("Last modification", file.modified),
            ("Last change", file.changed),
        ];
        for (label, time) in times {
            facts.extend(time.map(|time| Fact::new(label, Value::Time(time.seconds))));
        }

        if let Some(device) = file.device {
            facts.push(Fact::new("Device", format!("{}, {}", device.major, device.minor)));
            return facts;
        }
        let zones = fields.zone.values(record);
        let (direct, indirect) = zones.split_at(DIRECT_ZONES);
        let labels = ["Single indirect zone", "Double indirect zone", "Triple indirect zone"];
        facts.extend(views::pointer_facts("Direct zones", direct));
        facts.extend(labels.into_iter().zip(indirect).map(|(label, zone)| Fact::new(label, *zone)));
        facts
    }

    fn explain_steps(&self, _: &Inode, block: FileBlock, steps: &[Step], notes: &mut Notes) {
        let zone = self.geometry.zone_blocks();
        if zone > 1 {
            notes.say(|| format!("a zone has {zone} blocks, so each pointer is shown × {zone}"));
        }
        self.geometry.dialect.shape().explain(self.geometry.block_size, block, steps, notes);
        if zone > 1 && steps.last().is_some_and(Step::is_data) {
            notes.say(|| format!("file block {block} is block {} of that zone", block.0 % zone));
        }
    }

    fn summary(&self) -> Vec<Fact> {
        let geometry = &self.geometry;
        let order = if geometry.dialect.is_big_endian { "big-endian" } else { "little-endian" };
        vec![
            Fact::new("Byte order", order),
            Fact::new("Longest name", geometry.dialect.name_length as u64),
            Fact::new("Zone size", geometry.block_size << geometry.shift),
            Fact::new("Zones", geometry.zones),
            Fact::new("First data zone", geometry.first_zone),
            Fact::new("Inode bitmap", geometry.inode_map().label()),
            Fact::new("Zone bitmap", geometry.zone_map().label()),
            Fact::new("Inode table", geometry.inode_table().label()),
            Fact::new("Data", geometry.data_blocks().label()),
        ]
    }

    fn superblock(&self, group: Option<u32>) -> Result<Record> {
        only_group_zero(self, group)?;
        let (block, _) = self.geometry.superblock();
        Ok(self.super_record(&self.volume.block(block, Role::Superblock)?))
    }

    fn pointee(&self, _: &Record, field: &Field, value: u64) -> Option<Pointee> {
        match field.name {
            "i_zone" | "pointer" | "zone" | "s_firstdatazone" => {
                Pointee::block(value.saturating_mul(self.geometry.zone_blocks()))
            }
            "inode" => Pointee::inode(value),
            _ => None,
        }
    }

    fn decode(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        let geometry = &self.geometry;
        let first_bit = |map: Run| (block - map.start) * geometry.bits_per_block();
        match role {
            Role::Superblock => vec![self.super_record(bytes)],
            Role::InodeBitmap(_) => {
                let first = first_bit(geometry.inode_map());
                vec![bitmap::record(role, bytes, bitmap::inodes::FIELDS, first)]
            }
            Role::BlockBitmap(_) => {
                let first = first_bit(geometry.zone_map()) + geometry.first_zone - 1;
                vec![bitmap::record(role, bytes, zone_map::FIELDS, first)]
            }
            Role::InodeTable(_) => {
                let first = (block - geometry.inode_table().start) * geometry.inodes_per_block();
                let size = geometry.dialect.inode_size() as usize;
                views::inode_records(bytes, first + 1, size, self.inode_fields())
            }
            Role::Indirect(..) => vec![geometry.dialect.shape().record(role, bytes)],
            Role::Directory(_) => self.entry_records(block, bytes),
            _ => Vec::new(),
        }
    }

    /// With large blocks the superblock shares block 0 with the boot code, and block 1 is idle.
    fn layout(&self) -> Result<Vec<(Run, Role)>> {
        let geometry = &self.geometry;
        let [first, second] = match geometry.block_size {
            SMALL_BLOCK => [Role::Boot, Role::Superblock],
            _ => [Role::Superblock, Role::Reserved],
        };
        let gap = geometry.inode_table().end().0..geometry.data_blocks().start.0;

        let mut parts = vec![
            (BlockNo(0).into(), first),
            (BlockNo(1).into(), second),
            (geometry.inode_map(), Role::InodeBitmap(None)),
            (geometry.zone_map(), Role::BlockBitmap(None)),
            (geometry.inode_table(), Role::InodeTable(None)),
        ];
        if !gap.is_empty() {
            parts.push((gap.into(), Role::Reserved));
        }
        Ok(parts)
    }

    /// Early Linux frees an inode in the bitmap alone, and leaves it looking like a file. So one
    /// that the bitmap calls free counts only if a path leads to it.
    fn each_inode(&self, scan: Scan, visit: InodeVisitor) -> Result<()> {
        let map = &self.inode_map;
        let marked: RangeSet<u64> =
            map.runs(&self.volume, map.bits.clone(), true)?.into_iter().collect();
        let mut reachable = None;

        views::visit_inodes(self, 1..map.bits.end, &mut |number, inode| {
            if !marked.contains(&number.0) {
                if scan == Scan::Everything && reachable.is_none() {
                    reachable = Some(self.reachable()?);
                }
                if !reachable.as_ref().is_some_and(|all| all.contains(&number)) {
                    return Ok(());
                }
            }
            visit(number, inode)
        })
    }

    /// What lies before the first data zone has no bit, and counts as used.
    fn marked_blocks(&self, within: Run) -> Result<RangeSet<u64>> {
        let data = self.geometry.data_blocks();
        let mut marked = RangeSet::new();
        marked.insert(0..data.start.0);

        let wanted = overlap(&within.range(), &data.range());
        if !wanted.is_empty() {
            let runs = self.zone_map.runs(&self.volume, self.bits_of(wanted.into())?, true)?;
            marked.extend(runs.into_iter().map(|bits| self.blocks_of(bits).range()));
        }
        Ok(marked)
    }

    fn inode_in_use(&self, number: InodeNo) -> Result<bool> {
        self.inode_map.is_used(&self.volume, self.inode_bit(number)?)
    }
}
