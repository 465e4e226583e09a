//! Working a condition backwards. A description says only how to tell a directory, say, and this
//! finds what to write to make one. The caller checks the result.

use super::super::fields::Number;
use super::{Node, Operator, Scope};

/// Changes fields so that `node` holds, or does not. Returns whether that worked.
pub fn make(node: &Node, wanted: bool, scope: &Scope, record: &mut [u8]) -> bool {
    if is(node, wanted, scope, record) {
        return true;
    }
    match node {
        Node::Not(test) => make(test, !wanted, scope, record),
        Node::Binary(operator @ (Operator::And | Operator::Or), left, right) => {
            if (*operator == Operator::And) == wanted {
                make(left, wanted, scope, record) && make(right, wanted, scope, record)
            } else {
                make(left, wanted, scope, record) || make(right, wanted, scope, record)
            }
        }
        Node::Choice(parts) => {
            let [test, one, other] = &**parts;
            make(if is(test, true, scope, record) { one } else { other }, wanted, scope, record)
        }
        Node::TextIs(field, text) => match &**field {
            // C programs empty a name by clearing only its first byte.
            Node::Own(member) if wanted && text.is_empty() => {
                record[member.field.offset] = 0;
                true
            }
            Node::Own(member) if wanted => {
                member.field.set_bytes(record, text);
                true
            }
            _ => false,
        },
        Node::Binary(Operator::Equal | Operator::Less | Operator::AtMost, left, right) => {
            [(left, right), (right, left)].into_iter().any(|(place, other)| {
                let Ok(near) = scope.evaluate(other, record) else { return false };
                try_values(place, near, scope, record, &|record| is(node, wanted, scope, record))
            })
        }
        place => try_values(place, 0, scope, record, &|record| is(node, wanted, scope, record)),
    }
}

fn is(node: &Node, wanted: bool, scope: &Scope, record: &[u8]) -> bool {
    scope.holds(node, record).is_ok_and(|holds| holds == wanted)
}

/// Tries the likely values in a place until the record `is_right`. If none is, nothing changes.
fn try_values(
    place: &Node,
    near: Number,
    scope: &Scope,
    record: &mut [u8],
    is_right: &dyn Fn(&[u8]) -> bool,
) -> bool {
    let Ok(old) = scope.evaluate(place, record) else { return false };
    for value in [near, 0, near + 1, near - 1, -1] {
        if assign(place, value, scope, record).is_some() && is_right(record) {
            return true;
        }
    }
    assign(place, old, scope, record);
    false
}

/// Stores a value in a field, or in the part of one that `&` or `>>` picks out.
fn assign(place: &Node, value: Number, scope: &Scope, record: &mut [u8]) -> Option<()> {
    let (whole, mask, value) = match place {
        Node::Own(member) => return member.set(record, member.wrap(value)).then_some(()),
        Node::Binary(Operator::BitAnd, one, other) => {
            let (whole, mask) =
                if let Node::Own(_) = **other { (other, one) } else { (one, other) };
            (whole, scope.evaluate(mask, record).ok()?, value)
        }
        Node::Binary(Operator::ShiftRight, whole, shift) => {
            let shift = u32::try_from(scope.evaluate(shift, record).ok()?)
                .ok()
                .filter(|shift| *shift < 62)?;
            (whole, -1 << shift, value.checked_mul(1 << shift)?)
        }
        _ => return None,
    };
    let old = scope.evaluate(whole, record).ok()?;
    assign(whole, old & !mask | value & mask, scope, record)
}
