//! `wc` and the checksums: one number for all of a file.

use md5::Md5;
use sha2::{Digest, Sha256};

use super::Characters;
use crate::base::Result;
use crate::fs::{FileSystem, Inode, content};
use crate::tools::query::Contents;

#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub lines: u64,
    pub words: u64,
    pub characters: u64,
    pub bytes: u64,
}

impl Counts {
    pub fn add(&mut self, other: Counts) {
        self.lines += other.lines;
        self.words += other.words;
        self.characters = self.characters.saturating_add(other.characters);
        self.bytes = self.bytes.saturating_add(other.bytes);
    }
}

/// Counts text that comes in pieces. A word starts at a printable character and ends at a space.
struct Counter {
    counts: Counts,
    is_in_word: bool,
    /// The start of a character whose end is in the next piece.
    pending: Vec<u8>,
}

impl Counter {
    #[inline]
    fn take(&mut self, letter: char) {
        self.counts.characters += 1;
        let is_space = matches!(letter, '\t'..='\r' | '\u{2060}')
            || letter.is_whitespace() && !letter.is_control();
        if is_space {
            self.is_in_word = false;
        } else if !letter.is_control() {
            self.counts.words += u64::from(!self.is_in_word);
            self.is_in_word = true;
        }
    }

    fn take_bytes(&mut self, bytes: &[u8]) {
        for byte in bytes {
            // Outside ASCII, no byte is printable.
            self.take(if byte.is_ascii() { char::from(*byte) } else { '\0' });
        }
    }

    /// Counts a piece of UTF-8 text. Invalid bytes are not counted as characters.
    fn take_utf8(&mut self, bytes: &[u8]) {
        let joined = [&std::mem::take(&mut self.pending), bytes].concat();
        for chunk in joined.utf8_chunks() {
            chunk.valid().chars().for_each(|letter| self.take(letter));
            self.pending.clear();
            self.pending.extend_from_slice(chunk.invalid());
        }
    }
}

/// Counts a file's bytes and lines. Given an encoding, it counts characters and words too.
pub fn count(fs: &dyn FileSystem, file: &Inode, characters: Option<Characters>) -> Result<Counts> {
    let counts = Counts { bytes: file.size, ..Counts::default() };
    let mut counter = Counter { counts, is_in_word: false, pending: Vec::new() };
    let mut buffer = Vec::new();

    content::segments(fs, file, 0..file.size, &mut |segment| {
        if segment.is_hole() {
            counter.counts.characters += segment.length;
            counter.pending.clear();
            return Ok(());
        }
        segment.each_chunk(fs, &mut buffer, &mut |_, chunk| {
            counter.counts.lines += memchr::memchr_iter(b'\n', chunk).count() as u64;
            match characters {
                Some(Characters::Bytes) => counter.take_bytes(chunk),
                Some(Characters::Utf8) => counter.take_utf8(chunk),
                None => {}
            }
            Ok(())
        })
    })?;
    Ok(counter.counts)
}

#[derive(Clone, Copy)]
pub enum Algorithm {
    Md5,
    Sha256,
}

pub struct Checksum {
    pub path: Vec<u8>,
    pub algorithm: Algorithm,
    pub sum: Vec<u8>,
}

/// Hashes a file's bytes. `progress` is told how many have been done.
pub fn checksum(
    contents: &Contents,
    algorithm: Algorithm,
    progress: &mut dyn FnMut(u64) -> Result<()>,
) -> Result<Vec<u8>> {
    match algorithm {
        Algorithm::Md5 => hash::<Md5>(contents, progress),
        Algorithm::Sha256 => hash::<Sha256>(contents, progress),
    }
}

fn hash<D: Digest>(
    contents: &Contents,
    progress: &mut dyn FnMut(u64) -> Result<()>,
) -> Result<Vec<u8>> {
    let mut hasher = D::new();
    let mut done = 0;
    contents.each_chunk(|chunk| {
        hasher.update(chunk);
        done += chunk.len() as u64;
        progress(done)
    })?;
    Ok(hasher.finalize().to_vec())
}
