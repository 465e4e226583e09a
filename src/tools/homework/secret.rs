//! The lecturer's secret, from which each student's faults are worked out.

use sha2::{Digest, Sha256};

use crate::base::{Result, text};

errors! {
    enum Fault {
        Invalid NoSecret => "is empty; make one with: head -c 24 /dev/urandom | base64 > FILE";
    }
}

/// What every key comes from.
pub struct Secret(Vec<u8>);

impl Secret {
    /// Text counts without its line ends and byte-order mark, which an editor may change.
    pub fn new(file: &[u8]) -> Result<Secret> {
        let text = text::decode_file(file).ok();
        let bytes = text.map_or(file.to_vec(), |text| text.trim().into());
        ensure!(!bytes.is_empty(), Fault::NoSecret);
        Ok(Secret(bytes))
    }

    /// Whether a student could find it by trying.
    pub fn is_short(&self) -> bool {
        self.0.len() < 16
    }

    /// A number that only someone who has the secret can work out from these parts.
    pub(super) fn number_for(&self, parts: &[&[u8]]) -> u64 {
        let mut hash = Sha256::new();
        for part in [&self.0[..]].iter().chain(parts) {
            hash.update((part.len() as u64).to_le_bytes());
            hash.update(part);
        }
        hash.finalize().iter().take(8).fold(0, |number, byte| number << 8 | u64::from(*byte))
    }
}
