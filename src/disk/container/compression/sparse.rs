//! The temporary file that unpacked bytes are kept in. It has no name, and holes for zeros.

use crate::base::{KIB, MIB, Result, TemporaryFile, is_zero, text};

/// Zeros are left out in pieces of this size.
const HOLE: usize = 64 * KIB as usize;
const LARGEST_UNPACKED: u64 = 256 * 1024 * MIB;

errors! {
    enum Fault {
        Limit TooLarge => "unpacks to more than the limit, {}", text::size(LARGEST_UNPACKED);
    }
}

/// Fails if the file may not grow this long.
pub fn check_length(length: u64) -> Result<()> {
    ensure!(length <= LARGEST_UNPACKED, Fault::TooLarge);
    Ok(())
}

/// Writes `bytes` where the file so far has only zeros.
pub fn write(file: &dyn TemporaryFile, mut offset: u64, mut bytes: &[u8]) -> Result<()> {
    check_length(offset + bytes.len() as u64)?;
    while !bytes.is_empty() {
        let data = bytes.chunks(HOLE).take_while(|piece| !is_zero(piece)).map(<[u8]>::len).sum();
        file.write_at(offset, &bytes[..data])?;

        let with_hole = bytes.len().min(data + HOLE);
        bytes = &bytes[with_hole..];
        offset += with_hole as u64;
    }
    Ok(())
}
