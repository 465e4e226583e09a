//! Writing a new sparse image.
//!
//! Zeros become fill chunks, and never "don't care". A phone leaves such blocks as they were, and
//! the file system may be relying on their being zero.

use super::layout::*;
use crate::base::device::Device;
use crate::base::{ByteOffset, MIB, Result};
use crate::disk::SECTOR;
use crate::disk::container::{Destination, units};

/// A raw chunk waits in memory, and is ended when it is this long.
const LONGEST_RAW: usize = 4 * MIB as usize;
const ZEROS: &[u8] = &[0; WORD as usize];

const USUAL_BLOCK: u64 = 4096;

/// The blocks are of the `wanted` size, or smaller if the disk is no whole number of those.
pub fn export(source: &dyn Device, wanted: Option<u64>, destination: Destination) -> Result<()> {
    let sizes = [wanted.unwrap_or(USUAL_BLOCK), USUAL_BLOCK, 2048, 1024];
    let fitting = sizes.into_iter().find(|size| source.size().is_multiple_of(*size));
    let block_size = fitting.unwrap_or(SECTOR);
    let Destination { file, environment, .. } = destination;
    let blocks = source.size().div_ceil(block_size);
    let mut writer = Writer { file: &*file, at: ByteOffset(HEADER_SIZE), chunks: 0, run: None };

    let mut next = 0;
    units::each_used(source, block_size, environment, |number, bytes| {
        writer.add(FILL, number - next, ZEROS)?;
        next = number + 1;

        let (pattern, rest) = bytes.split_at(WORD as usize);
        if bytes.starts_with(rest) {
            writer.add(FILL, 1, pattern)
        } else {
            writer.add(RAW, 1, bytes)
        }
    })?;
    writer.add(FILL, blocks - next, ZEROS)?;
    writer.end_chunk()?;

    let mut header = [0; HEADER_SIZE as usize];
    header::SIGNATURE.set_bytes(&mut header, MAGIC);
    header::MAJOR.set(&mut header, 1);
    header::SIZE.set(&mut header, HEADER_SIZE);
    header::CHUNK_HEADER.set(&mut header, CHUNK_HEADER_SIZE);
    header::BLOCK_SIZE.set(&mut header, block_size);
    header::BLOCKS.set(&mut header, blocks);
    header::CHUNKS.set(&mut header, writer.chunks);
    file.write_unreferenced(ByteOffset(0), &header)?;
    file.begin_batch()?.commit()
}

/// A chunk that may yet grow.
struct Run {
    chunk_type: u64,
    blocks: u64,
    body: Vec<u8>,
}

struct Writer<'a> {
    file: &'a dyn Device,
    /// Where the next chunk goes, and how many are before it.
    at: ByteOffset,
    chunks: u64,
    run: Option<Run>,
}

impl Writer<'_> {
    /// Adds blocks to the chunk in hand if they suit it, and otherwise starts another.
    fn add(&mut self, chunk_type: u64, blocks: u64, body: &[u8]) -> Result<()> {
        if blocks == 0 {
            return Ok(());
        }
        if let Some(run) = &mut self.run
            && run.chunk_type == chunk_type
        {
            if chunk_type == FILL && run.body == body {
                run.blocks += blocks;
                return Ok(());
            }
            if chunk_type == RAW && run.body.len() < LONGEST_RAW {
                run.blocks += blocks;
                run.body.extend_from_slice(body);
                return Ok(());
            }
        }
        self.end_chunk()?;
        self.run = Some(Run { chunk_type, blocks, body: body.to_vec() });
        Ok(())
    }

    fn end_chunk(&mut self) -> Result<()> {
        let Some(Run { chunk_type, blocks, body }) = self.run.take() else { return Ok(()) };
        ensure!(self.chunks < MOST_CHUNKS, Limit::TooManyChunks);
        let size = CHUNK_HEADER_SIZE + body.len() as u64;

        let mut header = [0; CHUNK_HEADER_SIZE as usize];
        chunk::TYPE.set(&mut header, chunk_type);
        chunk::BLOCKS.set(&mut header, blocks);
        chunk::SIZE.set(&mut header, size);
        self.file.write_unreferenced(self.at, &header)?;
        self.file.write_unreferenced(self.at + CHUNK_HEADER_SIZE, &body)?;

        self.at = self.at + size;
        self.chunks += 1;
        Ok(())
    }
}
