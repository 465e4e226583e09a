//! Following quotes and backslashes a byte at a time, in text that is not taken apart into words.

/// How a byte is quoted. The marks that open and close a quotation count as inside it.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Quoted {
    #[default]
    Not,
    Doubly,
    /// In single quotes, or after a backslash.
    Wholly,
}

/// How the next byte will be quoted, by the rules of sh.
#[derive(Clone, Copy, Default)]
pub struct Quoting {
    open: Quoted,
    pub is_after_backslash: bool,
}

impl Quoting {
    /// Takes the next byte, and says how it is quoted.
    pub fn take(&mut self, byte: u8) -> Quoted {
        if std::mem::take(&mut self.is_after_backslash) {
            return Quoted::Wholly;
        }

        let before = self.open;
        match (before, byte) {
            (Quoted::Not | Quoted::Doubly, b'\\') => self.is_after_backslash = true,
            (Quoted::Not, b'"') => self.open = Quoted::Doubly,
            (Quoted::Not, b'\'') => self.open = Quoted::Wholly,
            (Quoted::Doubly, b'"') | (Quoted::Wholly, b'\'') => self.open = Quoted::Not,
            _ => {}
        }
        if before == Quoted::Not { self.open } else { before }
    }
}
