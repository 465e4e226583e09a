//! The TOML of a description, as sections and items that know their lines.

use std::ops::{Range, RangeInclusive};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::mistakes::{Mistake, nearest, suggest};
use crate::base::{Error, Result, text};

/// The keys of a record that describes a file: an inode, or an entry where there are no inodes.
pub const FILE_KEYS: &str = "called size in_use signature links mode uid gid accessed modified \
                             changed created always";
const RECORD_KEYS: &str = "bytes fields stride straddle file directory symlink device new";
const BITMAP_KEYS: &str = "block byte blocks field inode used bit_order past_end called";

/// Each section, with all its keys. The first is the top of the file.
pub const SECTIONS: &[(&str, &[&str])] = &[
    ("", &["version name title byte_order block_size block_count requires"]),
    ("define", &[]),
    ("header", &["bytes fields signature"]),
    ("superblock", &["block byte fields signature label always"]),
    ("data", &["block byte blocks"]),
    ("reserved", &[]),
    ("inode", &["in block byte count blocks first lowest", RECORD_KEYS, FILE_KEYS]),
    (
        "map",
        &[
            "direct indirect double triple quadruple per_block pointer_type start length first",
            "block byte none holds holes past_size",
        ],
    ),
    ("table", &["block byte blocks type free last reserved first_block called"]),
    ("block_bitmap", &[BITMAP_KEYS, "first_block before_data"]),
    ("inode_bitmap", &[BITMAP_KEYS, "first_inode"]),
    ("entry", &["name name_length inode unused end", RECORD_KEYS, FILE_KEYS]),
    ("directory", &["nested dots dots_in_root length size grows slots compact links"]),
    ("root", &["inode entry chain region"]),
    ("mkfs", &["bytes block_size inodes partition_type superblock"]),
];

/// The keys that a section can have. The top of the file has the other sections too.
fn keys_of(section: &str) -> Vec<&'static str> {
    let mut keys = Vec::new();
    for (name, lists) in SECTIONS {
        if *name == section {
            keys.extend(lists.iter().flat_map(|list| list.split_whitespace()));
        } else if section.is_empty() {
            keys.push(name);
        }
    }
    keys
}

pub struct Source<'a> {
    text: &'a str,
    /// Where each line ends.
    newlines: Vec<usize>,
    top: DeTable<'a>,
}

impl<'a> Source<'a> {
    pub fn parse(text: &'a str) -> Result<Source<'a>> {
        let newlines = memchr::memchr_iter(b'\n', text.as_bytes()).collect();
        let mut source = Source { text, newlines, top: DeTable::default() };
        match DeTable::parse(text) {
            Ok(top) => source.top = top.into_inner(),
            Err(error) => return Err(source.not_toml(&error)),
        }
        Ok(source)
    }

    fn not_toml(&self, error: &toml::de::Error) -> Error {
        let line = self.line_of(error.span().map_or(0, |span| span.start));
        let written = self.text.lines().nth(line - 1).unwrap_or_default();
        let hint = if written.contains(['“', '”', '‘', '’']) {
            "; replace its curly quotes with straight ones"
        } else if written.chars().any(|letter| letter.is_whitespace() && !letter.is_ascii()) {
            "; replace its special spaces with plain ones"
        } else if written.contains("//") {
            "; outside `fields`, a comment starts with #"
        } else if error.message().contains("duplicate") {
            "; keep one of the two"
        } else if written.contains('=') {
            "; all but a plain number, true and false goes in quotes, as in count = \"inodes + 1\""
        } else {
            "; a layout is TOML, with lines of `key = value` under each `[section]`"
        };
        let cause = text::escape(error.message().trim_end().as_bytes()).into_owned();
        Mistake::NotToml { cause, hint }.on_line(line)
    }

    fn line_of(&self, byte: usize) -> usize {
        1 + self.newlines.partition_point(|newline| *newline < byte)
    }

    pub fn top(&self) -> Section<'_> {
        Section { source: self, name: "", table: &self.top, line: 1 }
    }
}

