//! The shelf: the files that were dropped on the page, or made in it. To the commands it is the
//! host, with one folder at its top. Its files are the browser's, and are read where they are.

mod blob;
mod comparing;
pub mod dropping;
mod getting;
mod making;
mod putting;
mod rescuing;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::messages::{Dropped, Shelved};
use super::{outside, screen};
use crate::base::device::Device;
use crate::base::host_file::Stream;
use crate::base::readers::Readers;
use crate::base::temporary::{InMemory, Room};
use crate::base::{
    Advice, ByteOffset, Cancel, Error, Found, Host, ImageFile, MIB, Message, NewFile, Observer,
    Result, TemporaryFile, Use, text,
};
use crate::commands::host_files::{Getting, HostFiles, PutOptions};
use crate::runner::complete::quoting::{Style, requote};
use crate::session::image::Image;
use crate::session::{Files, ImagePath};
use crate::tools::compare::Node;
pub use blob::plain_path;
use blob::{Blob, Reader};
use making::Unfinished;

/// What all temporary files may hold. WebAssembly has 4 GiB for everything.
const ROOM: u64 = 2048 * MIB;

errors! {
    enum Fault {
        Invalid NotDropped => "no such file here; drop it on the page first";
        Invalid Empty => "is an empty file";
        Invalid Exists [Advice::Force] => "already exists";
    }
}

#[derive(Clone)]
enum Item {
    File(Blob),
    Folder,
}

/// Clones share the files.
#[derive(Clone)]
pub struct Shelf {
    /// By their paths from the top.
    items: Arc<Mutex<BTreeMap<PathBuf, Item>>>,
    room: Room,
}

impl Shelf {
    pub fn new() -> Shelf {
        let top = BTreeMap::from([(PathBuf::new(), Item::Folder)]);
        Shelf { items: Arc::new(Mutex::new(top)), room: Room::of(ROOM) }
    }

    fn items(&self) -> MutexGuard<'_, BTreeMap<PathBuf, Item>> {
        self.items.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn item(&self, path: &Path) -> Result<Item> {
        self.items().get(&plain_path(path)).cloned().ok_or_else(|| Fault::NotDropped.into())
    }

    fn file(&self, path: &Path) -> Result<Blob> {
        match self.item(path)? {
            Item::File(blob) => Ok(blob),
            Item::Folder => Err(Error::IsADirectory),
        }
    }

    /// Takes the place of whatever had this name.
    fn insert(&self, path: &Path, item: Item) {
        self.remove(path);
        let (path, mut items) = (plain_path(path), self.items());
        for folder in path.ancestors().skip(1) {
            items.insert(folder.to_owned(), Item::Folder);
        }
        if path != Path::new("") {
            items.insert(path, item);
        }
    }

    pub fn add(&self, Dropped { name, file, size, modified }: &Dropped) {
        let path = Path::new(name);
        let blob = |number| Item::File(Blob::new(number, path, *size, outside::time_at(*modified)));
        self.insert(path, file.map_or(Item::Folder, blob));
    }

    /// Removes a file, or a folder with all that is in it. An image that is open stays so.
    pub fn remove(&self, path: &Path) {
        let top = plain_path(path);
        if top != Path::new("") {
            let mut items = self.items();
            let inside = items.range(top.clone()..).take_while(|(path, _)| path.starts_with(&top));
            for path in inside.map(|(path, _)| path.clone()).collect::<Vec<_>>() {
                items.remove(&path);
            }
        }
    }

    /// What is at the top.
    pub fn list(&self) -> Vec<Shelved> {
        let describe = |name: OsString| {
            let bytes = name.as_encoded_bytes();
            Shelved {
                name: name.to_string_lossy().into_owned(),
                typed: requote(bytes, Style::BARE),
                shown: text::escape(bytes).into_owned(),
                size: self
                    .file(name.as_ref())
                    .map_or("folder".into(), |blob| text::size(blob.size())),
            }
        };
        self.names_in(Path::new("")).into_iter().map(describe).collect()
    }

