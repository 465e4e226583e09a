//! A disk's regular files, as debugfs or mtools reads them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use super::disks::Family;
use crate::support::sandbox::{Sandbox, sha256};

const DEEPEST: usize = 8;

/// Each path, with its file's size and sum.
pub struct Files(BTreeMap<String, (u64, String)>);

impl Files {
    /// With `like`, it may leave out files of a size that none of those has.
    pub fn read(here: &Sandbox, family: Family, image: &str, like: Option<&Files>) -> Files {
        here.sh("rm -rf out; mkdir out");
        let copies = match family {
            Family::Ext => dump_ext(here, image, like),
            Family::Fat => dump_fat(here, image),
        };
        let mut files = BTreeMap::new();
        for (path, copy) in copies {
            if let Ok(bytes) = fs::read(here.path("out").join(copy)) {
                files.entry(path).or_insert((bytes.len() as u64, sha256(&bytes)));
            }
        }
        Files(files)
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// The original files whose bytes are here, under any name. An empty file has none to keep.
    pub fn kept_of(&self, original: &Files) -> BTreeSet<String> {
        let contents: BTreeSet<_> = self.0.values().filter(|(size, _)| *size > 0).collect();
        let kept = original.0.iter().filter(|(_, file)| contents.contains(file));
        kept.map(|(path, _)| path.clone()).collect()
    }

    /// The original files that are here under their own names.
    pub fn in_place_of(&self, original: &Files) -> BTreeSet<String> {
        let same = original.0.iter().filter(|(path, file)| self.0.get(*path) == Some(file));
        same.map(|(path, _)| path.clone()).collect()
    }
}

/// Lists the tree a level at a time, since `rdump` would write out a file whose size is damaged.
/// Returns each path, and the name of its copy.
fn dump_ext(here: &Sandbox, image: &str, like: Option<&Files>) -> Vec<(String, String)> {
    let debugfs = |requests: String| {
        here.write("requests", requests);
        here.sh(&format!("timeout 20 debugfs -f requests {image} 2> /dev/null || true"))
    };
    let is_wanted = |size: u64| like.is_none_or(|like| like.0.values().any(|file| file.0 == size));

    let mut copies = Vec::new();
    let mut seen = BTreeSet::new();
    let mut level = vec![(String::new(), "2".to_owned())];
    for _ in 0..DEEPEST {
        if level.is_empty() {
            break;
        }
        let listed = debugfs(level.iter().map(|(_, inode)| format!("ls -p <{inode}>\n")).collect());
        let mut below = Vec::new();
        for ((above, _), listing) in level.iter().zip(listed.split("debugfs: ls -p").skip(1)) {
            for line in listing.lines() {
                let ["", inode, mode, _, _, name, size, ""] =
                    line.split('/').collect::<Vec<_>>()[..]
                else {
                    continue;
                };
                let path = format!("{above}/{name}");
                if mode.starts_with("04") && !name.starts_with('.') && seen.insert(inode.to_owned())
                {
                    below.push((path, inode.to_owned()));
                } else if mode.starts_with("10") && size.parse().is_ok_and(is_wanted) {
                    copies.push((path, inode.to_owned(), size.to_owned()));
                }
            }
        }
        level = below;
    }

    debugfs(copies.iter().map(|(_, inode, _)| format!("dump <{inode}> out/{inode}\n")).collect());
    // Of a file that is kept in its inode, debugfs writes out all the room that there is.
    for (_, inode, size) in &copies {
        let size = size.parse().unwrap();
        if let Ok(copy) = fs::File::options().write(true).open(here.path("out").join(inode))
            && copy.metadata().unwrap().len() > size
        {
            copy.set_len(size).unwrap();
        }
    }
    copies.into_iter().map(|(path, inode, _)| (path, inode)).collect()
}

fn dump_fat(here: &Sandbox, image: &str) -> Vec<(String, String)> {
    let listed = here.sh(&format!(
        "(ulimit -f 8192; MTOOLS_SKIP_CHECK=1 timeout 2 mcopy -sn -i {image} '::*' out < /dev/null) > /dev/null 2>&1 || true
         cd out; find . -maxdepth {DEEPEST} -type f"
    ));
    listed
        .lines()
        .filter_map(|path| Some((path.strip_prefix('.')?.to_owned(), path.to_owned())))
        .collect()
}
