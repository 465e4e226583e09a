//! Changing a partition table. A [`Draft`] is a table as a plain list, which is edited here
//! whatever its kind, and which `gpt` or `mbr` then stores.

mod gpt;
mod mbr;
mod space;
mod types;

use std::ops::Range;

use super::partition::{Scheme, Table};
use crate::base::clock::Clock;
use crate::base::device::Device;
use crate::base::numbers::overlap;
use crate::base::{Advice, ByteOffset, MIB, Message, Result, text};
pub use space::Length;
pub use types::PartitionType;

/// Partitions start at a multiple of this, which suits every kind of drive.
pub const ALIGNMENT: u64 = MIB;
const FIRST_LOGICAL: u32 = 5;
const REPAIR: Advice = Advice::Use { command: "parts --repair" };

errors! {
    pub enum Fault {
        Invalid NoSuchPartition { number: u64 } [Advice::ListPartitions]
            => "the table has no partition {number} that can be changed";
        Invalid Overlaps { other: u32, bytes: Range<u64> }
            => "that would overlap partition {other}, at bytes {}-{}", bytes.start, bytes.end - 1;
        Invalid Outside { room: Range<u64> }
            => "a partition must lie within bytes {}-{}", room.start, room.end.saturating_sub(1);
        Invalid OnLink { other: u32 }
            => "that would overlap the sector that describes logical partition {other}";
        Invalid Unaligned { sector: u64 } => "a partition starts and ends on a sector of {sector} bytes";
        Invalid Empty => "a partition cannot be empty";
        Full NoRoom { largest: u64 } => "the largest free stretch has {}", text::size(*largest);
        Limit NoEntry { count: usize } => "all {count} entries of the table are in use";
        Limit NoPrimary
            => "an MBR has four primary partitions; for more, make one of them with \
                `mkpart rest --type extended`, and the next go inside it";
        Invalid SecondExtended => "the MBR has an extended partition already";
        Invalid ChangesRole => "a partition cannot become extended, or stop being so";
        Invalid HoldsLogical { number: u32 } => "it holds logical partition {number}";
        Invalid OnlyGpt { what: &'static str } => "an MBR gives a partition no {what} of its own";
        Invalid WrongType { scheme: Scheme } => "that type is not one that {} has", scheme.name();
        Limit LongName => "a partition's name has at most 36 characters, in UTF-8";
        Invalid SameUuid { other: u32 } => "partition {other} has that UUID";
        Invalid BadId { scheme: Scheme } => "the ID of {}", match scheme {
            Scheme::Gpt => "a GPT is a UUID",
            Scheme::Mbr => "an MBR is eight hex digits",
        };
        Limit TooLarge => "an MBR describes at most 2 TiB; use a GPT";
        Limit TooSmall { least: u64 } => "a disk with that table needs {}", text::size(*least);
        Corrupt Damaged { why: Message } [REPAIR] => "the table cannot be changed: {why}";
        Corrupt CopiesDiffer [REPAIR] => "the two copies of the GPT differ";
        Corrupt PastEnd { number: u32 } => "partition {number} ends past the end of the disk";
        Invalid Unrepairable { why: Message } => "{why}; only a GPT has a copy to repair it from";
    }
}

messages! {
    pub enum Notice {
        Renumbered => "the logical partitions after it now have lower numbers";
        Restored { lost: &'static str, source: &'static str }
            => "restored the {lost} GPT from the {source}";
        Replaced => "the two copies of the GPT differed; the backup is now like the primary, which Linux reads";
        Moved => "moved the backup GPT to the end of the disk";
        Protected => "wrote the protective MBR";
    }
}

/// One partition of a draft.
#[derive(Clone)]
pub struct Entry {
    pub number: u32,
    pub bytes: Range<u64>,
    pub kind: PartitionType,
    is_bootable: bool,
    /// As it is stored, with all that we do not edit.
    record: Vec<u8>,
    /// For a logical partition: the byte of the sector that describes it.
    link: Option<u64>,
}

impl Entry {
    pub fn is_logical(&self) -> bool {
        self.link.is_some()
    }
}

/// What the user has said about a partition. What is `None` stays, or gets its usual value.
#[derive(Default)]
pub struct Settings {
    pub start: Option<u64>,
    pub length: Option<Length>,
    pub kind: Option<PartitionType>,
    pub name: Option<Vec<u8>>,
    pub uuid: Option<[u8; 16]>,
    pub is_bootable: Option<bool>,
}

enum Frame {
    Gpt(gpt::Frame),
    Mbr(mbr::Frame),
}

/// A partition table that is being changed.
pub struct Draft {
    frame: Frame,
    sector: u64,
    disk_size: u64,
    /// In order of their numbers.
    pub entries: Vec<Entry>,
    pub notices: Vec<Message>,
}

impl Draft {
    /// An empty table. `id` is as the user typed it.
    pub fn new(scheme: Scheme, disk_size: u64, id: Option<&[u8]>, clock: &Clock) -> Result<Draft> {
        let bad_id = || Fault::BadId { scheme };
        let frame = match (scheme, id) {
            (Scheme::Gpt, None) => Frame::Gpt(gpt::Frame::new(clock.new_uuid())),
            (Scheme::Gpt, Some(id)) => {
                Frame::Gpt(gpt::Frame::new(text::parse_uuid(id).map_err(|_| bad_id())?))
            }
            (Scheme::Mbr, None) => Frame::Mbr(mbr::Frame::new(&clock.new_uuid()[..4])),
            (Scheme::Mbr, Some(id)) => {
                let mut id =
                    text::parse_hex(id).ok().filter(|id| id.len() == 4).ok_or_else(bad_id)?;
                id.reverse();
                Frame::Mbr(mbr::Frame::new(&id))
            }
        };

        let draft =
            Draft { frame, sector: 512, disk_size, entries: Vec::new(), notices: Vec::new() };
        let least = draft.room().start + draft.sector + draft.tail();
        ensure!(disk_size >= least, Fault::TooSmall { least });
        Ok(draft)
    }

    /// The table that was read from `disk`, unless rewriting it would lose something.
    pub fn of(disk: &dyn Device, table: &Table) -> Result<Draft> {
        if let Some(why) = table.notices.first().cloned() {
            bail!(if table.scheme == Scheme::Gpt {
                Fault::Damaged { why }
            } else {
                Fault::Unrepairable { why }
            });
        }
        let draft = Draft::as_found(disk, table)?;
        if let Frame::Gpt(frame) = &draft.frame {
            ensure!(
                frame.other_copy(disk, draft.sector) != gpt::Copy::Different,
                Fault::CopiesDiffer
            );
        }
        Ok(draft)
    }

    /// The table from whichever copy is sound. Its notices say what storing it will mend, and
    /// there are none if nothing is wrong.
    pub fn repaired(disk: &dyn Device, table: &Table) -> Result<Draft> {
        let mut draft = Draft::as_found(disk, table)?;
        match &mut draft.frame {
            Frame::Gpt(frame) => draft.notices = frame.repairs(disk, draft.sector)?,
            Frame::Mbr(_) => return Draft::of(disk, table),
        }
        Ok(draft)
    }

    fn as_found(disk: &dyn Device, table: &Table) -> Result<Draft> {
        let (frame, entries) = match table.scheme {
            Scheme::Gpt => gpt::Frame::read(disk, table).map(|(it, all)| (Frame::Gpt(it), all))?,
            Scheme::Mbr => mbr::Frame::read(disk, table).map(|(it, all)| (Frame::Mbr(it), all))?,
        };
        Ok(Draft {
            frame,
            sector: table.sector_size,
            disk_size: disk.size(),
            entries,
            notices: Vec::new(),
        })
    }

    pub fn scheme(&self) -> Scheme {
        match self.frame {
            Frame::Gpt(_) => Scheme::Gpt,
            Frame::Mbr(_) => Scheme::Mbr,
        }
    }

    pub fn entry(&self, number: u64) -> Result<&Entry> {
        let found = self.entries.iter().find(|entry| u64::from(entry.number) == number);
        Ok(found.ok_or(Fault::NoSuchPartition { number })?)
    }

    /// Adds a partition, and returns its number.
    pub fn add(&mut self, settings: &Settings, clock: &Clock) -> Result<u32> {
        let kind = settings.kind.unwrap_or(PartitionType::LINUX);
        ensure!(!kind.is_extended() || self.extended().is_none(), Fault::SecondExtended);

        let (bytes, is_logical) = self.find_place(settings, kind)?;
        let number = self.free_number(is_logical)?;
        let link = is_logical.then(|| self.link_for(number, bytes.start));
        let record = match &self.frame {
            Frame::Gpt(frame) => frame.new_record(number, &bytes, clock),
            Frame::Mbr(_) => mbr::new_record(),
        };

        self.put(Entry { number, bytes, kind, is_bootable: false, record, link }, settings)?;
        Ok(number)
    }

    /// Changes a partition's entry, and none of its bytes.
    pub fn change(&mut self, number: u64, settings: &Settings) -> Result<()> {
        let mut entry = self.entry(number)?.clone();
        let kind = settings.kind.unwrap_or(entry.kind);
        ensure!(kind.is_extended() == entry.kind.is_extended(), Fault::ChangesRole);

        let start = settings.start.unwrap_or(entry.bytes.start);
        let end = match settings.length {
            None => start.saturating_add(entry.bytes.end - entry.bytes.start),
            Some(Length::Bytes(length)) => start.saturating_add(self.whole_sectors(length)),
            Some(Length::Rest) => {
                let end = self.furthest_end(&Entry { bytes: start..start, ..entry.clone() });
                if start == entry.bytes.start { end.max(entry.bytes.end) } else { end }
            }
        };
        if entry.is_logical() && start != entry.bytes.start {
            entry.link = Some(self.link_for(entry.number, start));
        }
        self.put(Entry { bytes: start..end, kind, ..entry }, settings)
    }

    /// Gives an entry the rest of its settings, and enters it if it fits.
    fn put(&mut self, mut entry: Entry, settings: &Settings) -> Result<()> {
        entry.is_bootable = settings.is_bootable.unwrap_or(entry.is_bootable);
        let scheme = self.scheme();
        ensure!(entry.kind.suits(scheme), Fault::WrongType { scheme });
        if scheme == Scheme::Gpt {
            gpt::apply(settings, &mut entry, &self.entries)?;
        } else {
            ensure!(settings.name.is_none(), Fault::OnlyGpt { what: "name" });
            ensure!(settings.uuid.is_none(), Fault::OnlyGpt { what: "UUID" });
        }

        // A table that was wrong already can still be edited in other ways.
        let old = self.entries.iter().position(|old| old.number == entry.number);
        if old.is_none_or(|old| self.entries[old].bytes != entry.bytes) {
            self.check_place(&entry)?;
        }
        self.entries.retain(|old| old.number != entry.number);
        self.entries.push(entry);
        self.entries.sort_by_key(|entry| entry.number);
        Ok(())
    }

    /// Takes a partition out of the table. Its bytes stay.
    pub fn remove(&mut self, number: u64) -> Result<()> {
        let gone = self.entry(number)?.clone();
        if gone.kind.is_extended()
            && let Some(inside) = self.entries.iter().find(|entry| entry.is_logical())
        {
            bail!(Fault::HoldsLogical { number: inside.number });
        }
        self.entries.retain(|entry| entry.number != gone.number);

        // A logical partition's number is its place in the chain, which starts at a fixed sector.
        let is_later = |entry: &&mut Entry| gone.is_logical() && entry.number > gone.number;
        for later in self.entries.iter_mut().filter(is_later) {
            later.number -= 1;
            if later.number == FIRST_LOGICAL {
                later.link = gone.link;
            }
            self.notices = vec![Notice::Renumbered.into()];
        }
        Ok(())
    }

    fn free_number(&self, is_logical: bool) -> Result<u32> {
        let numbers = match &self.frame {
            Frame::Gpt(frame) => 1..=frame.entry_count(),
            Frame::Mbr(_) if is_logical => FIRST_LOGICAL..=mbr::LAST_LOGICAL,
            Frame::Mbr(_) => 1..=FIRST_LOGICAL - 1,
        };
        let is_primary = self.scheme() == Scheme::Mbr && !is_logical;
        let count = numbers.clone().count();
        let free = numbers.into_iter().find(|number| self.entry((*number).into()).is_err());
        Ok(free.ok_or(if is_primary { Fault::NoPrimary } else { Fault::NoEntry { count } })?)
    }

    /// Writes the whole table to `disk`, which may have changed its size since it was read.
    pub fn store(&self, disk: &dyn Device) -> Result<()> {
        match &self.frame {
            Frame::Gpt(frame) => frame.store(&self.entries, self.sector, disk),
            Frame::Mbr(frame) => frame.store(&self.entries, self.sector, disk),
        }
    }
}

/// Whether two stretches share a byte.
fn meet(one: &Range<u64>, other: &Range<u64>) -> bool {
    !overlap(one, other).is_empty()
}

fn write_sectors(disk: &dyn Device, first: u64, sector: u64, bytes: &[u8]) -> Result<()> {
    disk.write_unreferenced(ByteOffset(first * sector), bytes)
}
