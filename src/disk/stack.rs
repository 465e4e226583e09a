//! Building the stack of devices for an image, and looking after the host files at its bottom.

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use super::container::compression::Compression;
use super::container::dependents::check_no_overlay;
use super::container::named::{NamedFile, Nearby, Surroundings};
use super::container::ova::{self, Archive, InArchive, Member};
use super::container::virtual_disk::VirtualDisk;
use super::container::{Container, OnlyRead, parents, registry};
use crate::base::device::Device;
use crate::base::host_file::{Access, SharedFile};
use crate::base::record::Record;
use crate::base::{
    About, ByteOffset, Cancel, Environment, Error, ImageFile, Message, NoHost, Result,
};

/// How a disk is to be opened, and what the user should hear about it.
pub struct Opening<'a> {
    pub environment: &'a Arc<Environment>,
    /// Whether a backing file may be outside the folder of the image that names it.
    pub follow_backing: bool,
    /// Which disk of an archive, by number or name.
    pub disk: Option<&'a [u8]>,
    /// Is told how many bytes of a compressed file have been read, and of how many.
    pub progress: &'a dyn Fn(u64, u64),
    pub notices: &'a mut Vec<Message>,
}

/// An image, opened as far as its virtual disk.
#[derive(Clone)]
pub struct Disk {
    /// As the user named it, or a sample's name.
    path: PathBuf,
    /// The file that the user named, then its extents and parents. A disk that is no file has none.
    stores: Vec<Rc<dyn ImageFile>>,
    compression: Option<Compression>,
    /// The file in an archive that the disk is, if it is in one.
    member: Option<Rc<Member>>,
    virtual_disk: Rc<VirtualDisk>,
    inside: Option<Rc<Inside>>,
}

/// A file of another image, which is an image itself.
pub struct Inside {
    pub file: Rc<dyn Device>,
    pub outer: Disk,
}

errors! {
    enum Fault {
        Unsupported NotAlone => "it needs another file; `get` both, and open them on the host";
    }
}

/// What is around a file of another image: nothing that it may name.
struct Alone<'a> {
    cancel: &'a Cancel,
    notices: &'a mut Vec<Message>,
}

impl Surroundings for Alone<'_> {
    fn check_allowed(&self, _name: &[u8]) -> Result<()> {
        bail!(Fault::NotAlone)
    }

    fn open(&mut self, _name: &[u8]) -> Result<NamedFile> {
        bail!(Fault::NotAlone)
    }

    fn notices(&mut self) -> &mut Vec<Message> {
        self.notices
    }

    fn nearby(&self) -> Option<Nearby<'_>> {
        None
    }

    fn cancel(&self) -> &Cancel {
        self.cancel
    }
}

impl Disk {
    /// Opens the image in `store`, which the user named `path`.
    pub fn open(
        store: Rc<dyn ImageFile>,
        path: &Path,
        access: Access,
        opening: Opening,
    ) -> Result<Disk> {
        let environment = opening.environment;
        let disk = Disk::stack_on(store.clone(), vec![store.clone()], path, access, opening)?;

        if access == Access::Write {
            disk.container().check_writable(environment)?;
            check_no_overlay(&*environment.host, path)?;
        }
        Ok(disk)
    }

    /// Opens an image that is no file of the host's, such as a sample.
    pub fn on_device(
        device: Rc<dyn Device>,
        name: &str,
        access: Access,
        opening: Opening,
    ) -> Result<Disk> {
        let environment = opening.environment;
        let disk = Disk::stack_on(device, Vec::new(), Path::new(name), access, opening)?;
        if access == Access::Write {
            disk.container().check_writable(environment)?;
        }
        Ok(disk)
    }

    /// Opens an image that is a file of another, to be read.
    pub fn inside(inside: Rc<Inside>, name: &str, mut opening: Opening) -> Result<Disk> {
        let mut file = inside.file.clone();
        let compression = unpack(&mut file, Access::Read, &mut opening)?;
        let mut container = registry::open(file)?;
        container.finish_opening(&mut Alone {
            cancel: &opening.environment.cancel,
            notices: opening.notices,
        })?;
        let nowhere = Nearby { host: &NoHost, image: Path::new(name), anywhere: false };
        ensure!(matches!(container.find_parent(nowhere), Ok(None)), Fault::NotAlone);

        let virtual_disk = Rc::new(VirtualDisk::new(container, None, opening.environment));
        let (path, stores, inside) = (name.into(), Vec::new(), Some(inside));
        Ok(Disk { path, stores, compression, member: None, virtual_disk, inside })
    }

    /// The file of another image that it is, if it is one.
    pub fn as_inside(&self) -> Option<&Rc<Inside>> {
        self.inside.as_ref()
    }

    /// The disk that is on the host.
    fn outermost(&self) -> &Disk {
        self.inside.as_ref().map_or(self, |inside| inside.outer.outermost())
    }

