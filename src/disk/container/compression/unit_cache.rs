//! The compressed units of a container that were read last, and those that will be read next.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Weak};

use super::thread_count;
use super::unit::{Packed, Unit};
use crate::base::device::Device;
use crate::base::{ByteOffset, Host, MIB, Result};

/// The cache holds this many bytes, and at most this many units.
const CACHE_BYTES: u64 = 8 * MIB;
const MOST_UNITS: u64 = 128;

/// The units, the one used last at the back.
#[derive(Default)]
pub struct UnitCache {
    entries: VecDeque<Entry>,
    /// Where on the disk the file that they come from begins. A VMDK may be kept in several.
    file_start: Option<ByteOffset>,
    /// A queue to each thread that unpacks ahead. They start when first needed.
    workers: Vec<Sender<Weak<Unit>>>,
}

struct Entry {
    /// Which unit of the file it is.
    number: u64,
    unit: Arc<Unit>,
    /// How many units in a row were read, up to this one. 0 if it has not been read yet.
    streak: u64,
}

impl UnitCache {
    /// Turns to the file that begins at this byte of the disk. Each numbers its units from 0.
    pub fn move_to(&mut self, file_start: ByteOffset) {
        if self.file_start.replace(file_start) != Some(file_start) {
            self.entries.clear();
        }
    }

    /// Unit `number` of the file, and the units that are worth unpacking ahead after it: the longer
    /// the reader has gone straight on, the more.
    pub fn get(
        &mut self,
        file: &dyn Device,
        number: u64,
        packed: Packed,
        size: u64,
    ) -> Result<(Arc<Unit>, Range<u64>)> {
        let mut entry = match self.find(number).and_then(|place| self.entries.remove(place)) {
            Some(entry) if entry.unit.packed == packed => entry,
            _ => Entry { number, unit: Arc::new(packed.load(file, size)?), streak: 0 },
        };

        let mut ahead = 0;
        if entry.streak == 0 {
            let before = number.checked_sub(1).and_then(|before| self.find(before));
            entry.streak = before.map_or(0, |place| self.entries[place].streak) + 1;
            ahead = (entry.streak - 1).min(capacity(size).div_ceil(4));
        }

        let unit = entry.unit.clone();
        self.add(entry, size);
        Ok((unit, number + 1..number + 1 + ahead))
    }

    pub fn has(&self, number: u64) -> bool {
        self.find(number).is_some()
    }

    /// Has another thread unpack a unit. If anything fails, the reader will meet that for itself.
    pub fn read_ahead(
        &mut self,
        host: &dyn Host,
        file: &dyn Device,
        number: u64,
        packed: Packed,
        size: u64,
    ) {
        if self.workers.is_empty() {
            self.workers = (0..thread_count(host)).map(|_| start_worker(host)).collect();
        }
        if self.workers.is_empty() {
            return;
        }
        let Ok(unit) = packed.load(file, size).map(Arc::new) else { return };
        let _ = self.workers[number as usize % self.workers.len()].send(Arc::downgrade(&unit));
        self.add(Entry { number, unit, streak: 0 }, size);
    }

    fn find(&self, number: u64) -> Option<usize> {
        self.entries.iter().rposition(|entry| entry.number == number)
    }

    fn add(&mut self, entry: Entry, size: u64) {
        if self.entries.len() as u64 >= capacity(size) {
            self.entries.pop_front();
        }
        self.entries.push_back(entry);
    }
}

/// How many units of this size are kept.
fn capacity(size: u64) -> u64 {
    (CACHE_BYTES / size).clamp(2, MOST_UNITS)
}

/// The thread ends with its queue. It passes over units that have left the cache.
fn start_worker(host: &dyn Host) -> Sender<Weak<Unit>> {
    let (sender, queue) = mpsc::channel::<Weak<Unit>>();
    host.spawn(Box::new(move || {
        for unit in queue.iter().filter_map(|unit| unit.upgrade()) {
            let _ = unit.bytes(0);
        }
    }));
    sender
}
