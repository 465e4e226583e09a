//! Where the findings of `check` lie, so that those places can be marked.

use std::ops::Range;

use super::page::{Item, Page, Row, Units};
use super::place::{Link, Place};
use super::source::Source;
use crate::analysis::check::{self, BlockFault, NameFault};
use crate::base::numbers::overlap;
use crate::base::record::Title;
use crate::base::{BlockNo, Error, InodeNo, Result, Role, Run};
use crate::fs::{Blamed, Code, EntryPlace, FileSystem, Finding, Severity};

/// All that `check` found.
pub struct Objections {
    pub all: Vec<Objection>,
    pub errors: u64,
    block_count: u64,
}

/// One finding, and the places that it is about, besides its inode.
pub struct Objection {
    pub finding: Finding,
    pub blocks: Option<Run>,
    entry: Option<EntryPlace>,
    /// The exact bytes that are at fault, if the format can tell.
    blamed: Option<Blamed>,
    /// Where Enter leads from this finding's row.
    pub link: Option<Link>,
}

impl Objections {
    /// Runs `check`, which heeds checksums even under `--ignore-checksums`.
    pub(super) fn find(source: &Source) -> Result<Objections> {
        let fs = source.fs()?;
        let report = heeding_checksums(fs, || check::run_best(fs))?;
        let all = report.findings.into_iter().map(|found| Objection::of(source, found)).collect();
        Ok(Objections { all, errors: report.errors, block_count: fs.block_count() })
    }

    /// Makes a single finding from the error that stopped `check`.
    pub(super) fn failed(error: Error) -> Objections {
        let (severity, code, message) = (Severity::Error, Code::Unreadable, error.into());
        let finding = Finding { severity, code, inode: None, path: None, message };
        let all = vec![Objection { finding, blocks: None, entry: None, blamed: None, link: None }];
        Objections { all, errors: 1, block_count: 0 }
    }

    /// The first objection that passes a test, an error before any note.
    fn first(&self, test: impl Fn(&Objection) -> bool) -> Option<&Finding> {
        let found = self.all.iter().filter(|objection| test(objection));
        found.map(|objection| &objection.finding).min_by_key(|finding| finding.severity)
    }

    /// What is wrong with a place as a whole.
    pub fn to_place(&self, place: Place) -> Option<&Finding> {
        match place {
            Place::Inode(number) => self.first(|one| one.finding.inode == Some(number)),
            Place::Block(block) => self.to_blocks(block.into()),
            Place::Findings => self.first(|_| true),
            _ => None,
        }
    }

    fn to_blocks(&self, run: Run) -> Option<&Finding> {
        self.first(|one| one.blocks.is_some_and(|blocks| blocks.overlaps(run)))
    }

    /// What is wrong with one row, or with what it leads to.
    pub fn to_row(&self, page: &Page, row: &Row) -> Option<&Finding> {
        match (&row.accounts_for, &row.item) {
            (Some(Units::Blocks(run)), _) | (_, Item::Run(run, _)) => self.to_blocks(*run),
            (Some(Units::Inodes(numbers)), _) => self.first(|one| {
                let is_in_bitmap =
                    matches!(one.finding.code, Code::InodeMarkedFree | Code::LeakedInode);
                is_in_bitmap && !overlap(&one.inodes(), numbers).is_empty()
            }),
            (_, Item::Finding(_)) => None,
            (_, Item::Step(step)) => self.to_blocks(step.run()?),
            _ => self.to_field(page, row).or_else(|| self.to_place(row.link?.place)),
        }
    }

    /// Whether the finding that marks `row` is number `index` in `all`.
    pub(super) fn is_at(&self, index: usize, page: &Page, row: &Row) -> bool {
        let pair = self.all.get(index).zip(self.to_row(page, row));
        pair.is_some_and(|(wanted, found)| std::ptr::eq(&wanted.finding, found))
    }

