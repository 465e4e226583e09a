//! Making sense of a directory's slots, one after another: which are pieces of a long name, and
//! which entry each name belongs to.

use super::codepage::CodePage;
use super::layout::*;
use super::name::{self, LONGEST, Record, ShortName, UNITS_IN_PIECE};
use crate::fs::{EntryState, FileType};

const MOST_PIECES: usize = LONGEST.div_ceil(UNITS_IN_PIECE);

pub fn is_piece(record: &[u8]) -> bool {
    entry::ATTRIBUTES.get(record) & 0x3f == LONG_NAME
}

pub fn state_of(record: &[u8]) -> EntryState {
    match record[0] {
        END_OF_DIRECTORY => EntryState::Unused,
        _ if is_piece(record) => EntryState::Piece,
        DELETED => EntryState::Deleted,
        _ if entry::ATTRIBUTES.get(record) & LABEL != 0 => EntryState::Label,
        _ => EntryState::Live,
    }
}

pub fn kind_of(record: &[u8]) -> FileType {
    let is_directory = entry::ATTRIBUTES.get(record) & DIRECTORY != 0;
    if is_directory { FileType::Directory } else { FileType::File }
}

/// Is given each slot in turn, and remembers the pieces since the last entry.
pub struct NameReader {
    page: CodePage,
    pieces: Vec<Record>,
    name: Vec<u8>,
}

impl NameReader {
    pub fn new(page: CodePage) -> NameReader {
        NameReader { page, pieces: Vec::new(), name: Vec::new() }
    }

    /// The name in the next slot, and how many of the slots just before it are pieces of that.
    /// A piece has a name of its own, its 13 letters, only if those are `wanted`.
    pub fn read(&mut self, record: &Record, wants_pieces: bool) -> (&[u8], usize) {
        self.name.clear();
        let short = ShortName::of(record);
        let count = match state_of(record) {
            EntryState::Piece => {
                if self.pieces.len() == MOST_PIECES {
                    self.pieces.remove(0);
                }
                self.pieces.push(*record);
                if wants_pieces {
                    name::push_long_name(&[*record], &mut self.name);
                }
                return (&self.name, 0);
            }
            EntryState::Live => self.live_pieces(short),
            EntryState::Deleted => self.deleted_pieces(short),
            EntryState::Label => {
                self.page.push_text(&short.unescaped(), false, &mut self.name);
                0
            }
            EntryState::Unused => 0,
        };

        name::push_long_name(&self.pieces[self.pieces.len() - count..], &mut self.name);
        if self.name.is_empty() && record[0] != END_OF_DIRECTORY {
            short.push_text(entry::CASE.get(record), self.page, &mut self.name);
        }
        self.pieces.clear();
        (&self.name, count)
    }

    /// Going back from the entry, pieces count from 1 up to the one that is marked as the last.
    fn live_pieces(&self, short: ShortName) -> usize {
        let checksum = u64::from(short.checksum());
        for (count, record) in (1..).zip(self.pieces.iter().rev()) {
            let order = piece::ORDER.get(record);
            if piece::CHECKSUM.get(record) != checksum || order & !LAST_PIECE != count as u64 {
                break;
            }
            if order & LAST_PIECE != 0 {
                return count;
            }
        }
        0
    }

    /// Deleting overwrote each piece's order and the entry's first letter. The pieces are believed
    /// if the first letter of the name in them makes the checksum right.
    fn deleted_pieces(&self, mut short: ShortName) -> usize {
        let Some(nearest) = self.pieces.last() else { return 0 };
        let checksum = piece::CHECKSUM.get(nearest);

        let mut start = Vec::new();
        name::push_long_name(&[*nearest], &mut start);
        let (guess, _) = name::shorten(&String::from_utf8_lossy(&start), self.page);
        // Another system may have had another code page, and put `_` for the letter.
        let fits = [guess.0[0], b'_'].into_iter().any(|letter| {
            short.0[0] = letter;
            u64::from(short.checksum()) == checksum
        });

        let is_its =
            |record: &&Record| record[0] == DELETED && piece::CHECKSUM.get(*record) == checksum;
        if fits { self.pieces.iter().rev().take_while(is_its).count() } else { 0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LONG: &str = "A name of two pieces.txt";

    fn name_after(damage: impl Fn(&mut Vec<Record>)) -> String {
        let short = ShortName(*b"ANAMEO~1TXT");
        let mut records = name::pieces(LONG, short);
        records.push([0; ENTRY_SIZE]);
        records[2][..11].copy_from_slice(&short.0);
        damage(&mut records);

        let mut reader = NameReader::new(CodePage::US);
        let names = records.iter().map(|record| reader.read(record, false).0.to_vec());
        String::from_utf8(names.collect::<Vec<_>>().pop().unwrap()).unwrap()
    }

    #[test]
    fn pieces_count_only_with_the_right_order_and_checksum() {
        assert_eq!(name_after(|_| ()), LONG);
        assert_eq!(name_after(|records| records.swap(0, 1)), "ANAMEO~1.TXT");
        assert_eq!(name_after(|records| records[0][13] ^= 1), "ANAMEO~1.TXT");
        assert_eq!(name_after(|records| _ = records.remove(0)), "ANAMEO~1.TXT");
    }

    #[test]
    fn a_deleted_entry_gets_its_first_letter_from_its_long_name() {
        let delete =
            |records: &mut Vec<Record>| records.iter_mut().for_each(|slot| slot[0] = DELETED);
        assert_eq!(name_after(delete), LONG);
        assert_eq!(name_after(|records| records[2][0] = DELETED), "_NAMEO~1.TXT");
    }
}
