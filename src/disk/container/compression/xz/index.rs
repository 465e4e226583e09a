//! Finding the blocks of an xz file.
//!
//! ```text
//! file   = stream, zeros, stream, zeros, …
//! stream = header, block, block, …, index, footer
//! ```
//!
//! The footer gives the index's size, and the index gives each block's, so a file is read from its
//! end. If the end is lost, the blocks' own headers may give their sizes too.

use crate::base::crc::crc32;
use crate::base::device::Device;
use crate::base::record::little_endian;
use crate::base::{ByteOffset, Cancel, KIB, Result};

const HEADER_MAGIC: &[u8] = b"\xfd7zXZ\0";
const FOOTER_MAGIC: &[u8] = b"YZ";
/// The size of a stream's header, and of its footer.
const END_SIZE: u64 = 12;
/// Every part of the file is padded to a multiple of this.
const ALIGNMENT: u64 = 4;
/// An index starts with this, where a block would have the size of its header.
const INDEX_MARK: u8 = 0;
/// The flags of a block header that holds both of the block's sizes.
const HAS_SIZES: u8 = 0xc0;
/// A file with more blocks is unpacked whole.
const MOST_BLOCKS: usize = 1 << 20;
/// Each block has two numbers of up to 9 bytes.
const LARGEST_INDEX: u64 = 18 * MOST_BLOCKS as u64;

/// A part of the file that can be unpacked and checked alone.
#[derive(Clone, Copy)]
pub struct Block {
    /// Where it is in the file.
    pub offset: u64,
    /// Its size there, with header and check, but without padding.
    unpadded: u64,
    /// How many bytes it unpacks to.
    pub length: u64,
    /// Its stream's flags, which name the kind of check.
    flags: [u8; 2],
}

impl Block {
    pub fn packed_length(&self) -> u64 {
        self.unpadded.next_multiple_of(ALIGNMENT)
    }

    /// What must come before and after the block to make it an xz file of its own. A decoder then
    /// verifies both of its sizes as well as its check.
    pub fn wrapping(&self) -> (Vec<u8>, Vec<u8>) {
        let header = [HEADER_MAGIC, &self.flags, &crc(&self.flags)].concat();
        let index = index_of(&[*self]);
        let words = (index.len() as u64 / ALIGNMENT - 1) as u32;
        let fields = [&words.to_le_bytes()[..], &self.flags].concat();
        (header, [&index[..], &crc(&fields), &fields, FOOTER_MAGIC].concat())
    }
}

/// Every block, by the indexes. `None` if one of those is missing or damaged.
pub fn read_indexes(file: &dyn Device, cancel: &Cancel) -> Result<Option<Vec<Block>>> {
    let mut backwards = Vec::new();
    let mut end = file.size();
    while end > 0 {
        cancel.check()?;
        let zeros = zeros_before(file, end)?;
        if zeros > 0 {
            end -= zeros;
            continue;
        }

        let Some((start, blocks)) = stream_before(file, end)? else { return Ok(None) };
        backwards.extend(blocks.into_iter().rev());
        if backwards.len() > MOST_BLOCKS {
            return Ok(None);
        }
        end = start;
    }
    backwards.reverse();
    Ok(Some(backwards))
}

/// Some of the padding that ends at `end`.
fn zeros_before(file: &dyn Device, end: u64) -> Result<u64> {
    let length = end.min(4 * KIB);
    let bytes = file.read_up_to(ByteOffset(end - length), length)?;
    Ok(bytes.iter().rev().take_while(|byte| **byte == 0).count() as u64)
}

/// The start and the blocks of the stream that ends at `end`.
fn stream_before(file: &dyn Device, end: u64) -> Result<Option<(u64, Vec<Block>)>> {
    let Some(footer_at) = end.checked_sub(END_SIZE) else { return Ok(None) };
    let footer = file.read_up_to(ByteOffset(footer_at), END_SIZE)?;
    let index_size = (little_endian(&footer[4..8]) + 1) * ALIGNMENT;
    let flags = [footer[8], footer[9]];
    let is_footer = footer.ends_with(FOOTER_MAGIC) && footer[..4] == crc(&footer[4..10]);
    if !is_footer || index_size > footer_at.min(LARGEST_INDEX) {
        return Ok(None);
    }

    let index_at = footer_at - index_size;
    let index = file.read_up_to(ByteOffset(index_at), index_size)?;
    let Some(mut blocks) = parse_index(&index, flags) else { return Ok(None) };

    // The blocks lie one after another, right up to the index.
    let mut offset = index_at;
    for block in blocks.iter_mut().rev() {
        let Some(start) = offset.checked_sub(block.packed_length()) else { return Ok(None) };
        block.offset = start;
        offset = start;
    }

    let Some(start) = offset.checked_sub(END_SIZE) else { return Ok(None) };
    Ok((stream_flags(file, start)? == Some(flags)).then_some((start, blocks)))
}

