//! A disk as a row of equal units, which formats call blocks, clusters or grains.

use crate::base::device::Device;
use crate::base::{ByteOffset, Cancel, Line, Notes, Result, is_zero};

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

/// Visits each unit of `source` that is not all zeros, by number. The last is padded.
pub fn each_used(
    source: &dyn Device,
    unit: u64,
    cancel: &Cancel,
    mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
) -> Result<()> {
    let mut buffer = vec![0; unit as usize];
    let mut offset = 0;
    while offset < source.size() {
        cancel.check()?;
        let left = source.size() - offset;
        let zeros = source.known_zeros(ByteOffset(offset), left.min(LONGEST_SKIP));
        if zeros >= unit {
            offset += zeros / unit * unit;
            continue;
        }

        let (used, padding) = buffer.split_at_mut(unit.min(left) as usize);
        source.read(ByteOffset(offset), used)?;
        padding.fill(0);
        if !is_zero(&buffer) {
            visit(offset / unit, &buffer)?;
        }
        offset += unit;
    }
    Ok(())
}
