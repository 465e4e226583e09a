//! The structures of XFS, for the views and for `check`.

use std::ops::Range;

use rangemap::RangeSet;

use super::Xfs;
use super::extents::MAP_NODE;
use super::groups::GROUP_TREE;
use super::inodes::Side;
use super::layout::*;
use crate::base::record::{Encoding, Field, Record, Show, Title, flag_names};
use crate::base::{BlockNo, FileBlock, InodeNo, Notes, Result, Role, Run, if_sound, text};
use crate::fs::common::{length, reachable, views};
use crate::fs::{
    Code, DirectoryPage, Fact, FileSystem, Findings, Grid, Inode, InodePlace, InodeVisitor,
    Inspect, Next, Pointee, Scan, Step, StepKind, StepVisitor, Value, Verify, WHOLE_FILE,
};

const KEYS: Field = Field {
    name: "keys",
    offset: 0,
    encoding: Encoding::BeArray(0, 8),
    show: Show::Decimal,
    meaning: "the first file block under each pointer",
};
const POINTERS: Field =
    Field { name: "ptrs", meaning: "the group and block of each node below", ..KEYS };

errors! {
    enum Fault {
        Invalid NoGroup { groups: u64 } => "there are only {groups} allocation groups";
    }
}

/// The keys and pointers of a node of a block map, whose body lies here in its record.
fn branch_fields(body: Range<usize>, count: u64) -> [Field; 2] {
    let room = body.len() / 16;
    let encoding = Encoding::BeArray(room.min(count as usize), 8);
    [
        Field { offset: body.start, encoding, ..KEYS },
        Field { offset: body.start + 8 * room, encoding, ..POINTERS },
    ]
}

fn extent_records(
    bytes: &[u8],
    start: usize,
    count: u64,
    title: impl Fn(u64) -> Title,
) -> Vec<Record> {
    let describe = |(index, record)| {
        Record::new(title(index), record, extent::FIELDS).at(start + index as usize * EXTENT_SIZE)
    };
    (0..count).zip(bytes.chunks_exact(EXTENT_SIZE)).map(describe).collect()
}

impl Xfs {
    fn described(&self, number: InodeNo, bytes: &[u8]) -> Record {
        let mut record = Record::new(Title::Inode(number), bytes, inode::FIELDS);
        let fields = record.fields.to_mut();
        fields.extend(if self.is_version_5 { inode_5::FIELDS } else { &[] });
        match self.fork_in(bytes, Side::Data) {
            Some((fork, TREE, _)) if fork.len() > 4 => {
                let [level, count] = [node::LEVEL, node::COUNT]
                    .map(|it| Field { offset: fork.start + it.offset - 4, ..it });
                fields.extend([level, count]);
                fields.extend(branch_fields(fork.start + 4..fork.end, count.get(bytes)));
            }
            Some((fork, LIST, count)) if count > 0 => {
                let encoding =
                    Encoding::Bytes(fork.len().min(count.min(128) as usize * EXTENT_SIZE));
                fields.push(Field {
                    name: "di_bmx",
                    offset: fork.start,
                    encoding,
                    show: Show::Hex,
                    meaning: "its extents, of 128 bits each",
                });
            }
            _ => {}
        }
        record
    }

    /// Each inode in a block, and if `apart` each extent in those.
    fn inode_records(&self, block: BlockNo, bytes: &[u8], apart: bool) -> Vec<Record> {
        let (size, group_blocks) =
            (self.get(superblock::INODE_SIZE) as usize, self.get(superblock::GROUP_BLOCKS));
        let pointer =
            (block.0 / group_blocks) << self.get(superblock::GROUP_BITS) | (block.0 % group_blocks);
        let mut records = Vec::new();
        for (index, bytes) in
            bytes.chunks(size).enumerate().filter(|(_, it)| inode::MODE.get(it) != 0)
        {
            let number = InodeNo((pointer << self.get(superblock::INODE_BITS)) + index as u64);
            let mut record = self.described(number, bytes).at(index * size);
            let mut parts = Vec::new();
            if let Some((fork, LIST, count @ 1..)) =
                self.fork_in(bytes, Side::Data).filter(|_| apart)
            {
                record.fields.to_mut().pop();
                parts =
                    extent_records(&bytes[fork.clone()], index * size + fork.start, count, |it| {
                        Title::InInode(number, "extent", it)
                    });
            }
            records.push(record);
            records.extend(parts);
        }
        records
    }

