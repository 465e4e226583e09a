//! Working out from the superblock which layout a disk has, and where everything is.

use super::edition::Edition;
use super::faults::{Doubt, Fault};
use super::layout::*;
use crate::base::{BlockNo, Result, Run};

#[derive(Clone)]
pub struct Geometry {
    pub edition: Edition,
    pub block_size: u64,
    pub blocks: u64,
    /// With inode 0, which is never used.
    pub inodes: u64,
    /// With its header. It has no blocks on a disk without a log.
    pub log: Run,
    pub inode_table: Run,
    pub bitmap: Run,
    pub data: Run,
    /// Why all this may be wrong. The disk is then read, and never written.
    pub doubt: Option<Doubt>,
}

/// The numbers in a superblock, by the names that xv6 gives them.
#[derive(Clone, Copy)]
struct Words {
    size: u64,
    nblocks: u64,
    ninodes: u64,
    nlog: u64,
    logstart: u64,
    inodestart: u64,
    bmapstart: u64,
}

impl Words {
    fn read(bytes: &[u8], edition: Edition) -> Words {
        let word = |field| edition.place(field).get(bytes);
        Words {
            size: word(superblock::SIZE),
            nblocks: word(superblock::NBLOCKS),
            ninodes: word(superblock::NINODES),
            nlog: word(superblock::NLOG),
            logstart: word(superblock::LOGSTART),
            inodestart: word(superblock::INODESTART),
            bmapstart: word(superblock::BMAPSTART),
        }
    }
}

impl Geometry {
    /// Where xv6's own mkfs puts things. It rounds each length down, and then adds a block. The
    /// data has no blocks if the disk is too small.
    pub fn standard(
        edition: Edition,
        block_size: u64,
        blocks: u64,
        inodes: u64,
        nlog: u64,
    ) -> Self {
        let log = match edition {
            Edition::Riscv | Edition::X86 => Run::new(FIRST_AREA, nlog),
            Edition::LogAtEnd => Run::new(BlockNo(blocks.saturating_sub(nlog)), nlog),
            Edition::NoLog => Run::new(FIRST_AREA, 0),
        };
        let (start, end) = match edition {
            Edition::LogAtEnd => (FIRST_AREA, log.start),
            _ => (log.end(), BlockNo(blocks)),
        };
        let inode_table = Run::new(start, inodes / (block_size / INODE_SIZE) + 1);
        let bitmap = Run::new(inode_table.end(), blocks / (8 * block_size) + 1);
        let data = Run::new(bitmap.end(), end.0.saturating_sub(bitmap.end().0));
        let doubt = None;
        Geometry { edition, block_size, blocks, inodes, log, inode_table, bitmap, data, doubt }
    }

    /// Reads a superblock, as the layout that was `chosen` or else as the one that fits it.
    pub fn parse(bytes: &[u8], block_size: u64, chosen: Option<Edition>) -> Result<Geometry> {
        let has_magic = riscv::MAGIC.get(bytes) == MAGIC;
        let newest = if has_magic { Edition::Riscv } else { Edition::X86 };
        let words = Words::read(bytes, chosen.unwrap_or(newest));
        let Words { size, nblocks, ninodes, .. } = words;
        ensure!((2..=MOST_INODES).contains(&ninodes), Fault::InodeCount { ninodes });
        ensure!((1..size).contains(&nblocks), Fault::DataCount { nblocks, size });

        match chosen {
            Some(Edition::Riscv) if !has_magic => {
                let geometry = Geometry::with_starts(Edition::Riscv, block_size, words)?;
                Ok(Geometry { doubt: Some(Doubt::NoMagic), ..geometry })
            }
            Some(edition) if edition.has_starts() => {
                Geometry::with_starts(edition, block_size, words)
            }
            Some(edition) => Geometry::from_counts(edition, block_size, words),
            None if has_magic => Geometry::with_starts(Edition::Riscv, block_size, words),
            None => Geometry::without_magic(block_size, words),
        }
    }

