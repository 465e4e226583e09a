//! Reading a file's bytes, written once for every format. The textbook calls this `readi`.
//!
//! [`segments`] asks the format's block map where each stretch of the file is, and
//! [`Segment::each_chunk`] then reads it from the volume.

use std::ops::Range;
use std::rc::Rc;

use crate::base::numbers::overlap;
use crate::base::{ByteOffset, Error, FileBlock, InodeNo, KIB, Message, Result, Role, if_sound};
use crate::fs::{FileSystem, FileType, Inline, Inode, Next, StepKind, WHOLE_FILE};
use crate::volume::Packing;

/// Fits the processor's cache, and still makes few calls.
const CHUNK: u64 = 256 * KIB;
const LONGEST_SYMLINK: u64 = 64 * KIB;

errors! {
    enum Fault {
        Invalid NoContents { kind: FileType } => "is a {}, and has no contents", kind.description();
        Invalid NotALink => "is not a symbolic link";
        Corrupt LargerThanMap { inode: InodeNo, size: u64, capacity: u64 }
            => "inode {inode} claims {size} bytes; its map ends at {capacity}";
        Corrupt MissingBlock { inode: InodeNo, position: u64, noun: &'static str }
            => "{noun} {inode} has no block for byte {position}";
        Corrupt LinkSize { inode: InodeNo, size: u64 }
            => "inode {inode} is a symbolic link of {size} bytes";
        Corrupt NulInLink { inode: InodeNo }
            => "inode {inode} is a symbolic link with a NUL in it";
        Corrupt WrongEntry { why: Message } => "its entry is wrong: {why}";
        Corrupt FreeInode { inode: InodeNo } => "its entry names inode {inode}, which is free";
        Corrupt NoType { inode: InodeNo } => "inode {inode} has no valid file type";
    }
}

/// A stretch of a file.
#[derive(Clone, Debug)]
pub struct Segment {
    /// In the file.
    pub offset: u64,
    pub length: u64,
    pub source: Source,
    pub role: Role,
}

/// Where the bytes of a segment come from.
#[derive(Clone, Debug)]
pub enum Source {
    /// They are zeros, and stored nowhere.
    Hole,
    /// The volume has them as they are, from this byte on.
    Plain(ByteOffset),
    /// They come after the first `skip` of what this unpacks to.
    Packed { packing: Rc<Packing>, skip: u64 },
    /// The format has worked them out.
    Decoded { bytes: Rc<[u8]>, skip: u64 },
}

impl Source {
    /// The source of the bytes that come `count` later.
    fn after(&self, count: u64) -> Source {
        let mut later = self.clone();
        match &mut later {
            Source::Hole => {}
            Source::Plain(start) => *start = *start + count,
            Source::Packed { skip, .. } | Source::Decoded { skip, .. } => *skip += count,
        }
        later
    }
}

pub type SegmentVisitor<'a> = &'a mut dyn FnMut(Segment) -> Result<()>;

/// Fails unless the inode's contents can be read at all.
pub fn check_readable(inode: &Inode) -> Result<()> {
    let Inode { number, kind, size, capacity, .. } = *inode;
    ensure!(!inode.encrypted, Error::Encrypted);
    ensure!(kind.has_contents(), Fault::NoContents { kind });
    ensure!(size <= capacity, Fault::LargerThanMap { inode: number, size, capacity });
    Ok(())
}

/// Visits these bytes of a file, as far as it reaches, in order and without gaps.
pub fn segments(
    fs: &dyn FileSystem,
    inode: &Inode,
    bytes: Range<u64>,
    visit: SegmentVisitor,
) -> Result<()> {
    check_readable(inode)?;
    let wanted = overlap(&bytes, &(0..inode.size));
    if wanted.is_empty() {
        return Ok(());
    }
    fs.vouch_for(inode, &wanted)?;
    let mut cutter = Cutter { fs, inode, rest: wanted.clone(), visit };

    match fs.inline_data(inode)? {
        Some(Inline::At(places)) => {
            let (mut position, role) = (0, Role::InodeTable(Some(inode.number)));
            for place in places {
                let end = position + (place.end - place.start);
                cutter.stored(position..end, Source::Plain(place.start), role)?;
                position = end;
            }
        }
        Some(Inline::Decoded(bytes)) => {
            let part = 0..bytes.len() as u64;
            cutter.stored(part, Source::Decoded { bytes: bytes.into(), skip: 0 }, inode.role())?;
        }
        None => {
            let size = fs.volume().block_size();
            fs.search_map(inode, FileBlock::covering(&wanted, size), &mut |step| {
                step.check_sound(inode.number)?;
                let part = step.first.start(size)..step.end().start(size);
                let source = match step.kind {
                    StepKind::Data => Source::Plain(step.block.start(size)),
                    StepKind::Packed(data) => match data.packing.codec {
                        Some(_) => {
                            Source::Packed { packing: Rc::new(data.packing), skip: data.skip }
                        }
                        None => Source::Plain(data.packing.start() + data.skip),
                    },
                    _ => return Ok(Next::GoOn),
                };
                cutter.stored(part, source, inode.role())?;
                Ok(Next::GoOn)
            })?;
        }
    }
    cutter.zeros_until(wanted.end, inode.role())
}

/// Cuts the stored parts of a file down to the bytes that are wanted, and fills the gaps between
/// them with zeros.
struct Cutter<'a, 'v> {
    fs: &'a dyn FileSystem,
    inode: &'a Inode,
    /// What has yet to be visited.
    rest: Range<u64>,
    visit: SegmentVisitor<'v>,
}

impl Cutter<'_, '_> {
    /// Takes `part` of the file, which starts at `source`.
    fn stored(&mut self, part: Range<u64>, source: Source, role: Role) -> Result<()> {
        self.zeros_until(part.start, role)?;

        let Range { start: offset, end } = overlap(&part, &self.rest);
        let end = end.min(self.inode.valid_length);
        if offset < end {
            self.rest.start = end;
            let (source, length) = (source.after(offset - part.start), end - offset);
            if let Source::Plain(place) = source {
                self.fs.volume().note_if_left_out(place, length);
            }
            (self.visit)(Segment { offset, length, source, role })?;
        }
        Ok(())
    }

    /// Takes all up to `end` for a hole.
    fn zeros_until(&mut self, end: u64, role: Role) -> Result<()> {
        let offset = self.rest.start;
        let end = end.min(self.rest.end);
        if offset >= end {
            return Ok(());
        }

        let noun = self.fs.words().inode;
        let missing = Fault::MissingBlock { inode: self.inode.number, position: offset, noun };
        ensure!(self.fs.rules().space.holes, missing);
        self.rest.start = end;
        (self.visit)(Segment { offset, length: end - offset, source: Source::Hole, role })
    }
}

impl Segment {
    /// Whether it is zeros that are stored nowhere.
    pub fn is_hole(&self) -> bool {
        matches!(self.source, Source::Hole)
    }

    /// Where it starts in the volume, if that has its bytes as they are.
    pub fn plain_start(&self) -> Option<ByteOffset> {
        if let Source::Plain(start) = self.source { Some(start) } else { None }
    }

    /// The part of it that holds these bytes of the file.
    pub fn part(&self, bytes: Range<u64>) -> Segment {
        let source = self.source.after(bytes.start - self.offset);
        Segment { offset: bytes.start, length: bytes.end - bytes.start, source, role: self.role }
    }

    /// Fills `buffer` with its bytes after the first `done`.
    pub fn read(&self, fs: &dyn FileSystem, done: u64, buffer: &mut [u8]) -> Result<()> {
        match &self.source {
            Source::Hole => buffer.fill(0),
            Source::Plain(start) => fs.volume().read(*start + done, buffer, self.role)?,
            Source::Packed { packing, skip } => {
                let packed = fs.volume().packed(packing, self.role)?;
                buffer.copy_from_slice(packed.part(skip + done, buffer.len() as u64)?);
            }
            Source::Decoded { bytes, skip } => {
                buffer.copy_from_slice(&bytes[(skip + done) as usize..][..buffer.len()]);
            }
        }
        Ok(())
    }

    /// Reads its bytes a chunk at a time into `buffer`, and visits each with its offset in the
    /// file.
    pub fn each_chunk(
        &self,
        fs: &dyn FileSystem,
        buffer: &mut Vec<u8>,
        visit: &mut dyn FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut done = 0;
        let mut chunk_size = CHUNK;
        while done < self.length {
            let length = chunk_size.min(self.length - done);
            if buffer.len() < length as usize {
                buffer.resize(length as usize, 0);
            }
            let chunk = &mut buffer[..length as usize];

            match self.read(fs, done, chunk) {
                // Go on block by block, so that all before the damage is still delivered.
                Err(error) if chunk_size == CHUNK && !error.stops_command() => {
                    chunk_size = fs.volume().block_size();
                    continue;
                }
                outcome => outcome?,
            }
            visit(self.offset + done, chunk)?;
            done += length;
        }
        Ok(())
    }
}

/// These bytes of a file, as far as it reaches. The caller bounds the range.
pub fn read(fs: &dyn FileSystem, inode: &Inode, bytes: Range<u64>) -> Result<Vec<u8>> {
    let mut all = Vec::new();
    let mut buffer = Vec::new();
    segments(fs, inode, bytes, &mut |segment| {
        segment.each_chunk(fs, &mut buffer, &mut |_, chunk| {
            all.extend_from_slice(chunk);
            Ok(())
        })
    })?;
    Ok(all)
}

/// A symbolic link's target, which is simply its contents.
pub fn read_link(fs: &dyn FileSystem, link: &Inode) -> Result<Vec<u8>> {
    let Inode { number: inode, size, .. } = *link;
    ensure!(link.kind == FileType::Symlink, Fault::NotALink);
    ensure!((1..=LONGEST_SYMLINK).contains(&size), Fault::LinkSize { inode, size });

    let target = fs.link_target(&read(fs, link, 0..size)?).to_vec();
    ensure!(!target.is_empty(), Fault::LinkSize { inode, size: 0 });
    ensure!(!target.contains(&0), Fault::NulInLink { inode });
    Ok(target)
}

/// An inode that a directory entry leads to, which therefore must be in use.
#[inline]
pub fn live_inode(fs: &dyn FileSystem, number: InodeNo) -> Result<Inode> {
    let found = fs.fetch_inode(number);
    match &found {
        // A number out of range is the entry's fault, and not the user's.
        Err(Error::Invalid(why)) => bail!(Fault::WrongEntry { why: why.clone() }),
        Ok(inode) if !inode.in_use => bail!(Fault::FreeInode { inode: number }),
        Ok(inode) if inode.kind == FileType::Unknown => bail!(Fault::NoType { inode: number }),
        _ => found,
    }
}

/// The space that a file holds, its map included, in 512-byte units.
pub fn sectors_held(fs: &dyn FileSystem, inode: &Inode) -> Result<u64> {
    if let Some(sectors) = inode.sectors {
        return Ok(sectors);
    }

    let mut blocks: u64 = 0;
    fs.walk(inode, WHOLE_FILE, &mut |step| {
        blocks += step.run().map_or(0, |run| run.count);
        Ok(())
    })?;
    Ok(blocks.saturating_mul(fs.volume().block_size()).div_ceil(512))
}

/// Fails if a listing has to leave out a link's target or a file's blocks, for damage.
pub fn check_details(fs: &dyn FileSystem, inode: &Inode) -> Result<()> {
    if inode.kind == FileType::Symlink && !inode.encrypted {
        read_link(fs, inode)?;
    }
    sectors_held(fs, inode)?;
    Ok(())
}

/// One whole block of a file, with zeros past the file's end. It is found the plain way, if the
/// format has one for this file.
pub fn fetch_block(fs: &dyn FileSystem, inode: &Inode, block: FileBlock) -> Result<Vec<u8>> {
    let size = fs.volume().block_size();
    let end = (block + 1).start(size);
    let mut bytes = Vec::new();
    let reached = read_by_block(fs, inode, block.start(size)..end, &mut |part| {
        bytes.extend_from_slice(part);
        Ok(())
    })?;

    bytes.extend(read(fs, inode, reached..end)?);
    bytes.resize(size as usize, 0);
    Ok(bytes)
}

/// Visits these bytes of a file a block at a time, and returns where it stopped.
///
/// It stops early if the format has no plain way to the file's blocks, or at damage. The rest is
/// then for [`segments`], which knows every kind of map and can say what is wrong with one.
pub fn read_by_block(
    fs: &dyn FileSystem,
    inode: &Inode,
    bytes: Range<u64>,
    visit: &mut dyn FnMut(&[u8]) -> Result<()>,
) -> Result<u64> {
    // Only a walk over all the blocks can see that the map loops.
    let walked = fs.volume().untraced(|| segments(fs, inode, bytes.clone(), &mut |_| Ok(())));
    if if_sound(walked)?.is_none() {
        return Ok(bytes.start);
    }

    let size = fs.volume().block_size();
    let mut position = bytes.start;
    while position < bytes.end.min(inode.size) {
        let block = FileBlock::holding(position, size);
        let Some(Some(whole)) = if_sound(fs.fetch_block_from_file(inode, block))? else { break };

        let start = block.start(size);
        let end = bytes.end.min(inode.size).min(start + size);
        visit(&whole[(position - start) as usize..(end - start) as usize])?;
        position = end;
    }
    Ok(position)
}
