//! A container's tables, read one number at a time so that they are never loaded whole.
//!
//! The sectors that hold the numbers are cached. Changed sectors wait here for the next batch, so
//! that the tables change together with the data that they lead to.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::base::device::{Batch, Device, Savepoint, Sectors};
use crate::base::record::Field;
use crate::base::{ByteOffset, Result};
use crate::disk::SECTOR;

const CACHED_SECTORS: usize = 4096;

type Sector = [u8; SECTOR as usize];

errors! {
    enum Fault {
        Truncated PastEnd { name: &'static str, at: ByteOffset }
            => "its {name} at byte {at} is past the end of the file";
        Corrupt Misaligned { name: &'static str } => "its {name} is misaligned";
    }
}

/// The tables in one file.
pub struct Tables {
    file: Rc<dyn Device>,
    cache: RefCell<FxHashMap<u64, Sector>>,
    changes: RefCell<Sectors>,
}

/// A field, counted from the start of the sector that holds it.
struct InSector {
    number: u64,
    field: Field,
}

impl Tables {
    pub fn new(file: Rc<dyn Device>) -> Tables {
        Tables { file, cache: RefCell::default(), changes: RefCell::default() }
    }

    /// The device that the tables are on.
    pub fn file(&self) -> &Rc<dyn Device> {
        &self.file
    }

    /// The number in `field` of the record that starts at `record`.
    pub fn entry(&self, record: ByteOffset, field: &Field) -> Result<u64> {
        let InSector { number, field } = self.find(record, field)?;
        Ok(field.get(&self.sector(number)?))
    }

    /// Changes that number. The file sees it with the next batch.
    pub fn set_entry(&self, record: ByteOffset, field: &Field, value: u64) -> Result<()> {
        self.edit(record, field, |field, sector| field.set(sector, value))
    }

    /// [`Tables::set_entry`] for a field that is not a number.
    pub fn set_entry_bytes(&self, record: ByteOffset, field: &Field, value: &[u8]) -> Result<()> {
        self.edit(record, field, |field, sector| field.set_bytes(sector, value))
    }

    /// Adds the changed sectors to a batch of the file, and commits it. If that fails, they go on
    /// waiting.
    pub fn commit_with(&self, mut batch: Box<dyn Batch + '_>) -> Result<()> {
        for (number, sector) in self.changes.borrow().iter() {
            let start = number * SECTOR;
            let inside = SECTOR.min(self.file.size().saturating_sub(start)) as usize;
            batch.write(ByteOffset(start), &sector[..inside])?;
        }
        batch.commit()?;

        self.changes.take();
        self.cache.take();
        Ok(())
    }

    /// The file's savepoint, with the changes that are waiting now.
    pub fn savepoint(&self) -> Savepoint {
        let mut savepoint = self.file.savepoint();
        savepoint.table_changes.push(self.changes.borrow().clone());
        savepoint
    }

    /// Returns the tables, and then the file, to `savepoint`.
    pub fn restore(&self, mut savepoint: Savepoint) {
        self.changes.replace(savepoint.table_changes.pop().unwrap_or_default());
        self.cache.take();
        self.file.restore(savepoint);
    }

    fn edit(
        &self,
        record: ByteOffset,
        field: &Field,
        change: impl FnOnce(Field, &mut [u8]),
    ) -> Result<()> {
        let InSector { number, field } = self.find(record, field)?;
        let mut sector = self.sector(number)?;
        change(field, &mut sector);
        self.changes.borrow_mut().insert(number, sector);
        Ok(())
    }

    /// Finds the sector that holds `field` of the record at `record`.
    fn find(&self, record: ByteOffset, field: &Field) -> Result<InSector> {
        let name = field.name;
        let at = record + field.offset as u64;
        ensure!((at + field.width() as u64).0 <= self.file.size(), Fault::PastEnd { name, at });

        let field = Field { offset: (at.0 % SECTOR) as usize, ..*field };
        ensure!(field.end() as u64 <= SECTOR, Fault::Misaligned { name });
        Ok(InSector { number: at.0 / SECTOR, field })
    }

    /// A sector as it will be after the next batch.
    fn sector(&self, number: u64) -> Result<Sector> {
        if let Some(sector) = self.changes.borrow().get(&number) {
            return Ok(*sector);
        }
        let mut cache = self.cache.borrow_mut();
        if let Some(sector) = cache.get(&number) {
            return Ok(*sector);
        }

        let mut sector = [0; SECTOR as usize];
        let bytes = self.file.read_up_to(ByteOffset(number * SECTOR), SECTOR)?;
        sector[..bytes.len()].copy_from_slice(&bytes);
        if cache.len() >= CACHED_SECTORS {
            cache.clear();
        }
        cache.insert(number, sector);
        Ok(sector)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Error;
    use crate::disk::Memory;

    record! {
        mod table {
            ENTRY @ 0 "entry" Be(2) => "a number";
        }
    }

    #[test]
    fn a_change_waits_for_the_batch() {
        let file = Rc::new(Memory::new(vec![1; 600]));
        let tables = Tables::new(file.clone());
        tables.set_entry(ByteOffset(598), &table::ENTRY, 0x0203).unwrap();
        assert_eq!(tables.entry(ByteOffset(598), &table::ENTRY).unwrap(), 0x0203);
        assert_eq!(file.read_up_to(ByteOffset(597), 9).unwrap(), [1, 1, 1]);

        tables.commit_with(file.begin_batch().unwrap()).unwrap();
        assert_eq!(file.read_up_to(ByteOffset(597), 9).unwrap(), [1, 2, 3]);
        assert!(matches!(tables.entry(ByteOffset(599), &table::ENTRY), Err(Error::Truncated(_))));
        assert!(matches!(tables.entry(ByteOffset(511), &table::ENTRY), Err(Error::Corrupt(_))));
    }
}
