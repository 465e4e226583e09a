//! Giving a copy the extended attributes of its original, for `cp` and `put`.

use crate::base::{Error, InodeNo, Observer, Result, text};
use crate::fs::ExtendedAttributes;
use crate::session::Files;

messages! {
    enum Notice {
        LeftOut { name: Vec<u8>, why: Error }
            => "left out the attribute {}, and any others that cannot be kept: {why}",
                text::quoted(name);
    }
}

/// Sets the attributes of one command's copies. The user is told once if some cannot be kept.
#[derive(Default)]
pub struct AttributeCarrier {
    has_noted: bool,
}

impl AttributeCarrier {
    /// This must come after the contents and the owner, since a change to either takes a file's
    /// capabilities away.
    pub fn carry(
        &mut self,
        files: &Files,
        all: &ExtendedAttributes,
        copy: InodeNo,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        for (name, value) in all {
            match files.fs.set_extended_attribute(copy, name, value) {
                Err(why @ (Error::Invalid(_) | Error::Limit(_) | Error::Unsupported(_))) => {
                    if !self.has_noted {
                        self.has_noted = true;
                        observer.note(Notice::LeftOut { name: name.clone(), why }.into());
                    }
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }
}
