//! One finding for each cause. A bug in a student's program leaves many traces, and the student
//! needs to hear of the bug.
//!
//! The usual passes find the traces. Here they are taken back, and the bug that would leave them is
//! reported in their place.

use std::collections::BTreeSet;
use std::ops::Range;
use std::rc::Rc;

use rangemap::RangeSet;

use super::Declared;
use super::faults::Flaw;
use super::free::Marks;
use super::language::{Home, MapKind, bit_orders};
use crate::base::numbers::overlap;
use crate::base::text::counted;
use crate::base::{BitStyle, BlockNo, FileBlock, InodeNo, Message, Result, Run, if_sound};
use crate::fs::common::blockmap::Coding;
use crate::fs::{
    Audit, Census, Code, FileSystem, FileType, Finding, Findings, Inode, Inspect, Next, Scan, Seen,
    WHOLE_FILE, holdings,
};

/// How many blocks or files a summary names.
const MOST_NAMED: usize = 8;

messages! {
    enum Cause {
        OtherStyle { record: &'static str, count: u64, what: &'static str, setting: String }
            => "{record} is wrong about {}, but would be right with {setting}; either the program or \
                the description has that wrong", counted(*count, what);
        OwnBlocksFree { blocks: String, record: &'static str }
            => "{blocks}: the file system's own, but free according to {record}, so a file could get \
                them; if no bit is meant to be set there, say before_data = \"free\"";
        NotMarked { blocks: String, record: &'static str }
            => "has {blocks}, free according to {record}; allocating must mark a block, or the next \
                file gets it too";
        WhollyFree
            => "has a name, but it and all its blocks are marked free; either it was deleted and its \
                entry left behind, or the bitmaps were never written";
        HalfDeleted
            => "has no name and its blocks are marked free, but it is still in use; deleting a file must \
                free its inode";
        WrongBit { other: String }
            => "was deleted, but is still in use, while {other} is marked free in its place; freeing an \
                inode is off by one";
        PastSize { blocks: String, size: u64, record: &'static str }
            => "still points at {blocks}, used according to {record}, past its size of {size}; a write \
                did not raise the size, or shrinking the file did not free them";
        NotFreed { blocks: String, record: &'static str }
            => "is free, but still points at {blocks}, used according to {record} and in no file; \
                deleting a file must free all its blocks";
        Leaked { blocks: String, record: &'static str }
            => "{blocks}: used according to {record}, but in no file; allocated and never attached to \
                one, or detached and never freed";
        NeverBegun { blocks: String, record: &'static str, size: u64, field: String }
            => "has a size of {size} but no first block, while no file has {blocks}, used according to \
                {record}; `{field}` was most likely never written";
        Dropped { blocks: String } => "{blocks}: in no file; most likely lost through the other faults";
        Repeated { first: Message, more: u64, others: String }
            => "{first}; the same goes for {}{others}", counted(*more, "other");
    }
}

fn size_of(set: &RangeSet<u64>) -> u64 {
    set.iter().map(|range| range.end - range.start).sum()
}

/// The parts of `set` within `range` that `other` lacks.
fn lacking(set: &RangeSet<u64>, other: &RangeSet<u64>, range: &Range<u64>) -> RangeSet<u64> {
    let mut found = RangeSet::new();
    for part in set.overlapping(range) {
        found.extend(other.gaps(&overlap(part, range)));
    }
    found
}

fn shared(set: &RangeSet<u64>, other: &RangeSet<u64>) -> RangeSet<u64> {
    set.intersection(other).collect()
}

/// Such as "5-7, 9".
fn listed(numbers: impl Iterator<Item = Range<u64>>) -> String {
    let mut runs: Vec<String> =
        numbers.take(MOST_NAMED + 1).map(|run| Run::from(run).to_string()).collect();
    runs.iter_mut().skip(MOST_NAMED).for_each(|run| *run = "…".to_owned());
    runs.join(", ")
}

/// A message without its numbers and names, which is the same for every trace of one bug.
fn pattern_of(message: &Message) -> String {
    let text = message.to_string();
    let words = text.split('"').step_by(2).flat_map(str::split_whitespace);
    let plain =
        words.filter(|word| word.chars().all(|letter| letter.is_alphabetic() || letter == '_'));
    plain.map(|word| word.trim_end_matches('s')).collect()
}

fn put_back(findings: &mut Findings, taken: impl IntoIterator<Item = Finding>) {
    for Finding { severity, code, inode, message, .. } in taken {
        findings.add(severity, code, inode, message);
    }
}

/// Keeps the first fault of each file's map, since the rest follow from it. Returns those files.
fn keep_one_for_each_map(findings: &mut Findings) -> BTreeSet<InodeNo> {
    let mut damaged = BTreeSet::new();
    let mut all: Vec<Finding> = [Code::BadPointer, Code::Size, Code::BlockCount]
        .into_iter()
        .flat_map(|code| findings.withdraw(code))
        .collect();
    // A size that is too large reaches pointers that were never meant to be read.
    all.sort_by_key(|finding| !matches!(finding.message.get(), Some(Flaw::TooLarge { .. })));
    all.retain(|finding| finding.inode.is_none_or(|inode| damaged.insert(inode)));
    put_back(findings, all);
    damaged
}

/// Takes back what was found in inodes that are not `named`. They were only taken for files because
/// a bitmap was misread, and hold garbage.
fn forget_unnamed(named: &RangeSet<u64>, findings: &mut Findings) {
    use Code::*;
    for code in
        [BadInode, BadPointer, Size, BlockCount, Dot, DotDot, BadEntry, DanglingEntry, Unreachable]
    {
        let mut all = findings.withdraw(code);
        all.retain(|finding| finding.inode.is_none_or(|inode| named.contains(&inode.0)));
        put_back(findings, all);
    }
}

impl Declared {
    pub(super) fn find_causes(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        let damaged = keep_one_for_each_map(findings);
        self.explain_inode_marks(census, findings)?;
        if findings.has_error(Code::BlockMarkedFree) || findings.has_error(Code::LeakedBlock) {
            self.explain_block_marks(census, &damaged, findings)?;
        }

        use Code::*;
        for code in [
            BadInode,
            BadPointer,
            Size,
            BlockCount,
            DuplicateBlock,
            BlockMarkedFree,
            LeakedBlock,
            InodeMarkedFree,
            LeakedInode,
            BadEntry,
            DuplicateName,
            DanglingEntry,
            EntryType,
            Dot,
            DotDot,
            Loop,
            Unreachable,
            LinkCount,
        ] {
            self.fold(code, findings);
        }
        Ok(())
    }

    /// Such as "blocks 5-7, 9", with their pointers if those are other numbers.
    fn name_blocks(&self, blocks: &RangeSet<u64>) -> String {
        let plural = if size_of(blocks) == 1 { "" } else { "s" };
        let mut text = format!("block{plural} {}", listed(blocks.iter().cloned()));
        if blocks.len() > MOST_NAMED {
            text += &format!(" ({} in all)", size_of(blocks));
        }

        let (coding, usable) = (self.geometry.coding, self.geometry.usable);
        let pointer = |block: u64| coding.pointer(BlockNo(block));
        if matches!(coding, Coding::Linear { offset, shift: 0, .. } if offset != 0)
            && blocks.iter().all(|run| usable.covers(run.clone().into()))
        {
            let pointers = blocks.iter().map(|run| pointer(run.start)..pointer(run.end - 1) + 1);
            text += &format!(" (pointer{plural} {})", listed(pointers));
        }
        text
    }

    /// Makes one finding of each group that differ only in their numbers and names.
    fn fold(&self, code: Code, findings: &mut Findings) {
        let mut groups: Vec<(String, Vec<Finding>)> = Vec::new();
        for finding in findings.withdraw(code) {
            // The findings that were only counted go with the last that was kept.
            let pattern = pattern_of(&finding.message);
            let is_a_count = finding.stands_for() > 1;
            match groups.iter_mut().rfind(|(known, _)| *known == pattern || is_a_count) {
                Some((_, group)) => group.push(finding),
                None => groups.push((pattern, vec![finding])),
            }
        }

        for (_, mut rest) in groups {
            let mut first = rest.remove(0);
            if !rest.is_empty() {
                let inodes: RangeSet<u64> =
                    rest.iter().filter_map(|other| other.inode).map(|n| n.0..n.0 + 1).collect();
                let mut others = String::new();
                if !inodes.is_empty() {
                    others =
                        format!(" (in {} {})", self.layout.words.inode, listed(inodes.into_iter()));
                }
                let more = rest.iter().map(Finding::stands_for).sum();
                first.message = Cause::Repeated { first: first.message, more, others }.into();
            }
            put_back(findings, [first]);
        }
    }

    /// The setting with which a bitmap would mark just the `used` ones among `numbers`, if any.
    /// `firsts` are other things that its bit 0 might stand for, and `key` is the key for that.
    fn fitting_style(
        &self,
        marks: &Marks,
        numbers: Range<u64>,
        used: &RangeSet<u64>,
        key: &str,
        firsts: &[u64],
    ) -> Result<Option<String>> {
        let (own, mut others) = (marks.map.style, Vec::new());
        let flipped = BitStyle { set_means_free: !own.set_means_free, ..own };
        others.push((flipped, marks.first, format!("used = {}", u8::from(own.set_means_free))));
        for (name, order) in bit_orders(self.layout.is_big_endian) {
            others.push((
                BitStyle { set_means_free: own.set_means_free, ..order },
                marks.first,
                format!("bit_order = \"{name}\""),
            ));
        }
        others.extend(firsts.iter().map(|first| (own, *first, format!("{key} = {first}"))));

        for (style, first, setting) in others {
            let mut other = Marks { map: marks.map.clone(), first };
            Rc::make_mut(&mut other.map).style = style;
            let runs = other.map.runs(&self.volume, other.bits(numbers.clone()), true)?;
            let marked: RangeSet<u64> = runs.into_iter().map(|bits| other.numbers(bits)).collect();
            if lacking(used, &marked, &numbers).is_empty()
                && lacking(&marked, used, &numbers).is_empty()
            {
                return Ok(Some(setting));
            }
        }
        Ok(None)
    }

    fn named_inodes(&self, census: &Census) -> RangeSet<u64> {
        let is_named = |seen: &&Seen| seen.parent.is_some() || self.is_fixed(seen.number);
        census.inodes.iter().filter(is_named).map(|seen| seen.number.0..seen.number.0 + 1).collect()
    }

    /// The blocks that are in use, but for those of inodes that are not `named`.
    fn blocks_of_named(&self, census: &Census, named: &RangeSet<u64>) -> Result<RangeSet<u64>> {
        let mut lost = RangeSet::new();
        for seen in census.inodes.iter().filter(|seen| !named.contains(&seen.number.0)) {
            if let Some(inode) = if_sound(self.fetch_inode(seen.number))? {
                holdings::add_file_blocks(self, &inode, &mut lost)?;
            }
        }
        Ok(lacking(&census.used, &lost, &(0..self.geometry.blocks)))
    }

    fn explain_inode_marks(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        let (Some(marks), Some(bitmap), true) = (
            self.inode_marks()?,
            &self.layout.inode_bitmap,
            findings.has_error(Code::InodeMarkedFree),
        ) else {
            return Ok(());
        };
        let inodes = &self.geometry.inodes;
        let used = self.named_inodes(census);
        let firsts = [marks.first + 1, marks.first.saturating_sub(1)];

        if let Some(setting) = self.fitting_style(
            &marks,
            inodes.lowest..inodes.numbers.end,
            &used,
            "first_inode",
            &firsts,
        )? {
            let wrong = [Code::InodeMarkedFree, Code::LeakedInode, Code::Unreachable]
                .map(|code| findings.withdraw(code));
            let count = wrong.iter().flatten().map(Finding::stands_for).sum();
            findings.error(
                Code::InodeMarkedFree,
                Cause::OtherStyle {
                    record: bitmap.with_article,
                    count,
                    what: self.layout.words.inode,
                    setting,
                },
            );
            forget_unnamed(&used, findings);
        }
        Ok(())
    }

    fn explain_block_marks(
        &self,
        census: &Census,
        damaged: &BTreeSet<InodeNo>,
        findings: &mut Findings,
    ) -> Result<()> {
        let (all, usable, record) =
            (0..self.geometry.blocks, self.geometry.usable.range(), self.free_record());
        let marked = self.marked_blocks(all.clone().into())?;
        let (unmarked, leaked) =
            (lacking(&census.used, &marked, &all), lacking(&marked, &census.used, &all));
        let has_leaks = !findings.withdraw(Code::LeakedBlock).is_empty();
        let code = if findings.withdraw(Code::BlockMarkedFree).is_empty() {
            Code::LeakedBlock
        } else {
            Code::BlockMarkedFree
        };

        if let Some(marks) = self.block_marks()?.filter(|_| !unmarked.is_empty()) {
            let firsts =
                [0, self.geometry.data.start.0, marks.first + 1, marks.first.saturating_sub(1)];
            // Where inodes are blocks, a misread bitmap brings deleted ones back.
            let named = self.named_inodes(census);
            let used = match self.layout.home {
                Home::Blocks(_) => self.blocks_of_named(census, &named)?,
                _ => census.used.clone(),
            };
            if let Some(setting) =
                self.fitting_style(&marks, usable.clone(), &used, "first_block", &firsts)?
                && unmarked.overlaps(&usable)
            {
                let count = size_of(&unmarked) + size_of(&leaked);
                findings.error(code, Cause::OtherStyle { record, count, what: "block", setting });
                findings.withdraw(Code::FreeCount);
                if let Home::Blocks(_) = self.layout.home {
                    forget_unnamed(&named, findings);
                }
                return Ok(());
            }
        }

        self.blame_unmarked(&unmarked, findings)?;
        if has_leaks { self.blame_leaked(leaked, damaged, findings) } else { Ok(()) }
    }

    /// One finding for each file that has blocks which are marked free.
    fn blame_unmarked(&self, unmarked: &RangeSet<u64>, findings: &mut Findings) -> Result<()> {
        if unmarked.is_empty() {
            return Ok(());
        }
        let (record, mut rest) = (self.free_record(), unmarked.clone());
        let mut free_inodes = findings.withdraw(Code::InodeMarkedFree);
        let mut nameless = findings.withdraw(Code::Unreachable);

        self.each_inode(Scan::Everything, &mut |number, inode| {
            let mut held = RangeSet::new();
            inode.map_or(Ok(()), |inode| holdings::add_file_blocks(self, &inode, &mut held))?;
            let mut own = RangeSet::new();
            for blocks in held.iter() {
                own.extend(unmarked.overlapping(blocks).map(|part| overlap(part, blocks)));
                rest.remove(blocks.clone());
            }

            let about = |all: &[Finding], number: u64| {
                all.iter().position(|finding| finding.inode == Some(InodeNo(number)))
            };
            match (about(&free_inodes, number.0), about(&nameless, number.0)) {
                _ if own.is_empty() => {}
                (Some(index), _) if own == held => {
                    free_inodes[index].message = Cause::WhollyFree.into()
                }
                (_, Some(index)) if own == held => {
                    let beside = [number.0 + 1, number.0.wrapping_sub(1)];
                    let neighbour = beside.into_iter().find_map(|other| about(&free_inodes, other));
                    nameless[index].message = match neighbour
                        .and_then(|at| free_inodes.remove(at).inode)
                    {
                        Some(other) => Cause::WrongBit { other: self.words().name(other) }.into(),
                        None => Cause::HalfDeleted.into(),
                    };
                }
                _ => {
                    let cause = Cause::NotMarked { blocks: self.name_blocks(&own), record };
                    findings.inode_error(Code::BlockMarkedFree, number, cause);
                }
            }
            Ok(())
        })?;

        put_back(findings, free_inodes.into_iter().chain(nameless));
        if !rest.is_empty() {
            findings.error(
                Code::BlockMarkedFree,
                Cause::OwnBlocksFree { blocks: self.name_blocks(&rest), record },
            );
        }
        Ok(())
    }

    /// Finds what still points at leaked blocks, which tells how they were lost.
    fn blame_leaked(
        &self,
        mut leaked: RangeSet<u64>,
        damaged: &BTreeSet<InodeNo>,
        findings: &mut Findings,
    ) -> Result<()> {
        let record = self.free_record();
        let is_dangling = findings.has_error(Code::DanglingEntry);
        let mut blame = |number,
                         blocks: RangeSet<u64>,
                         leaked: &mut RangeSet<u64>,
                         cause: &dyn Fn(String) -> Cause| {
            if !blocks.is_empty() {
                findings.inode_error(Code::LeakedBlock, number, cause(self.name_blocks(&blocks)));
                blocks.into_iter().for_each(|blocks| leaked.remove(blocks));
            }
        };

        let mut lacks = 0;
        self.each_inode(Scan::Everything, &mut |number, inode| {
            let Ok(file) = inode else { return Ok(()) };
            if damaged.contains(&number) {
                lacks = self.most_blocks_of(&file).saturating_add(lacks);
            } else if let Some(blocks) = if_sound(self.leaked_past_size(&file, &leaked))? {
                blame(number, blocks, &mut leaked, &|blocks| Cause::PastSize {
                    blocks,
                    size: file.size,
                    record,
                });
            }
            Ok(())
        })?;

        // If an entry still names the free inode, that finding is the cause.
        let former = if is_dangling { Vec::new() } else { self.former_inodes()? };
        for number in former {
            if !leaked.is_empty() {
                let blocks = shared(&self.old_blocks(number)?, &leaked);
                blame(number, blocks, &mut leaked, &|blocks| Cause::NotFreed { blocks, record });
            }
        }
        if !leaked.is_empty() {
            self.report_leaked(
                &leaked,
                is_dangling || findings.has_error(Code::BadInode) || size_of(&leaked) <= lacks,
                findings,
            );
        }
        Ok(())
    }

    /// The blocks that a free inode still points at, if it reads as a file.
    fn old_blocks(&self, number: InodeNo) -> Result<RangeSet<u64>> {
        let mut blocks = RangeSet::new();
        if let Some(old) = if_sound(self.fetch_inode(number))?
            && old.kind != FileType::Unknown
            && old.size <= old.capacity
        {
            holdings::add_file_blocks(self, &old, &mut blocks)?;
        }
        Ok(blocks)
    }

    /// Reports blocks that nothing points at. They are only a note if other faults explain them.
    fn report_leaked(&self, leaked: &RangeSet<u64>, is_explained: bool, findings: &mut Findings) {
        let (blocks, record) = (self.name_blocks(leaked), self.free_record());
        let mut sizes = findings.withdraw(Code::Size);
        let never_begun = |finding: &Finding| {
            matches!(finding.message.get(), Some(Flaw::Lacks { missing: FileBlock(0), .. }))
        };

        if let [only] = &sizes[..]
            && let (Some(Flaw::Lacks { size, .. }), Some(number), true) =
                (only.message.get(), only.inode, never_begun(only))
            && matches!(self.layout.map.kind, MapKind::Chain)
        {
            let field = self.layout.map.pointers[0].name();
            findings.inode_error(
                Code::LeakedBlock,
                number,
                Cause::NeverBegun { blocks, record, size: *size, field },
            );
            sizes.clear();
        } else if is_explained || findings.has_error(Code::DuplicateBlock) {
            findings.note(Code::LeakedBlock, Cause::Dropped { blocks });
        } else {
            findings.error(Code::LeakedBlock, Cause::Leaked { blocks, record });
        }
        put_back(findings, sizes);
    }

    /// The most blocks that a damaged file can have lost.
    fn most_blocks_of(&self, file: &Inode) -> u64 {
        let blocks = file.size.div_ceil(self.geometry.block_size).max(1);
        blocks.saturating_add(self.rules.space.most_map_blocks(blocks, [blocks].into_iter()))
    }

    /// The leaked blocks that a file's pointers go on to, right after those that its size covers.
    fn leaked_past_size(&self, file: &Inode, leaked: &RangeSet<u64>) -> Result<RangeSet<u64>> {
        let mut found = RangeSet::new();
        let (MapKind::Tree { shape, .. }, false) =
            (&self.layout.map.kind, self.lacks_record(file.number))
        else {
            return Ok(found);
        };
        let record = self.record_for_map(file)?;
        let end = FileBlock(self.blocks_held(file.size, &record)?);

        self.tree(shape, file, &record, self.geometry.capacity).search(
            end..WHOLE_FILE.end,
            &mut |step| {
                let blocks: RangeSet<u64> = step.run().map(Run::range).into_iter().collect();
                let lost = shared(&blocks, leaked);
                let goes_on = step.first < end || !lost.is_empty();
                found.extend(lost);
                Ok(if goes_on { Next::GoOn } else { Next::Stop })
            },
        )?;
        Ok(found)
    }
}
