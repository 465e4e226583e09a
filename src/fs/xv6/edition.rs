//! The four layouts that xv6 has had over the years.

use super::faults::Fault;
use super::layout::{riscv, superblock};
use crate::base::Result;
use crate::base::record::Field;
use crate::fs::settings::When;
use crate::fs::{FormatOption, Settings};

pub const LAYOUT: FormatOption = FormatOption {
    key: "layout",
    value_name: "NAME",
    choices: &["riscv", "x86", "log-at-end", "no-log"],
    is_number: false,
    help: "xv6's layout: riscv, x86, log-at-end or no-log",
    when: When::Both,
    has_flag: false,
    selects_format: true,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Edition {
    /// A magic number, and then as on x86.
    Riscv,
    /// The log comes first, and the superblock says where each area starts.
    X86,
    LogAtEnd,
    NoLog,
}

impl Edition {
    const ALL: [Edition; 4] = [Edition::Riscv, Edition::X86, Edition::LogAtEnd, Edition::NoLog];

    /// The one that the user asked for, if any.
    pub fn chosen(settings: &Settings) -> Result<Option<Edition>> {
        let Some(name) = settings.text(&LAYOUT) else { return Ok(None) };
        match Edition::ALL.into_iter().find(|edition| edition.name().as_bytes() == name) {
            Some(edition) => Ok(Some(edition)),
            None => bail!(Fault::NoSuchLayout { name: name.to_vec() }),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Edition::Riscv => "riscv",
            Edition::X86 => "x86",
            Edition::LogAtEnd => "log-at-end",
            Edition::NoLog => "no-log",
        }
    }

    pub fn usual_block_size(self) -> u64 {
        if self == Edition::Riscv { 1024 } else { 512 }
    }

    /// Whether the superblock says where the log, the inodes and the bitmap start.
    pub fn has_starts(self) -> bool {
        matches!(self, Edition::Riscv | Edition::X86)
    }

    /// A field of the x86 superblock, at the place that it has in this one.
    pub fn place(self, field: Field) -> Field {
        let shift = if self == Edition::Riscv { riscv::MAGIC.width() } else { 0 };
        Field { offset: field.offset + shift, ..field }
    }

    pub fn superblock_fields(self) -> Vec<Field> {
        let words = match self {
            Edition::NoLog => &superblock::FIELDS[..3],
            Edition::LogAtEnd => &superblock::FIELDS[..4],
            Edition::X86 | Edition::Riscv => superblock::FIELDS,
        };
        let mut fields = if self == Edition::Riscv { vec![riscv::MAGIC] } else { Vec::new() };
        fields.extend(words.iter().map(|field| self.place(*field)));
        fields
    }
}
