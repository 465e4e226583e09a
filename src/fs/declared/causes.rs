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
use crate::base::{BitStyle, FileBlock, InodeNo, Message, Result, Run, if_sound};
use crate::fs::{
    Audit, Census, Code, FileSystem, Finding, Findings, Inode, Inspect, Next, Scan, Severity,
    WHOLE_FILE, holdings,
};

/// More findings of one kind than this are taken to be one bug.
const MOST_APART: usize = 3;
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
        PastSize { blocks: String, size: u64, record: &'static str }
            => "still points at {blocks}, used according to {record}, past its size of {size}; a write \
                did not raise the size, or shrinking the file did not free them";
        NotFreed { blocks: String, record: &'static str }
            => "is free, but its {blocks} stayed used according to {record}; deleting a file must free \
                its blocks";
        Leaked { blocks: String, record: &'static str }
            => "{blocks}: not free according to {record}, yet no file has them; they were allocated \
                and never attached to a file, or detached and never freed";
        NeverBegun { blocks: String, record: &'static str, size: u64, field: String }
            => "has a size of {size} but no first block, while no file has {blocks}, used according to \
                {record}; `{field}` was most likely never written";
        Dropped { blocks: String } => "{blocks}: no file has them; most likely they are what the faults above lost";
        Repeated { first: Message, more: u64, noun: &'static str, others: String }
            => "{first}; the same goes for {}{others}", counted(*more, noun);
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

/// Such as "blocks 5-7, 9".
fn listed(blocks: &RangeSet<u64>) -> String {
    let mut runs: Vec<String> =
        blocks.iter().take(MOST_NAMED).map(|run| Run::from(run.clone()).to_string()).collect();
    if blocks.len() > MOST_NAMED {
        runs.push(format!("… ({} in all)", size_of(blocks)));
    }
    format!("block{} {}", if size_of(blocks) == 1 { "" } else { "s" }, runs.join(", "))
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

    /// Makes one finding of many that are alike.
    fn fold(&self, code: Code, findings: &mut Findings) {
        let all = findings.withdraw(code);
        let Some((first, rest)) = all.split_first().filter(|_| all.len() > MOST_APART) else {
            return put_back(findings, all);
        };

        let more = rest.iter().map(Finding::stands_for).sum();
        let inodes: BTreeSet<InodeNo> = rest.iter().filter_map(|finding| finding.inode).collect();
        let named: Vec<String> = inodes.iter().take(MOST_NAMED).map(InodeNo::to_string).collect();
        let others = match inodes.len() {
            0 => String::new(),
            count => format!(
                " (in {} {}{})",
                self.layout.words.inode,
                named.join(", "),
                if count > MOST_NAMED { ", …" } else { "" }
            ),
        };
        findings.add(
            Severity::Error,
            code,
            first.inode,
            Cause::Repeated { first: first.message.clone(), more, noun: "other", others },
        );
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

    fn explain_inode_marks(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        let (Some(marks), Some(bitmap), true) = (
            self.inode_marks()?,
            &self.layout.inode_bitmap,
            findings.has_error(Code::InodeMarkedFree),
        ) else {
            return Ok(());
        };
        let inodes = &self.geometry.inodes;
        let named =
            census.inodes.iter().filter(|seen| seen.parent.is_some() || self.is_fixed(seen.number));
        let used: RangeSet<u64> = named.map(|seen| seen.number.0..seen.number.0 + 1).collect();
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

            // The free inodes that were taken for files hold garbage.
            for code in [
                Code::BadInode,
                Code::BadPointer,
                Code::Size,
                Code::BlockCount,
                Code::Dot,
                Code::DotDot,
                Code::BadEntry,
                Code::DanglingEntry,
            ] {
                let mut all = findings.withdraw(code);
                all.retain(|finding| finding.inode.is_none_or(|inode| used.contains(&inode.0)));
                put_back(findings, all);
            }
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
            if let Some(setting) =
                self.fitting_style(&marks, usable.clone(), &census.used, "first_block", &firsts)?
                && unmarked.overlaps(&usable)
            {
                let count = size_of(&unmarked) + size_of(&leaked);
                findings.error(code, Cause::OtherStyle { record, count, what: "block", setting });
                findings.withdraw(Code::FreeCount);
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

        self.each_inode(Scan::Everything, &mut |number, inode| {
            let mut held = RangeSet::new();
            inode.map_or(Ok(()), |inode| holdings::add_file_blocks(self, &inode, &mut held))?;
            let mut own = RangeSet::new();
            for blocks in held.iter() {
                own.extend(unmarked.overlapping(blocks).map(|part| overlap(part, blocks)));
                rest.remove(blocks.clone());
            }

            let also_free = free_inodes.iter().position(|finding| finding.inode == Some(number));
            match also_free.filter(|_| own == held) {
                _ if own.is_empty() => {}
                Some(index) => free_inodes[index].message = Cause::WhollyFree.into(),
                None => findings.inode_error(
                    Code::BlockMarkedFree,
                    number,
                    Cause::NotMarked { blocks: listed(&own), record },
                ),
            }
            Ok(())
        })?;

        put_back(findings, free_inodes);
        if !rest.is_empty() {
            findings.error(
                Code::BlockMarkedFree,
                Cause::OwnBlocksFree { blocks: listed(&rest), record },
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
                findings.inode_error(Code::LeakedBlock, number, cause(listed(&blocks)));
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
        if let (Home::Table(_), false) = (&self.layout.home, is_dangling) {
            for number in self.geometry.inodes.numbers.clone().map(InodeNo) {
                if !leaked.is_empty()
                    && self.fetch_inode(number).is_ok_and(|free| !free.in_use && free.size > 0)
                {
                    let blocks = if_sound(self.blocks_if_lost(number, &leaked))?
                        .flatten()
                        .unwrap_or_default();
                    blame(number, blocks, &mut leaked, &|blocks| Cause::NotFreed {
                        blocks,
                        record,
                    });
                }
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

    /// Reports blocks that nothing points at. They are only a note if other faults explain them.
    fn report_leaked(&self, leaked: &RangeSet<u64>, is_explained: bool, findings: &mut Findings) {
        let (blocks, record) = (listed(leaked), self.free_record());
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
