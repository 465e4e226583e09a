//! Names and link counts, the way every Unix keeps them. ext2 and V6 supply the primitives.
//!
//! A file's count is the number of entries that name it. A directory is named by its parent, by
//! its own `.`, and by the `..` of each subdirectory.

use super::{Change, FileType, Name, NewNode};
use crate::base::{InodeNo, Result};

pub trait Unix: Change {
    /// A new inode with this many links and, if it is a directory, its `.` and `..`.
    fn new_inode(&self, parent: InodeNo, node: &NewNode, links: u32) -> Result<InodeNo>;

    /// Frees an inode and all that it holds.
    fn destroy_inode(&self, inode: InodeNo) -> Result<()>;

    fn set_links(&self, inode: InodeNo, links: u32) -> Result<()>;

    fn add_entry(&self, at: Name, inode: InodeNo, kind: FileType) -> Result<()>;

    fn remove_entry(&self, at: Name) -> Result<()>;

    /// Points a directory's `..` elsewhere.
    fn set_parent(&self, directory: InodeNo, parent: InodeNo) -> Result<()>;
}

fn add_link(fs: &dyn Unix, number: InodeNo) -> Result<()> {
    let (links, most) = (fs.inode(number)?.links.unwrap_or(0), fs.limits().links);
    ensure!(
        links < most,
        Limit,
        "{} allows at most {most} links to a file or directory",
        fs.name()
    );
    fs.set_links(number, links + 1)
}

/// For the `..` of a subdirectory that has left.
fn drop_parent_link(fs: &dyn Unix, parent: InodeNo) -> Result<()> {
    fs.set_links(parent, fs.inode(parent)?.links.unwrap_or(0).saturating_sub(1).max(2))
}

pub fn create(fs: &dyn Unix, at: Name, node: &NewNode) -> Result<InodeNo> {
    let is_directory = node.kind == FileType::Directory;
    let inode = fs.new_inode(at.directory, node, if is_directory { 2 } else { 1 })?;
    fs.add_entry(at, inode, node.kind)?;
    if is_directory {
        add_link(fs, at.directory)?;
    }
    Ok(inode)
}

pub fn link(fs: &dyn Unix, at: Name, inode: InodeNo) -> Result<()> {
    add_link(fs, inode)?;
    fs.add_entry(at, inode, fs.inode(inode)?.kind)
}

pub fn unlink(fs: &dyn Unix, at: Name, number: InodeNo) -> Result<()> {
    let inode = fs.inode(number)?;
    ensure!(
        !inode.reserved && number != fs.root(),
        Corrupt,
        "it names the reserved inode {number}"
    );
    fs.remove_entry(at)?;
    if inode.is_directory() {
        drop_parent_link(fs, at.directory)?;
    }
    match inode.links {
        Some(links @ 2..) if !inode.is_directory() => fs.set_links(number, links - 1),
        _ => fs.destroy_inode(number),
    }
}

pub fn rename(fs: &dyn Unix, from: Name, to: Name, number: InodeNo) -> Result<InodeNo> {
    let inode = fs.inode(number)?;
    // Removing first lets a rename within a full directory reuse the old entry's room.
    fs.remove_entry(from)?;
    fs.add_entry(to, number, inode.kind)?;
    if inode.is_directory() && from.directory != to.directory {
        fs.set_parent(number, to.directory)?;
        drop_parent_link(fs, from.directory)?;
        add_link(fs, to.directory)?;
    }
    Ok(number)
}
