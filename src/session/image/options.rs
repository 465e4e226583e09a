//! What the user can say about how an image is opened.

use crate::fs::registry::{Format, OpenOptions};
use crate::volume::Mode;

#[derive(Clone, Copy)]
pub struct MountOptions {
    pub mode: Mode,
    pub partition: Option<u64>,
    pub offset: Option<u64>,
    pub format: Option<&'static Format>,
    pub follow_backing: bool,
    pub open: OpenOptions,
}

impl MountOptions {
    pub fn in_mode(mode: Mode) -> MountOptions {
        MountOptions {
            mode,
            partition: None,
            offset: None,
            format: None,
            follow_backing: false,
            open: OpenOptions::default(),
        }
    }

    /// Whether they say what the file system is, so that it need not be recognised.
    pub fn forces_format(&self) -> bool {
        self.format.is_some() || self.open.superblock.is_some()
    }

    /// These options, with the `earlier` ones for whatever they leave open.
    pub fn or(self, earlier: &MountOptions) -> MountOptions {
        let same_place = self.partition.is_none() && self.offset.is_none();
        let follow_backing = self.follow_backing || earlier.follow_backing;
        if !same_place {
            return MountOptions { follow_backing, ..self };
        }
        let open = OpenOptions {
            superblock: self.open.superblock.or(earlier.open.superblock),
            bitmap_blocks: self.open.bitmap_blocks.or(earlier.open.bitmap_blocks),
            again: false,
        };
        MountOptions {
            mode: self.mode,
            format: self.format.or(earlier.format),
            follow_backing,
            open,
            ..*earlier
        }
    }
}
