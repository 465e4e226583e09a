//! The options that a format takes. Each is declared once, by the format that reads it, and the
//! command line, `mount` and `mkfs` all accept it as `-o KEY=VALUE`.

use std::collections::BTreeMap;

use crate::base::{Result, text};

errors! {
    enum Fault {
        Limit Fixed { key: &'static str, value: u64, format: &'static str }
            => "--{key} is always {value} on {format}";
    }
}

/// When an option applies.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum When {
    Opening,
    Making,
    Both,
}

pub struct FormatOption {
    pub key: &'static str,
    /// What to call its value in help.
    pub value_name: &'static str,
    /// The usual values, for completion.
    pub choices: &'static [&'static str],
    pub is_number: bool,
    pub help: &'static str,
    pub when: When,
    /// It may also be spelt `--KEY VALUE`.
    pub has_flag: bool,
    /// Giving it says which format is meant, as `-t` does.
    pub selects_format: bool,
}

impl FormatOption {
    /// A number that can be given as `--KEY N`.
    pub const fn number(key: &'static str, when: When, help: &'static str) -> FormatOption {
        FormatOption {
            key,
            value_name: "N",
            choices: &[],
            is_number: true,
            help,
            when,
            has_flag: true,
            selects_format: false,
        }
    }

    pub fn applies(&self, when: When) -> bool {
        self.when == when || self.when == When::Both
    }
}

pub const BLOCK_SIZE: FormatOption = FormatOption::number(
    "block-size",
    When::Making,
    "bytes in a block, where the format has a choice",
);
pub const BLOCKS: FormatOption =
    FormatOption::number("blocks", When::Making, "this many blocks, as the format counts them");
pub const INODES: FormatOption =
    FormatOption::number("inodes", When::Making, "at least this many inodes");
pub const INODE_SIZE: FormatOption = FormatOption::number(
    "inode-size",
    When::Making,
    "bytes in an inode, where the format has a choice",
);

/// The options that every format takes.
pub const GEOMETRY: &[FormatOption] = &[BLOCK_SIZE, BLOCKS, INODES, INODE_SIZE];

/// The values that the user gave, by key. A later one overrides an earlier one.
#[derive(Clone, Default)]
pub struct Settings {
    values: Vec<(&'static str, Vec<u8>)>,
    /// Whether to open the file system despite a bad superblock checksum. Later reads follow the
    /// volume's own setting.
    pub ignore_checksums: bool,
}

impl Settings {
    pub fn set(&mut self, option: &FormatOption, value: &[u8]) -> Result<()> {
        if option.is_number {
            text::parse_number(value)?;
        }
        self.values.push((option.key, value.to_vec()));
        Ok(())
    }

    /// These settings, with the `earlier` ones for whatever they leave open.
    pub fn or(&self, earlier: &Settings) -> Settings {
        Settings {
            values: [&earlier.values[..], &self.values].concat(),
            ignore_checksums: self.ignore_checksums || earlier.ignore_checksums,
        }
    }

    /// The settings as `KEY=VALUE` text, sorted by key so that equal settings give equal bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let values: BTreeMap<_, _> = self.values.iter().map(|(key, value)| (*key, value)).collect();
        values
            .iter()
            .flat_map(|(key, value)| [b" ", key.as_bytes(), b"=", value].concat())
            .collect()
    }

    pub fn keys(&self) -> impl Iterator<Item = &'static str> {
        self.values.iter().map(|(key, _)| *key)
    }

    pub fn text(&self, option: &FormatOption) -> Option<&[u8]> {
        let (_, value) = self.values.iter().rfind(|(key, _)| *key == option.key)?;
        Some(value)
    }

    pub fn number(&self, option: &FormatOption) -> Result<Option<u64>> {
        self.text(option).map(text::parse_number).transpose()
    }

    /// Fails if an option asks for anything but the one value that `format` can have.
    pub fn require(&self, format: &'static str, fixed: &[(FormatOption, u64)]) -> Result<()> {
        for (option, value) in fixed {
            let agrees = self.number(option)?.is_none_or(|given| given == *value);
            ensure!(agrees, Fault::Fixed { key: option.key, value: *value, format });
        }
        Ok(())
    }
}