    fn group_table(&self) -> Result<Grid> {
        let mut rows = Vec::new();
        for group in 0..self.groups_present() {
            let (space, inodes) = (self.header(group, 1)?, self.header(group, 2)?);
            let (first, blocks) = (self.header_blocks(group).start.0, agf::LENGTH.get(&space));
            let row = [
                group,
                first,
                blocks,
                agf::FREE.get(&space),
                agi::INODES.get(&inodes),
                agi::FREE.get(&inodes),
            ];
            rows.push(row.map(Value::Number).into());
        }
        Ok(Grid {
            columns: &["Group", "First block", "Blocks", "Free blocks", "Inodes", "Free inodes"],
            rows,
        })
    }

    fn node_records(&self, bytes: &[u8]) -> Vec<Record> {
        let (start, count) = (self.by_version(MAP_NODE.headers), node::COUNT.get(bytes));
        if node::LEVEL.get(bytes) > 0 {
            let mut record = Record::new("node", bytes, node::FIELDS);
            record.fields.to_mut().extend(branch_fields(start..bytes.len(), count));
            return vec![record];
        }
        let mut records = vec![Record::new("leaf", &bytes[..start], node::FIELDS)];
        records.extend(extent_records(&bytes[start..], start, count, |it| {
            Title::Numbered("extent", it)
        }));
        records
    }
}

