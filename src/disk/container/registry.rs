//! The list of container formats.

use std::rc::Rc;

use super::raw::Raw;
use super::virtual_disk::VirtualDisk;
use super::{Container, Destination, Kind, Recognised, android, qcow2, vdi, vhd, vhdx, vmdk};
use crate::base::device::Device;
use crate::base::{ByteOffset, Result};
use crate::disk::{Memory, SECTOR};

/// Opens a file, given its first sector, if it has the format's signature.
type Recognise = fn(&Rc<dyn Device>, &[u8]) -> Recognised;

/// In the order in which they are tried. VHD is last, since its signature is at the file's end.
const FORMATS: &[Recognise] = &[
    vdi::recognise,
    qcow2::recognise,
    vmdk::recognise,
    vhdx::recognise,
    android::recognise,
    vhd::recognise,
];

/// Recognises the container by its content. Whatever has no signature is raw.
pub fn open(file: Rc<dyn Device>) -> Result<Box<dyn Container>> {
    let first_sector = file.read_up_to(ByteOffset(0), SECTOR)?;
    for recognise in FORMATS {
        if let Some(container) = recognise(&file, &first_sector)? {
            return Ok(container);
        }
    }
    Ok(Box::new(Raw::new(file)))
}

/// Whether a file that starts with these bytes has a container's signature.
pub fn starts_container(start: &[u8]) -> bool {
    !open(Rc::new(Memory::new(start.to_vec()))).is_ok_and(|container| container.is_raw())
}

/// The containers that a new file can be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileFormat {
    Raw,
    Qcow2,
    Vdi,
    FixedVdi,
    Vmdk,
    Vhd,
    Vhdx,
    AndroidSparse,
}

impl FileFormat {
    /// Each with the name that `--format` takes, which is also the ending of such a file.
    pub const NAMED: [(&str, FileFormat); 7] = [
        ("raw", FileFormat::Raw),
        ("qcow2", FileFormat::Qcow2),
        ("vdi", FileFormat::Vdi),
        ("vmdk", FileFormat::Vmdk),
        ("vhd", FileFormat::Vhd),
        ("vhdx", FileFormat::Vhdx),
        ("simg", FileFormat::AndroidSparse),
    ];

    pub fn kind(self) -> Kind {
        match self {
            FileFormat::Raw => super::raw::KIND,
            FileFormat::Qcow2 => qcow2::KIND,
            FileFormat::Vdi => vdi::DYNAMIC,
            FileFormat::FixedVdi => vdi::FIXED,
            FileFormat::Vmdk => vmdk::SPARSE,
            FileFormat::Vhd => vhd::DYNAMIC_VHD,
            FileFormat::Vhdx => vhdx::DYNAMIC,
            FileFormat::AndroidSparse => android::KIND,
        }
    }

    /// Writes `source` as a new container of this format, with the usual settings.
    pub fn export(self, source: &dyn Device, to: Destination) -> Result<()> {
        match self {
            FileFormat::Raw | FileFormat::Vdi | FileFormat::FixedVdi => {
                let empty = self.kind().create(to.file, source.size(), &to.environment.clock)?;
                VirtualDisk::new(empty, None, to.environment).fill_from(source)
            }
            FileFormat::Qcow2 => qcow2::export(source, to),
            FileFormat::Vmdk => vmdk::export(source, None, to),
            FileFormat::Vhd => vhd::export(source, None, to),
            FileFormat::Vhdx => vhdx::export(source, None, to),
            FileFormat::AndroidSparse => android::export(source, None, to),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::base::{Environment, MIB};

    fn reopen(file: Rc<dyn Device>) -> VirtualDisk {
        VirtualDisk::new(open(file).unwrap(), None, &Environment::for_tests())
    }

    #[test]
    fn every_writable_kind_keeps_a_batch_and_exports_it() {
        let environment = &Environment::for_tests();
        for format in [FileFormat::Raw, FileFormat::FixedVdi, FileFormat::Vdi, FileFormat::Qcow2] {
            let kind = format.kind();
            let file: Rc<dyn Device> = Rc::new(Memory::new(Vec::new()));
            let container = kind.create(file.clone(), 2 * MIB, &environment.clock).unwrap();
            let disk = VirtualDisk::new(container, None, environment);
            let mut batch = disk.begin_batch().unwrap();
            batch.write(ByteOffset(MIB - 2), b"span").unwrap();
            batch.commit().unwrap();

            let disk = reopen(file);
            let copy: Rc<dyn Device> = Rc::new(Memory::new(Vec::new()));
            let destination = Destination {
                file: copy.clone(),
                path: Path::new("a"),
                compresses: false,
                environment,
            };
            disk.container().export(&disk, destination).unwrap();

            let copy = reopen(copy);
            assert_eq!(copy.container().kind(), kind);
            assert_eq!(copy.size(), 2 * MIB);
            assert_eq!(copy.read_up_to(ByteOffset(MIB - 3), 6).unwrap(), b"\0span\0");
        }
    }

    #[test]
    fn a_savepoint_takes_back_what_was_allocated() {
        let environment = &Environment::for_tests();
        for kind in [vdi::DYNAMIC, qcow2::KIND] {
            let file: Rc<dyn Device> = Rc::new(Memory::new(Vec::new()));
            let container = kind.create(file.clone(), 2 * MIB, &environment.clock).unwrap();
            let disk = VirtualDisk::new(container, None, environment);
            let empty_size = file.size();

            let savepoint = disk.savepoint();
            disk.write_unreferenced(ByteOffset(5), b"new").unwrap();
            assert_eq!(disk.read_up_to(ByteOffset(5), 3).unwrap(), b"new");
            assert!(file.size() > empty_size);

            disk.restore(savepoint);
            assert_eq!(file.size(), empty_size);
            assert_eq!(disk.known_zeros(ByteOffset(0), 2 * MIB), 2 * MIB);
        }
    }
}
