//! The structures of ext2, 3 and 4, for the views.

mod decode;
mod facts;
mod journal;
mod pointers;

use super::{Ext, calls};
use rangemap::RangeSet;

use super::files::extents;
use super::records::inode::{self, Mapping, RESIZE_SLOT};
use super::records::{features, superblock};
use crate::base::clock::Time;
use crate::base::record::{Field, Record, Title};
use crate::base::{Advice, BlockNo, FileBlock, InodeNo, Message, Notes, Result, Role, Run, text};
use crate::fs::common::views::LOG_VIEW;
use crate::fs::{
    Blamed, Fact, FileSystem, Grid, Inode, InodePlace, InodeVisitor, Inspect, Pointee, Scan,
    SpecialView, Step, StepKind, StepVisitor, WHOLE_FILE,
};

pub const GROUPS: SpecialView = SpecialView {
    command: "groups",
    summary: "the block groups' descriptors, or their backup in a group",
    example: "groups\ngroups 1",
    fields: Some(Role::Descriptors),
    has_backups: true,
    lacking: "block groups",
    instead: Advice::See { command: "map", shows: "its layout" },
};

errors! {
    enum Fault {
        Limit TimeTooLarge { field: &'static str, seconds: i64 }
            => "this inode's {field} cannot hold {seconds}";
        Invalid NoCopy { group: u32, holders: Vec<String> }
            => "group {group} has no copy of the superblock; try {}", holders.join(", ");
        Invalid NoTable { group: u32 }
            => "group {group} has no copy of the whole table, which meta_bg spreads over the disk";
        Corrupt ResizeMap { block: BlockNo } => "its map points at block {block}";
    }
}

/// Describes ext's structures for the views. It changes nothing.
pub struct Inspector<'a> {
    pub(in crate::fs::ext) fs: &'a Ext,
}

