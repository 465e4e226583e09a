//! An open file.

use std::fmt;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};

use super::core::{Core, Handle};
use super::error::{Error, Result};
use super::image::Image;
use super::metadata::Metadata;
use super::worker::Worker;
use crate::base::{self, About, MIB};
use crate::fs::{Inode, content, disk_full};
use crate::session::{Files, Follow, ImagePath, Stride, check_regular};

/// One `read` or `write` moves no more than this, since the bytes are copied on the way.
const MOST_AT_ONCE: usize = 4 * MIB as usize;

/// A regular file of an [`Image`], and a position in it.
///
/// It has no buffer, and each `write` is a change of its own, so wrap it in a
/// [`BufReader`](io::BufReader) or a [`BufWriter`](io::BufWriter) for small pieces. It follows its
/// file through a rename. Its calls fail once the file is removed, or the image is closed.
///
/// ```
/// use std::io::{Read, Seek, SeekFrom, Write};
///
/// let mut image = fsdive::Image::from_bytes(std::fs::read("sample-images/ext2.vdi")?)?;
/// image.create_file("/greeting")?.write_all(b"hello, world")?;
///
/// let mut file = image.open_file("/greeting")?;
/// file.seek(SeekFrom::Start(7))?;
/// let mut rest = String::new();
/// file.read_to_string(&mut rest)?;
/// assert_eq!(rest, "world");
/// # Ok::<(), fsdive::Error>(())
/// ```
pub struct File {
    worker: Worker,
    handle: Handle,
    /// As it was opened, only for errors.
    path: ImagePath,
    position: u64,
    is_writable: bool,
}

impl Image {
    /// Opens a file to read it.
    pub fn open_file(&self, path: impl AsRef<[u8]>) -> Result<File> {
        let handle = self.read_at(&path, |core, files, path| {
            hold(core, &files.resolve(path, Follow::Yes)?).about(path)
        })?;
        Ok(self.file(handle, path.as_ref(), false))
    }

    /// Creates or empties a file, and opens it to write and read.
    pub fn create_file(&mut self, path: impl AsRef<[u8]>) -> Result<File> {
        let handle = self.change_at(&path, |core, files, path| {
            hold(core, &files.file_for_writing(path, true)?).about(path)
        })?;
        Ok(self.file(handle, path.as_ref(), true))
    }

    /// Opens a file that exists, to write and read it from its start. Its bytes are kept.
    pub fn edit_file(&mut self, path: impl AsRef<[u8]>) -> Result<File> {
        let handle = self.change_at(&path, |core, files, path| {
            hold(core, &files.resolve(path, Follow::Yes)?).about(path)
        })?;
        Ok(self.file(handle, path.as_ref(), true))
    }

    fn file(&self, handle: Handle, path: &[u8], is_writable: bool) -> File {
        File {
            worker: self.worker.clone(),
            handle,
            path: ImagePath::plain(path),
            position: 0,
            is_writable,
        }
    }
}

fn hold(core: &mut Core, file: &Inode) -> base::Result<Handle> {
    check_regular(file)?;
    content::check_readable(file)?;
    Ok(core.open_file(file.number))
}

impl File {
    /// The file's inode, as it is now.
    pub fn metadata(&self) -> Result<Metadata> {
        self.look(|_, file| Ok(Metadata(file)))
    }

    /// Cuts the file short, or lengthens it with zeros. The position stays.
    pub fn set_len(&mut self, size: u64) -> Result<()> {
        self.change(move |files, file| files.truncate(file.number, size))
    }

    fn look<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Files, Inode) -> base::Result<T> + Send + 'static,
    ) -> Result<T> {
        let (handle, path) = (self.handle, self.path.clone());
        self.worker.run(move |core| {
            core.read(|core, files| work(files, core.inode_of(files, handle)?)).about(&path)
        })
    }

    fn change<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Files, Inode) -> base::Result<T> + Send + 'static,
    ) -> Result<T> {
        if !self.is_writable {
            return Err(Error::new(
                ErrorKind::PermissionDenied,
                format!("{}: is open only for reading", self.path),
            ));
        }

        let (handle, path) = (self.handle, self.path.clone());
        self.worker.run(move |core| {
            core.change(|core, files| work(files, core.inode_of(files, handle)?)).about(&path)
        })
    }
}

impl Read for File {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted =
            self.position..self.position.saturating_add(buffer.len().min(MOST_AT_ONCE) as u64);
        let bytes = self.look(|files, file| content::read(&*files.fs, &file, wanted))?;

        buffer[..bytes.len()].copy_from_slice(&bytes);
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }
}

impl Write for File {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (position, bytes) = (self.position, bytes[..bytes.len().min(MOST_AT_ONCE)].to_vec());
        let written = self.change(move |files, file| {
            let written = files.write_some(file.number, position, &bytes, Stride::Runs)?;
            // As with write(2), it is an error only if there is room for none.
            ensure!(written > 0 || bytes.is_empty(), disk_full());
            Ok(written)
        })?;

        self.position += written as u64;
        Ok(written)
    }

    /// There is no buffer to flush. [`Image::sync_all`] writes the changes to the image's file.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for File {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
            SeekFrom::End(distance) => self.metadata()?.len().checked_add_signed(distance),
        };

        let out_of_range = || {
            io::Error::new(ErrorKind::InvalidInput, "the position would be negative, or too large")
        };
        self.position = position.ok_or_else(out_of_range)?;
        Ok(self.position)
    }
}

impl Drop for File {
    fn drop(&mut self) {
        let handle = self.handle;
        let _ = self.worker.run(move |core| {
            core.close_file(handle);
            Ok(())
        });
    }
}

impl fmt::Debug for File {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "File({} at {})", self.path, self.position)
    }
}
