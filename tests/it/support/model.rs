//! A simple model of a session, in memory, and random commands to try on it.

use std::collections::BTreeMap;
use std::rc::Rc;

use fastrand::Rng;

pub struct Format {
    pub name: &'static str,
    pub image: &'static str,
    pub options: &'static str,
    /// The options that opening it takes.
    pub opening: &'static str,
    /// Files of 2 MiB that fill most of the disk beforehand.
    pub ballast: usize,
    pub directories: bool,
    pub hard_links: bool,
    pub seeks_past_end: bool,
    pub largest_file: usize,
}

#[derive(Clone, Debug)]
pub enum Op {
    Open(String, &'static str),
    Close(usize),
    Read(usize, usize),
    Write(usize, usize),
    Seek(usize, usize),
    Truncate(String, usize),
    Put(usize, String),
    Copy(String, String),
    Move(String, String),
    Link(String, String),
    MakeDirectory(String),
    RemoveTree(String),
    Undo,
    Sync,
}

/// The host files to write from. Their sizes straddle the formats' boundaries.
pub const SIZES: [usize; 9] = [1, 511, 1024, 4095, 4096, 4097, 13_000, 140_000, 1_100_000];
const OFFSETS: [usize; 10] = [0, 1, 512, 4095, 4096, 4097, 12_288, 274_431, 917_504, 2_097_000];

impl Op {
    pub fn random(random: &mut Rng, nested: bool) -> Op {
        let mut path = || {
            (0..if nested { random.usize(1..=5).div_ceil(3) } else { 1 })
                .map(|_| format!("/{}", random.u8(1..=4)))
                .collect::<String>()
        };
        let (a, b) = (path(), path());
        let (fd, data, offset) = (
            random.usize(..3),
            random.usize(..SIZES.len()),
            OFFSETS[random.usize(..OFFSETS.len())],
        );
        match random.u8(..30) {
            0..=3 => Op::Open(a, ["r", "r+", "w", "w+", "a", "a+", "r+", "w+"][random.usize(..8)]),
            4..=6 => Op::Close(random.usize(..5)),
            7..=8 => Op::Read(fd, SIZES[data.min(6)]),
            9..=12 => Op::Write(fd, data),
            13..=15 => Op::Seek(fd, offset),
            16..=17 => Op::Truncate(a, offset),
            18 => Op::Put(data, a),
            19 => Op::Copy(a, b),
            20..=21 => Op::Move(a, b),
            22 => Op::Link(a, b),
            23..=24 => Op::MakeDirectory(a),
            25..=26 => Op::RemoveTree(a),
            27..=28 => Op::Undo,
            _ => Op::Sync,
        }
    }

    pub fn line(&self) -> String {
        match self {
            Op::Open(path, mode) => format!("open {path} {mode}"),
            Op::Close(fd) => format!("close {fd}"),
            Op::Read(fd, count) => format!("read {fd} {count} --hex"),
            Op::Write(fd, data) => format!("write {fd} --from {data}"),
            Op::Seek(fd, offset) => format!("lseek {fd} {offset}"),
            Op::Truncate(path, size) => format!("truncate {path} {size}"),
            Op::Put(data, path) => format!("put {data} {path}"),
            Op::Copy(from, to) => format!("cp {from} {to}"),
            Op::Move(from, to) => format!("mv {from} {to}"),
            Op::Link(from, to) => format!("ln {from} {to}"),
            Op::MakeDirectory(path) => format!("mkdir {path}"),
            Op::RemoveTree(path) => format!("rm -r {path}"),
            Op::Undo => "undo".into(),
            Op::Sync => "sync".into(),
        }
    }
}

#[derive(Clone, Default)]
pub struct Tree {
    /// Each path, and its file unless it is a directory.
    pub names: BTreeMap<String, Option<usize>>,
    pub files: BTreeMap<usize, Rc<Vec<u8>>>,
}

#[derive(Clone, Copy)]
struct Descriptor {
    /// Tells apart two that had one slot.
    serial: usize,
    file: usize,
    offset: usize,
    mode: &'static str,
}

#[derive(Clone)]
pub struct Model<'a> {
    pub format: &'a Format,
    data: &'a [Vec<u8>],
    pub tree: Tree,
    slots: [Option<Descriptor>; 32],
    /// The tree before each change, and the descriptor that it moved.
    history: Vec<(Tree, Option<Descriptor>)>,
    serial: usize,
}