    fn to_field(&self, page: &Page, row: &Row) -> Option<&Finding> {
        let (record, name) = match &row.item {
            Item::Record { record } => (&page.records[*record], ""),
            Item::Field { record, field } | Item::Elements { record, field, .. } => {
                (&page.records[*record], field.short_name())
            }
            _ => return None,
        };
        let (block, role) = page.block?;
        let inode = match (&record.title, page.place) {
            (Title::Inode(number) | Title::InInode(number, ..), _) => Some(*number),
            (_, Place::Inode(number)) => Some(number),
            _ if matches!(role, Role::Indirect(..) | Role::ExtentNode(_)) => page.owner,
            _ => None,
        };
        let leads_outside = row.link.is_some_and(
            |link| matches!(link.place, Place::Block(BlockNo(to)) if to >= self.block_count),
        );

        self.first(|one| {
            if let Some(entry) = one.entry {
                return name.is_empty() && (entry.block, entry.offset) == (block, record.offset);
            }
            if let Some(blamed) = &one.blamed {
                let is_there =
                    blamed.block == block && !overlap(&blamed.bytes, &row.bytes).is_empty();
                return is_there && !name.is_empty();
            }
            inode.is_some()
                && one.finding.inode == inode
                && match one.finding.code {
                    Code::LinkCount => name == "links",
                    Code::Size => name == "size",
                    Code::BlockCount => name == "blocks",
                    Code::BadPointer => leads_outside,
                    _ => false,
                }
        })
    }
}

fn heeding_checksums<T>(fs: &dyn FileSystem, work: impl FnOnce() -> T) -> T {
    let was_ignoring = fs.volume().ignore_checksums(false);
    if was_ignoring {
        fs.forget();
    }
    let outcome = work();
    fs.volume().ignore_checksums(was_ignoring);
    outcome
}

impl Objection {
    /// The numbers of the inodes that the finding is about.
    fn inodes(&self) -> Range<u64> {
        match (&self.blamed, self.finding.inode) {
            (Some(blamed), _) => blamed.inodes.clone(),
            (None, Some(InodeNo(number))) => number..number + 1,
            (None, None) => 0..0,
        }
    }

    fn of(source: &Source, finding: Finding) -> Objection {
        let entry = match finding.message.get() {
            Some(NameFault::BadEntry { place, .. }) => Some(*place),
            _ => None,
        };
        let blamed = source.fs().ok().and_then(|fs| fs.blamed(&finding.message));
        let blocks = match finding.message.get() {
            Some(
                BlockFault::UsedTwice { run, .. }
                | BlockFault::MarkedFree { run, .. }
                | BlockFault::Leaked { run, .. },
            ) => Some(*run),
            _ if let Some(blamed) = &blamed => Some(blamed.block.into()),
            _ if finding.inode.is_some() => entry.map(|entry| entry.block.into()),
            _ => structure_blamed(source, finding.code).map(Run::from),
        };

        let link = match (entry, blocks, finding.inode) {
            (Some(entry), ..) => Some(Link::to_entry(entry)),
            (_, Some(run), _) => Some(Link::to_block(run.start, finding.inode)),
            (.., inode) => inode.map(|number| Place::Inode(number).into()),
        };
        Objection { finding, blocks, entry, blamed, link }
    }
}

/// The structure that a kind of finding is about, where it names no file and no block.
fn structure_blamed(source: &Source, code: Code) -> Option<BlockNo> {
    let first = |wanted| {
        let found = source.structures().iter().find(|(_, role)| *role == wanted);
        found.map(|(run, _)| run.start)
    };
    match code {
        Code::Group | Code::DirectoryCount => first(Role::Descriptors),
        Code::Fat => first(Role::Fat),
        Code::Superblock | Code::ImageSize | Code::FreeCount | Code::FreeList | Code::Dirty => {
            source.superblock()
        }
        _ => None,
    }
}
