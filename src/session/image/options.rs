//! What the user can say about how an image is opened.

use crate::base::host_file::Access;
use crate::base::text;
use crate::fs::{Format, Settings, registry};
use crate::volume::Mode;

/// What `-p` was given.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selector {
    /// A partition, numbered as Linux does.
    Number(u64),
    /// A logical volume, a GPT name or a label.
    Name(Vec<u8>),
}

impl Selector {
    /// Whatever reads as a number is one.
    pub fn from_typed(typed: &[u8]) -> Selector {
        text::parse_number(typed).map_or_else(|_| Selector::Name(typed.to_vec()), Selector::Number)
    }
}

#[derive(Clone)]
pub struct MountOptions {
    pub mode: Mode,
    pub partition: Option<Selector>,
    pub offset: Option<u64>,
    pub format: Option<&'static Format>,
    /// Which disk of an archive, by number or name.
    pub disk: Option<Vec<u8>>,
    pub follow_backing: bool,
    pub settings: Settings,
}

impl MountOptions {
    pub fn in_mode(mode: Mode) -> MountOptions {
        MountOptions {
            mode,
            partition: None,
            offset: None,
            format: None,
            disk: None,
            follow_backing: false,
            settings: Settings::default(),
        }
    }

    /// What the image's file is opened for. Scratch changes never reach it.
    pub fn access(&self) -> Access {
        if self.mode == Mode::Write { Access::Write } else { Access::Read }
    }

    /// The format that they name, or that one of the settings implies. It need not be recognised.
    pub fn forced_format(&self) -> Option<&'static Format> {
        self.format.or(registry::selected_by(&self.settings))
    }

    /// These options, with the `earlier` ones for whatever they leave open.
    pub fn or(self, earlier: &MountOptions) -> MountOptions {
        let same_place = self.partition.is_none() && self.offset.is_none();
        let follow_backing = self.follow_backing || earlier.follow_backing;
        let disk = self.disk.clone().or(earlier.disk.clone());
        if !same_place || disk != earlier.disk {
            return MountOptions { follow_backing, disk, ..self };
        }
        MountOptions {
            mode: self.mode,
            partition: earlier.partition.clone(),
            format: self.format.or(earlier.format),
            disk,
            follow_backing,
            settings: self.settings.or(&earlier.settings),
            ..*earlier
        }
    }
}
