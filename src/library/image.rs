//! An open image: its transactions, and saving and closing it.

use std::fmt;
use std::io::Write;
use std::path::Path;

use super::core::Core;
use super::error::Result;
use super::worker::Worker;
use crate::base::{self, ByteOffset, MIB};
use crate::session::{Files, ImagePath};

/// One file system in an open image.
///
/// A path is bytes, and starts at the image's root whether or not it begins with `/`. No path and
/// no symbolic link leads out of the image.
///
/// Each call that changes the image takes effect whole or not at all. In
/// [`Mode::Write`](super::Mode::Write) finished changes reach the file in batches, and all have by
/// [`sync_all`](Image::sync_all) or [`close`](Image::close).
///
/// A damaged image gives an error, and never a panic.
pub struct Image {
    pub(super) worker: Worker,
}

impl Image {
    /// Runs a call that reads what is at a path.
    pub(super) fn read_at<T: Send + 'static>(
        &self,
        path: impl AsRef<[u8]>,
        work: impl FnOnce(&mut Core, &Files, &ImagePath) -> base::Result<T> + Send + 'static,
    ) -> Result<T> {
        let path = ImagePath::plain(path.as_ref());
        self.worker.run(move |core| core.read(|core, files| work(core, files, &path)))
    }

    /// Runs a call that changes what is at a path.
    pub(super) fn change_at<T: Send + 'static>(
        &mut self,
        path: impl AsRef<[u8]>,
        work: impl FnOnce(&mut Core, &Files, &ImagePath) -> base::Result<T> + Send + 'static,
    ) -> Result<T> {
        let path = ImagePath::plain(path.as_ref());
        self.worker.run(move |core| core.change(|core, files| work(core, files, &path)))
    }

    /// The kind of file system, such as "ext4" or "fat32".
    pub fn format(&self) -> Result<&'static str> {
        self.worker.run(|core| core.read(|_, files| Ok(files.fs.name())))
    }

    /// Takes what a person should be told since the last call of this, such as that a journal was
    /// replayed, or that a directory may lack some names.
    pub fn notices(&self) -> Result<Vec<String>> {
        self.worker.run(|core| {
            Ok(core.session()?.take_notices().iter().map(ToString::to_string).collect())
        })
    }

    /// Makes all that `work` does one change. If it fails or panics, none of it has happened.
    ///
    /// `work` may go on after a call that was refused, as for a name that exists. But a call that
    /// fails half way, as on a full disk, rolls back the whole, and so does an inner transaction
    /// that fails after changing something. Every later call in it then fails too.
    ///
    /// ```
    /// let mut image = fsdive::Image::from_bytes(std::fs::read("sample-images/ext2.vdi")?)?;
    /// let outcome = image.transaction(|image| {
    ///     image.write("/first", "written")?;
    ///     image.write("/no/such/folder", "refused")
    /// });
    /// assert!(outcome.is_err());
    /// assert!(!image.exists("/first")?);
    /// # Ok::<(), fsdive::Error>(())
    /// ```
    pub fn transaction<T>(&mut self, work: impl FnOnce(&mut Image) -> Result<T>) -> Result<T> {
        let unfinished = Unfinished::begin(&self.worker)?;
        let value = work(self)?;
        unfinished.finish()?;
        Ok(value)
    }

    /// Writes every finished change to the image's file. It does nothing in the other modes, and
    /// fails inside a transaction.
    pub fn sync_all(&mut self) -> Result<()> {
        self.worker.run(|core| core.between_transactions()?.commit())
    }

    /// Writes every change to the image's file, and unlocks it. Dropping the image does the same,
    /// but cannot report a failure.
    pub fn close(self) -> Result<()> {
        self.worker.run(Core::close)
    }

    /// Writes the image with its changes to a new file, in the same container and compression. The
    /// file must not exist. An image that came from no file has [`write_to`](Image::write_to).
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref().to_owned();
        self.worker.run(move |core| {
            core.between_transactions()?;
            core.read(|core, _| {
                let image = core.session()?.image()?;
                image.save(&path, false, &image.saving_alike()).map(drop)
            })
        })
    }

    /// Writes the whole disk with its changes to `out`, as a raw image, and returns its size.
    ///
    /// ```
    /// let mut image = fsdive::Image::from_bytes(std::fs::read("sample-images/v6.img")?)?;
    /// image.write("/note", "kept")?;
    ///
    /// let mut changed = Vec::new();
    /// image.write_to(&mut changed)?;
    /// assert_eq!(fsdive::Image::from_bytes(changed)?.read("/note")?, b"kept");
    /// # Ok::<(), fsdive::Error>(())
    /// ```
    pub fn write_to(&self, mut out: impl Write) -> Result<u64> {
        self.worker.run(|core| core.between_transactions().map(drop))?;
        // As one transaction, it fails if another program changes the image meanwhile.
        let unfinished = Unfinished::begin(&self.worker)?;

        let mut size = 0;
        loop {
            let chunk = self.worker.run(move |core| {
                core.session()?.image()?.disk_bytes().read_up_to(ByteOffset(size), MIB)
            })?;
            if chunk.is_empty() {
                break;
            }
            out.write_all(&chunk)?;
            size += chunk.len() as u64;
        }
        out.flush()?;
        unfinished.finish()?;
        Ok(size)
    }
}

/// A transaction that is abandoned when this is dropped, unless it has been finished.
struct Unfinished {
    worker: Option<Worker>,
    steps_before: u64,
}

impl Unfinished {
    fn begin(worker: &Worker) -> Result<Unfinished> {
        let steps_before = worker.run(Core::begin)?;
        Ok(Unfinished { worker: Some(worker.clone()), steps_before })
    }

    fn finish(mut self) -> Result<()> {
        self.worker.take().map_or(Ok(()), |worker| worker.run(Core::end))
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        let Some(worker) = self.worker.take() else { return };
        let steps_before = self.steps_before;
        let _ = worker.run(move |core| {
            core.abandon(steps_before, error!(Invalid, "a transaction inside it failed"));
            Ok(())
        });
    }
}

impl Drop for Image {
    fn drop(&mut self) {
        let _ = self.worker.run(Core::close);
    }
}

impl fmt::Debug for Image {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Image").finish_non_exhaustive()
    }
}