#[derive(Clone, Copy)]
pub struct Section<'a> {
    source: &'a Source<'a>,
    name: &'a str,
    table: &'a DeTable<'a>,
    pub line: usize,
}

impl<'a> Section<'a> {
    fn title(&self) -> String {
        if self.name.is_empty() { "the layout".to_owned() } else { format!("[{}]", self.name) }
    }

    /// Its items, in the order in which they are written.
    pub fn items(self) -> impl Iterator<Item = Item<'a>> {
        self.table.iter().map(move |(key, value)| Item::new(self.source, key.get_ref(), value))
    }

    pub fn get(self, key: &str) -> Option<Item<'a>> {
        self.items().find(|item| item.key == key)
    }

    /// An item that must be there. `what` says how to write it.
    pub fn need(self, key: &str, what: &'static str) -> Result<Item<'a>> {
        self.get(key).ok_or_else(|| self.lacks(what))
    }

    pub fn lacks(self, what: &'static str) -> Error {
        Mistake::Missing { section: self.title(), what }.on_line(self.line)
    }

    /// Reads an item, if it is there.
    pub fn read<T>(self, key: &str, read: impl FnOnce(Item<'a>) -> Result<T>) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    pub fn flag(self, key: &str, usual: bool) -> Result<bool> {
        Ok(self.read(key, Item::flag)?.unwrap_or(usual))
    }

    /// The meaning of the word that an item holds. Without the item, it is the first meaning.
    pub fn choice<T: Copy>(self, key: &str, choices: &[(&str, T)]) -> Result<T> {
        let Some(item) = self.get(key) else { return Ok(choices[0].1) };
        let word = item.text()?;
        let known: Vec<&str> = choices.iter().map(|(known, _)| *known).collect();
        match known.iter().position(|known| *known == word) {
            Some(index) => Ok(choices[index].1),
            None => {
                let (key, found, hint) = (key.to_owned(), word.to_owned(), suggest(word, &known));
                Err(item.fail(Mistake::NotAChoice { key, found, hint }))
            }
        }
    }

    /// One of the [`SECTIONS`], if the file has it.
    pub fn section(self, name: &str) -> Result<Option<Section<'a>>> {
        self.read(name, |item| item.section()?.with_own_keys())
    }

    /// Fails if it has a key that its row of [`SECTIONS`] lacks.
    pub fn with_own_keys(self) -> Result<Section<'a>> {
        let keys = keys_of(self.name);
        if keys.is_empty() { Ok(self) } else { self.with_only(&keys) }
    }

    pub fn with_only(self, keys: &[&str]) -> Result<Section<'a>> {
        let Some(item) = self.items().find(|item| !keys.contains(&item.key)) else {
            return Ok(self);
        };
        let home = SECTIONS.iter().find(|(name, _)| keys_of(name).contains(&item.key));
        let hint = match home {
            Some(("", _)) => "it belongs at the top of the file, before any [section]".to_owned(),
            Some((name, _)) if nearest(item.key, keys).is_none() => {
                format!("[{name}] has one, or {}", suggest(item.key, keys))
            }
            _ => suggest(item.key, keys),
        };
        Err(item.fail(Mistake::UnknownKey {
            key: item.key.to_owned(),
            section: self.title(),
            hint,
        }))
    }

    /// Fails if it has one of these keys, for this reason.
    pub fn forbid(self, keys: &str, why: &'static str) -> Result<()> {
        match keys.split_whitespace().find_map(|key| self.get(key)) {
            Some(item) => Err(item.clash(why)),
            None => Ok(()),
        }
    }
}

/// A key with its value.
#[derive(Clone, Copy)]
pub struct Item<'a> {
    source: &'a Source<'a>,
    pub key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
    pub line: usize,
}

