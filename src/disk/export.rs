//! Writing a whole disk into a new file, for `mkfs` and `save`.

use std::rc::Rc;
use std::sync::Arc;

use super::container::virtual_disk::VirtualDisk;
use super::container::{Destination, Kind};
use super::stack::Disk;
use super::streams::{Appender, DeviceReader};
use super::temporary::Temporary;
use crate::base::device::Device;
use crate::base::{Environment, NewFile, Result};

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

/// Writes `source` to a new file in the container, and compression, of `like`. The result stands
/// alone: it has no parent.
pub fn export(
    source: &dyn Device,
    like: &Disk,
    target: Box<dyn NewFile>,
    environment: &Arc<Environment>,
) -> Result<()> {
    let write_container = |file: Rc<dyn Device>| {
        like.container().export(source, Destination { file, path: target.path(), environment })
    };
    let file = target.device()?;

    let Some(compression) = like.compression_of_copy() else {
        write_container(file)?;
        return target.finish(&environment.cancel);
    };

    // A container is not written in order, so it is made whole before it is compressed.
    let plain = Rc::new(Temporary::new(environment.host.temporary_file()?, 0)?);
    write_container(plain.clone())?;

    let reader = DeviceReader::new(&*plain, &environment.cancel, &|_, _| {});
    let packed = compression.pack(reader, Appender(&*file), &*environment.host);
    // The encoder takes a cancelled read for any other failure.
    environment.cancel.check()?;
    packed?;

    file.begin_batch()?.commit()?;
    target.finish(&environment.cancel)
}

/// Writes `source` to a new file as it is, in no container.
pub fn export_raw(
    source: &dyn Device,
    target: Box<dyn NewFile>,
    environment: &Arc<Environment>,
) -> Result<()> {
    let file = target.device()?;
    let container = Kind::Raw.create(file, source.size(), &environment.clock)?;
    VirtualDisk::new(container, None, environment).fill_from(source)?;
    target.finish(&environment.cancel)
}
