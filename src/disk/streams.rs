//! A device as a stream, for the encoders and decoders of compressed files.

use std::io::{self, Read, Write};

use crate::base::device::Device;
use crate::base::{ByteOffset, Cancel};

/// Reads a device from start to end.
pub struct DeviceReader<'a> {
    device: &'a dyn Device,
    offset: u64,
    cancel: &'a Cancel,
    progress: &'a dyn Fn(u64, u64),
}

impl<'a> DeviceReader<'a> {
    /// `progress` is told how many bytes have been read, and of how many.
    pub fn new(device: &'a dyn Device, cancel: &'a Cancel, progress: &'a dyn Fn(u64, u64)) -> Self {
        DeviceReader { device, offset: 0, cancel, progress }
    }
}

impl Read for DeviceReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // Input that unpacks to nothing, such as padding, never reaches the writer's check.
        self.cancel.check().map_err(io::Error::other)?;

        let count = (self.device.size() - self.offset).min(buffer.len() as u64);
        let part = &mut buffer[..count as usize];
        self.device.read(ByteOffset(self.offset), part).map_err(io::Error::other)?;
        self.offset += count;
        (self.progress)(self.offset, self.device.size());
        Ok(part.len())
    }
}

/// Adds to the end of a device that is a new file.
pub struct Appender<'a>(pub &'a dyn Device);

impl Write for Appender<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write_unreferenced(ByteOffset(self.0.size()), bytes).map_err(io::Error::other)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
