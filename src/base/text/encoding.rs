//! Turning a script into UTF-8 as it arrives, however it was saved. Windows tools write UTF-16.

use crate::base::Result;

errors! {
    enum Fault {
        Invalid BrokenText { name: &'static str } => "is not valid {name}";
    }
}

/// How a script's characters are stored.
#[derive(Clone, Copy)]
enum Encoding {
    /// UTF-8, or any other bytes, which are passed on as they are.
    Bytes,
    Utf16(ByteOrder),
    Utf32(ByteOrder),
}

#[derive(Clone, Copy)]
enum ByteOrder {
    Little,
    Big,
}

/// Tells the encoding by the byte-order mark, or else by the zeros that wide text has beside its
/// first letter.
fn detect(start: &[u8]) -> Encoding {
    match start {
        [0xff, 0xfe, 0, 0, ..] | [1..=0xff, 0, 0, 0, ..] => Encoding::Utf32(ByteOrder::Little),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0xff, ..] => Encoding::Utf32(ByteOrder::Big),
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => Encoding::Utf16(ByteOrder::Little),
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => Encoding::Utf16(ByteOrder::Big),
        _ => Encoding::Bytes,
    }
}

/// Whether [`detect`] has enough to go on. Two ordinary bytes rule out every wide encoding.
fn is_enough_to_detect(start: &[u8]) -> bool {
    start.len() >= 4 || matches!(start, [1..=0xfd, 1..=0xfd, ..])
}

/// The text of a whole file, with a plain newline after each line. Bytes that are not UTF-8 are
/// taken for Windows' western code page.
pub fn decode_file(bytes: &[u8]) -> Result<String> {
    let (mut decoder, mut decoded) = (Decoder::default(), Vec::new());
    decoder.decode(bytes, &mut decoded)?;
    decoder.decode(&[], &mut decoded)?;

    let text = match str::from_utf8(&decoded) {
        Ok(text) => text.into(),
        Err(_) => encoding_rs::WINDOWS_1252.decode(&decoded).0,
    };
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Takes a script in pieces, which may end in the middle of a character.
#[derive(Default)]
pub struct Decoder {
    /// The script's encoding, or `None` until enough bytes have arrived to detect it.
    encoding: Option<Encoding>,
    undecoded: Vec<u8>,
}

impl Decoder {
    /// Takes the next piece, and appends its whole characters to `text`. An empty piece is the end.
    pub fn decode(&mut self, piece: &[u8], text: &mut Vec<u8>) -> Result<()> {
        let has_ended = piece.is_empty();
        self.undecoded.extend_from_slice(piece);
        if self.encoding.is_none() && (has_ended || is_enough_to_detect(&self.undecoded)) {
            self.encoding = Some(detect(&self.undecoded));
        }

        let (decoded, name) = match self.encoding {
            None => return Ok(()),
            Some(Encoding::Bytes) => {
                text.append(&mut self.undecoded);
                return Ok(());
            }
            Some(Encoding::Utf16(order)) => (self.take_utf16(order), "UTF-16"),
            Some(Encoding::Utf32(order)) => (self.take_utf32(order), "UTF-32"),
        };

        let is_cut_short = has_ended && !self.undecoded.is_empty();
        match decoded {
            Some(decoded) if !is_cut_short => text.extend(decoded.bytes()),
            _ => bail!(Fault::BrokenText { name }),
        }
        Ok(())
    }

    /// Takes the whole characters that are waiting. `None` if they are not valid.
    fn take_utf16(&mut self, order: ByteOrder) -> Option<String> {
        let mut units = Vec::new();
        for bytes in self.undecoded.as_chunks().0 {
            units.push(match order {
                ByteOrder::Little => u16::from_le_bytes(*bytes),
                ByteOrder::Big => u16::from_be_bytes(*bytes),
            });
        }

        // The other half of a surrogate pair may be on its way.
        units.pop_if(|last| (0xd800..0xdc00).contains(last));
        self.undecoded.drain(..2 * units.len());
        String::from_utf16(&units).ok()
    }

    /// Decodes the whole UTF-32 characters that are waiting. `None` if they are not valid.
    fn take_utf32(&mut self, order: ByteOrder) -> Option<String> {
        let mut decoded = String::new();
        let (units, left_over) = self.undecoded.as_chunks();
        for bytes in units {
            decoded.push(char::from_u32(match order {
                ByteOrder::Little => u32::from_le_bytes(*bytes),
                ByteOrder::Big => u32::from_be_bytes(*bytes),
            })?);
        }

        self.undecoded = left_over.to_vec();
        Some(decoded)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Decodes a script that arrives one byte at a time.
    fn decoded(script: &[u8]) -> Result<String> {
        let mut decoder = Decoder::default();
        let mut text = Vec::new();
        for piece in script.chunks(1) {
            decoder.decode(piece, &mut text)?;
        }
        decoder.decode(&[], &mut text)?;
        Ok(String::from_utf8(text).unwrap())
    }

    #[test]
    fn every_encoding_is_read_with_or_without_its_mark() {
        for text in ["ls é𝄞\n", "\u{feff}ls é𝄞\n", "a"] {
            let scripts: [Vec<u8>; 5] = [
                text.into(),
                text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
                text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect(),
            ];
            for script in scripts {
                assert_eq!(decoded(&script).unwrap(), text, "{script:x?}");
            }
        }
    }

    #[test]
    fn broken_wide_text_is_refused() {
        let complaint = |script| decoded(script).unwrap_err().to_string();
        assert_eq!(complaint(b"l\0s\0x"), "is not valid UTF-16");
        assert_eq!(complaint(b"l\0\x00\xd8"), "is not valid UTF-16");
        assert_eq!(complaint(b"l\0\0\0\xff\xff\xff\xff"), "is not valid UTF-32");
    }
}