impl Inspect for Ext {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        self.place_of(number, notes)
    }

    fn label(&self) -> Option<Vec<u8>> {
        let label = text::until_nul(superblock::LABEL.bytes(&self.geometry.superblock));
        if label.is_empty() { None } else { Some(label.to_vec()) }
    }

    fn uuid(&self) -> Option<String> {
        let uuid = superblock::UUID.bytes(&self.geometry.superblock);
        uuid.iter().any(|byte| *byte != 0).then(|| text::uuid(uuid))
    }

    fn inode_fields(&self) -> &'static [Field] {
        inode::FIELDS
    }

    fn write_inode(&self, number: InodeNo, edit: &mut dyn FnMut(&mut [u8])) -> Result<()> {
        calls::write_inode(self, number, edit)
    }

    fn set_signed_time(&self, record: &mut [u8], field: Field, seconds: i64) -> Result<()> {
        let time = Time::from_seconds(seconds);
        for stamp in [inode::ACCESSED, inode::MODIFIED, inode::CHANGED, inode::BORN] {
            if stamp.seconds.offset == field.offset {
                stamp.set(record, time);
                if stamp.get(record) == Some(time) {
                    return Ok(());
                }
            }
        }
        bail!(Fault::TimeTooLarge { field: field.short_name(), seconds })
    }

    fn inode_facts(&self, number: InodeNo, record: &[u8]) -> Vec<Fact> {
        self.inspector().describe_inode(number, record)
    }

    fn explain_steps(&self, file: &Inode, block: FileBlock, steps: &[Step], notes: &mut Notes) {
        if inode::mapping(file) == Mapping::Extents {
            extents::explain(block, steps, notes);
        } else {
            inode::SHAPE.explain(self.geometry.block_size, block, steps, notes);
        }
    }

    fn summary(&self) -> Vec<Fact> {
        self.inspector().describe_geometry()
    }

    fn superblock(&self, group: Option<u32>) -> Result<Record> {
        let geometry = &self.geometry;
        let group = group.unwrap_or(geometry.source_group);
        geometry.check_group(group)?;
        if !geometry.has_superblock(group) {
            let holders = (0..geometry.groups).filter(|group| geometry.has_superblock(*group));
            let holders = holders.take(8).map(|group| group.to_string()).collect();
            bail!(Fault::NoCopy { group, holders });
        }

        let title = match group {
            0 => Title::Only("superblock"),
            _ => Title::Numbered("superblock copy in group", group.into()),
        };
        Ok(Record::new(title, &self.read_superblock(group)?, superblock::FIELDS))
    }

    fn special_view(&self, command: &str) -> Option<Result<Grid>> {
        if command == LOG_VIEW.command {
            return Some(self.journaling().log_table());
        }
        if command == GROUPS.command { Some(self.inspector().describe_groups()) } else { None }
    }

    fn special_blocks(&self, command: &str) -> Option<Result<Vec<BlockNo>>> {
        (command == LOG_VIEW.command).then(|| self.journaling().log_records())
    }

    fn table_backup(&self, group: u32) -> Option<Result<(Grid, Run)>> {
        Some(self.inspector().describe_backup(group))
    }

    fn blamed(&self, finding: &Message) -> Option<Blamed> {
        self.auditor().place_of_flaw(finding)
    }

    fn pointee(&self, record: &Record, field: &Field, value: u64) -> Option<Pointee> {
        self.inspector().pointed_at(record, field, value)
    }

    fn decode(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        self.inspector().records_in(block, role, bytes)
    }

    fn decode_apart(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        self.inspector()
            .records_in(block, role, bytes)
            .into_iter()
            .flat_map(decode::with_extents_apart)
            .collect()
    }

    fn layout(&self) -> Result<Vec<(Run, Role)>> {
        self.own_blocks()
    }

    fn each_inode(&self, scan: Scan, visit: InodeVisitor) -> Result<()> {
        self.scan_inodes(scan, visit)
    }

    fn walk_held(&self, file: &Inode, visit: StepVisitor) -> Result<()> {
        let geometry = &self.geometry;
        let single = |kind, block| Step::top(kind, FileBlock(0), 1, block);
        if !file.in_use && file.number != inode::BAD_BLOCKS {
            return Ok(());
        }

        // The resize inode has one block of its own. Below that it lists the reserved descriptor
        // blocks, which are part of the layout.
        if file.number == inode::RESIZE && geometry.has(features::RESIZE_INODE) {
            let block = BlockNo(inode::BLOCK.at(RESIZE_SLOT).get(&file.raw));
            let kind = if geometry.valid_blocks().contains(block) {
                StepKind::Index(Role::Indirect(file.number, 2))
            } else {
                StepKind::Broken(Fault::ResizeMap { block }.into())
            };
            return visit(&Step { slot: RESIZE_SLOT, ..single(kind, block) });
        }

        // The Hurd keeps a block for a file's translator where Linux keeps a version.
        let translator = BlockNo(inode::VERSION.get(&file.raw));
        if geometry.is_hurd() && geometry.valid_blocks().contains(translator) {
            visit(&single(StepKind::Index(Role::Attributes(file.number)), translator))?;
        }
        self.walk(file, WHOLE_FILE, visit)
    }

    fn contents_role(&self, file: &Inode) -> Role {
        let journal = InodeNo(superblock::JOURNAL_INODE.get(&self.geometry.superblock));
        if file.number == journal { Role::Journal } else { file.role() }
    }

    fn shared_block(&self, file: &Inode) -> Option<BlockNo> {
        let block = inode::attribute_block(self.geometry.features, &file.raw)?;
        if file.in_use && self.geometry.valid_blocks().contains(block) { Some(block) } else { None }
    }

    fn marked_blocks(&self, within: Run) -> Result<RangeSet<u64>> {
        self.marked_in_bitmaps(within)
    }

    fn inode_in_use(&self, number: InodeNo) -> Result<bool> {
        calls::inode_in_use(self, number)
    }
}