impl Inspect for Xfs {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        self.place_of(number, notes)
    }

    fn inode_fields(&self) -> &'static [Field] {
        inode::FIELDS
    }

    fn inode_record(&self, number: InodeNo) -> Result<Record> {
        let place = self.place_of(number, &mut Notes::silent())?;
        Ok(self.described(
            number,
            &self.volume.block(place.block, self.inode_role(number))?[place.range()],
        ))
    }

    fn inode_facts(&self, number: InodeNo, record: &[u8]) -> Vec<Fact> {
        let mut facts = views::plain_facts(self, number);
        for (label, side) in [("Data fork", Side::Data), ("Attribute fork", Side::Attributes)] {
            let holds = match self.fork_in(record, side) {
                Some((_, LOCAL, _)) => "local: in the inode".to_owned(),
                Some((_, LIST, count @ 1..)) => {
                    format!("a list of {}", text::counted(count, "extent"))
                }
                Some((_, TREE, count)) => format!("a B+tree of {}", text::counted(count, "extent")),
                _ => continue,
            };
            facts.push(Fact::new(label, holds));
        }
        facts
    }

    fn explain_steps(&self, _: &Inode, block: FileBlock, steps: &[Step], notes: &mut Notes) {
        let is_tree = steps.iter().any(|step| matches!(step.kind, StepKind::Index(_)));
        notes.say(|| {
            format!(
                "its data fork holds {} extents",
                if is_tree { "the root of a B+tree of" } else { "a list of" }
            )
        });
        views::explain_run("extent", block, steps, notes);
    }

    fn summary(&self) -> Vec<Fact> {
        let mut features = Vec::new();
        if self.is_version_5 {
            features.extend(flag_names(self.get(superblock::FEATURES), FEATURE_NAMES));
            features.extend(flag_names(self.get(superblock::WRITING), WRITING_NAMES));
        }
        vec![
            Fact::new("Version", self.get(superblock::VERSION) & 0xf),
            Fact::new("Label", self.label().map(Value::Name)),
            Fact::new("UUID", self.uuid()),
            Fact::new("Allocation groups", self.get(superblock::GROUPS)),
            Fact::new("Blocks per group", self.get(superblock::GROUP_BLOCKS)),
            Fact::new("Inode size", self.get(superblock::INODE_SIZE)),
            Fact::new("Features", features.join(" ")),
        ]
    }

    fn label(&self) -> Option<Vec<u8>> {
        Some(text::until_nul(superblock::LABEL.bytes(&self.superblock)).to_vec())
    }

    fn uuid(&self) -> Option<String> {
        Some(text::uuid(superblock::UUID.bytes(&self.superblock)))
    }

    fn superblock(&self, group: Option<u32>) -> Result<Record> {
        let (group, groups) = (group.unwrap_or(0).into(), self.get(superblock::GROUPS));
        ensure!(group < groups, Fault::NoGroup { groups });
        let block = self.volume.block(self.header_blocks(group).start, Role::Superblock)?;
        Ok(Record::new("superblock", &block[..self.superblock.len()], superblock::FIELDS))
    }

    fn special_view(&self, command: &str) -> Option<Result<Grid>> {
        match command {
            "groups" => Some(self.group_table()),
            "log" => Some(views::closed_log(self)),
            _ => None,
        }
    }

    fn decode(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        match role {
            Role::Superblock => {
                let mut records = Vec::new();
                for (index, sector) in bytes.chunks(self.superblock.len()).take(3).enumerate() {
                    let (title, fields) = match &sector[..4] {
                        SIGNATURE => ("superblock", superblock::FIELDS),
                        b"XAGF" => ("free space header", agf::FIELDS),
                        b"XAGI" => ("inode header", agi::FIELDS),
                        _ => continue,
                    };
                    records.push(Record::new(title, sector, fields).at(index * sector.len()));
                }
                records
            }
            Role::InodeTable(_) => self.inode_records(block, bytes, false),
            Role::ExtentNode(_) => self.node_records(bytes),
            Role::Directory(directory) => views::page_records(self, directory, block),
            _ if role == GROUP_TREE => {
                vec![Record::new("node", &bytes[..node::COUNT.end()], node::FIELDS)]
            }
            _ => Vec::new(),
        }
    }

    fn decode_apart(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        match role {
            Role::InodeTable(_) => self.inode_records(block, bytes, true),
            _ => self.decode(block, role, bytes),
        }
    }

    fn directory_pages(&self, directory: &Inode) -> Result<Option<Vec<DirectoryPage>>> {
        self.pages(directory).map(Some)
    }

    fn pointee(&self, record: &Record, field: &Field, value: u64) -> Option<Pointee> {
        let run = if field.is_among(&[extent::START, POINTERS, superblock::LOG]) {
            self.run_at(value, 1)
        } else if field.is_among(&[
            agf::BY_PLACE,
            agf::BY_SIZE,
            agf::OWNERS,
            agf::SHARED,
            agi::ROOT,
            agi::FREE_ROOT,
        ]) {
            self.run_in(agf::GROUP.get(&record.bytes), value, 1)
        } else {
            return Pointee::inode(value)
                .filter(|_| field.is_among(&[entry::INODE, superblock::ROOT]));
        };
        Some(Pointee::Block(run.filter(|_| value != 0)?.start))
    }

    fn layout(&self) -> Result<Vec<(Run, Role)>> {
        let mut runs = Vec::from_iter(self.log_blocks().map(|run| (run, Role::Journal)));
        for group in 0..self.groups_present() {
            runs.push((self.header_blocks(group), Role::Superblock));
            runs.extend(if_sound(self.group_layout(group))?.unwrap_or_default());
        }
        Ok(runs)
    }

    fn shares_blocks(&self) -> bool {
        self.is_version_5 && self.get(superblock::WRITING) & REFLINK != 0
    }

    fn each_inode(&self, _: Scan, visit: InodeVisitor) -> Result<()> {
        reachable::each_inode(self, visit)
    }

    fn walk_held(&self, inode: &Inode, visit: StepVisitor) -> Result<()> {
        self.walk(inode, WHOLE_FILE, visit)?;
        self.search_fork(&self.fork(inode.number, Side::Attributes)?, WHOLE_FILE, &mut |step| {
            if !step.is_data() {
                return visit(&step).and(Ok(Next::GoOn));
            }
            for index in 0..step.count {
                let kind = StepKind::Index(Role::Attributes(inode.number));
                visit(&Step { kind, block: step.block + index, ..step })?;
            }
            Ok(Next::GoOn)
        })
    }

    fn marked_blocks(&self, within: Run) -> Result<RangeSet<u64>> {
        let (mut used, size) = (views::every_block(self), self.get(superblock::GROUP_BLOCKS));
        for group in within.start.0 / size..within.end().0.div_ceil(size).min(self.groups_present())
        {
            self.remove_free(group, &mut used)?;
        }
        Ok(used)
    }
}

impl Verify for Xfs {
    fn verify_volume(&self, findings: &mut Findings) -> Result<()> {
        length::verify(self, findings);
        if let Some(notice) = self.log_notice()? {
            findings.note(Code::Journal, notice);
        }
        for group in 0..self.groups_present() {
            for sector in [0, 3] {
                findings.damage(Code::Group, None, self.header(group, sector))?;
            }
            findings.damage(Code::Group, None, self.group_layout(group))?;
        }
        Ok(())
    }

    fn verify_inode(&self, inode: &Inode) -> Result<()> {
        if inode.is_directory() { self.verify_hashes(inode) } else { Ok(()) }
    }
}
