//! Telling that a stray write has landed on a superblock, by what now lies there.

use super::Format;
use crate::base::{ByteOffset, Error, Statement, is_zero, text};
use crate::disk::Device;

/// This much of a superblock's start is looked at. Every format has numbers there.
const SAMPLED: usize = 24;

errors! {
    enum Fault {
        Corrupt Overwritten { why: Error, format: &'static str, byte: u64, found: String }
            => "the superblock may have been overwritten: {format} keeps it at byte {byte}, which \
                holds {found} ({})", bare(why);
    }
}

/// An error without its "corrupt:", which is said once.
fn bare(error: &Error) -> String {
    if let Error::Corrupt(why) = error { why.to_string() } else { error.to_string() }
}

/// What these bytes are, if they are plainly no superblock.
pub fn stray_contents(bytes: &[u8]) -> Option<String> {
    let start = bytes.get(..SAMPLED)?;
    let words = text::until_nul(start);
    let is_text = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();

    if is_zero(bytes) {
        Some("only zeros".into())
    } else if start[0] != 0 && start.iter().all(|byte| *byte == start[0]) {
        Some(format!("the byte {:#04x} over and over", start[0]))
    } else if words.len() >= SAMPLED / 2 && words.iter().all(is_text) {
        Some(format!("the text {}", text::quoted(words)))
    } else {
        None
    }
}

impl Format {
    /// Adds to the reason why a device does not open as this format, if its superblock shows more.
    pub fn diagnose(&self, device: &dyn Device, why: Error) -> Error {
        // An error with advice already knows a way on.
        if why.advice().is_some() {
            return why;
        }
        let (Error::Corrupt(_) | Error::Invalid(_)) = why else { return why };

        let stray_at = |byte: u64| {
            let bytes = device.read_up_to(ByteOffset(byte), 512).ok()?;
            Some((is_zero(&bytes), byte, stray_contents(&bytes)?))
        };
        // Where there are several places, each must be wrong. Zeros say least, so they come last.
        let strays: Option<Vec<_>> =
            (self.superblock_places)(device).into_iter().map(stray_at).collect();
        match strays.into_iter().flatten().min_by_key(|(is_blank, ..)| *is_blank) {
            Some((_, byte, found)) => {
                Fault::Overwritten { why, format: self.name, byte, found }.into()
            }
            None => why,
        }
    }
}
