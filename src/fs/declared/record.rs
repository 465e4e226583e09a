//! The fields of a file's record, each by its job: its type, its times, its owner.

use std::ops::RangeInclusive;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::faults::Fault;
use super::language::{
    Assignment, Content, FileRecord, Member, Number, Row, Scope, Stamp, Variable,
};
use crate::base::Result;
use crate::base::clock::Time;
use crate::fs::{Attributes, FileType};

const PERMISSIONS: u64 = 0o7777;
/// A mode with fewer bits than all nine has only the owner's three.
const ALL_NINE: u64 = 0o777;
/// The first second of the year 1, and the last day of 9998.
const CALENDAR: RangeInclusive<i64> = -62_135_596_800..=253_370_678_400;

/// Stores a number, or fails if it does not fit.
pub fn store(member: &Member, record: &mut [u8], value: impl Into<Number>) -> Result<()> {
    let value = value.into();
    ensure!(member.set(record, value), Fault::DoesNotFit { field: member.name(), value });
    Ok(())
}

impl Assignment {
    /// The number that the field should have, unless it is for text.
    pub fn number(&self, scope: Scope, record: &[u8]) -> Result<Option<Number>> {
        match &self.value {
            Content::Number(expression) => {
                Ok(Some(self.member.wrap(expression.number(scope, record)?)))
            }
            Content::Text(_) => Ok(None),
        }
    }

    /// Whether its value depends on this variable.
    pub fn uses(&self, variable: Variable) -> bool {
        matches!(&self.value, Content::Number(value) if value.uses(variable))
    }

    pub fn counts_blocks(&self) -> bool {
        self.uses(Variable::DataBlocks) || self.uses(Variable::AllBlocks)
    }

    pub fn counts_free(&self) -> bool {
        self.uses(Variable::FreeBlocks) || self.uses(Variable::FreeInodes)
    }

    pub fn apply(&self, scope: Scope, record: &mut [u8]) -> Result<()> {
        if let Content::Text(text) = &self.value {
            self.member.field.set_bytes(record, text.as_bytes());
        }
        self.number(scope, record)?.map_or(Ok(()), |value| store(&self.member, record, value))
    }
}

pub fn apply_all(assignments: &[Assignment], scope: Scope, record: &mut [u8]) -> Result<()> {
    assignments.iter().try_for_each(|assignment| assignment.apply(scope, record))
}

impl Row {
    /// The type of file that a record tells, if its row has tests for that. With no test for a
    /// regular file, whatever passes no other test is one.
    #[inline]
    pub fn kind_of(&self, scope: Scope, record: &[u8]) -> Result<Option<FileType>> {
        for (kind, test) in &self.kinds {
            if test.holds(scope, record)? {
                return Ok(Some(*kind));
            }
        }
        Ok(match self.kinds.last() {
            Some((FileType::File, _)) => Some(FileType::Unknown),
            Some(_) => Some(FileType::File),
            None => None,
        })
    }

    /// Makes a record tell this type of file, as far as its row can.
    pub fn set_kind(&self, wanted: FileType, scope: Scope, record: &mut [u8]) -> Result<()> {
        let own = self.kinds.iter().find(|(kind, _)| *kind == wanted);
        if let Some((_, test)) = own {
            test.make(true, scope, record)?;
        }
        for (kind, test) in self.kinds.iter().take_while(|(kind, _)| *kind != wanted) {
            let is_hidden = *kind != wanted && test.holds(scope, record)?;
            if is_hidden {
                test.make(false, scope, record)?;
            }
        }
        match own {
            Some((_, test)) if self.kind_of(scope, record)? != Some(wanted) => Err(test.unsolved()),
            _ => Ok(()),
        }
    }
}

impl Stamp {
    /// The times that it can hold.
    pub fn range(&self) -> RangeInclusive<i64> {
        match self {
            Stamp::Seconds(member) => {
                let last = member.largest().min(i64::MAX as u64) as i64;
                if member.is_signed { -last - 1..=last } else { 0..=last }
            }
            Stamp::Calendar(_) => CALENDAR,
        }
    }

