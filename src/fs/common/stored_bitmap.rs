//! A bitmap as it lies on the disk. It may take several blocks, or only part of one, and may be
//! the contents of a file.

use std::borrow::Cow;
use std::cell::Cell;
use std::ops::Range;

use rangemap::RangeSet;

use super::bitmap;
use crate::base::numbers::overlap;
use crate::base::{BitStyle, BlockNo, ByteOffset, Result, Role, Run};
use crate::volume::Volume;

/// The bitmap's functions look at this many bytes at a time.
const WORD: u64 = 8;

#[derive(Clone)]
pub struct StoredBitmap {
    /// Its bytes in the volume, in order. Each part comes with the number of its first bit.
    parts: Vec<(u64, Range<ByteOffset>)>,
    role: Role,
    pub style: BitStyle,
    /// The bits that may be handed out.
    pub bits: Range<u64>,
    /// No bit below this one is free, so a search can start here.
    first_free: Cell<u64>,
}

/// Some of a bitmap's bits, all in one block.
struct Piece {
    block: BlockNo,
    /// The bytes of the block that hold them.
    bytes: Range<usize>,
    /// The number of the first bit in those bytes.
    base: u64,
    /// The bits, counted from `base`.
    bits: Range<u64>,
}

impl StoredBitmap {
    pub fn new(
        stretches: impl IntoIterator<Item = Range<ByteOffset>>,
        role: Role,
        style: BitStyle,
        bits: Range<u64>,
    ) -> StoredBitmap {
        let mut parts = Vec::new();
        let mut first_bit: u64 = 0;
        for bytes in stretches {
            let length = bytes.end - bytes.start;
            parts.push((first_bit, bytes));
            first_bit = first_bit.saturating_add(length.saturating_mul(8));
        }
        StoredBitmap { parts, role, style, first_free: Cell::new(bits.start), bits }
    }

    /// A plain bitmap that has these blocks to itself.
    pub fn in_blocks(run: Run, block_size: u64, role: Role, bits: Range<u64>) -> StoredBitmap {
        let bytes = run.start.start(block_size)..run.end().start(block_size);
        StoredBitmap::new([bytes], role, BitStyle::PLAIN, bits)
    }

    /// The bytes of a block that are the bitmap's, each stretch with the number of its first bit.
    pub fn parts_in(&self, block: BlockNo, block_size: u64) -> Vec<(u64, Range<usize>)> {
        let start = block.start(block_size);
        let mut found = Vec::new();
        for (first_bit, part) in &self.parts {
            let here = overlap(part, &(start..start + block_size));
            if !here.is_empty() {
                let bytes = (here.start - start) as usize..(here.end - start) as usize;
                found.push((first_bit + 8 * (here.start - part.start), bytes));
            }
        }
        found
    }

    /// The first piece of these bits, if the bitmap has any of them.
    fn first_piece(&self, block_size: u64, bits: &Range<u64>) -> Option<Piece> {
        let index = self.parts.partition_point(|(first_bit, _)| *first_bit <= bits.start);
        let (first_bit, part) = &self.parts[index.checked_sub(1)?];
        let wanted = part.start + (bits.start - first_bit) / 8;
        if bits.is_empty() || wanted >= part.end {
            return None;
        }

        // Whole words are taken, since a style may reorder the bytes within one.
        let block = wanted.block(block_size);
        let here = overlap(part, &(block.start(block_size)..(block + 1).start(block_size)));
        let start = here.start + (wanted - here.start) / WORD * WORD;
        let base = first_bit + 8 * (start - part.start);
        let length = (here.end - start).min((bits.end - base).div_ceil(8 * WORD) * WORD);

        let offset = (start - block.start(block_size)) as usize;
        let bytes = offset..offset + length as usize;
        Some(Piece {
            block,
            bytes,
            base,
            bits: bits.start - base..(bits.end - base).min(8 * length),
        })
    }

    fn pieces(&self, volume: &Volume, mut bits: Range<u64>) -> impl Iterator<Item = Piece> {
        std::iter::from_fn(move || {
            let piece = self.first_piece(volume.block_size(), &bits)?;
            bits.start = piece.base + piece.bits.end;
            Some(piece)
        })
    }

