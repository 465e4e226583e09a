//! The text in which LVM describes a volume group: `key = value` and `name { ... }`, where a value
//! is a number, a string in quotes, or a list of those in square brackets.

use crate::base::Result;

/// LVM's own sections go five deep.
const DEEPEST: usize = 16;
const LONGEST_WORD: usize = 255;

errors! {
    enum Fault {
        Corrupt Syntax { at: usize } => "its text makes no sense at byte {at}";
        Corrupt TooDeep => "its text nests more than {DEEPEST} deep";
        Corrupt Lacks { section: String, key: &'static str } => "{section} has no valid {key}";
    }
}

pub enum Value {
    Number(u64),
    /// Also a negative number or a fraction, which nothing that we use can be.
    Text(Vec<u8>),
    List(Vec<Value>),
}

/// What stands between a pair of braces.
#[derive(Default)]
pub struct Section {
    /// Letters, digits and `+_.-` only, and so safe to print.
    pub name: String,
    values: Vec<(String, Value)>,
    pub sections: Vec<Section>,
}

impl Section {
    fn value(&self, key: &str) -> Option<&Value> {
        self.values.iter().find(|(name, _)| name == key).map(|(_, value)| value)
    }

    pub fn number(&self, key: &'static str) -> Result<u64> {
        match self.value(key) {
            Some(Value::Number(number)) => Ok(*number),
            _ => bail!(Fault::Lacks { section: self.name.clone(), key }),
        }
    }

    pub fn text(&self, key: &'static str) -> Result<&[u8]> {
        match self.value(key) {
            Some(Value::Text(text)) => Ok(text),
            _ => bail!(Fault::Lacks { section: self.name.clone(), key }),
        }
    }

    /// Empty if there is no such list.
    pub fn list(&self, key: &str) -> &[Value] {
        match self.value(key) {
            Some(Value::List(list)) => list,
            _ => &[],
        }
    }

    /// Whether its `status` or `flags` list has this word.
    pub fn has_status(&self, word: &str) -> bool {
        let is_word = |item: &Value| matches!(item, Value::Text(text) if text == word.as_bytes());
        self.list("status").iter().chain(self.list("flags")).any(is_word)
    }

    /// The sections inside the one that has this name.
    pub fn sections_in(&self, name: &str) -> &[Section] {
        let section = self.sections.iter().find(|section| section.name == name);
        section.map_or(&[], |section| &section.sections)
    }
}

/// The whole text, as a section with no name.
pub fn parse(text: &[u8]) -> Result<Section> {
    Parser { text, at: 0 }.section(String::new(), 0)
}

struct Parser<'a> {
    text: &'a [u8],
    at: usize,
}

impl<'a> Parser<'a> {
    fn section(&mut self, name: String, depth: usize) -> Result<Section> {
        ensure!(depth <= DEEPEST, Fault::TooDeep);
        let mut section = Section { name, ..Section::default() };
        loop {
            let has_ended = if depth == 0 { self.peek().is_none() } else { self.accept(b'}') };
            if has_ended {
                return Ok(section);
            }

            let key = self.word()?;
            if self.accept(b'{') {
                section.sections.push(self.section(key, depth + 1)?);
            } else {
                ensure!(self.accept(b'='), Fault::Syntax { at: self.at });
                section.values.push((key, self.value()?));
            }
        }
    }

    fn value(&mut self) -> Result<Value> {
        if !self.accept(b'[') {
            return self.single_value();
        }
        let mut list = Vec::new();
        while !self.accept(b']') {
            list.push(self.single_value()?);
            self.accept(b',');
        }
        Ok(Value::List(list))
    }

    fn single_value(&mut self) -> Result<Value> {
        if !self.accept(b'"') {
            let word = self.word()?;
            return Ok(word.parse().map_or_else(|_| Value::Text(word.into()), Value::Number));
        }

        let mut string = Vec::new();
        loop {
            match self.next_byte()? {
                b'"' => return Ok(Value::Text(string)),
                b'\\' => string.push(self.next_byte()?),
                byte => string.push(byte),
            }
        }
    }

    fn word(&mut self) -> Result<String> {
        self.peek();
        let word = self.take_while(|byte| byte.is_ascii_alphanumeric() || b"+_.-".contains(&byte));
        ensure!((1..=LONGEST_WORD).contains(&word.len()), Fault::Syntax { at: self.at });
        Ok(String::from_utf8_lossy(word).into_owned())
    }

    /// Passes over spaces and comments, and gives the byte that follows them.
    fn peek(&mut self) -> Option<u8> {
        loop {
            self.take_while(|byte| byte.is_ascii_whitespace());
            match self.text.get(self.at) {
                Some(b'#') => self.take_while(|byte| byte != b'\n'),
                other => return other.copied(),
            };
        }
    }

    /// Passes over this mark if it comes next.
    fn accept(&mut self, mark: u8) -> bool {
        let is_next = self.peek() == Some(mark);
        if is_next {
            self.at += 1;
        }
        is_next
    }

    fn next_byte(&mut self) -> Result<u8> {
        let Some(byte) = self.text.get(self.at) else { bail!(Fault::Syntax { at: self.at }) };
        self.at += 1;
        Ok(*byte)
    }

    fn take_while(&mut self, wanted: impl Fn(u8) -> bool) -> &'a [u8] {
        let rest = &self.text[self.at..];
        let length = rest.iter().take_while(|byte| wanted(**byte)).count();
        self.at += length;
        &rest[..length]
    }
}