fn parse_index(index: &[u8], flags: [u8; 2]) -> Option<Vec<Block>> {
    let mut rest = verified(index)?.strip_prefix(&[INDEX_MARK])?;
    let count = take_number(&mut rest).filter(|count| *count <= MOST_BLOCKS as u64)?;

    let mut blocks = Vec::new();
    for _ in 0..count {
        let unpadded = take_number(&mut rest)?;
        let length = take_number(&mut rest)?;
        blocks.push(Block { offset: 0, unpadded, length, flags });
    }
    (index_of(&blocks) == index).then_some(blocks)
}

/// The index of a stream that has these blocks.
fn index_of(blocks: &[Block]) -> Vec<u8> {
    let mut index = vec![INDEX_MARK];
    push_number(&mut index, blocks.len() as u64);
    for block in blocks {
        push_number(&mut index, block.unpadded);
        push_number(&mut index, block.length);
    }
    index.resize(index.len().next_multiple_of(ALIGNMENT as usize), 0);
    index.extend(crc(&index));
    index
}

/// The flags in the stream header at `offset`, if there is one.
fn stream_flags(file: &dyn Device, offset: u64) -> Result<Option<[u8; 2]>> {
    let header = file.read_up_to(ByteOffset(offset), END_SIZE)?;
    let flags = header.strip_prefix(HEADER_MAGIC).and_then(verified);
    Ok(flags.and_then(|flags| flags.try_into().ok()))
}

/// The whole blocks from the start of the file up to the first cut or damage, by their own headers.
/// `None` if a header lacks its sizes, as when xz ran on one thread.
pub fn walk_headers(file: &dyn Device, cancel: &Cancel) -> Result<Option<Vec<Block>>> {
    let mut blocks = Vec::new();
    let mut offset = 0;
    while let Some(flags) = stream_flags(file, offset)? {
        let first = blocks.len();
        offset += END_SIZE;
        loop {
            cancel.check()?;
            let bytes = file.read_up_to(ByteOffset(offset), KIB)?;
            if bytes.first() == Some(&INDEX_MARK) {
                break;
            }
            let Some(header) = block_header(&bytes) else { return Ok(Some(blocks)) };
            let Some(block) = sized_block(header, offset, flags) else { return Ok(None) };
            if block.packed_length() > file.size() - offset {
                return Ok(Some(blocks));
            }
            if blocks.len() == MOST_BLOCKS {
                return Ok(None);
            }
            offset += block.packed_length();
            blocks.push(block);
        }

        // Go on only past the right index. Zeros where blocks were lost look like its mark.
        let index = index_of(&blocks[first..]);
        if file.read_up_to(ByteOffset(offset), index.len() as u64)? != index {
            break;
        }
        offset = skip_zeros(file, offset + index.len() as u64 + END_SIZE, cancel)?;
    }
    Ok(Some(blocks))
}

fn skip_zeros(file: &dyn Device, mut offset: u64, cancel: &Cancel) -> Result<u64> {
    loop {
        cancel.check()?;
        let bytes = file.read_up_to(ByteOffset(offset), 4 * KIB)?;
        match bytes.iter().take_while(|byte| **byte == 0).count() {
            0 => return Ok(offset),
            zeros => offset += zeros as u64,
        }
    }
}

/// The block header that `bytes` start with, without its CRC.
fn block_header(bytes: &[u8]) -> Option<&[u8]> {
    let size = (usize::from(*bytes.first()?) + 1) * ALIGNMENT as usize;
    verified(bytes.get(..size)?)
}

fn sized_block(header: &[u8], offset: u64, flags: [u8; 2]) -> Option<Block> {
    let (block_flags, mut rest) = header.get(1..)?.split_first()?;
    if block_flags & HAS_SIZES != HAS_SIZES {
        return None;
    }
    let data = take_number(&mut rest)?;
    let length = take_number(&mut rest)?;

    // Kind 0 has no check. After it, every three kinds have twice the size of the three before.
    let check = match flags[1] & 0x0f {
        0 => 0,
        kind => 4 << ((kind - 1) / 3),
    };
    Some(Block { offset, unpadded: header.len() as u64 + 4 + data + check, length, flags })
}

fn crc(bytes: &[u8]) -> [u8; 4] {
    crc32(bytes).to_le_bytes()
}

/// All but the last four bytes, if those are their CRC.
fn verified(bytes: &[u8]) -> Option<&[u8]> {
    let (contents, stored) = bytes.split_last_chunk()?;
    (crc(contents) == *stored).then_some(contents)
}

/// A number has 7 bits in each byte, the lowest first. A set top bit says that more follow.
fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for place in 0..9 {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7f) << (7 * place);
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

fn push_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}
