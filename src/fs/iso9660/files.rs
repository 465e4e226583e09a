//! A file's record as its inode, and the way to its data.

use std::ops::Range;

use super::Iso;
use super::directories::{first_block, has_flag, stored_name};
use super::layout::*;
use super::rock_ridge::{Posix, Zisofs};
use crate::base::record::little_endian;
use crate::base::{ByteOffset, FileBlock, InodeNo, Result, Role, Run, text};
use crate::disk::Codec;
use crate::fs::common::extents::Extents;
use crate::fs::{FileSystem, FileType, Inode, Next, Step, StepSearch};
use crate::volume::Packing;

/// A writer starts another only after 4 GiB, so this is far more than any disc needs.
const MOST_EXTENTS: usize = 4096;
const ZISOFS_MAGIC: &[u8] = b"\x37\xe4\x53\x96\xc9\xdb\xd6\x07";

record! {
    /// How a compressed file starts. Where each of its pieces starts and ends follows.
    #[allow(dead_code)]
    mod zisofs {
        MAGIC @ 0 "magic" Bytes(8) => "marks it";
        SIZE @ 8 "uncompressed_len" Le(4) => "bytes in the file";
        HEADER_WORDS @ 12 "header_size" Le(1) => "this header's length, in fours";
        PIECE_LOG @ 13 "block_size" Le(1) => "a piece's size as a power of 2";
        RESERVED @ 14 "reserved" Le(2) => "padding";
    }
}

errors! {
    enum Fault {
        Invalid NoRecord { inode: InodeNo } => "{inode} is not the place of a directory record";
        Unsupported Interleaved => "it is interleaved with another file, which fsdive cannot read";
        Corrupt BadExtents => "the records of its extents do not fit together";
        Corrupt PastEnd { run: Run } => "it has {}, past the end of the volume", run.label();
        Unsupported Algorithm { name: [u8; 2] }
            => "it is compressed as {}, and fsdive reads only the first zisofs", text::quoted(name);
        Corrupt BadZisofs => "the header or the table of its zisofs compression is damaged";
    }
}

impl Iso {
    pub(super) fn inode_bytes(&self, number: InodeNo) -> Result<Vec<u8>> {
        ensure!(
            number.0 / SECTOR >= FIRST_DESCRIPTOR && number.0 < self.length(),
            Fault::NoRecord { inode: number }
        );
        self.record_at(ByteOffset(number.0), Role::InodeTable(Some(number)))
    }

    /// The extents in a file's record and in those that follow it, and how many bytes they have.
    pub(super) fn extents_of(&self, number: InodeNo) -> Result<(Extents, u64)> {
        let (mut at, role) = (ByteOffset(number.0), Role::InodeTable(Some(number)));
        let (mut extents, mut size) = (Extents::default(), 0);
        let mut record = self.inode_bytes(number)?;
        for _ in 0..MOST_EXTENTS {
            let length = record::SIZE.get(&record);
            let run = Run::new(first_block(&record), length.div_ceil(SECTOR));
            size += length;
            if run.count > 0 && extents.damage.is_none() {
                if run.end().0 > self.block_count() {
                    extents.damage = Some(Fault::PastEnd { run }.into());
                } else {
                    extents.push(run);
                }
            }
            if !has_flag(&record, GOES_ON) {
                return Ok((extents, size));
            }

            at = self.after_record(at, &record, role)?;
            let next = self.record_at(at, role)?;
            ensure!(
                length.is_multiple_of(SECTOR) && stored_name(&next) == stored_name(&record),
                Fault::BadExtents
            );
            record = next;
        }
        bail!(Fault::BadExtents)
    }

