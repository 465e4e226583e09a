//! Writing a whole disk into a new file or a stream, for `mkfs` and `save`.

use std::io::{self, BufReader, Write};
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use super::container::compression::Compression;
use super::container::registry::FileFormat;
use super::container::virtual_disk::VirtualDisk;
use super::container::{Container, Destination, Kind};
use super::stack::Disk;
use super::streams::{Appender, DeviceReader};
use super::temporary::Temporary;
use crate::base::device::Device;
use crate::base::{ByteOffset, Environment, Error, MIB, NewFile, Result};

errors! {
    enum Fault {
        Invalid CannotCompress { kind: Kind }
            => "only qcow2 and VMDK have compression of their own, and this is a {}; \
                end the name in .xz, .zst or .gz", kind.description();
    }
}

/// What a disk is kept in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Wrapping {
    /// `None` is the container of the original.
    pub format: Option<FileFormat>,
    /// Whether the container compresses each of its units.
    pub compresses_units: bool,
    /// How the whole file is compressed.
    pub compression: Option<Compression>,
}

impl Wrapping {
    pub const fn of(format: FileFormat) -> Wrapping {
        Wrapping { format: Some(format), compresses_units: false, compression: None }
    }
}

/// A disk of `size` zeros in this file.
pub fn blank_disk(
    file: &dyn NewFile,
    kind: Kind,
    size: u64,
    environment: &Arc<Environment>,
) -> Result<Rc<dyn Device>> {
    let container = kind.create(file.device()?, size, &environment.clock)?;
    Ok(Rc::new(VirtualDisk::new(container, None, environment)))
}

/// A copy that is to be made. It stands alone: it has no parent.
pub struct Export<'a> {
    pub source: &'a dyn Device,
    /// The copy takes its settings from this, if it has the same format.
    pub original: Option<&'a Disk>,
    pub wrapping: Wrapping,
    pub environment: &'a Arc<Environment>,
    /// Is told how many bytes have been read, and of how many.
    pub progress: &'a dyn Fn(u64, u64),
}

impl Export<'_> {
    /// The container to imitate, if any.
    fn model(&self) -> Option<&dyn Container> {
        let original = self.original?.container();
        let is_same = |format: FileFormat| format.kind().format() == original.kind().format();
        self.wrapping.format.is_none_or(is_same).then_some(original)
    }

    fn format(&self) -> FileFormat {
        self.wrapping.format.unwrap_or(FileFormat::Raw)
    }

    /// The kind of container that the copy is.
    pub fn kind(&self) -> Kind {
        self.model().map_or(self.format().kind(), Container::kind)
    }

    fn write_container(&self, file: Rc<dyn Device>, path: &Path) -> Result<()> {
        let (compresses, environment) = (self.wrapping.compresses_units, self.environment);
        let source = Watched { device: self.source, progress: self.progress };
        let destination = Destination { file, path, compresses, environment };
        match self.model() {
            Some(container) => container.export(&source, destination),
            None => self.format().export(&source, destination),
        }
    }

    fn check(&self) -> Result<()> {
        let kind = self.kind();
        ensure!(
            !self.wrapping.compresses_units || kind.can_compress(),
            Fault::CannotCompress { kind }
        );
        Ok(())
    }

    /// Writes the copy into a new file, and gives that its name.
    pub fn to_file(&self, target: Box<dyn NewFile>) -> Result<()> {
        self.check()?;
        let file = target.device()?;
        if self.wrapping.compression.is_some() {
            self.to_stream(target.path(), &mut Appender(&*file))?;
            file.begin_batch()?.commit()?;
        } else {
            self.write_container(file.clone(), target.path())?;
        }
        drop(file);
        target.finish(&self.environment.cancel)
    }

    /// Writes the copy from start to end. A VMDK has its own `name` in it.
    pub fn to_stream(&self, name: &Path, stream: &mut dyn Write) -> Result<()> {
        self.check()?;
        let Environment { host, cancel, .. } = &**self.environment;

        // A container is not written in order, so it is made whole first.
        let mut whole = None;
        if self.kind() != FileFormat::Raw.kind() {
            let file = Rc::new(Temporary::new(host.temporary_file()?, 0)?);
            self.write_container(file.clone(), name)?;
            whole = Some(file);
        }
        let source = whole.as_deref().map_or(self.source, |file| file as &dyn Device);

        let reader = DeviceReader::new(source, cancel, self.progress);
        let outcome = match self.wrapping.compression {
            Some(compression) => compression.pack(reader, stream, &**host),
            None => io::copy(&mut BufReader::with_capacity(MIB as usize, reader), stream).map(drop),
        };
        // Our own errors come back inside those of the encoder.
        cancel.check()?;
        outcome.map_err(|error| error.downcast::<Error>().unwrap_or_else(Error::from))
    }
}

/// A device that tells how far it has been read.
struct Watched<'a> {
    device: &'a dyn Device,
    progress: &'a dyn Fn(u64, u64),
}

impl Device for Watched<'_> {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        (self.progress)(offset.0, self.size());
        self.device.read(offset, buffer)
    }

    fn known_zeros(&self, offset: ByteOffset, length: u64) -> u64 {
        self.device.known_zeros(offset, length)
    }
}
