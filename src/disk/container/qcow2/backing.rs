//! A qcow2 overlay holds only what differs from its backing file, which it names by path.

use super::layout::{extension, header};
use crate::base::device::Device;
use crate::base::{ByteOffset, Result};
use crate::disk::container::ParentFile;
use crate::disk::container::named::Nearby;

const LONGEST_NAME: u64 = 1023;
/// The header extension that gives the backing file's format.
const FORMAT_EXTENSION: u64 = 0xe279_2aca;
const DATA_FILE_EXTENSION: u64 = 0x4441_5441;

errors! {
    enum Fault {
        Corrupt LongName { length: u64 } => "the qcow2 backing file's name has {length} bytes";
    }
}

/// What a qcow2 says of its backing file.
pub struct Backing {
    name: Vec<u8>,
    format: Option<Vec<u8>>,
}

impl Backing {
    /// Reads the name, and the format from the extensions that follow the header.
    pub fn read(file: &dyn Device, header: &[u8], header_length: u64) -> Result<Option<Backing>> {
        let at = header::BACKING_OFFSET.get(header);
        let length = header::BACKING_LENGTH.get(header);
        if at == 0 || length == 0 {
            return Ok(None);
        }
        ensure!(length <= LONGEST_NAME, Fault::LongName { length });
        let mut name = vec![0; length as usize];
        file.read(ByteOffset(at), &mut name)?;

        let cluster_size: u64 = 1 << header::CLUSTER_BITS.get(header);
        let room = cluster_size.saturating_sub(header_length);
        let extensions = file.read_up_to(ByteOffset(header_length), room)?;
        Ok(Some(Backing { name, format: declared_format(&extensions) }))
    }

    /// Finds the file among those near the overlay.
    pub fn find(&self, nearby: Nearby) -> Result<ParentFile> {
        let path = nearby.find("backing file", &self.name)?;
        Ok(ParentFile { path, format: self.format.clone(), has_changed: false })
    }
}

/// The body of the last header extension of this kind.
fn extension_of(kind: u64, mut extensions: &[u8]) -> Option<&[u8]> {
    let mut found = None;
    while extension::TYPE.get(extensions) != 0 {
        let length = extension::LENGTH.get(extensions) as usize;
        let body = extensions.get(extension::LENGTH.end()..).unwrap_or_default();
        if extension::TYPE.get(extensions) == kind {
            found = body.get(..length);
        }
        extensions = body.get(length.next_multiple_of(8)..).unwrap_or_default();
    }
    found
}

/// The backing file's format, if these header extensions give it.
fn declared_format(extensions: &[u8]) -> Option<Vec<u8>> {
    Some(match extension_of(FORMAT_EXTENSION, extensions)? {
        b"vpc" => b"vhd".to_vec(),
        b"file" | b"host_device" => b"raw".to_vec(),
        same => same.to_vec(),
    })
}

/// The name of the file that holds a qcow2's data, if that is another. `start` is of the qcow2.
pub fn data_file(start: &[u8]) -> Option<&[u8]> {
    let has_extensions = start.starts_with(b"QFI\xfb\0\0\0\x03");
    let extensions = start.get(header::HEADER_LENGTH.get(start) as usize..);
    extension_of(DATA_FILE_EXTENSION, extensions.filter(|_| has_extensions)?)
}
