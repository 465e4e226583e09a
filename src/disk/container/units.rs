//! A disk as a row of equal units, which formats call blocks, clusters or grains.

use std::io;
use std::ops::Range;

use flate2::{Compress, FlushCompress};

use crate::base::device::{Device, FileRange};
use crate::base::{ByteOffset, Environment, InOrder, Line, MIB, Notes, Result, Task, is_zero};

/// How much is read at a time, and how much one thread compresses.
const READ_PIECE: u64 = 2 * MIB;
const PIECE: u64 = MIB;
/// How far ahead to ask for zeros at a time, so that a cancel is soon noticed.
const LONGEST_SKIP: u64 = 1 << 32;

/// A byte of the disk, as the number of its unit and its offset within that.
pub struct InUnit {
    pub number: u64,
    pub within: u64,
}

/// The first step of every container's arithmetic. `name` is what the format calls a unit.
#[inline]
pub fn divide(offset: ByteOffset, unit: u64, name: &str, notes: &mut Notes) -> InUnit {
    let number = offset.0 / unit;
    let within = offset.0 % unit;
    notes.work_out(|| {
        Line::equation(format!("{name} = {offset} / {unit}"), number)
            .then(format!(", remainder {within}"))
    });
    InUnit { number, within }
}

/// A piece of a disk that is being read.
struct Reading {
    bytes: Range<u64>,
    reader: Reader,
}

enum Reader {
    OtherThread(Task<Result<Vec<u8>>>),
    /// It has yet to be read, into this buffer.
    ThisThread(Vec<u8>),
}

impl Reading {
    /// Starts on the first piece from `offset` on that may not be all zeros. If it is stored plainly,
    /// another thread reads it, while this one writes the piece before.
    fn start(
        source: &dyn Device,
        mut offset: u64,
        unit: u64,
        mut buffer: Vec<u8>,
        environment: &Environment,
    ) -> Result<Option<Reading>> {
        while offset < source.size() {
            environment.cancel.check()?;
            let left = source.size() - offset;
            let zeros = source.known_zeros(ByteOffset(offset), left.min(LONGEST_SKIP));
            if zeros >= unit {
                offset += zeros / unit * unit;
                continue;
            }

            let bytes = offset..offset + left.min(READ_PIECE.next_multiple_of(unit));
            buffer.resize((bytes.end - offset) as usize, 0);
            let reader = match file_ranges(source, bytes.clone()) {
                Some(ranges) => Reader::OtherThread(Task::start(&*environment.host, move || {
                    read_all(&ranges, buffer)
                })),
                None => Reader::ThisThread(buffer),
            };
            return Ok(Some(Reading { bytes, reader }));
        }
        Ok(None)
    }

    fn finish(self, source: &dyn Device) -> Result<Vec<u8>> {
        match self.reader {
            Reader::OtherThread(task) => task.wait()?,
            Reader::ThisThread(mut buffer) => {
                source.read(ByteOffset(self.bytes.start), &mut buffer).and(Ok(buffer))
            }
        }
    }
}

fn file_ranges(source: &dyn Device, mut bytes: Range<u64>) -> Option<Vec<FileRange>> {
    let mut ranges = Vec::new();
    while !bytes.is_empty() {
        let range = source.file_range(ByteOffset(bytes.start), bytes.end - bytes.start)?;
        bytes.start += range.length;
        ranges.push(range);
    }
    Some(ranges)
}

fn read_all(ranges: &[FileRange], mut buffer: Vec<u8>) -> Result<Vec<u8>> {
    let mut done = 0;
    for FileRange { file, offset, length } in ranges {
        file.read_at(*offset, &mut buffer[done..][..*length as usize])?;
        done += *length as usize;
    }
    Ok(buffer)
}

/// Visits each run of units of `source` that are not all zeros, by the number of its first. The
/// last unit is padded.
pub fn each_used_run(
    source: &dyn Device,
    unit: u64,
    environment: &Environment,
    mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
) -> Result<()> {
    let mut spare = Vec::new();
    let mut next = Reading::start(source, 0, unit, Vec::new(), environment)?;
    while let Some(reading) = next {
        let Range { start, end } = reading.bytes;
        let mut piece = reading.finish(source)?;
        next = Reading::start(source, end, unit, spare, environment)?;
        piece.resize(piece.len().next_multiple_of(unit as usize), 0);

        let is_used: Vec<bool> = piece.chunks(unit as usize).map(|it| !is_zero(it)).collect();
        let mut done = 0;
        for alike in is_used.chunk_by(|one, next| one == next) {
            let run = &piece[done..][..alike.len() * unit as usize];
            if alike[0] {
                visit((start + done as u64) / unit, run)?;
            }
            done += run.len();
        }
        spare = piece;
    }
    Ok(())
}

/// The same, a unit at a time.
pub fn each_used(
    source: &dyn Device,
    unit: u64,
    environment: &Environment,
    mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
) -> Result<()> {
    each_used_run(source, unit, environment, |first, run| {
        (first..).zip(run.chunks(unit as usize)).try_for_each(|(number, it)| visit(number, it))
    })
}

/// How a container wants its units deflated.
#[derive(Clone, Copy)]
pub struct Deflation {
    /// Whether each has zlib's header and checksum.
    pub has_header: bool,
    pub window_bits: u8,
}

/// Units with their numbers, and what each has been deflated to.
#[derive(Default)]
struct Parcel {
    numbers: Vec<u64>,
    plain: Vec<u8>,
    packed: Vec<Vec<u8>>,
}

impl Parcel {
    fn deflate(mut self, unit: usize, how: Deflation) -> io::Result<Parcel> {
        let level = flate2::Compression::default();
        let mut deflater = Compress::new_with_window_bits(level, how.has_header, how.window_bits);
        for plain in self.plain.chunks(unit) {
            // Bytes that cannot be compressed grow a little.
            let mut packed = Vec::with_capacity(unit + unit / 8);
            deflater.reset();
            let status = deflater.compress_vec(plain, &mut packed, FlushCompress::Finish)?;
            ensure!(status == flate2::Status::StreamEnd, io::ErrorKind::WriteZero);
            self.packed.push(packed);
        }
        Ok(self)
    }
}

/// Like [`each_used`], but `visit` gets each unit deflated too. That is done on every core.
pub fn each_deflated(
    source: &dyn Device,
    unit: u64,
    how: Deflation,
    environment: &Environment,
    mut visit: impl FnMut(u64, &[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    let mut hand_on = |parcel: Parcel| {
        let units = parcel.plain.chunks(unit as usize).zip(&parcel.packed);
        parcel.numbers.iter().zip(units).try_for_each(|(at, (plain, it))| visit(*at, plain, it))
    };

    let mut workers = InOrder::new(&*environment.host);
    let mut parcel = Parcel::default();
    each_used(source, unit, environment, |number, bytes| {
        parcel.numbers.push(number);
        parcel.plain.extend_from_slice(bytes);
        if parcel.plain.len() as u64 >= PIECE {
            let full = std::mem::take(&mut parcel);
            if let Some(done) = workers.add(move || full.deflate(unit as usize, how))? {
                hand_on(done?)?;
            }
        }
        Ok(())
    })?;

    let last = parcel.deflate(unit as usize, how)?;
    while let Some(done) = workers.oldest()? {
        hand_on(done?)?;
    }
    hand_on(last)
}
