//! Giving each finding a path. The census keeps no names, so they are looked up afterwards, and
//! only for the inodes that something is wrong with.

use rustc_hash::{FxHashMap, FxHashSet};

use super::inodes::parent_of;
use crate::base::InodeNo;
use crate::fs::{Census, FileSystem, Finding};

/// How far up a path is followed for a message.
const DEEPEST_PATH: usize = 64;

/// Gives each finding about an inode that inode's path, where one leads to it.
pub fn add_paths(fs: &dyn FileSystem, census: &Census, findings: &mut [Finding]) {
    let mut wanted = FxHashSet::default();
    for inode in findings.iter().filter_map(|finding| finding.inode) {
        wanted.extend(ancestry(census, inode));
    }
    let names = names_of(fs, census, &wanted);

    for finding in findings {
        let Some(inode) = finding.inode else { continue };
        let mut chain = ancestry(census, inode);
        if chain.pop() != Some(fs.root()) {
            continue;
        }
        let parts: Option<Vec<&[u8]>> =
            chain.iter().rev().map(|inode| names.get(inode).map(Vec::as_slice)).collect();
        finding.path = parts.map(|parts| [b"/".to_vec(), parts.join(&b'/')].concat());
    }
}

/// An inode, its parent, and so on.
fn ancestry(census: &Census, inode: InodeNo) -> Vec<InodeNo> {
    let chain = std::iter::successors(Some(inode), |child| parent_of(census, *child));
    chain.take(DEEPEST_PATH).collect()
}

/// The name that each of these inodes has in its parent. Each parent is read once.
fn names_of(
    fs: &dyn FileSystem,
    census: &Census,
    wanted: &FxHashSet<InodeNo>,
) -> FxHashMap<InodeNo, Vec<u8>> {
    let parents: FxHashSet<InodeNo> =
        wanted.iter().filter_map(|inode| parent_of(census, *inode)).collect();

    // Damage here has been reported already, and only costs a message its path.
    let mut names = FxHashMap::default();
    for parent in parents {
        let Ok(directory) = fs.fetch_inode(parent) else { continue };
        let _ = fs.entries(&directory, false, &mut |entry| {
            if let Ok(entry) = entry
                && wanted.contains(&entry.inode)
                && parent_of(census, entry.inode) == Some(parent)
            {
                names.entry(entry.inode).or_insert_with(|| entry.name.to_vec());
            }
            Ok(())
        });
    }
    names
}