    /// Sends a file to the page, after the output that came before it.
    pub fn send(&self, path: &Path, is_download: bool) {
        if let Ok(blob) = self.file(path) {
            screen::send();
            let name = text::host_path(path.file_name().unwrap_or_default().as_ref());
            outside::send_file(
                blob.number(),
                &plain_path(path).to_string_lossy(),
                &name,
                is_download,
            );
        }
    }
}

impl Host for Shelf {
    fn temporary_file(&self) -> Result<Arc<dyn TemporaryFile>> {
        Ok(Arc::new(InMemory::within(self.room.clone())))
    }

    fn open_image(
        &self,
        path: &Path,
        _: Use,
        _: &Cancel,
        _: &mut Vec<Message>,
    ) -> Result<Rc<dyn ImageFile>> {
        let file = self.file(path)?;
        ensure!(file.size() > 0, Fault::Empty);
        Ok(Rc::new(file))
    }

    fn writes_images(&self) -> bool {
        false
    }

    fn create_file(&self, path: &Path, overwrite: bool, _: Readers) -> Result<Box<dyn NewFile>> {
        match self.item(path) {
            Ok(Item::Folder) => bail!(Error::IsADirectory),
            Ok(Item::File(_)) => ensure!(overwrite, Fault::Exists),
            Err(_) => {}
        }
        let has_file_above =
            plain_path(path).ancestors().skip(1).any(|above| self.file(above).is_ok());
        ensure!(!has_file_above, Error::NotADirectory);

        let shelf = self.clone();
        let keep = Box::new(move |path: &Path, blob| shelf.insert(path, Item::File(blob)));
        Ok(Box::new(Unfinished::new(path, self.temporary_file()?, keep)?))
    }

    fn create_folder(&self, path: &Path) -> Result<()> {
        ensure!(
            plain_path(path).ancestors().all(|it| self.file(it).is_err()),
            Error::NotADirectory
        );
        if self.item(path).is_err() {
            self.insert(path, Item::Folder);
        }
        Ok(())
    }

    fn open_stream(&self, path: &Path, _: &Cancel) -> Result<Box<dyn Stream>> {
        Ok(Box::new(Reader::new(self.file(path)?)))
    }

    fn peek(&self, path: &Path, offset: u64, length: u64) -> Result<Vec<u8>> {
        self.file(path)?.read_up_to(ByteOffset(offset), length)
    }

    fn look_at(&self, path: &Path) -> Result<Found> {
        Ok(match self.item(path)? {
            Item::File(blob) => Found::File { length: blob.size() },
            Item::Folder => Found::Directory,
        })
    }

    fn names_in(&self, folder: &Path) -> Vec<OsString> {
        let (folder, items) = (plain_path(folder), self.items());
        let after = items.range::<Path, _>((Bound::Excluded(&*folder), Bound::Unbounded));
        let inside = after.map(|(path, _)| path).take_while(|path| path.starts_with(&folder));
        let children = inside.filter(|path| path.parent() == Some(&folder));
        children.filter_map(|path| Some(path.file_name()?.to_owned())).collect()
    }

    fn real_path(&self, path: &Path) -> Result<PathBuf> {
        self.item(path).and(Ok(Path::new("/").join(plain_path(path))))
    }

    fn is_same_file(&self, one: &Path, other: &Path) -> bool {
        plain_path(one) == plain_path(other)
    }

    fn home(&self) -> Option<PathBuf> {
        Some("/".into())
    }
}

impl HostFiles for Shelf {
    fn get(
        &self,
        files: &Files,
        image: &Image,
        sources: &[ImagePath],
        target: &Path,
        getting: Getting,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let made = getting::get(files, image, sources, target, getting, observer)?;
        made.inspect(|path| self.hand_over(path));
        Ok(())
    }

    fn put(
        &self,
        files: &Files,
        sources: &[PathBuf],
        target: &ImagePath,
        options: PutOptions,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        putting::put(self, files, sources, target, options, observer)
    }

    fn hand_over(&self, path: &Path) {
        self.send(path, true);
    }

    fn hand_over_folder(&self, path: &Path, observer: &mut dyn Observer) -> Result<()> {
        self.hand_over(&getting::pack_folder(self, path, observer)?);
        Ok(())
    }

    fn node_at(&self, path: &Path) -> Result<Node> {
        comparing::node_at(self, path)
    }
}