    /// `None` for a date that no calendar has.
    pub fn get(&self, record: &[u8]) -> Option<Time> {
        let seconds = match self {
            Stamp::Seconds(member) => i64::try_from(member.get(record)).ok()?,
            Stamp::Calendar(parts) => {
                let part = |index: usize| i8::try_from(parts[index].get(record)).ok();
                let year = i16::try_from(parts[0].get(record)).ok()?;
                let date = DateTime::new(year, part(1)?, part(2)?, part(3)?, part(4)?, part(5)?, 0);
                Offset::UTC.to_timestamp(date.ok()?).ok()?.as_second()
            }
        };
        Some(Time::from_seconds(seconds))
    }

    /// Stores the nearest time that it can hold.
    fn set(&self, record: &mut [u8], time: Time) {
        let range = self.range();
        let seconds = time.seconds.clamp(*range.start(), *range.end());
        match self {
            Stamp::Seconds(member) => _ = member.set(record, seconds.into()),
            Stamp::Calendar(parts) => {
                let date =
                    Offset::UTC.to_datetime(Timestamp::from_second(seconds).unwrap_or_default());
                let rest = [date.month(), date.day(), date.hour(), date.minute(), date.second()];
                for (member, value) in
                    parts.iter().zip([date.year()].into_iter().chain(rest.map(i16::from)))
                {
                    member.set(record, Number::from(value).min(member.largest().into()));
                }
            }
        }
    }
}

impl FileRecord {
    /// Whether the record's own fields say that it is in use.
    #[inline]
    pub fn says_in_use(&self, scope: Scope, record: &[u8]) -> Result<bool> {
        for test in self.in_use.iter().chain(&self.signature) {
            if !test.holds(scope, record)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub fn has_test_for_use(&self) -> bool {
        self.in_use.is_some() || self.signature.is_some()
    }

    pub fn mark_in_use(&self, scope: Scope, record: &mut [u8]) -> Result<()> {
        self.in_use
            .iter()
            .chain(&self.signature)
            .try_for_each(|test| test.make(true, scope, record))
    }

    pub fn mark_free(&self, scope: Scope, record: &mut [u8]) -> Result<()> {
        let test = self.in_use.as_ref().or(self.signature.as_ref());
        test.map_or(Ok(()), |test| test.make(false, scope, record))
    }

    pub fn permissions(&self, record: &[u8]) -> Option<u16> {
        let field = self.mode?.field;
        let stored = field.get(record);
        Some(if field.largest() < ALL_NINE { (stored & 7) << 6 } else { stored & PERMISSIONS }
            as u16)
    }

    /// Sets those of the attributes that the record has.
    pub fn set_attributes(&self, record: &mut [u8], attributes: &Attributes) -> Result<()> {
        if let (Some(member), Some(mode)) = (self.mode, attributes.mode.map(u64::from)) {
            let field = member.field;
            let (mask, bits) =
                if field.largest() < ALL_NINE { (7, mode >> 6) } else { (PERMISSIONS, mode) };
            field.set(record, field.get(record) & !mask | bits & mask);
        }
        for (member, id) in [(&self.uid, attributes.uid), (&self.gid, attributes.gid)] {
            if let (Some(member), Some(id)) = (member, id) {
                store(member, record, id)?;
            }
        }
        for (stamp, time) in
            [(&self.accessed, attributes.accessed), (&self.modified, attributes.modified)]
        {
            if let (Some(stamp), Some(time)) = (stamp, time) {
                stamp.set(record, time);
            }
        }
        Ok(())
    }

    /// Notes when the record last changed, and with `contents` when the file did too.
    pub fn touch(&self, record: &mut [u8], now: Time, contents: bool) {
        for stamp in self.changed.iter().chain(self.modified.iter().filter(|_| contents)) {
            stamp.set(record, now);
        }
    }

    /// Sets every time that the record has.
    pub fn set_times(&self, record: &mut [u8], now: Time) {
        for stamp in
            [&self.accessed, &self.modified, &self.changed, &self.created].into_iter().flatten()
        {
            stamp.set(record, now);
        }
    }
}
