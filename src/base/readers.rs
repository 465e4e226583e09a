//! Who may read the files that we make: a copy or a journal is no more readable than its image.

/// The bits of a mode that let the owner, and everyone else, read and write.
pub const OWNER_BITS: u16 = 0o600;
const OTHER_BITS: u16 = 0o006;

/// Who may use the files that something is copied from, and so who may use the copy.
#[derive(Clone, Copy)]
pub struct Readers {
    pub mode: u16,
    /// The group that the mode's middle bits are for.
    pub group: Option<u32>,
}

impl Readers {
    /// For a file that is not a copy of anything.
    pub const ANYONE: Readers = Readers { mode: 0o666, group: None };

    /// Those who are among both sets of readers.
    pub fn and(self, other: Readers) -> Readers {
        let group = self.group.or(other.group);
        Readers { mode: self.mode & other.mode_in_group(group), group }
    }

    /// The widest mode for a copy that belongs to `group`. Any other group than the source's gets
    /// no more than everyone else.
    pub fn mode_in_group(self, group: Option<u32>) -> u16 {
        if self.group.is_none() || self.group == group {
            return self.mode;
        }
        self.mode & (OWNER_BITS | OTHER_BITS | (self.mode & OTHER_BITS) << 3)
    }
}
