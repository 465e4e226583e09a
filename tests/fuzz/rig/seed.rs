//! A sound file, and patching it.

use std::fs::{self, File};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use super::sums::{self, Sum};

pub const SECTOR: usize = 512;
const PAGE: usize = 4096;

pub struct Seed {
    pub path: PathBuf,
    file: File,
    sound: Vec<u8>,
    /// What the file holds now.
    bytes: Vec<u8>,
    /// Where the sectors start that are neither blank nor one byte repeated.
    interesting: Vec<usize>,
    /// The pages that are not all zeros.
    pages: Vec<Range<usize>>,
    sums: Vec<Sum>,
    /// Where those start that differ from `sound`.
    touched: Vec<usize>,
    /// The file may differ anywhere, since it was cut short or written by fsdive.
    is_spoilt: bool,
}

impl Seed {
    pub fn new(path: PathBuf, sound: Vec<u8>) -> Seed {
        let mut interesting = Vec::new();
        for (index, sector) in sound.chunks(SECTOR).enumerate() {
            if sector[1..] != sector[..sector.len() - 1] {
                interesting.push(index * SECTOR);
            }
        }
        let page = |start| start..sound.len().min(start + PAGE);
        let mut pages: Vec<_> = (0..sound.len()).step_by(PAGE).map(page).collect();
        pages.retain(|page| sound[page.clone()] != [0; PAGE]);

        Seed {
            pages,
            file: File::create(&path).unwrap(),
            path,
            bytes: sound.clone(),
            sums: sums::find(&sound, &interesting),
            sound,
            interesting,
            touched: Vec::new(),
            is_spoilt: true,
        }
    }

    /// Each five bytes pick a place in an interesting sector, and say what to do there.
    pub fn patch(&mut self, patches: &[u8], will_be_written: bool) {
        self.restore();
        let mut length = None;
        for &[low, high, place, action, value] in patches.as_chunks().0 {
            let chosen = usize::from(u16::from_le_bytes([low, high >> 1])) % self.interesting.len();
            let start = self.interesting[chosen];
            let end = self.bytes.len().min(start + SECTOR);
            let at = start + (usize::from(high & 1) << 8 | usize::from(place)) % (end - start);

            let width = (1 << (value % 4)).min(end - at);
            let field = &mut self.bytes[at..at + width];
            match action {
                0..=127 => field[0] = value,
                128..=159 => field[0] ^= 1 << (value % 8),
                160..=191 => field[0] = field[0].wrapping_add(value % 8).wrapping_sub(4),
                192..=223 => field.fill(0xff),
                224..=254 => field.fill(0),
                255 => length = Some(at),
            }
            self.touched.push(start);
        }

        // A bad checksum would keep every patch from being looked at.
        for sum in &self.sums {
            sum.renew(&mut self.bytes, &mut self.touched);
        }
        self.write_touched();
        if let Some(length) = length {
            self.file.set_len(length as u64).unwrap();
        }
        self.is_spoilt = will_be_written || length.is_some();
    }

    fn restore(&mut self) {
        for &start in &self.touched {
            let sector = start..self.sound.len().min(start + SECTOR);
            self.bytes[sector.clone()].copy_from_slice(&self.sound[sector]);
        }
        self.write_touched();
        self.touched.clear();

        if self.is_spoilt {
            let _ = fs::remove_file(self.path.with_extension("fsdive-journal"));
            self.file.set_len(0).unwrap();
            self.file.set_len(self.sound.len() as u64).unwrap();
            for page in &self.pages {
                self.file.write_all_at(&self.sound[page.clone()], page.start as u64).unwrap();
            }
        }
    }

    fn write_touched(&self) {
        for &start in &self.touched {
            let sector = &self.bytes[start..self.bytes.len().min(start + SECTOR)];
            self.file.write_all_at(sector, start as u64).unwrap();
        }
    }
}
