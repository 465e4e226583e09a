//! A new file. It is written in our memory, in any order, and handed to the browser once it is whole.

use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use super::blob::Blob;
use crate::base::device::Device;
use crate::base::{ByteOffset, Cancel, KIB, MIB, NewFile, Result, TemporaryFile, text};
use crate::disk::Temporary;
use crate::web::outside;

/// Holes take no memory here, but a download has to write them.
const LONGEST: u64 = 64 * 1024 * MIB;
const CHUNK: u64 = 64 * KIB;

errors! {
    enum Fault {
        Limit TooLong => "a file that is made here has at most {}", text::size(LONGEST);
    }
}

/// Puts the finished file on the shelf.
type Keep = Box<dyn FnOnce(&Path, Blob)>;

pub struct Unfinished {
    path: PathBuf,
    bytes: Rc<Temporary>,
    keep: Keep,
}

impl Unfinished {
    pub fn new(path: &Path, file: Arc<dyn TemporaryFile>, keep: Keep) -> Result<Unfinished> {
        Ok(Unfinished { path: path.to_owned(), bytes: Rc::new(Temporary::new(file, 0)?), keep })
    }
}

impl NewFile for Unfinished {
    fn path(&self) -> &Path {
        &self.path
    }

    fn device(&self) -> Result<Rc<dyn Device>> {
        Ok(self.bytes.clone())
    }

    fn finish(self: Box<Self>, cancel: &Cancel) -> Result<()> {
        let size = self.bytes.size();
        ensure!(size <= LONGEST, Fault::TooLong);
        let blob =
            Blob::new(outside::new_file(), &self.path, size, outside::time_at(outside::now()));

        let mut done = 0;
        while done < size {
            cancel.check()?;
            let zeros = self.bytes.known_zeros(ByteOffset(done), size - done);
            let chunk = self.bytes.read_up_to(ByteOffset(done + zeros), CHUNK)?;
            if let Some(why) = outside::append_to_file(blob.number(), zeros as f64, &chunk) {
                bail!(io::Error::other(why));
            }
            done += zeros + chunk.len() as u64;
        }
        (self.keep)(&self.path, blob);
        Ok(())
    }
}
