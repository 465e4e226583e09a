//! Names and link counts, the way every Unix keeps them. A format supplies the primitives.
//!
//! A file's count is the number of entries that name it. A directory is named by its parent, by
//! the `..` of each subdirectory, and on most systems by its own `.` too.

use super::rename::replace_name;
use crate::base::{InodeNo, Result};
use crate::fs::{Change, FileType, Inode, Name, NewNode};

errors! {
    enum Fault {
        Limit TooManyLinks { format: &'static str, most: u32 }
            => "{format} allows at most {most} links to a file or directory";
        Corrupt NamesReserved { inode: InodeNo } => "it names the reserved inode {inode}";
    }
}

pub trait Unix: Change {
    /// A new inode with this many links and, if it is a directory, its `.` and `..`.
    fn new_inode(&self, parent: InodeNo, node: &NewNode, links: u32) -> Result<InodeNo>;

    /// Frees an inode and all that it holds.
    fn destroy_inode(&self, inode: InodeNo) -> Result<()>;

    fn set_links(&self, inode: InodeNo, links: u32) -> Result<()>;

    /// Writes a directory entry. The textbook calls this `dirlink`.
    fn add_entry(&self, at: Name, inode: InodeNo, kind: FileType) -> Result<()>;

    fn remove_entry(&self, at: Name) -> Result<()>;

    /// Points a directory's `..` elsewhere.
    fn set_parent(&self, directory: InodeNo, parent: InodeNo) -> Result<()>;

    /// Whether this directory may have more subdirectories than its link count can count. The count
    /// is then 1, for good.
    fn may_stop_counting(&self, _directory: &Inode) -> bool {
        false
    }
}

fn add_link(fs: &dyn Unix, number: InodeNo) -> Result<()> {
    let inode = fs.fetch_inode(number)?;
    let links = inode.links.unwrap_or(0);
    let most = fs.rules().links.most;
    if inode.is_directory() && (links == 1 || links >= most) && fs.may_stop_counting(&inode) {
        return fs.set_links(number, 1);
    }

    ensure!(links < most, Fault::TooManyLinks { format: fs.name(), most });
    fs.set_links(number, links + 1)
}

/// For the `..` of a subdirectory that has left. A count that was too low does not sink further.
fn drop_parent_link(fs: &dyn Unix, number: InodeNo) -> Result<()> {
    let parent = fs.fetch_inode(number)?;
    let links = parent.links.unwrap_or(0);
    if links == 1 && fs.may_stop_counting(&parent) {
        return Ok(());
    }

    let least = fs.rules().links.of_empty_directory();
    fs.set_links(number, links.saturating_sub(1).max(least))
}

/// The inode comes before its name, so that a crash in between leaves no name without a file.
pub fn create(fs: &dyn Unix, at: Name, node: &NewNode) -> Result<InodeNo> {
    let is_directory = node.kind == FileType::Directory;
    let links = if is_directory { fs.rules().links.of_empty_directory() } else { 1 };

    let inode = fs.new_inode(at.directory, node, links)?;
    fs.add_entry(at, inode, node.kind)?;
    if is_directory {
        add_link(fs, at.directory)?;
    }
    Ok(inode)
}

pub fn link(fs: &dyn Unix, at: Name, inode: InodeNo) -> Result<()> {
    add_link(fs, inode)?;
    fs.add_entry(at, inode, fs.fetch_inode(inode)?.kind)
}

/// The name goes first, and the file follows if that was its last.
pub fn unlink(fs: &dyn Unix, at: Name, number: InodeNo) -> Result<()> {
    let inode = fs.fetch_inode(number)?;
    ensure!(!inode.reserved && number != fs.root(), Fault::NamesReserved { inode: number });

    fs.remove_entry(at)?;
    if inode.is_directory() {
        drop_parent_link(fs, at.directory)?;
    }

    let links = inode.links.unwrap_or(0);
    if links > 1 && !inode.is_directory() {
        fs.set_links(number, links - 1)
    } else {
        fs.destroy_inode(number)
    }
}

/// Only entries change. A directory that moves takes its `..`, and the link that this counts for.
pub fn rename(fs: &dyn Unix, from: Name, to: Name, number: InodeNo) -> Result<InodeNo> {
    let inode = fs.fetch_inode(number)?;

    replace_name(fs, from, to, || fs.add_entry(to, number, inode.kind), || fs.remove_entry(from))?;

    if inode.is_directory() && from.directory != to.directory {
        fs.set_parent(number, to.directory)?;
        drop_parent_link(fs, from.directory)?;
        add_link(fs, to.directory)?;
    }
    Ok(number)
}
