//! Names that Windows cannot hold, such as `libc6:amd64.list`, `aux.c` or `why?`.
//!
//! As in WSL and Cygwin, each byte that is in the way gets a stand-in: the private-use character
//! U+F000 plus that byte.

const FIRST_STAND_IN: u32 = 0xf000;
const RESERVED: &str = "\\:*?\"<>|";
const DEVICES: [&str; 6] = ["CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"];

fn stand_in(byte: u8) -> char {
    char::from_u32(FIRST_STAND_IN + u32::from(byte)).unwrap_or(char::REPLACEMENT_CHARACTER)
}

/// The name to use on Windows for a plain name from an image.
pub fn with_stand_ins(name: &[u8]) -> String {
    let mut text = String::new();
    for chunk in name.utf8_chunks() {
        for c in chunk.valid().chars() {
            let is_reserved = c < ' ' || RESERVED.contains(c);
            text.push(if is_reserved { stand_in(c as u8) } else { c });
        }
        text.extend(chunk.invalid().iter().copied().map(stand_in));
    }

    // Windows would drop a last dot or space.
    if let Some(&last @ (b'.' | b' ')) = name.last() {
        text.pop();
        text.push(stand_in(last));
    }
    if names_a_device(&text) {
        text.remove(0);
        text.insert(0, stand_in(name[0]));
    }
    text
}

/// Whether Windows takes this for a device, as it does `con` and `COM1.txt`.
fn names_a_device(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or_default().trim_end().to_ascii_uppercase();
    let port = stem.strip_prefix("COM").or_else(|| stem.strip_prefix("LPT"));
    DEVICES.contains(&stem.as_str())
        || port.is_some_and(|rest| rest.chars().count() == 1 && rest.chars().all(char::is_numeric))
}

/// The name that [`with_stand_ins`] made this one from. Any other name stays as it is.
pub fn without_stand_ins(name: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    for c in name.chars() {
        match u32::from(c).checked_sub(FIRST_STAND_IN).map(u8::try_from) {
            Some(Ok(byte)) => bytes.push(byte),
            _ => bytes.extend(c.encode_utf8(&mut [0; 4]).as_bytes()),
        }
    }

    let is_ours = crate::base::host_path::is_plain_name(&bytes) && with_stand_ins(&bytes) == name;
    if is_ours { bytes } else { name.into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_windows_cannot_hold_gets_a_stand_in_and_comes_back() {
        for (name, on_windows) in [
            (&b"notes.txt"[..], "notes.txt"),
            ("caf\u{e9}".as_bytes(), "caf\u{e9}"),
            (b"caf\xe9", "caf\u{f0e9}"),
            (b"a:b?", "a\u{f03a}b\u{f03f}"),
            (b"..\\up", "..\u{f05c}up"),
            (b"two\nlines ", "two\u{f00a}lines\u{f020}"),
            (b"...", "..\u{f02e}"),
            (b"aux.c", "\u{f061}ux.c"),
            (b"COM1 .txt", "\u{f043}OM1 .txt"),
            (b"com10", "com10"),
        ] {
            assert_eq!(with_stand_ins(name), on_windows);
            assert_eq!(without_stand_ins(on_windows), name);
        }
    }

    #[test]
    fn a_host_name_never_turns_into_a_path() {
        for name in ["a\u{f02f}b", ".\u{f02e}", "\u{f02e}", "a\u{f000}", "\u{f041}"] {
            assert_eq!(without_stand_ins(name), name.as_bytes());
        }
    }
}
