//! Questions about the very files that were named: `pwd`, `stat`, `cat`, `readlink` and `xattr`.

use super::contents::Contents;
use super::file::Status;
use crate::base::{About, Attempt, Error, InodeNo, Result, Sink};
use crate::fs::{Inode, content};
use crate::session::{Files, Follow, ImagePath};

/// The current directory.
pub struct WorkingDirectory {
    pub path: Vec<u8>,
    pub inode: InodeNo,
}

/// A symbolic link, and where it points.
pub struct Link {
    pub path: Vec<u8>,
    pub target: Vec<u8>,
}

/// A name and a value that are attached to the file at `path`.
pub struct ExtendedAttribute {
    pub path: Vec<u8>,
    pub name: Vec<u8>,
    pub value: Vec<u8>,
    /// Whether the command may cover other files too, so that the output must name this one.
    pub among_several: bool,
}

/// Finds the current directory's path. The session keeps only its inode.
pub fn pwd(files: &Files) -> WorkingDirectory {
    let inode = files.current_directory();
    WorkingDirectory { path: files.directory_path(inode), inode }
}

/// Sends each file's [`Status`], converted by `dress` to the sink's type. Damage that hides a
/// detail is reported after that file's status.
pub fn stat<T>(
    files: &Files,
    paths: &[ImagePath],
    follow: Follow,
    sink: &mut dyn Sink<T>,
    dress: impl Fn(Status) -> T,
) -> Result<()> {
    each_file(files, paths, follow, sink, |sink, path, inode| {
        let status = Status { fs: files.fs.clone(), path: path.text.clone(), inode: inode.clone() };
        sink.send(dress(status))?;
        content::check_details(&*files.fs, &inode)
    })
}

/// Sends the [`Contents`] of each file, which the receiver then reads.
pub fn cat(files: &Files, paths: &[ImagePath], sink: &mut dyn Sink<Contents>) -> Result<()> {
    each_file(files, paths, Follow::Yes, sink, |sink, _, inode| {
        if inode.is_directory() {
            return Err(Error::IsADirectory);
        }
        // Nothing is read yet: `view/files/contents.rs` calls `each_chunk` as it prints.
        let whole = 0..inode.size;
        sink.send(Contents::new(files.fs.clone(), inode, whole))
    })
}

/// Reads the target of each symbolic link.
pub fn readlink(files: &Files, paths: &[ImagePath], sink: &mut dyn Sink<Link>) -> Result<()> {
    each_file(files, paths, Follow::No, sink, |sink, path, inode| {
        let target = content::read_link(&*files.fs, &inode)?;
        sink.send(Link { path: path.text.clone(), target })
    })
}

/// Resolves the links and dots in each path, and sends the resulting path as a link's target.
pub fn canonical(files: &Files, paths: &[ImagePath], sink: &mut dyn Sink<Link>) -> Result<()> {
    for path in paths {
        if let Some(target) = sink.attempt(files.canonical_path(path))? {
            sink.send(Link { path: path.text.clone(), target })?;
        }
    }
    Ok(())
}

/// Reads the extended attributes of each file.
pub fn xattr(
    files: &Files,
    paths: &[ImagePath],
    follow: Follow,
    among_several: bool,
    sink: &mut dyn Sink<ExtendedAttribute>,
) -> Result<()> {
    each_file(files, paths, follow, sink, |sink, path, inode| {
        for (name, value) in files.fs.extended_attributes(&inode)? {
            sink.send(ExtendedAttribute { path: path.text.clone(), name, value, among_several })?;
        }
        Ok(())
    })
}

/// Resolves each path, and lets `answer` report on its inode. A path that fails is reported as a
/// problem, and the rest are still tried.
fn each_file<T>(
    files: &Files,
    paths: &[ImagePath],
    follow: Follow,
    sink: &mut dyn Sink<T>,
    answer: impl Fn(&mut dyn Sink<T>, &ImagePath, Inode) -> Result<()>,
) -> Result<()> {
    for path in paths {
        if let Some(inode) = sink.attempt(files.resolve(path, follow))? {
            let outcome = answer(sink, path, inode).about(path);
            sink.attempt(outcome)?;
        }
    }
    Ok(())
}