impl<'a> Model<'a> {
    pub fn new(format: &'a Format, data: &'a [Vec<u8>]) -> Model<'a> {
        let (tree, history) = (Tree::default(), Vec::new());
        Model { format, data, tree, slots: [None; 32], history, serial: 0 }
    }

    fn is_directory(&self, path: &str) -> bool {
        path.is_empty() || self.tree.names.get(path) == Some(&None)
    }

    fn file(&self, path: &str) -> Option<usize> {
        *self.tree.names.get(path)?
    }

    fn has_parent(&self, path: &str) -> Option<()> {
        self.is_directory(path.rsplit_once('/')?.0).then_some(())
    }

    fn inside(&self, target: &str, source: &str) -> String {
        if self.is_directory(target) {
            format!("{target}/{}", source.rsplit('/').next().unwrap())
        } else {
            target.into()
        }
    }

    fn under(&self, top: &str) -> Vec<String> {
        self.tree
            .names
            .keys()
            .filter(|path| *path == top || path.starts_with(&format!("{top}/")))
            .cloned()
            .collect()
    }

    fn find_or_create(&mut self, path: &str) -> Option<usize> {
        self.has_parent(path)?;
        let file = (*self.tree.names.entry(path.into()).or_insert(Some(self.serial)))?;
        self.tree.files.entry(file).or_default();
        Some(file)
    }

    fn contents(&mut self, file: usize) -> &mut Vec<u8> {
        Rc::make_mut(self.tree.files.get_mut(&file).unwrap())
    }

    fn unlink(&mut self, path: &str) -> Option<()> {
        let file = self.tree.names.remove(path)?;
        (!self.slots.iter().flatten().any(|open| Some(open.file) == file)).then_some(())
    }

    /// What the command prints, or `None` if it fails. `fitted` cuts a write short.
    pub fn apply(&mut self, op: &Op, fitted: Option<usize>) -> Option<String> {
        self.serial += 1;
        let (before, mut moved, mut printed) = (self.tree.clone(), None, String::new());
        match op {
            Op::Open(path, mode) => {
                let existing = self.file(path);
                let file =
                    if mode.starts_with('r') { existing? } else { self.find_or_create(path)? };
                let emptied =
                    mode.starts_with('w') && !std::mem::take(self.contents(file)).is_empty();
                let (slot, offset) = (
                    self.slots.iter().position(Option::is_none)?,
                    if *mode == "a" { self.contents(file).len() } else { 0 },
                );
                self.slots[slot] = Some(Descriptor { serial: self.serial, file, offset, mode });
                printed = slot.to_string();
                if existing.is_some() && !emptied {
                    return Some(printed);
                }
            }
            Op::Close(fd) => return self.slots[*fd].take().map(|_| printed),
            Op::Sync => return Some(printed),
            Op::Read(fd, count) => {
                let open =
                    self.slots[*fd].as_mut().filter(|open| !["w", "a"].contains(&open.mode))?;
                let bytes: Vec<u8> = self.tree.files[&open.file]
                    .iter()
                    .skip(open.offset)
                    .take(*count)
                    .copied()
                    .collect();
                open.offset += bytes.len();
                return Some(bytes.iter().map(|byte| format!("{byte:02x}")).collect());
            }
            Op::Seek(fd, offset) => {
                let open = self.slots[*fd].as_mut()?;
                open.offset = (self.format.seeks_past_end
                    || *offset <= self.tree.files[&open.file].len())
                .then_some(*offset)?;
                return Some(offset.to_string());
            }
            Op::Write(fd, data) => {
                let open = self.slots[*fd].filter(|open| open.mode != "r")?;
                let bytes = &self.data[*data][..fitted.unwrap_or(SIZES[*data])];
                let contents = self.contents(open.file);
                let start = if open.mode.starts_with('a') { contents.len() } else { open.offset };
                contents.resize(contents.len().max(start + bytes.len()), 0);
                contents[start..][..bytes.len()].copy_from_slice(bytes);
                self.slots[*fd] = Some(Descriptor { offset: start + bytes.len(), ..open });
                (moved, printed) = (Some(open), bytes.len().to_string());
            }
            Op::Truncate(path, size) => {
                self.find_or_create(path).map(|file| self.contents(file).resize(*size, 0))?
            }
            Op::Put(data, path) => {
                let file = self.find_or_create(&self.inside(path, &data.to_string()))?;
                *self.contents(file) = self.data[*data].clone();
            }
            Op::Copy(from, to) => {
                let source = self.file(from)?;
                let copy =
                    self.find_or_create(&self.inside(to, from)).filter(|copy| *copy != source)?;
                self.tree.files.insert(copy, self.tree.files[&source].clone());
            }
            Op::Move(from, to) => self.rename(from, &self.inside(to, from))?,
            Op::Link(from, to) => {
                let (file, to) = (
                    self.file(from)
                        .filter(|_| self.format.directories && self.format.hard_links)?,
                    self.inside(to, from),
                );
                self.has_parent(&to)?;
                self.tree.names.insert(to, Some(file)).is_none().then_some(())?;
            }
            Op::MakeDirectory(path) => {
                self.has_parent(path).filter(|()| self.format.directories)?;
                self.tree.names.insert(path.clone(), None).is_none().then_some(())?;
            }
            Op::RemoveTree(top) => Some(self.under(top))
                .filter(|all| !all.is_empty())?
                .iter()
                .try_for_each(|path| self.unlink(path))?,
            Op::Undo => {
                (self.tree, moved) = self.history.pop()?;
                for slot in &mut self.slots {
                    *slot = moved
                        .filter(|was| slot.is_some_and(|open| open.serial == was.serial))
                        .or(*slot);
                    slot.take_if(|open| {
                        !self.tree.names.values().any(|file| *file == Some(open.file))
                    });
                }
                return Some(printed);
            }
        }
        self.tree
            .files
            .retain(|file, _| self.tree.names.values().any(|named| *named == Some(*file)));
        self.history.push((before, moved));
        self.tree
            .files
            .values()
            .all(|file| file.len() <= self.format.largest_file)
            .then_some(printed)
    }

    fn rename(&mut self, from: &str, to: &str) -> Option<()> {
        let file = *self.tree.names.get(from)?;
        self.has_parent(to).filter(|()| to != from && !to.starts_with(&format!("{from}/")))?;
        if let Some(old) = self.tree.names.get(to) {
            let replaceable = old.is_none() == file.is_none()
                && self.under(to).len() == 1
                && (file.is_none() || *old != file);
            replaceable.then(|| self.unlink(to))??;
        }
        for path in self.under(from) {
            let node = self.tree.names.remove(&path)?;
            self.tree.names.insert(format!("{to}{}", &path[from.len()..]), node);
        }
        Some(())
    }
}