    pub(super) fn read_inode(&self, number: InodeNo) -> Result<Inode> {
        let record = self.inode_bytes(number)?;
        let unix = self.rock_ridge_of(&record, Role::InodeTable(Some(number)))?;
        let kind = match unix.posix.as_ref().map(|posix| FileType::of_mode(posix.mode)) {
            _ if has_flag(&record, IS_DIRECTORY) => FileType::Directory,
            None | Some(FileType::Directory | FileType::Unknown) => FileType::File,
            Some(kind) => kind,
        };

        let stored = if has_flag(&record, GOES_ON) {
            self.extents_of(number)?.1
        } else {
            record::SIZE.get(&record)
        };
        let size = match (kind, &unix.zisofs) {
            (FileType::Symlink, _) => unix.target.len() as u64,
            (FileType::File, Some(zisofs)) => zisofs.size,
            (FileType::File | FileType::Directory, _) => stored,
            _ => 0,
        };
        let [born, modified, accessed, changed] = unix.times;
        let posix = |part: fn(&Posix) -> u32| unix.posix.as_ref().map(part);
        Ok(Inode {
            mode: posix(|it| it.mode).map(|mode| mode as u16 & 0o7777),
            links: posix(|it| it.links),
            uid: posix(|it| it.uid),
            gid: posix(|it| it.gid),
            modified: modified.or(time_of(record::DATE.bytes(&record))),
            accessed,
            changed,
            born,
            sectors: Some(stored.next_multiple_of(SECTOR) / 512),
            device: matches!(kind, FileType::Block | FileType::Char)
                .then(|| unix.device.unwrap_or_default()),
            ..Inode::new(number, kind, size, &record)
        })
    }

    pub(super) fn search_extents(
        &self,
        file: &Inode,
        blocks: Range<FileBlock>,
        visit: StepSearch,
    ) -> Result<()> {
        if !matches!(file.kind, FileType::File | FileType::Directory) {
            return Ok(());
        }
        let record = self.inode_bytes(file.number)?;
        ensure!(record::UNIT.get(&record) == 0, Fault::Interleaved);
        match self.rock_ridge_of(&record, Role::InodeTable(Some(file.number)))?.zisofs {
            Some(zisofs) if file.kind == FileType::File => {
                self.search_pieces(file, zisofs, blocks, visit)
            }
            _ => self.extents_of(file.number)?.0.search(blocks, visit),
        }
    }

    /// zisofs compresses a file in pieces. One that takes no bytes is a hole.
    fn search_pieces(
        &self,
        file: &Inode,
        zisofs: Zisofs,
        blocks: Range<FileBlock>,
        visit: StepSearch,
    ) -> Result<()> {
        ensure!(zisofs.algorithm == *b"pz", Fault::Algorithm { name: zisofs.algorithm });
        let (start, stored) = (first_block(&file.raw).start(SECTOR), record::SIZE.get(&file.raw));
        let header = self.volume.bytes(start, zisofs::RESERVED.end() as u64, file.role())?;
        let log = zisofs::PIECE_LOG.get(&header);
        let agrees = header.starts_with(ZISOFS_MAGIC) && zisofs::SIZE.get(&header) == file.size;
        ensure!(agrees && (15..=17).contains(&log), Fault::BadZisofs);

        let (size, table) = (1 << log, start + 4 * zisofs::HEADER_WORDS.get(&header));
        for index in blocks.start.start(SECTOR) / size
            ..blocks.end.start(SECTOR).min(file.size).div_ceil(size)
        {
            let ends = self.volume.bytes(table + 4 * index, 8, file.role())?;
            let (from, to) = (little_endian(&ends[..4]), little_endian(&ends[4..]));
            ensure!(from <= to && to <= stored && to - from <= 2 * size, Fault::BadZisofs);
            if from == to {
                continue;
            }

            let packing =
                Packing { places: vec![start + from..start + to], codec: Some(Codec::Zlib), size };
            let covered = index * size / SECTOR..file.size.min((index + 1) * size).div_ceil(SECTOR);
            if visit(Step { slot: index as usize, ..Step::packed(covered, packing, 0, SECTOR) })?
                == Next::Stop
            {
                break;
            }
        }
        Ok(())
    }
}
