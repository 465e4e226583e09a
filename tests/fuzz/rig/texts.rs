//! Changing a text as a person might get it wrong. Most such texts still parse, and so reach the
//! code behind the parser.

const NUMBERS: [&str; 16] = [
    "0",
    "1",
    "2",
    "3",
    "7",
    "32",
    "63",
    "64",
    "255",
    "4096",
    "65536",
    "-1",
    "0x7fffffff",
    "0xffffffffff",
    "0x7fffffffffffffff",
    "0xffffffffffffffff",
];

fn is_in_word(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || *byte == b'_'
}

/// Each five bytes pick a line, and say what to do with it. New lines come from `others`.
pub fn mutate(text: &[u8], others: &[Vec<u8>], patches: &[u8]) -> Vec<u8> {
    let lines_of = |text: &[u8]| -> Vec<Vec<u8>> {
        let lines = text.split(|byte| *byte == b'\n');
        lines.filter(|line| !line.is_empty() && !line.starts_with(b"# ")).map(Vec::from).collect()
    };
    let mut lines = lines_of(text);
    let words: Vec<&[u8]> =
        text.split(|byte| !is_in_word(byte)).filter(|w| !w.is_empty()).collect();

    // Nearly every text with many more mistakes fails on the first.
    for &[line, place, action, low, high] in patches.as_chunks().0.iter().take(3) {
        let (index, value) = (usize::from(line) % lines.len(), usize::from(low));
        let mut pieces: Vec<&[u8]> =
            lines[index].chunk_by(|a, b| is_in_word(a) && is_in_word(b)).collect();
        let numbers: Vec<usize> =
            (0..pieces.len()).filter(|at| pieces[*at][0].is_ascii_digit()).collect();
        let place = usize::from(place) % pieces.len().max(1);
        let (byte, own) = ([low], low.to_string());

        match action % 8 {
            _ if pieces.is_empty() => continue,
            0..=2 if !numbers.is_empty() => {
                let number = if high < 128 { NUMBERS[value % NUMBERS.len()] } else { &own };
                pieces[numbers[place % numbers.len()]] = number.as_bytes();
            }
            0..=3 => pieces.clear(),
            4 => pieces[place] = words[(value << 8 | usize::from(high)) % words.len()],
            5 => pieces[place] = &byte,
            _ => {
                let other = lines_of(&others[usize::from(high) % others.len()]);
                lines.insert(index, other[value % other.len()].clone());
                continue;
            }
        }
        lines[index] = pieces.concat();
    }
    lines.join(&b'\n')
}
