//! The layout files that tests run on: those that are built in, and those of `tests/layouts`, which
//! have the choices that the others lack.

use std::fs;
use std::path::{Path, PathBuf};

const PROJECT: &str = env!("CARGO_MANIFEST_DIR");

fn files_in(folder: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(Path::new(PROJECT).join(folder)).unwrap();
    let mut files: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

/// A layout, with what it can hold on a disk of `size`.
pub struct Declared {
    pub name: &'static str,
    pub size: &'static str,
    pub is_nested: bool,
    pub has_hard_links: bool,
    pub largest_file: usize,
}

impl Declared {
    pub fn path(&self) -> PathBuf {
        let all = [files_in("src/fs/declared/layouts"), files_in("tests/layouts")].concat();
        assert_eq!(all.len(), ALL.len(), "each layout file needs a row in ALL");
        all.into_iter().find(|path| path.file_stem().unwrap() == self.name).unwrap()
    }

    pub fn text(&self) -> String {
        fs::read_to_string(self.path()).unwrap()
    }
}

const fn flat(name: &'static str, size: &'static str, largest_file: usize) -> Declared {
    Declared { name, size, is_nested: false, has_hard_links: false, largest_file }
}

const fn nested(name: &'static str, size: &'static str, largest_file: usize) -> Declared {
    Declared { is_nested: true, ..flat(name, size, largest_file) }
}

const fn linked(name: &'static str, size: &'static str, largest_file: usize) -> Declared {
    Declared { has_hard_links: true, ..nested(name, size, largest_file) }
}

/// A file of extents or a chain is as large as its size field lets it be.
const ANY: usize = i32::MAX as usize;

pub const BUILT_IN: &[Declared] = ALL.split_at(12).0;
pub const ALL: [Declared; 20] = [
    flat("simplefs", "3M", 1029 * 4096),
    nested("ufs", "64K", 30 * 4096),
    nested("ufs-davis", "64K", 30 * 4096),
    linked("wfs", "64K", 71 * 512),
    flat("easyfs", "3M", (28 + 128 + 128 * 128) * 512),
    nested("jos", "1M", 1034 * 4096),
    flat("pintos", "2M", ANY),
    flat("nachos", "128K", 30 * 128),
    linked("os161", "40K", 143 * 512),
    linked("ucore", "3M", ANY),
    nested("uvic", "3M", ANY),
    nested("pennfat", "3M", ANY),
    linked("extents", "3M", ANY),
    nested("one-block", "24K", 4096),
    linked("chains", "3M", ANY),
    flat("flat", "3M", ANY),
    linked("deep", "1M", (2 + 2 * 30 + 900 + 27_000 + 810_000) * 128),
    flat("numbers", "3M", ANY),
    nested("nested-chains", "3M", ANY),
    nested("preallocated", "3M", ANY),
];
