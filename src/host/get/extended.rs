//! The extended attributes and ACLs of a copy on the host, for `--preserve-all`.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::faults::{Fault, Notice};
use crate::base::Result;
use crate::fs::{ACCESS_ACL, DEFAULT_ACL, ExtendedAttributes};
use crate::host::platform;

/// The prefix of the attributes that mark an image being written. No copy may get one
/// from an image.
const OUR_OWN: &[u8] = b"user.fsdive.";

/// The first attribute that could not be set, on any of a command's threads.
pub type FirstRefusal = Arc<OnceLock<Notice>>;

/// The extended attributes that one copy is to get.
pub struct Extended {
    all: ExtendedAttributes,
    is_directory: bool,
    refusal: FirstRefusal,
}

impl Extended {
    pub fn new(mut all: ExtendedAttributes, is_directory: bool, refusal: FirstRefusal) -> Extended {
        // Set the access ACL last: it changes the mode, which may then forbid setting the others.
        all.sort_by_key(|(name, _)| name == ACCESS_ACL);
        Extended { all, is_directory, refusal }
    }

    /// The bytes in all the names and values.
    pub fn size(&self) -> usize {
        self.all.iter().map(|(name, value)| name.len() + value.len()).sum()
    }

    /// Sets the attributes on `path`, in place of any ACL that it inherited from its directory.
    pub fn apply(&self, path: &Path) {
        let _ = platform::remove_attribute_at(path, ACCESS_ACL);
        if self.is_directory {
            let _ = platform::remove_attribute_at(path, DEFAULT_ACL);
        }

        for (name, value) in &self.all {
            if let Err(why) = set(path, name, value) {
                self.refusal.get_or_init(|| Notice::AttributeLeftOut { name: name.clone(), why });
            }
        }
    }
}

fn set(path: &Path, name: &[u8], value: &[u8]) -> Result<()> {
    ensure!(!name.starts_with(OUR_OWN), Fault::OurOwnAttribute);
    Ok(platform::set_attribute_at(path, name, value)?)
}
