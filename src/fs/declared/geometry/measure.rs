//! Turning a description's expressions into numbers for one image, each within its bounds.

use std::ops::RangeInclusive;

use super::super::faults::Misfit;
use super::super::language::{Expression, Member, Number, Place, Row, Scope};
use super::spacing::Spacing;
use crate::base::Result;

/// No place is further into an image, and nothing is counted higher. With these, no sum or product
/// of the engine's can overflow.
pub const LAST_BYTE: u64 = 1 << 48;
pub const MOST_THINGS: u64 = 1 << 40;
const LONGEST_STRIDE: u64 = 1 << 20;

/// The value of an expression that must lie in a range.
pub fn within(expression: &Expression, scope: Scope, range: RangeInclusive<u64>) -> Result<u64> {
    let (least, most) = ((*range.start()).into(), (*range.end()).into());
    Ok(signed_within(expression, scope, least, most)? as u64)
}

pub fn signed_within(
    expression: &Expression,
    scope: Scope,
    least: Number,
    most: Number,
) -> Result<Number> {
    let value = expression.number(scope, &[])?;
    if !(least..=most).contains(&value) {
        let (expression, values) = (expression.quoted(), expression.values(scope, &[]));
        bail!(Misfit::OutOfRange { expression, value, values, least, most });
    }
    Ok(value)
}

/// Fails unless a condition holds of this record.
pub fn require(condition: &Expression, scope: Scope, record: &[u8]) -> Result<()> {
    if !condition.holds(scope, record)? {
        bail!(Misfit::NotSo {
            condition: condition.quoted(),
            values: condition.values(scope, record)
        });
    }
    Ok(())
}

#[derive(Clone, Copy)]
pub struct Ruler<'a> {
    pub scope: Scope<'a>,
    pub block_size: u64,
    /// What to add to a description's byte to get the volume's.
    pub padding: u64,
}

impl Ruler<'_> {
    /// A count or an index, if it is given.
    pub fn count(&self, expression: &Option<Expression>, least: u64) -> Result<Option<u64>> {
        expression.as_ref().map(|given| within(given, self.scope, least..=MOST_THINGS)).transpose()
    }

    /// The byte of the volume at which a place starts.
    pub fn start(&self, place: &Place) -> Result<u64> {
        let part = |expression: &Option<Expression>, most| match expression {
            Some(given) => within(given, self.scope, 0..=most),
            None => Ok(0),
        };
        let block = part(&place.block, LAST_BYTE / self.block_size)?;
        Ok(self.padding + block * self.block_size + part(&place.byte, LAST_BYTE)?)
    }

    /// The bytes that are set aside at a place, if it says.
    pub fn room(&self, place: &Place) -> Result<Option<u64>> {
        let most = LAST_BYTE / self.block_size;
        let blocks = place.blocks.as_ref().map(|given| within(given, self.scope, 0..=most));
        Ok(blocks.transpose()?.map(|blocks| blocks * self.block_size))
    }

    /// The bits that a field holds for a special value, which may be written as -1.
    pub fn stored(&self, expression: &Expression, field: &Member) -> Result<u64> {
        let all = Number::from(field.field.largest());
        Ok((signed_within(expression, self.scope, -(all / 2) - 1, all)? & all) as u64)
    }

    pub fn spacing(&self, row: &Row, longest_stride: Option<u64>) -> Result<Spacing> {
        let (size, block_size) = (row.bytes as u64, self.block_size);
        ensure!(size <= block_size, Misfit::LargeRecord { bytes: row.bytes, block_size });

        let longest =
            longest_stride.unwrap_or(if row.may_straddle { LONGEST_STRIDE } else { block_size });
        let stride = row
            .stride
            .as_ref()
            .map_or(Ok(size), |given| within(given, self.scope, size..=longest))?;
        let per_block =
            if row.may_straddle { None } else { Some((block_size - size) / stride + 1) };
        Ok(Spacing { size, stride, skip: 0, per_block, block_size })
    }
}
