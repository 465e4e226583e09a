//! Giving a copy its original's attributes. This comes last, as filling a file changes its times.

use super::TreeBuilder;
use super::notices::Notice;
use crate::base::{Error, InodeNo, Result};
use crate::fs::{ACCESS_ACL, Attributes, DEFAULT_ACL, ExtendedAttributes, Inode};

/// The mode, owner and times of a file in the image.
pub fn attributes_of(original: &Inode) -> Attributes {
    let Inode { mode, uid, gid, accessed, modified, .. } = *original;
    Attributes { mode, uid, gid, accessed, modified }
}

/// Whether an extended attribute is an ACL, and so goes with the mode.
pub fn is_acl(name: &[u8]) -> bool {
    name == ACCESS_ACL || name == DEFAULT_ACL
}

impl TreeBuilder<'_> {
    /// Sets the mode, the owner and the times. The user is told if a time does not fit.
    pub fn set_attributes(&mut self, copy: InodeNo, attributes: &Attributes) -> Result<()> {
        // In a format without subdirectories, the root has no inode to keep attributes in.
        let fs = &self.files.fs;
        if copy == fs.root() && !fs.rules().kinds.subdirectories {
            return Ok(());
        }

        fs.as_change()?.set_attributes(copy, attributes)?;
        let given = attributes.modified.map(|time| time.seconds);
        if self.files.time_stored_instead(copy, given)?.is_some() {
            self.note_once(Notice::TimeOutOfRange { format: fs.name() });
        }
        Ok(())
    }

    /// Sets the extended attributes that the format can keep. This must come after the contents and
    /// the owner, since a change to either takes a file's capabilities away.
    pub fn set_extended(&mut self, copy: InodeNo, all: &ExtendedAttributes) -> Result<()> {
        for (name, value) in all {
            match self.files.fs.as_change()?.set_extended_attribute(copy, name, value) {
                Err(why @ (Error::Invalid(_) | Error::Limit(_) | Error::Unsupported(_))) => {
                    self.note_once(Notice::AttributeLeftOut { name: name.clone(), why });
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }
}