    /// Unpacks `file`, looks into it if it is an archive, recognises the container,
    /// and finds its parents.
    fn stack_on(
        mut file: Rc<dyn Device>,
        mut stores: Vec<Rc<dyn ImageFile>>,
        path: &Path,
        access: Access,
        mut opening: Opening,
    ) -> Result<Disk> {
        let Opening { environment, follow_backing, .. } = opening;
        let cancel = &environment.cancel;
        let mut compression = unpack(&mut file, access, &mut opening)?;
        let real_path = stores
            .first()
            .and_then(|store| store.shared_file())
            .map_or(path.to_owned(), |file| file.path());

        let archive = Archive::read(&file, cancel, opening.notices)?;
        let member = archive.choose(opening.disk, cancel, opening.notices)?;
        let (container, parent) = if let Some(disk) = &member {
            ensure!(access == Access::Read, ova::Fault::NotWritable);
            let name = &disk.name[..];
            file = disk.clone();
            compression = unpack(&mut file, access, &mut opening).about(name)?.or(compression);

            let mut container = registry::open(file).about(name)?;
            let mut around =
                InArchive { archive: &archive, disk, cancel, notices: opening.notices };
            container.finish_opening(&mut around).about(name)?;
            let nowhere = Nearby { host: &*environment.host, image: &real_path, anywhere: false };
            let stands_alone = matches!(container.find_parent(nowhere), Ok(None));
            ensure!(stands_alone, Error::from(ova::Fault::Snapshot).about(name));
            (container, None)
        } else {
            let mut container = registry::open(file)?;
            let search = parents::Search { access, follow_backing, environment };
            let chain = search.open_all(&mut *container, real_path, opening.notices)?;
            stores.extend(chain.stores);
            (container, chain.parent)
        };

        let virtual_disk = Rc::new(VirtualDisk::new(container, parent, environment));
        Ok(Disk { path: path.to_owned(), stores, compression, member, virtual_disk, inside: None })
    }

    /// The bytes of the virtual disk.
    pub fn device(&self) -> Rc<dyn Device> {
        self.virtual_disk.clone()
    }

    /// The format that the virtual disk is kept in.
    pub fn container(&self) -> &dyn Container {
        self.virtual_disk.container()
    }

    /// The headers of the container, after that of the archive's member which it is.
    pub fn headers(&self) -> Result<Vec<Record>> {
        let mut headers = Vec::new();
        if let Some(member) = &self.member {
            headers.push(member.header()?);
        }
        headers.extend(self.container().headers()?);
        Ok(headers)
    }

    /// Its name in the archive, if it is in one.
    pub fn member_name(&self) -> Option<&[u8]> {
        self.member.as_ref().map(|member| &member.name[..])
    }

    /// The host files that its descriptor lists, and that could be opened.
    pub fn extent_paths(&self) -> Vec<PathBuf> {
        self.container().extent_files().iter().filter_map(|file| file.path.clone()).collect()
    }

    /// How the host file is compressed, if it is.
    pub fn compression(&self) -> Option<Compression> {
        self.compression
    }

    /// How a copy is to be compressed. A sample is so only to keep the program small, and an
    /// archive only to be sent.
    pub fn compression_of_copy(&self) -> Option<Compression> {
        self.compression.filter(|_| !self.is_built_in() && self.member.is_none())
    }

    /// Whether it is part of the program, and so has no host file.
    pub fn is_built_in(&self) -> bool {
        self.stores.is_empty() && self.inside.is_none()
    }

    /// The file as the user named it, or a sample's name.
    pub fn named_path(&self) -> &Path {
        &self.path
    }

    /// The same, or its new name if it has been renamed since.
    pub fn current_path(&self) -> PathBuf {
        match self.own_file() {
            Some(file) if !file.is_at(&self.path) => file.path(),
            _ => self.path.clone(),
        }
    }

    /// The files that it is based on, the nearest first.
    pub fn parent_paths(&self) -> Vec<PathBuf> {
        self.virtual_disk.parents().map(|parent| parent.path.clone()).collect()
    }

    /// The host file that the user named, as a device.
    pub fn own_store(&self) -> Option<&dyn ImageFile> {
        Some(&**self.stores.first()?)
    }

    /// The same file, as other programs see it.
    pub fn own_file(&self) -> Option<Arc<dyn SharedFile>> {
        self.own_store()?.shared_file()
    }

    /// All the host files that the disk was opened from.
    pub fn files(&self) -> impl Iterator<Item = Arc<dyn SharedFile>> {
        self.outermost().stores.iter().filter_map(|store| store.shared_file())
    }

    /// Those that it still reads. A compressed file is done with if it was unpacked whole.
    pub fn shared_files(&self) -> impl Iterator<Item = Arc<dyn SharedFile>> {
        self.outermost().virtual_disk.shared_files()
    }

    /// Whether each parent is still the file that its name leads to.
    pub fn has_parents_in_place(&self) -> bool {
        self.virtual_disk.has_parents_in_place()
    }

    /// Takes back the locks that [`Disk::unlock`] gave up.
    pub fn lock(&self) -> Result<()> {
        for store in &self.stores {
            store.lock()?;
        }
        Ok(())
    }

    /// Lets go of every lock, so that the same files can be opened anew.
    pub fn unlock(&self) {
        for store in &self.stores {
            store.unlock();
        }
    }
}

/// If `file` is compressed, puts what it expands to in its place.
fn unpack(
    file: &mut Rc<dyn Device>,
    access: Access,
    opening: &mut Opening,
) -> Result<Option<Compression>> {
    let Opening { environment, progress, notices, .. } = opening;
    let compression = Compression::detect(&file.read_up_to(ByteOffset(0), 8)?);
    if let Some(compression) = compression {
        ensure!(access == Access::Read, OnlyRead::Compressed { name: compression.name() });
        *file = compression.open(file.clone(), environment, progress, notices)?;
    }
    Ok(compression)
}