    /// Only arithmetic tells the three older layouts apart.
    fn without_magic(block_size: u64, words: Words) -> Result<Geometry> {
        if let Ok(geometry) = Geometry::from_starts(Edition::X86, block_size, words) {
            return Ok(geometry);
        }
        // The oldest mkfs leaves junk after its three words, so this comes before looking at more.
        let oldest = Geometry::from_counts(Edition::NoLog, block_size, words);
        if oldest.as_ref().is_ok_and(|geometry| geometry.doubt.is_none()) {
            return oldest;
        }
        if [words.logstart, words.inodestart, words.bmapstart] != [0; 3] {
            return Geometry::with_starts(Edition::X86, block_size, words);
        }

        let edition = if words.nlog == 0 { Edition::NoLog } else { Edition::LogAtEnd };
        let geometry = Geometry::from_counts(edition, block_size, words)?;
        match geometry.doubt {
            Some(doubt) => bail!(Fault::NoLayoutFits { doubt, layout: edition.name() }),
            None => Ok(geometry),
        }
    }

    /// Believes the three starts. If they are impossible, the counts may still show the way.
    fn with_starts(edition: Edition, block_size: u64, words: Words) -> Result<Geometry> {
        let why = match Geometry::from_starts(edition, block_size, words) {
            Ok(geometry) => return Ok(geometry),
            Err(why) => why,
        };
        match Geometry::from_counts(edition, block_size, words) {
            Ok(geometry) if geometry.doubt.is_none() => {
                Ok(Geometry { doubt: Some(Doubt::Starts { why: why.into() }), ..geometry })
            }
            _ => Err(why),
        }
    }

    fn from_counts(edition: Edition, block_size: u64, words: Words) -> Result<Geometry> {
        let Words { size, nblocks, ninodes, nlog, .. } = words;
        let geometry = Geometry::standard(edition, block_size, size, ninodes, nlog);
        let left = geometry.data.count;
        ensure!(left > 0, Fault::NoData { size });
        Ok(Geometry {
            doubt: (left != nblocks).then_some(Doubt::Sum { nblocks, left }),
            ..geometry
        })
    }

    fn from_starts(edition: Edition, block_size: u64, words: Words) -> Result<Geometry> {
        let Words { size, nblocks, ninodes, nlog, logstart, inodestart, bmapstart } = words;
        let log = Run::new(if nlog == 0 { FIRST_AREA } else { BlockNo(logstart) }, nlog);
        let is_in_order =
            FIRST_AREA <= log.start && log.end().0 <= inodestart && inodestart < bmapstart;
        ensure!(is_in_order, Fault::OutOfOrder { nlog, logstart, inodestart, bmapstart });

        let inode_table = Run::from(inodestart..bmapstart);
        let needed = ninodes.div_ceil(block_size / INODE_SIZE);
        ensure!(needed <= inode_table.count, Fault::SmallTable { ninodes, needed, inode_table });

        // The data ends the disk, and a bitmap that fills its last block may have a spare one.
        let least = bmapstart + size.div_ceil(8 * block_size);
        let usual = bmapstart + size / (8 * block_size) + 1;
        let start = if size - nblocks == least { least } else { usual };
        ensure!(start < size, Fault::NoData { size });

        Ok(Geometry {
            edition,
            block_size,
            blocks: size,
            inodes: ninodes,
            log,
            inode_table,
            bitmap: (bmapstart..start).into(),
            data: (start..size).into(),
            doubt: None,
        })
    }

    pub fn inodes_per_block(&self) -> u64 {
        self.block_size / INODE_SIZE
    }

    pub fn bits_per_block(&self) -> u64 {
        8 * self.block_size
    }

    /// How many blocks one transaction can have: each needs a block, and a word of the header.
    pub fn log_capacity(&self) -> u64 {
        self.log.count.min(self.block_size / 4).saturating_sub(1)
    }
}
