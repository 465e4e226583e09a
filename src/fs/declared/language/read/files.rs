//! Reading the record that describes a file, and its map.

use super::super::expression::{Names, Variable};
use super::super::fields::{LARGEST_RECORD, Member};
use super::super::layout::*;
use super::super::mistakes::Mistake;
use super::super::source::{Item, Section};
use super::{
    FIELDS, Reader, assignments, expression, in_hex, number, numbers, place, shown, words,
};
use crate::base::record::{Encoding, Show};
use crate::base::text::capitalised;
use crate::base::{Result, Words};
use crate::fs::FileType;
use crate::fs::common::blockmap::Shape;

const KINDS: [(&str, FileType); 4] = [
    ("directory", FileType::Directory),
    ("symlink", FileType::Symlink),
    ("device", FileType::Char),
    ("file", FileType::File),
];
/// The keys of a tree's pointers. Each has one more block of pointers before the data.
const LEVELS: [&str; 5] = ["direct", "indirect", "double", "triple", "quadruple"];

/// All that `[inode]` says, or `[entry]` where there are no inodes.
pub struct Files {
    pub home: Home,
    pub file: FileRecord,
    pub members: Vec<Member>,
    pub words: Words,
}

fn stamp(item: Item, members: &[Member]) -> Result<Stamp> {
    let parts = numbers(item, members)?;
    match parts.len() {
        1 => Ok(Stamp::Seconds(parts[0])),
        6 => Ok(Stamp::Calendar(parts)),
        _ => Err(item.clash("a time is one field of seconds, or a list of six numbers: year, month, day, hour, minute and second")),
    }
}

/// What to call a file's record, in each place where the views name it.
fn words_for(noun: &'static str) -> Words {
    let plural = noun.strip_suffix('y').map_or(format!("{noun}s"), |stem| format!("{stem}ies"));
    let counts = [&*capitalised(&plural).leak(), format!("Free {plural}").leak()];
    Words { inode: noun, heading: capitalised(noun).leak(), counts, ..Words::UNIX }
}

