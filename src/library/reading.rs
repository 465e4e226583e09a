//! The verbs of `std::fs` that read.

use std::io::{self, ErrorKind};

use super::error::{Error, Result};
use super::image::Image;
use super::metadata::{DirEntry, Metadata, ReadDir};
use crate::base::{self, About, MIB, text};
use crate::fs::directory::{self, Child};
use crate::fs::{Inode, content};
use crate::session::{Files, Follow, ImagePath, check_regular, is_spellable};
use crate::tools::query::Contents;

/// An inode may claim any size, so `read` takes no more than this into memory.
const LARGEST_READ: u64 = 2047 * MIB;

impl Image {
    /// All of a file's bytes. One of over 2047 MiB is refused: use [`open_file`](Image::open_file).
    pub fn read(&self, path: impl AsRef<[u8]>) -> Result<Vec<u8>> {
        self.read_at(path, |_, files, path| {
            let file = files.resolve(path, Follow::Yes)?;
            read_whole(files, file).about(path)
        })
    }

    /// All of a file's text, which must be UTF-8.
    pub fn read_to_string(&self, path: impl AsRef<[u8]>) -> Result<String> {
        let not_text = |_| {
            Error::new(
                ErrorKind::InvalidData,
                format!("{}: is not UTF-8", text::escape(path.as_ref())),
            )
        };
        String::from_utf8(self.read(&path)?).map_err(not_text)
    }

    /// The entries of a directory, without `.` and `..`.
    ///
    /// ```
    /// let image = fsdive::Image::open("sample-images/v6.img")?;
    /// let mut directories = Vec::new();
    /// for entry in image.read_dir("/")? {
    ///     let entry = entry?;
    ///     if entry.metadata()?.is_dir() {
    ///         directories.push(entry.path().to_vec());
    ///     }
    /// }
    /// assert!(directories.contains(&b"/usr".to_vec()));
    /// # Ok::<(), fsdive::Error>(())
    /// ```
    pub fn read_dir(&self, path: impl AsRef<[u8]>) -> Result<ReadDir> {
        self.read_at(path, |_, files, path| {
            let listing =
                directory::list(&*files.fs, &files.resolve_directory(path)?).about(path)?;

            let entries = listing.children.into_iter().map(|child| entry_for(files, path, child));
            let all = entries.chain(listing.damage.into_iter().map(Err));
            Ok(ReadDir(
                Vec::from_iter(all.map(|entry| entry.about(path).map_err(Error::of))).into_iter(),
            ))
        })
    }

    /// The inode that a path leads to.
    pub fn metadata(&self, path: impl AsRef<[u8]>) -> Result<Metadata> {
        self.read_at(path, |_, files, path| files.resolve(path, Follow::Yes).map(Metadata))
    }

    /// The same, without following a symbolic link at the end of the path.
    pub fn symlink_metadata(&self, path: impl AsRef<[u8]>) -> Result<Metadata> {
        self.read_at(path, |_, files, path| files.resolve(path, Follow::No).map(Metadata))
    }

    /// Whether a path leads to anything. It fails if damage keeps that from being known.
    pub fn exists(&self, path: impl AsRef<[u8]>) -> Result<bool> {
        self.read_at(path, |_, files, path| match files.resolve(path, Follow::Yes) {
            Err(error) if matches!(error.cause(), base::Error::NotFound) => Ok(false),
            found => found.and(Ok(true)),
        })
    }

    /// The target of a symbolic link.
    pub fn read_link(&self, path: impl AsRef<[u8]>) -> Result<Vec<u8>> {
        self.read_at(path, |_, files, path| {
            content::read_link(&*files.fs, &files.resolve(path, Follow::No)?).about(path)
        })
    }

    /// The path from the root to the same file, with no `.`, `..` or symbolic link in it.
    pub fn canonicalize(&self, path: impl AsRef<[u8]>) -> Result<Vec<u8>> {
        self.read_at(path, |_, files, path| {
            files.resolve(path, Follow::Yes)?;
            files.canonical_path(path)
        })
    }
}

fn read_whole(files: &Files, file: Inode) -> base::Result<Vec<u8>> {
    check_regular(&file)?;
    content::check_readable(&file)?;
    let size = file.size;
    ensure!(
        size <= LARGEST_READ,
        Limit,
        "has {size} bytes, too many to read at once; use `open_file`"
    );

    let mut all = Vec::new();
    all.try_reserve_exact(size as usize).map_err(io::Error::from)?;
    Contents::new(files.fs.clone(), file, 0..size).each_chunk(|chunk| {
        all.extend_from_slice(chunk);
        Ok(())
    })?;
    Ok(all)
}

fn entry_for(files: &Files, directory: &ImagePath, child: Child) -> base::Result<DirEntry> {
    // A caller may well join the name to a path of the host, which it must not lead out of.
    ensure!(
        is_spellable(&child.name),
        Corrupt,
        "no path can spell its name {}",
        text::quoted(&child.name)
    );

    let path = directory.join(&child.name);
    let inode = content::live_inode(&*files.fs, child.inode).about(&path);
    Ok(DirEntry {
        name: child.name.into_vec(),
        path: path.text,
        metadata: inode.map(Metadata).map_err(Error::of),
    })
}
