//! Everything below a file system is a device: a row of bytes that can be read at any offset.
//!
//! Devices stack. Each turns an offset of its own into one of the device below, and passes the
//! read, the write or the question down.
//!
//! There are two ways to write. Bytes that nothing on the disk refers to yet can be written at
//! once, since a crash there does no harm. All others go in a [`Batch`].

use rangemap::RangeSet;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use super::host_file::SharedFile;
use super::{ByteOffset, Notes, ReadAt, Result};

/// The bytes that a disk writes whole or not at all.
pub const SECTOR: u64 = 512;

errors! {
    pub enum DeviceFault {
        Truncated FileEnds { length: u64, needed: ByteOffset }
            => "the file ends at byte {length}, and {needed} are needed";
        Unsupported FixedSize => "the size of this disk cannot change";
        ReadOnly NotWritable => "this device cannot be written";
    }
}

/// A row of bytes. Only the first two methods are needed for one that is only read.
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

    /// Bytes that read as zeros, but may be kept in another piece of a split image.
    fn left_out(&self) -> Vec<Range<u64>> {
        Vec::new()
    }

    /// Where its byte 0 is, counted from the start of the file system. See `disk/shifted.rs`.
    fn origin(&self) -> i64 {
        0
    }

    /// Whether the device is all of a plain file, with no container or partition around it.
    fn is_whole_file(&self) -> bool {
        false
    }

    /// Follows one byte down the stack, telling `notes` the arithmetic of each step.
    fn locate(&self, _offset: ByteOffset, _notes: &mut Notes) -> Result<Location> {
        Ok(Location::Memory)
    }

    /// The start of these bytes as a range of a host file, if they are stored plainly there.
    fn file_range(&self, _offset: ByteOffset, _length: u64) -> Option<FileRange> {
        None
    }

    /// The host file that writes end up in, if other programs can reach it too.
    fn shared_file(&self) -> Option<Arc<dyn SharedFile>> {
        None
    }

    /// How many bytes can be written. A plain file can grow, which short V6 packs rely on.
    fn capacity(&self) -> u64 {
        if self.is_whole_file() { u64::MAX } else { self.size() }
    }

    /// Fails if these bytes must not be written. It is asked when a command makes its change, which
    /// may be long before the write.
    fn check_write(&self, _bytes: Range<ByteOffset>) -> Result<()> {
        Ok(())
    }

    /// Writes at once, without the crash journal. Only for bytes that nothing refers to yet.
    fn write_unreferenced(&self, _offset: ByteOffset, _bytes: &[u8]) -> Result<()> {
        bail!(DeviceFault::NotWritable)
    }

    /// Cuts the device short, or lengthens it with zeros, as a container does to its file.
    fn resize(&self, _size: u64) -> Result<()> {
        bail!(DeviceFault::NotWritable)
    }

    /// Starts a set of writes that will reach the device together or not at all.
    fn begin_batch(&self) -> Result<Box<dyn Batch + '_>> {
        bail!(DeviceFault::NotWritable)
    }

    /// Notes the present state, for [`Device::restore`].
    fn savepoint(&self) -> Savepoint {
        Savepoint::default()
    }

    /// Forgets the unreferenced writes since `savepoint`, and gives their space back to the host.
    fn restore(&self, _savepoint: Savepoint) {}
}

/// Writes that reach a device together or not at all. Dropping the batch abandons them.
pub trait Batch {
    /// Has the device's size change along with the writes, and comes before them. The bytes that
    /// it gains are zeros.
    fn set_size(&mut self, _size: u64) -> Result<()> {
        bail!(DeviceFault::FixedSize)
    }

    /// Adds a write. No two writes of a batch may overlap.
    fn write(&mut self, offset: ByteOffset, bytes: &[u8]) -> Result<()>;

    /// Puts all the writes on the device, in a way that survives a power cut.
    fn commit(self: Box<Self>) -> Result<()>;
}

/// The batch of a device that no crash can leave half written, since nobody would see it again.
pub struct DirectBatch<'a>(pub &'a dyn Device);

impl Batch for DirectBatch<'_> {
    fn set_size(&mut self, size: u64) -> Result<()> {
        self.0.resize(size)
    }

    fn write(&mut self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        self.0.write_unreferenced(offset, bytes)
    }

    fn commit(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

/// Sectors of a container's file, by number.
pub type Sectors = BTreeMap<u64, [u8; SECTOR as usize]>;

/// The state to return to if a command or a batch fails after it has written new data. The device
/// at the bottom of the stack makes it, and each container adds to it on the way up.
#[derive(Default)]
pub struct Savepoint {
    pub file_length: u64,
    /// Bytes of the host file that were holes when the last batch landed, and are so no longer.
    pub filled_holes: RangeSet<u64>,
    /// The changes waiting in each container's tables, the lowest container first.
    pub table_changes: Vec<Sectors>,
}

/// Where a byte finally is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Location {
    /// At this offset of this host file.
    File(PathBuf, u64),
    /// Stored nowhere; it reads as zero.
    Hole,
    /// Past the end of its file.
    End,
    Compressed,
    Memory,
}

/// Bytes that can be copied straight from a host file, by any thread.
#[derive(Clone)]
pub struct FileRange {
    pub file: Arc<dyn ReadAt>,
    pub offset: u64,
    pub length: u64,
}
