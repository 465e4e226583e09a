//! All that can be read of a tree: each path, and where its file's bytes are. The bytes themselves
//! are read only if a repair turns out to have moved or touched them.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::analysis::check::{BlockFault, Report};
use crate::base::{ByteOffset, InodeNo, Result, Role, if_sound};
use crate::fs::content::{self, Segment};
use crate::fs::{FileType, Repair, Severity};

/// The top of a longer path is left out when it is shown.
const LONGEST_PATH: usize = 4096;

/// Stands for the same path in every inventory.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PathId(usize);

/// A path, as its directory and its last name.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Step {
    directory: Option<PathId>,
    name: Rc<[u8]>,
    /// How many earlier entries of the directory have that name too.
    twins: usize,
}

/// The paths that any inventory has met.
#[derive(Default)]
pub struct Paths {
    ids: FxHashMap<Step, PathId>,
    list: Vec<Step>,
}

impl Paths {
    fn id(&mut self, directory: Option<PathId>, name: &[u8], twins: usize) -> PathId {
        *self.ids.entry(Step { directory, name: name.into(), twins }).or_insert_with_key(|step| {
            self.list.push(step.clone());
            PathId(self.list.len() - 1)
        })
    }

    pub fn text(&self, mut path: PathId) -> Vec<u8> {
        let mut text = Vec::new();
        while let Step { directory: Some(directory), name, .. } = &self.list[path.0] {
            if text.len() > LONGEST_PATH {
                return [b"...", &text[..]].concat();
            }
            text = [b"/", &name[..], &text].concat();
            path = *directory;
        }
        if text.is_empty() { b"/".to_vec() } else { text }
    }
}

/// A file, as far as it can be read.
pub struct File {
    pub number: InodeNo,
    /// `Unknown` if its inode is free or cannot be read.
    pub kind: FileType,
    /// The size of its contents, if any of them can be read. A directory's entries do not count.
    pub size: Option<u64>,
    /// Its contents, up to the first damage.
    pub segments: Vec<Segment>,
    /// Where its bytes start, or a directory's entries.
    pub start: Option<ByteOffset>,
    /// All of it can be read, and `check` has nothing against it.
    pub is_sound: bool,
}

pub struct Inventory {
    pub files: BTreeMap<PathId, Rc<File>>,
}

impl Inventory {
    /// `report` is a check of the same state. Bad checksums are read past, as a user could.
    pub fn take(fs: &dyn Repair, report: &Report, paths: &mut Paths) -> Result<Inventory> {
        let mut survey = Survey {
            fs,
            blamed: blamed(report),
            known: FxHashMap::default(),
            segments_left: 4 * fs.block_count().min(fs.volume().blocks_present()) + (1 << 20),
        };
        let was_ignoring = fs.volume().ignore_checksums(true);
        let files = fs.volume().untraced(|| fs.volume().without_notices(|| survey.walk(paths)));
        fs.volume().ignore_checksums(was_ignoring);
        fs.forget();
        Ok(Inventory { files: files? })
    }

    pub fn sound_names(&self) -> usize {
        self.files.values().filter(|file| file.is_sound).count()
    }

    /// How many sound files have contents. Misread bytes can easily pass for an empty file.
    pub fn sound_files(&self) -> usize {
        self.files.values().filter(|file| file.is_sound && file.size > Some(0)).count()
    }
}

/// The inodes that an error is about.
fn blamed(report: &Report) -> FxHashSet<InodeNo> {
    let mut blamed = FxHashSet::default();
    for finding in report.findings.iter().filter(|finding| finding.severity == Severity::Error) {
        blamed.extend(finding.inode);
        if let Some(BlockFault::UsedTwice { owners, .. }) = finding.message.get() {
            blamed.extend(owners.iter().copied().filter_map(Role::owner));
        }
    }
    blamed
}

struct Survey<'a> {
    fs: &'a dyn Repair,
    blamed: FxHashSet<InodeNo>,
    /// A file with several names is read once, and so is a directory that is inside itself.
    known: FxHashMap<InodeNo, Rc<File>>,
    /// Maps that all lead to the same blocks must not fill the memory.
    segments_left: u64,
}

impl Survey<'_> {
    fn walk(&mut self, paths: &mut Paths) -> Result<BTreeMap<PathId, Rc<File>>> {
        let mut files = BTreeMap::new();
        let mut waiting = vec![(paths.id(None, b"", 0), self.fs.root())];
        while let Some((path, number)) = waiting.pop() {
            if let Some(file) = self.known.get(&number) {
                files.insert(path, file.clone());
                continue;
            }
            let mut times_met = FxHashMap::default();
            let file = Rc::new(self.read(number, &mut |name, inode| {
                let first = paths.id(Some(path), name, 0);
                let twins = *times_met.entry(first).and_modify(|times| *times += 1).or_insert(0);
                let below = if twins == 0 { first } else { paths.id(Some(path), name, twins) };
                waiting.push((below, inode));
            })?);
            files.insert(path, file.clone());
            self.known.insert(number, file);
        }
        Ok(files)
    }

    /// Reads one file. If it is a directory, `list` gets each of its entries.
    fn read(&mut self, number: InodeNo, list: &mut dyn FnMut(&[u8], InodeNo)) -> Result<File> {
        let fs = self.fs;
        let mut file = File {
            number,
            kind: FileType::Unknown,
            size: None,
            segments: Vec::new(),
            start: None,
            is_sound: false,
        };
        let Some(inode) = if_sound(content::live_inode(fs, number))? else { return Ok(file) };
        file.kind = inode.kind;
        file.is_sound = !self.blamed.contains(&number);

        if inode.is_directory() {
            if_sound(content::segments(fs, &inode, 0..1, &mut |segment| {
                file.start = segment.plain_start();
                Ok(())
            }))?;
            if_sound(fs.entries(&inode, false, &mut |entry| {
                if let Some(entry) = if_sound(entry)?
                    && !matches!(entry.name, b"." | b"..")
                {
                    list(entry.name, entry.inode);
                }
                Ok(())
            }))?;
        } else if inode.kind.has_contents() && !inode.encrypted {
            // Most files are in one piece, and a first push would make room for four.
            file.segments.reserve_exact(1);
            let read = content::segments(fs, &inode, 0..inode.size, &mut |segment| {
                if self.segments_left > 0 {
                    self.segments_left -= 1;
                    file.segments.push(segment);
                }
                Ok(())
            });
            let is_whole = if_sound(read)?.is_some();
            file.is_sound &= is_whole;
            file.start = file.segments.iter().find_map(|segment| segment.plain_start());
            file.size = (is_whole || !file.segments.is_empty()).then_some(inode.size);
        }
        Ok(file)
    }
}
