//! What `undo` needs in order to put the descriptors and the current directory back.

use std::rc::Rc;

/// As many as the commands that `undo` can take back.
const REMEMBERED: usize = 1000;

/// Things to restore, oldest first, each with the serial number of the change that it belongs to.
#[derive(Clone)]
pub struct UndoLog<T> {
    /// The descriptor table is copied after every command, so copies share this until it changes.
    records: Rc<Vec<Record<T>>>,
}

#[derive(Clone)]
struct Record<T> {
    serial: u64,
    value: T,
}

impl<T> Default for UndoLog<T> {
    fn default() -> UndoLog<T> {
        UndoLog { records: Rc::default() }
    }
}

impl<T: Clone> UndoLog<T> {
    /// Adds a record. Old ones are dropped many at a time, since that moves all the others.
    pub fn push(&mut self, serial: u64, value: T) {
        let records = Rc::make_mut(&mut self.records);
        if records.len() >= 2 * REMEMBERED {
            records.drain(..REMEMBERED);
        }
        records.push(Record { serial, value });
    }

    /// Takes out the latest record, if it belongs to the change with this serial or a later one.
    pub fn pop_since(&mut self, serial: u64) -> Option<T> {
        let record = Rc::make_mut(&mut self.records).pop_if(|record| record.serial >= serial)?;
        Some(record.value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_latest_thousand_are_always_kept() {
        let mut log = UndoLog::default();
        for serial in 0..=2000 {
            log.push(serial, serial);
        }
        let kept: Vec<u64> = std::iter::from_fn(|| log.pop_since(0)).collect();
        assert_eq!(kept, (1000..=2000).rev().collect::<Vec<_>>());
    }
}
