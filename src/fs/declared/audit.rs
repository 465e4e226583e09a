//! What `check` adds for a declared layout. Each optional field switches on its own test.

use std::cell::Cell;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::Declared;
use super::faults::Flaw;
use super::geometry::Geometry;
use super::language::{
    Assignment, Content, Home, MapKind, Member, Number, Scope, StoredDots, Variable,
};
use super::slots::is_dot;
use crate::base::{FileBlock, InodeNo, Result, Role};
use crate::fs::common::blockmap::HOLE;
use crate::fs::{
    Audit, Census, Code, FileSystem, FileType, Findings, Held, Inode, Next, Seen, Severity,
    StepKind, WHOLE_FILE,
};

/// What is wrong with a field that must always have some value, if anything is.
pub fn broken_rule(rule: &Assignment, scope: Scope, record: &[u8]) -> Result<Option<Flaw>> {
    let (found, Content::Number(value)) = (rule.member.get(record), &rule.value) else {
        return Ok(None);
    };
    Ok(rule.number(scope, record)?.filter(|right| *right != found).map(|right| Flaw::WrongField {
        field: rule.member.name(),
        found,
        rule: value.quoted(),
        right,
    }))
}

impl Declared {
    /// The blocks before the data whose bits should say "used".
    pub(super) fn marked_before_data(&self) -> Range<u64> {
        match (&self.layout.block_bitmap, &self.geometry.block_bitmap) {
            (Some(bitmap), Some(at)) if bitmap.marks_before_data => {
                at.first..self.geometry.data.start.0
            }
            _ => 0..0,
        }
    }

