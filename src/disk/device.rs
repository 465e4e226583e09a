//! Everything below a file system is a device: a row of bytes that can be read at any offset.

use crate::base::{ByteOffset, Result};

pub trait Device {
    /// How many bytes can be read.
    fn size(&self) -> u64;

    /// Fills `buffer`, or fails if the device ends first.
    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()>;

    /// Up to `length` bytes: fewer where the device ends.
    fn read_up_to(&self, offset: ByteOffset, length: u64) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length.min(self.size().saturating_sub(offset.0)) as usize];
        if !bytes.is_empty() {
            self.read(offset, &mut bytes)?;
        }
        Ok(bytes)
    }

    /// How many of the next `length` bytes are known to be zeros without reading them.
    fn known_zeros(&self, _offset: ByteOffset, _length: u64) -> u64 {
        0
    }

    /// Whether the device is all of a plain file, with no container or partition around it.
    fn is_whole_file(&self) -> bool {
        false
    }
}