pub const NESTED: Format = Format {
    name: "",
    image: "disk",
    options: "",
    opening: "",
    ballast: 0,
    directories: true,
    hard_links: true,
    seeks_past_end: true,
    largest_file: usize::MAX,
};

pub const EXT2: Format =
    Format { name: "ext2", image: "disk.vdi", options: "3500K --vdi dynamic --mbr", ..NESTED };
pub const EXT4: Format = Format { name: "ext4", options: "8M", ..NESTED };
pub const V6: Format = Format { name: "v6", options: "--blocks 4000", ..NESTED };
pub const ECS150: Format = Format {
    name: "ecs150",
    options: "--blocks 700",
    directories: false,
    seeks_past_end: false,
    ..NESTED
};
pub const IFILE: Format =
    Format { name: "ifile", ballast: 31, directories: false, largest_file: 2 << 20, ..NESTED };
pub const MINIX1: Format = Format { name: "minix1", options: "2M -o names=14", ..NESTED };
pub const MINIX3: Format = Format { name: "minix3", options: "2M", ..NESTED };
pub const MINIX_ZONES: Format = Format { name: "minix with large zones", ..NESTED };
pub const FAT12: Format = Format { name: "fat12", options: "3M", hard_links: false, ..NESTED };
pub const FAT16: Format = Format { name: "fat16", options: "4M", ..FAT12 };
pub const FAT32: Format = Format { name: "fat32", options: "36M", ballast: 16, ..FAT12 };
pub const XV6: Format = Format { name: "xv6", seeks_past_end: false, ..NESTED };
pub const XV6_STOCK: Format =
    Format { options: "1500K --block-size 1024", largest_file: 268 << 10, ..XV6 };