    pub(super) fn superblock_rules(&self) -> impl Iterator<Item = &'static Assignment> + use<> {
        self.layout.superblock.iter().flat_map(|superblock| &superblock.always)
    }

    /// Checks a file's size against its map. Returns whether they agree.
    fn audit_size(
        &self,
        file: &Inode,
        record: &[u8],
        held: &Held,
        findings: &mut Findings,
    ) -> Result<bool> {
        let (size_field, block_size) = (&self.layout.file.size, self.geometry.block_size);
        let size = if file.is_directory() { file.size } else { size_field.field.get(record) };
        let needed = self.blocks_held(size, record)?;
        let stride = self.geometry.slots.stride;

        let flaw = if size > file.capacity {
            Flaw::TooLarge { field: size_field.name(), size, capacity: file.capacity }
        } else if held.is_broken {
            // A bad pointer has been reported already, and explains the blocks that are missing.
            return Ok(false);
        } else if held.data_blocks < needed && !self.may_have_holes(file)? {
            self.first_gap(file, size, needed, record)?
        } else if file.is_directory() && !self.is_whole_slots(size) {
            Flaw::PartEntry { size, stride }
        } else if let Some(pointer) = self.stale_pointer(file, record, needed)? {
            Flaw::Stale { size, pointer }
        } else if !matches!(self.layout.map.kind, MapKind::Chain) || held.data_blocks <= needed {
            return Ok(true);
        } else if held.data_blocks <= size / block_size + 1 || file.is_directory() {
            // A chain may well have a block ready for the next byte.
            let flaw = Flaw::SpareBlock { size, found: held.data_blocks };
            findings.inode_note(Code::Size, file.number, flaw);
            return Ok(true);
        } else {
            Flaw::Spare { size, found: held.data_blocks }
        };
        findings.inode_error(Code::Size, file.number, flaw);
        Ok(false)
    }

    /// The first pointer past the `needed` blocks that leads somewhere, if the layout forbids that.
    fn stale_pointer(&self, file: &Inode, record: &[u8], needed: u64) -> Result<Option<String>> {
        let map = &self.layout.map;
        let mut stale = None;
        match &map.kind {
            _ if !map.is_clear_past_size => {}
            MapKind::Tree { shape, .. } => {
                let tree = self.tree(shape, file, record, self.geometry.capacity);
                tree.search(FileBlock(needed)..WHOLE_FILE.end, &mut |step| {
                    if step.end().0 <= needed
                        || step.first.0 < needed && !step.is_data()
                        || matches!(step.kind, StepKind::Hole)
                    {
                        return Ok(Next::GoOn);
                    }
                    let passed = needed.saturating_sub(step.first.0) as usize;
                    stale = Some(self.pointer_name(step.depth.into(), step.slot + passed));
                    Ok(Next::Stop)
                })?;
            }
            MapKind::Extents { lengths } => {
                let mut blocks: u64 = 0;
                for length in lengths {
                    blocks = blocks.saturating_add(length.field.get(record));
                    if blocks > needed {
                        stale.get_or_insert(format!("all of {}", length.name()));
                    }
                }
            }
            MapKind::Chain => {}
        }
        Ok(stale)
    }

    /// Notes, once each, where a chain's record is not as fsdive would write it for want of a key.
    fn audit_habits(&self, file: &Inode, record: &[u8], findings: &mut Findings) {
        let (map, size) = (&self.layout.map, &self.layout.file.size);
        let MapKind::Chain = map.kind else { return };
        let mut note = |was_noted: &Cell<bool>, member: &Member, ours: Number, key, section| {
            let (field, found) = (member.name(), member.get(record));
            if found != ours && !was_noted.replace(true) {
                let setting = format!("{key} = {found} in [{section}]");
                findings.inode_note(
                    Code::Size,
                    file.number,
                    Flaw::Habit { field, found, ours, setting },
                );
            }
        };

        if map.none.is_none() && self.first_of_chain(record) == HOLE {
            note(&self.learnt.has_noted_none, &map.pointers[0], 0, "none", "map");
        }
        if let Some(all) = self.layout.directories.as_ref().filter(|_| file.is_directory())
            && all.size.is_none()
            && size.get(record) == 0
        {
            note(&self.learnt.has_noted_size, size, file.size.into(), "size", "directory");
        }
    }

    /// Whether a directory of this length ends where a slot or a block does.
    fn is_whole_slots(&self, length: u64) -> bool {
        let slots = &self.geometry.slots;
        let count = slots.count_before(length);
        length <= slots.end_of(count)
            || length == slots.position(count)
            || length.is_multiple_of(slots.block_size)
    }

    /// Says which block a file lacks first, and what stands in its place.
    fn first_gap(&self, file: &Inode, size: u64, needed: u64, record: &[u8]) -> Result<Flaw> {
        let pointers = &self.layout.map.pointers;
        let (mut missing, mut hole) = (FileBlock(0), None);
        self.walk(file, FileBlock(0)..FileBlock(needed), &mut |step| {
            match step.kind {
                StepKind::Hole => _ = hole.get_or_insert(step.clone()),
                StepKind::Data if hole.is_none() => missing = step.end(),
                _ => {}
            }
            Ok(())
        })?;

        let is_none = |slot: usize| {
            format!("{} is {}, which means none", pointers[slot].name(), pointers[slot].get(record))
        };
        let why = match (hole, &self.layout.map.kind) {
            (Some(step), _) if step.depth == 0 => is_none(step.slot),
            (Some(step), _) => format!(
                "pointer {} of an indirect block is {}, which means none",
                step.slot,
                self.geometry.coding.pointer(HOLE)
            ),
            (None, _) if missing.0 == 0 => is_none(0),
            (None, MapKind::Chain) => "its chain ends before that".to_owned(),
            (None, _) => "its map ends before that".to_owned(),
        };
        Ok(Flaw::Lacks { size, needed, missing, why })
    }

    fn audit_record(
        &self,
        file: &Inode,
        record: &[u8],
        held: &Held,
        findings: &mut Findings,
    ) -> Result<()> {
        let (number, own) = (file.number, &self.layout.file);
        if file.kind == FileType::Unknown {
            let values =
                own.row.kinds.last().map(|(_, test)| test.values(self.geometry.scope(), record));
            findings.inode_error(
                Code::BadInode,
                number,
                Flaw::NoType { values: values.unwrap_or_default() },
            );
            return Ok(());
        }
        if !self.audit_size(file, record, held, findings)? {
            return Ok(());
        }
        self.audit_habits(file, record, findings);

        let is_own_block = matches!(self.layout.home, Home::Blocks(_))
            && self.geometry.usable.contains(self.block_of_inode(number)?);
        let variables = [
            (Variable::InodeNumber, number.0),
            (Variable::DataBlocks, held.data_blocks),
            (Variable::AllBlocks, held.all_blocks - u64::from(is_own_block)),
        ];
        for rule in &own.always {
            if let Some(flaw) = broken_rule(rule, self.geometry.scope().with(&variables), record)? {
                findings.inode_error(
                    if rule.counts_blocks() { Code::BlockCount } else { Code::BadInode },
                    number,
                    flaw,
                );
            }
        }
        Ok(())
    }

    fn audit_inode_marks(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        let (Some(mut marked), Some(bitmap)) = (self.marked_inodes()?, &self.layout.inode_bitmap)
        else {
            return Ok(());
        };
        let record = bitmap.with_article;
        for seen in census.inodes.iter().filter(|seen| !self.lacks_record(seen.number)) {
            if !marked.contains(&seen.number.0) {
                findings.inode_error(
                    Code::InodeMarkedFree,
                    seen.number,
                    Flaw::InodeMarkedFree { record },
                );
            }
        }

        if self.geometry.inodes.lowest > 0 {
            marked.remove(0..self.geometry.inodes.lowest);
        }
        for number in marked.into_iter().flatten().map(InodeNo) {
            if census.inodes.binary_search_by_key(&number, |seen| seen.number).is_err() {
                findings.inode_error(Code::LeakedInode, number, Flaw::LeakedInode { record });
            }
        }
        Ok(())
    }

    /// A count is wrong only if it agrees neither with the record of free space nor with the files.
    fn audit_counts(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        if !self.superblock_rules().any(Assignment::counts_free) {
            return Ok(());
        }
        let bytes = self.superblock_spot().bytes(&self.volume, Role::Superblock)?;
        let (usage, inodes) = (self.usage()?, &self.geometry.inodes);
        let unused_blocks =
            census.used.gaps(&self.geometry.usable.range()).map(|gap| gap.end - gap.start).sum();
        let open_to_files = inodes.lowest..inodes.numbers.end;
        let used_inodes =
            census.inodes.iter().filter(|seen| open_to_files.contains(&seen.number.0)).count()
                as u64;

        let recorded =
            [(Variable::FreeBlocks, usage.free_blocks), (Variable::FreeInodes, usage.free_inodes)];
        let real = [
            (Variable::FreeBlocks, unused_blocks),
            (Variable::FreeInodes, open_to_files.end - open_to_files.start - used_inodes),
        ];
        let is_record_wrong =
            [Code::BlockMarkedFree, Code::LeakedBlock, Code::InodeMarkedFree, Code::LeakedInode]
                .iter()
                .any(|code| findings.has_error(*code));
        for rule in self.superblock_rules().filter(|rule| rule.counts_free()) {
            let is_explained = is_record_wrong
                && broken_rule(rule, self.geometry.scope().with(&real), &bytes)?.is_none();
            if let Some(flaw) = broken_rule(rule, self.geometry.scope().with(&recorded), &bytes)?
                .filter(|_| !is_explained)
            {
                findings.error(Code::FreeCount, flaw);
            }
        }
        Ok(())
    }

    /// Without dots, nothing relies on a directory's link count, so a wrong one is only a note.
    fn audit_directory_links(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        let (Some(all), Some(member)) = (&self.layout.directories, &self.layout.file.links) else {
            return Ok(());
        };
        let is_tree_sound = ![Code::Unreachable, Code::DanglingEntry, Code::Loop, Code::BadEntry]
            .iter()
            .any(|code| findings.has_error(*code));
        let has_dots = all.dots == StoredDots::Both;
        if !is_tree_sound || all.links.is_none() && !has_dots {
            return Ok(());
        }

        let directories = || census.inodes.iter().filter(|seen| seen.kind == FileType::Directory);
        let mut subdirectories: FxHashMap<InodeNo, u64> = FxHashMap::default();
        for parent in directories().filter_map(|seen| seen.parent) {
            *subdirectories.entry(parent).or_default() += 1;
        }

        for Seen { number, links, .. } in directories() {
            let Some(stored) = *links else { continue };
            let mut entries = 0;
            if all.links.as_ref().is_some_and(|links| links.uses(Variable::Entries)) {
                self.entries(&self.fetch_inode(*number)?, false, &mut |entry| {
                    entry.map(|entry| entries += u64::from(!is_dot(entry.name)))
                })?;
            }
            let right = self.directory_links(
                entries,
                subdirectories.get(number).copied().unwrap_or(0),
                *number == self.geometry.root,
            )?;
            if right != stored.into() {
                let rule = all
                    .links
                    .as_ref()
                    .map_or("2, and 1 for each subdirectory".to_owned(), |links| links.quoted());
                let flaw = Flaw::DirectoryLinks { field: member.name(), stored, right, rule };
                findings.add(
                    if has_dots { Severity::Error } else { Severity::Note },
                    Code::LinkCount,
                    Some(*number),
                    flaw,
                );
            }
        }
        Ok(())
    }

    /// Reads the directories again for names that fill their field, if the check has passed any.
    fn audit_long_names(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        let Some(all) =
            self.layout.directories.as_ref().filter(|_| self.learnt.has_long_name.get())
        else {
            return Ok(());
        };
        for seen in census
            .inodes
            .iter()
            .filter(|seen| seen.kind == FileType::Directory && !seen.is_unreadable())
        {
            self.entries(&self.fetch_inode(seen.number)?, false, &mut |entry| {
                if let Some(entry) =
                    entry.ok().filter(|entry| entry.name.len() == all.name.field.width())
                {
                    let flaw =
                        Flaw::NoNul { name: entry.name.to_vec(), field: all.name.field.name };
                    findings.inode_error(Code::BadEntry, seen.number, flaw);
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}

impl Audit for Declared {
    fn free_record(&self) -> &'static str {
        let (bitmap, table) = (self.layout.block_bitmap.as_ref(), self.layout.table.as_ref());
        bitmap
            .map(|bitmap| bitmap.with_article)
            .or(table.map(|table| table.with_article))
            .unwrap_or("the files' own maps")
    }

    fn audit_geometry(&self, findings: &mut Findings) -> Result<bool> {
        self.learnt.has_noted_none.set(false);
        self.learnt.has_noted_size.set(false);

        // A raw edit may have ruined the superblock since it was opened.
        let Some(now) = findings.damage(
            Code::Superblock,
            None,
            Geometry::in_volume(&self.volume, self.layout),
        )?
        else {
            return Ok(false);
        };
        for rule in self.superblock_rules().filter(|rule| !rule.counts_free()) {
            if let Some(flaw) = broken_rule(rule, now.scope(), &now.superblock)? {
                findings.error(Code::Superblock, flaw);
            }
        }

        let (present, blocks) = (self.volume.blocks_present(), self.geometry.blocks);
        if present < blocks {
            findings.error(Code::ImageSize, Flaw::ShortImage { present, blocks });
        }
        Ok(true)
    }

    fn audit_inode(&self, file: &Inode, held: &Held, findings: &mut Findings) -> Result<()> {
        let number = file.number;
        if self.lacks_record(number) || file.kind == FileType::Char {
            return Ok(());
        }
        if self.layout.file.row.bytes <= Inode::RAW_BYTES {
            return self.audit_record(file, &file.raw, held, findings);
        }
        let audit = |record: &[u8]| self.audit_record(file, record, held, findings);
        self.volume.untraced(|| self.with_record(number, audit))
    }

    /// A directory's count has a rule of its own.
    fn links_agree(&self, seen: &Seen) -> bool {
        seen.kind == FileType::Directory || seen.links.is_none_or(|links| links == seen.references)
    }

    fn audit_bookkeeping(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        for seen in &census.inodes {
            if seen.links.is_none()
                && seen.references > 1
                && seen.kind != FileType::Directory
                && !seen.reserved
            {
                findings.inode_error(
                    Code::LinkCount,
                    seen.number,
                    Flaw::NamedTwice { names: seen.references },
                );
            }
        }
        if self.learnt.has_stray_dots.get() {
            findings.error(Code::Dot, Flaw::StrayDots);
        }
        self.audit_long_names(census, findings)?;
        self.audit_directory_links(census, findings)?;
        self.audit_inode_marks(census, findings)?;
        self.audit_counts(census, findings)
    }

    fn sum_up(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        self.volume.without_notices(|| self.find_causes(census, findings))
    }
}
