//! How a command's options and operands are declared.

/// What a word stands for, so that it can be completed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operand {
    /// A path in the image.
    Path,
    /// A directory in the image.
    Directory,
    /// A path on the host.
    Host,
    /// As in `get` and `put`, where only the line's end tells which.
    PathOrHost,
    /// The name of a command.
    Command,
    /// One of these words.
    Choice(&'static [&'static str]),
    /// The name of a lesson.
    Lesson,
    /// A partition or a logical volume, by its number or a name.
    Partition,
    /// A user of the image.
    User,
    /// A group of the image.
    Group,
    /// `USER:GROUP`.
    Owner,
    /// A field of the open format's inodes.
    InodeField,
    /// Something that cannot be completed, such as a number.
    Other,
}

/// The value that an option takes.
#[derive(Clone, Copy)]
pub struct FlagValue {
    /// What help calls it, such as "N".
    pub name: &'static str,
    pub kind: Operand,
}

/// An option. Two flags with the same long name are two spellings of one option.
#[derive(Clone, Copy)]
pub struct Flag {
    pub short: Option<char>,
    pub long: &'static str,
    pub value: Option<FlagValue>,
    pub help: &'static str,
    /// Whether the command's first operand is left out when this is given.
    pub replaces_operand: bool,
}

impl Flag {
    /// An option with a letter and a long name, such as `-w` and `--write`.
    pub const fn new(short: char, long: &'static str, help: &'static str) -> Flag {
        Flag { short: Some(short), long, value: None, help, replaces_operand: false }
    }

    /// An option with only a long name.
    pub const fn long(long: &'static str, help: &'static str) -> Flag {
        Flag { short: None, long, value: None, help, replaces_operand: false }
    }

    /// Makes the option take a value, which help calls `name`.
    pub const fn value(self, name: &'static str, kind: Operand) -> Flag {
        Flag { value: Some(FlagValue { name, kind }), ..self }
    }

    /// Makes the option stand for the command's first operand.
    pub const fn in_place_of_operand(self) -> Flag {
        Flag { replaces_operand: true, ..self }
    }

    /// Makes the option take a number.
    pub const fn number(self) -> Flag {
        self.value("N", Operand::Other)
    }
}