impl Reader<'_> {
    /// The fields of an inode or an entry, and how many bytes it has.
    pub(super) fn members(self, section: Section) -> Result<(Vec<Member>, usize)> {
        let item = section.need("bytes", "the size of one record, such as bytes = 64")?;
        let bytes = item.integer_in(1..=LARGEST_RECORD)? as usize;
        Ok((self.dialect.fields(section.need("fields", FIELDS)?, bytes)?, bytes))
    }

    pub(super) fn row(
        self,
        section: Section,
        own: Names,
        bytes: usize,
        shows: &[(&str, Show)],
    ) -> Result<Row> {
        let mut kinds = Vec::new();
        for (key, kind) in KINDS {
            kinds.extend(expression(section, key, own)?.map(|test| (kind, test)));
        }
        Ok(Row {
            bytes,
            fields: shown(own.own, shows),
            stride: expression(section, "stride", self.names)?,
            may_straddle: section.flag("straddle", true)?,
            kinds,
        })
    }

    pub(super) fn files(self) -> Result<Files> {
        let (section, home, noun) = match (self.top.section("inode")?, self.top.section("entry")?) {
            (Some(section), _) => (section, self.home(section)?, "inode"),
            (None, Some(section)) => (section, Home::Entries, "entry"),
            (None, None) => {
                return Err(self
                    .top
                    .lacks("an [inode] section, or an [entry] that describes its file"));
            }
        };
        let (members, bytes) = self.members(section)?;
        let file = self.file_record(section, &members, bytes)?;
        Ok(Files { home, file, members, words: words_for(words(section, "called", noun)?) })
    }

    fn home(self, section: Section) -> Result<Home> {
        let read = |key| expression(section, key, self.names);
        let place = place(section, self.names)?;
        let numbering = Numbering {
            place,
            first: read("first")?,
            count: read("count")?,
            lowest: read("lowest")?,
        };

        if section.choice("in", &[("table", false), ("blocks", true)])? {
            let why = "with in = \"blocks\", any block can be an inode; leave this out";
            section.forbid("count blocks stride straddle lowest", why)?;
            return Ok(Home::Blocks(numbering));
        }
        let start = "`block = …` or `byte = …` for the start of its table, or in = \"blocks\"";
        ensure!(numbering.place.is_given(), section.lacks(start));
        let length = "`count = …` or `blocks = …`, to say how long its table is";
        ensure!(
            numbering.count.is_some() || numbering.place.blocks.is_some(),
            section.lacks(length)
        );
        Ok(Home::Table(numbering))
    }

    fn file_record(self, section: Section, members: &[Member], bytes: usize) -> Result<FileRecord> {
        let own = Names { own: members, variables: &[Variable::InodeNumber], ..self.names };
        let variables = &[Variable::InodeNumber, Variable::DataBlocks, Variable::AllBlocks];
        let field = |key| section.read(key, |item| number(item, members));
        let time = |key| section.read(key, |item| stamp(item, members));

        let size = section
            .need("size", "the field with a file's length in bytes, such as size = \"size\"")?;
        let (signature, mode) = (expression(section, "signature", own)?, field("mode")?);
        let times = [time("accessed")?, time("modified")?, time("changed")?, time("created")?];

        let mut shows = in_hex(signature.as_ref());
        shows.extend(mode.map(|mode| (mode.field.name, Show::Octal)));
        for stamp in &times {
            if let Some(Stamp::Seconds(member)) = stamp {
                shows.push((member.field.name, Show::Time));
            }
        }

        let [accessed, modified, changed, created] = times;
        Ok(FileRecord {
            row: self.row(section, own, bytes, &shows)?,
            size: number(size, members)?,
            in_use: expression(section, "in_use", own)?,
            signature,
            links: field("links")?,
            mode,
            uid: field("uid")?,
            gid: field("gid")?,
            accessed,
            modified,
            changed,
            created,
            always: assignments(section, "always", Names { variables, ..own })?,
            new: assignments(section, "new", own)?,
        })
    }

    pub(super) fn map(self, members: &[Member]) -> Result<Map> {
        const ONE_KIND: &str = "a map has pointers (`direct`, `indirect` …), extents (`start`) or a chain (`first`); keep one kind";

        let section = self.top.section("map")?;
        let section = section
            .ok_or_else(|| self.top.lacks("a [map] section, to say where a file's blocks are"))?;
        let tree_keys = "direct indirect double triple quadruple per_block pointer_type holes";
        let (kind, pointers) = if let Some(item) = section.get("first") {
            section.forbid(&format!("{tree_keys} start length"), ONE_KIND)?;
            (MapKind::Chain, vec![number(item, members)?])
        } else if let Some(item) = section.get("start") {
            section.forbid(tree_keys, ONE_KIND)?;
            extents(section, item, members)?
        } else {
            section.forbid("length", ONE_KIND)?;
            self.tree(section, members)?
        };

        let mut by_place = pointers.clone();
        by_place.sort_by_key(|pointer| pointer.field.offset);
        if let Some(pair) = by_place.windows(2).find(|pair| pair[0].overlaps(&pair[1])) {
            bail!(Mistake::UsedTwice { name: pair[1].name() }.on_line(section.line));
        }

        Ok(Map {
            kind,
            pointers,
            target: place(section, Names { variables: &[Variable::Pointer], ..self.names })?,
            none: expression(section, "none", self.names)?,
            holds: expression(section, "holds", Names { own: members, ..self.names })?,
            is_clear_past_size: section
                .choice("past_size", &[("anything", false), ("none", true)])?,
            has_holes: section.flag("holes", false)?,
        })
    }

    fn tree(self, section: Section, members: &[Member]) -> Result<(MapKind, Vec<Member>)> {
        let (mut pointers, mut levels) = (Vec::new(), Vec::new());
        for (level, key) in (0..).zip(LEVELS) {
            pointers.extend(section.read(key, |item| numbers(item, members))?.unwrap_or_default());
            levels.resize(pointers.len(), level);
        }
        let Some(last) = pointers.last() else {
            return Err(section.lacks("`direct` or `indirect` for pointers, `start` for an extent, or `first` for a chain"));
        };

        let in_blocks = section.read("pointer_type", |item| {
            self.dialect.integer(item.text()?).map_err(|mistake| item.fail(mistake))
        })?;
        let width = in_blocks.unwrap_or(*last).field.width();
        let pointer =
            if self.dialect.is_big_endian { Encoding::Be(width) } else { Encoding::Le(width) };
        let shape = Shape { name: pointers[0].field.name, levels: levels.leak(), pointer };
        Ok((
            MapKind::Tree { shape, per_block: expression(section, "per_block", self.names)? },
            pointers,
        ))
    }
}

fn extents(section: Section, item: Item, members: &[Member]) -> Result<(MapKind, Vec<Member>)> {
    let starts = numbers(item, members)?;
    let lengths = section.read("length", |item| numbers(item, members))?.unwrap_or_default();
    let is_paired = lengths.len() == starts.len() || starts.len() == 1 && lengths.is_empty();
    ensure!(
        is_paired && !starts.is_empty(),
        item.clash("each `start` needs a `length`, in blocks; only a lone extent can do without")
    );
    Ok((MapKind::Extents { lengths }, starts))
}
