//! Reading the records of free space: the table of chains, and the bitmaps.

use super::super::fields::{self, Member};
use super::super::layout::*;
use super::super::source::Section;
use super::{Reader, bounded, expression, needed_place, words};
use crate::base::record::Field;
use crate::base::{BitStyle, Result};

/// Each order of bits: whether it counts from the top, and in words of how many bytes.
const ORDERS: [(&str, (bool, usize)); 8] = [
    ("lsb", (false, 1)),
    ("msb", (true, 1)),
    ("lsb16", (false, 2)),
    ("msb16", (true, 2)),
    ("lsb32", (false, 4)),
    ("msb32", (true, 4)),
    ("lsb64", (false, 8)),
    ("msb64", (true, 8)),
];

/// Each `bit_order` with its style, for a bitmap in which a set bit means "used".
pub fn bit_orders(is_big_endian: bool) -> [(&'static str, BitStyle); 8] {
    ORDERS.map(|(name, (from_top, word))| {
        // The top of a big-endian word is in its first byte, and that of another in its last.
        let reversed_word = if from_top == is_big_endian { 1 } else { word };
        (name, BitStyle { set_means_free: false, reverses_bits: from_top, reversed_word })
    })
}

impl Reader<'_> {
    pub(super) fn table(self, map: &Map) -> Result<Option<Table>> {
        let is_chain = matches!(map.kind, MapKind::Chain);
        let Some(section) = self.top.section("table")? else {
            ensure!(!is_chain, self.top.lacks("a [table] section, since its files are chains"));
            return Ok(None);
        };
        if !is_chain {
            self.top.forbid(
                "table",
                "[table] is for chains; give [map] a `first`, or leave this out",
            )?;
        }

        let item = section.need("type", "the type of one entry, such as type = \"u16\"")?;
        let entry = self.dialect.integer(item.text()?).map_err(|mistake| item.fail(mistake))?;
        ensure!(
            entry.field.width().is_power_of_two(),
            item.clash("an entry has 8, 16, 32 or 64 bits")
        );
        let field = Field { name: "entry", meaning: "the next pointer of a chain", ..entry.field };

        let last = section.need("last", "the value that ends a chain, such as last = 0xffff")?;
        ensure!(!last.each().is_empty(), last.clash("give at least one value that ends a chain"));
        let last = bounded(last.each())?.into_iter().map(|item| self.names.expression(item));
        let called = words(section, "called", "FAT")?;
        Ok(Some(Table {
            called,
            with_article: format!("the {called}").leak(),
            place: needed_place(section, self.names)?,
            entry: Member { field, ..entry },
            free: expression(section, "free", self.names)?,
            last: last.collect::<Result<_>>()?,
            reserved: expression(section, "reserved", self.names)?,
            first_block: expression(section, "first_block", self.names)?,
        }))
    }

    /// `key` is "block_bitmap" or "inode_bitmap".
    pub(super) fn bitmap(self, key: &str, home: &Home) -> Result<Option<Bitmap>> {
        let Some(section) = self.top.section(key)? else { return Ok(None) };
        let is_of_blocks = key == "block_bitmap";
        if !is_of_blocks && !matches!(home, Home::Table(_)) {
            self.top
                .forbid(key, "only inodes in a table have a bitmap of their own; leave this out")?;
        }

        let (called, first) = match is_of_blocks {
            true => ("block bitmap", "first_block"),
            false => ("inode bitmap", "first_inode"),
        };
        let called = words(section, "called", called)?;
        let style = section.choice("bit_order", &bit_orders(self.dialect.is_big_endian))?;
        let used = section.read("used", |item| item.integer_in(0..=1))?;
        Ok(Some(Bitmap {
            called,
            with_article: format!("the {called}").leak(),
            home: self.bitmap_home(section, home)?,
            style: BitStyle { set_means_free: used == Some(0), ..style },
            first: expression(section, first, self.names)?,
            marks_before_data: section.choice("before_data", &[("used", true), ("free", false)])?,
            marks_past_end: section.choice("past_end", &[("free", false), ("used", true)])?,
        }))
    }

    fn bitmap_home(self, section: Section, home: &Home) -> Result<BitmapHome> {
        const ONE_HOME: &str = "a bitmap is at a `block` or `byte`, in a `field` of the superblock, or in an `inode`; keep one";

        if let Some(item) = section.get("field") {
            section.forbid("block byte blocks inode", ONE_HOME)?;
            let member = fields::named(self.names.superblock, item.text()?);
            return Ok(BitmapHome::InSuperblock(
                member.map_err(|mistake| item.fail(mistake))?.field,
            ));
        }
        if let Some(item) = section.get("inode") {
            section.forbid("block byte blocks", ONE_HOME)?;
            ensure!(
                !matches!(home, Home::Entries),
                item.clash("this layout has no inodes; give the bitmap a `block`")
            );
            return Ok(BitmapHome::File(self.names.expression(item)?));
        }
        Ok(BitmapHome::Region(needed_place(section, self.names)?))
    }
}