impl<'a> Item<'a> {
    fn new(source: &'a Source<'a>, key: &'a str, value: &'a Spanned<DeValue<'a>>) -> Item<'a> {
        Item { source, key, value, line: source.line_of(value.span().start) }
    }

    /// Its key, safe to print.
    pub fn name(self) -> String {
        text::escape(self.key.as_bytes()).into_owned()
    }

    pub fn fail(self, mistake: Mistake) -> Error {
        mistake.on_line(self.line)
    }

    pub fn clash(self, why: &'static str) -> Error {
        self.fail(Mistake::Clash { why })
    }

    fn is_not(self, wanted: &'static str) -> Error {
        let found = self.value.get_ref().type_str();
        self.fail(Mistake::WrongType { key: self.name(), wanted, found })
    }

    fn written(self) -> &'a str {
        let Range { start, end } = self.value.span();
        self.source.text.get(start..end).unwrap_or_default()
    }

    fn flag(self) -> Result<bool> {
        self.value.get_ref().as_bool().ok_or_else(|| self.is_not("true or false, without quotes"))
    }

    pub fn section(self) -> Result<Section<'a>> {
        let table = self.value.get_ref().as_table();
        let table = table.ok_or_else(|| self.is_not("a [section], or a table in { }"))?;
        ensure!(!self.key.contains(text::is_unsafe), self.has_control());
        Ok(Section { source: self.source, name: self.key, table, line: self.line })
    }

    fn has_control(self) -> Error {
        self.fail(Mistake::ControlCharacter { key: self.name() })
    }

    /// The lines of a text, each with its number in the file. Tabs become spaces.
    pub fn lines(self) -> Result<Vec<(usize, String)>> {
        let whole = self.value.get_ref().as_str().ok_or_else(|| self.is_not("text in quotes"))?;
        // TOML drops a newline that follows the opening quotes.
        let first = self.line + usize::from(self.written().get(3..4) == Some("\n"));

        let mut lines = Vec::new();
        for (number, line) in (first..).zip(whole.replace('\t', " ").lines()) {
            ensure!(!line.contains(text::is_unsafe), Item { line: number, ..self }.has_control());
            lines.push((number, line.to_owned()));
        }
        Ok(lines)
    }

    /// A text of one line, which is safe to print.
    pub fn text(self) -> Result<&'a str> {
        let text = self.value.get_ref().as_str().ok_or_else(|| self.is_not("text in quotes"))?;
        ensure!(!text.contains(text::is_unsafe), self.has_control());
        Ok(text)
    }

    pub fn integer(self) -> Result<i128> {
        let integer = self.value.get_ref().as_integer();
        let integer = integer.ok_or_else(|| self.is_not("a whole number, without quotes"))?;
        i128::from_str_radix(integer.as_str(), integer.radix()).map_err(|_| self.is_not("smaller"))
    }

    pub fn integer_in(self, range: RangeInclusive<u64>) -> Result<u64> {
        let (found, (least, most)) = (self.integer()?, range.clone().into_inner());
        match u64::try_from(found) {
            Ok(number) if range.contains(&number) => Ok(number),
            _ => Err(self.fail(Mistake::OutOfRange { key: self.name(), found, least, most })),
        }
    }

    /// The text of an expression, which may be a bare number.
    pub fn expression(self) -> Result<String> {
        match self.value.get_ref() {
            DeValue::Integer(_) => Ok(self.written().trim_start_matches('+').to_owned()),
            DeValue::String(_) => {
                let lines: Vec<String> = self.lines()?.into_iter().map(|(_, line)| line).collect();
                Ok(lines.join(" ").trim().to_owned())
            }
            _ => Err(self.is_not("a number, or an expression in quotes")),
        }
    }

    /// The elements of an array, or else the item itself.
    pub fn each(self) -> Vec<Item<'a>> {
        match self.value.get_ref().as_array() {
            Some(all) => all.iter().map(|value| Item::new(self.source, self.key, value)).collect(),
            None => vec![self],
        }
    }
}
