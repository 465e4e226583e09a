//! Modes as `chmod`, `mkdir` and `find` take them: octal, or symbolic such as `u+x,go-w`.
//!
//! A mode is twelve bits: set-uid, set-gid and sticky, and then read, write and execute for the
//! user, the group and others. A clause has letters for whose bits change, an operator, and letters
//! for which bits. Each letter stands for a mask, and the clause acts where the two sides overlap:
//!
//! ```text
//! g+w     g = 0o2070, w = 0o0222, so it sets 0o2070 & 0o0222 = 0o0020
//! ```

use super::word::Word;
use crate::base::{Result, text};

const EVERYONE: u16 = 0o7777;

/// The mode that `word` asks for: a number in octal, or changes to the `old` one.
pub fn new_mode(word: &Word, old: u16) -> Result<u16> {
    let mode = match word.octal() {
        Ok(octal) => u16::try_from(octal).ok().filter(|mode| *mode <= EVERYONE),
        Err(_) => apply(&word.bytes, old),
    };
    let Some(mode) = mode else {
        bail!(Invalid, "{} is not a mode, such as 644 or u+x", text::quoted(&word.bytes))
    };
    Ok(mode)
}

/// `mode` after each of the clauses in turn, or `None` if one of them makes no sense.
fn apply(clauses: &[u8], mut mode: u16) -> Option<u16> {
    for clause in clauses.split(|byte| *byte == b',') {
        mode = apply_clause(clause, mode)?;
    }
    Some(mode)
}

/// `mode` after one clause, such as `go-w`.
fn apply_clause(clause: &[u8], mode: u16) -> Option<u16> {
    let operator = clause.iter().position(|byte| b"+-=".contains(byte))?;
    let whose = whose_bits(&clause[..operator])?;
    let chosen = whose & permission_bits(&clause[operator + 1..])?;

    match clause[operator] {
        b'+' => Some(mode | chosen),
        b'-' => Some(mode & !chosen),
        _ => Some((mode & !whose) | chosen),
    }
}

/// All the bits that belong to these classes of user. To name none is to name everyone.
fn whose_bits(letters: &[u8]) -> Option<u16> {
    if letters.is_empty() {
        return Some(EVERYONE);
    }

    let mut bits = 0;
    for letter in letters {
        bits |= match letter {
            b'u' => 0o4700,
            b'g' => 0o2070,
            b'o' => 0o1007,
            b'a' => EVERYONE,
            _ => return None,
        };
    }
    Some(bits)
}

/// The bits that give these permissions, to whichever class of user.
fn permission_bits(letters: &[u8]) -> Option<u16> {
    let mut bits = 0;
    for letter in letters {
        bits |= match letter {
            b'r' => 0o444,
            b'w' => 0o222,
            b'x' => 0o111,
            b's' => 0o6000,
            b't' => 0o1000,
            _ => return None,
        };
    }
    Some(bits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clauses_add_remove_and_set_bits() {
        for (clauses, before, after) in [
            ("u+x", 0o644, 0o744),
            ("go-w", 0o666, 0o644),
            ("+x", 0o600, 0o711),
            ("a=r", 0o7777, 0o444),
            ("g=", 0o2775, 0o705),
            ("u=rwx,g=rx,o=,u-w", 0o007, 0o550),
        ] {
            assert_eq!(apply(clauses.as_bytes(), before), Some(after), "{clauses}");
        }
    }

    #[test]
    fn each_special_bit_belongs_to_one_class() {
        assert_eq!(apply(b"u+st", 0), Some(0o4000));
        assert_eq!(apply(b"g+st", 0), Some(0o2000));
        assert_eq!(apply(b"o+st", 0), Some(0o1000));
    }

    #[test]
    fn nonsense_is_refused() {
        for clauses in ["", "u", "x+u", "u+q", "u+x,", "u+x-w"] {
            assert_eq!(apply(clauses.as_bytes(), 0o644), None, "{clauses}");
        }
    }
}