    /// Stored bytes as whole words in the plain style.
    fn plain<'a>(&self, stored: &'a [u8]) -> Cow<'a, [u8]> {
        let mut plain = self.style.convert(stored);
        if !stored.len().is_multiple_of(WORD as usize) {
            plain.to_mut().resize(stored.len().next_multiple_of(WORD as usize), 0);
        }
        plain
    }

    /// The stretches of these bits that say "used", or those that say "free".
    pub fn runs(&self, volume: &Volume, bits: Range<u64>, used: bool) -> Result<Vec<Range<u64>>> {
        let mut found = Vec::new();
        for Piece { block, bytes, base, bits } in self.pieces(volume, bits) {
            let block = volume.block(block, self.role)?;
            let plain = self.plain(&block[bytes]);
            let runs = bitmap::runs(&plain, bits, used);
            found.extend(runs.map(|run| base + run.start..base + run.end));
        }
        Ok(found)
    }

    pub fn is_used(&self, volume: &Volume, bit: u64) -> Result<bool> {
        Ok(self.find_free(volume, bit..bit + 1, 1)?.is_none())
    }

    pub fn count_free(&self, volume: &Volume) -> Result<u64> {
        let runs = self.runs(volume, self.bits.clone(), false)?;
        Ok(runs.iter().map(|run| run.end - run.start).sum())
    }

    pub fn mark(&self, volume: &Volume, bits: Range<u64>, used: bool) -> Result<()> {
        if !used {
            self.first_free.update(|first| first.min(bits.start).max(self.bits.start));
        }
        for Piece { block, bytes, bits, .. } in self.pieces(volume, bits) {
            volume.modify(block, self.role, |block| {
                let mut plain = self.style.convert(&block[bytes.clone()]).into_owned();
                bitmap::fill(&mut plain, bits, used);
                block[bytes].copy_from_slice(&self.style.convert(&plain));
            })?;
        }
        Ok(())
    }

    /// The lowest free bit among these, with those that follow it in its block, up to `most` in all.
    pub fn find_free(
        &self,
        volume: &Volume,
        bits: Range<u64>,
        most: u64,
    ) -> Result<Option<Range<u64>>> {
        for Piece { block, bytes, base, bits } in self.pieces(volume, bits) {
            let block = volume.block(block, self.role)?;
            let plain = self.plain(&block[bytes]);
            let Some(start) = bitmap::find(&plain, bits.clone(), false) else { continue };

            let limit = bits.end.min(start.saturating_add(most));
            let end = bitmap::find(&plain, start..limit, true).unwrap_or(limit);
            return Ok(Some(base + start..base + end));
        }
        Ok(None)
    }

    /// Marks the lowest free bits as used, up to `most` of them. The textbook calls this `balloc`.
    pub fn take(&self, volume: &Volume, most: u64) -> Result<Option<Range<u64>>> {
        let found = self.find_free(volume, self.first_free.get()..self.bits.end, most)?;
        if let Some(bits) = &found {
            self.mark(volume, bits.clone(), true)?;
            self.first_free.set(bits.end);
        }
        Ok(found)
    }

    /// Makes just the `used` ones among these bits say so, and writes only what has to change.
    pub fn make_agree(
        &self,
        volume: &Volume,
        bits: Range<u64>,
        used: &RangeSet<u64>,
    ) -> Result<()> {
        for free in self.runs(volume, bits.clone(), false)? {
            for wanted in used.overlapping(&free) {
                self.mark(volume, overlap(wanted, &free), true)?;
            }
        }
        for marked in self.runs(volume, bits, true)? {
            for unwanted in used.gaps(&marked) {
                self.mark(volume, unwanted, false)?;
            }
        }
        Ok(())
    }

    /// Starts the next search from the first bit, because something else has changed the bitmap.
    pub fn forget(&self) {
        self.first_free.set(self.bits.start);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scattered_bitmap_in_any_style_agrees_with_single_bits() {
        let top_first = BitStyle { set_means_free: true, reverses_bits: true, reversed_word: 4 };
        for style in [BitStyle::PLAIN, top_first] {
            let volume = Volume::in_memory(vec![0; 256], 32);
            let parts = [ByteOffset(148)..ByteOffset(200), ByteOffset(4)..ByteOffset(16)];
            let map = StoredBitmap::new(parts, Role::Raw, style, 0..512);
            let mut model = [style.set_means_free; 512];

            let mut random = fastrand::Rng::with_seed(1);
            for _ in 0..500 {
                let (start, used) = (random.usize(..512), random.bool());
                let end = random.usize(start..=512.min(start + 150));
                map.mark(&volume, start as u64..end as u64, used).unwrap();
                model[start..end].fill(used);

                let found = map.runs(&volume, 3..512, true).unwrap().into_iter().flatten();
                assert!(found.eq((3..512).filter(|bit| model[*bit as usize])));
            }
            let mut outside = [0xff; 132];
            volume.read(ByteOffset(16), &mut outside, Role::Raw).unwrap();
            assert_eq!(outside, [0; 132]);
        }
    }
}
