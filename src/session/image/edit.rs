//! Changing the disk as a whole: its table, its size, or all of a partition.
//!
//! Afterwards the disk is opened afresh, as a new [`Image`]. That keeps the old one with its
//! history, so `undo` goes back through the new image's changes, then this one, then the old.

use std::rc::Rc;

use rangemap::RangeSet;

use super::carry::Carried;
use super::contents::Probe;
use super::{Image, MountOptions, Mounted, Selector, detect};
use crate::base::{Advice, Message, Result, text};
use crate::disk::{DiskEdit, Reversal};
use crate::fs::{Format, Settings};
use crate::volume::Mode;

/// `undo` takes back at most so many changes to the whole disk.
const MOST_EDITS: usize = 100;

errors! {
    enum Fault {
        ReadOnly OpenReadOnly [Advice::OpenWritable] => "the image is open read-only";
        Limit Ended { label: String }
            => "nothing more to undo: the history ends at `{label}`, which overwrote more than {} \
                or was followed by a recovery", text::size(Reversal::MOST_BYTES);
    }
}

/// Is told how many bytes have been written, and of how many.
pub type Progress<'a> = &'a mut dyn FnMut(u64, u64);

/// The image before a change to the whole disk.
pub(super) struct Earlier {
    image: Image,
    /// The command, as the user typed it.
    label: String,
    way_back: WayBack,
    /// The bytes of the disk that this image, or one before it, needs.
    needed: RangeSet<u64>,
}

enum WayBack {
    /// In scratch mode, the disk has not been touched.
    Nothing,
    By(Reversal),
    Lost,
}

/// Which file system is open after the change.
pub enum Reopen {
    /// The one that was, if it is still there.
    Same,
    Partition {
        number: u32,
        format: Option<&'static Format>,
        settings: Settings,
    },
}

impl Image {
    /// Fails unless the disk may be changed.
    pub fn check_editable(&self) -> Result<()> {
        ensure!(self.mode != Mode::ReadOnly, Fault::OpenReadOnly);
        Ok(())
    }

    /// Starts a change. In write mode, all earlier ones must be in the image.
    pub(in crate::session) fn begin_edit(&self) -> Result<Rc<DiskEdit>> {
        self.check_editable()?;
        let disk = if self.mode == Mode::Write { self.disk.device() } else { self.disk_bytes() };
        let edit = DiskEdit::new(disk, &self.environment);

        for bytes in self.table.iter().flat_map(|table| &table.own_bytes) {
            edit.need(bytes.clone());
        }
        for bytes in self.earlier.iter().flat_map(|earlier| earlier.needed.iter()) {
            edit.need(bytes.clone());
        }
        // A logical volume's blocks are in a partition that is needed whole if it is touched.
        if let Ok(Mounted { volume, start, mapping: None, .. }) = &self.mounted
            && volume.has_history()
        {
            let (size, end) = (volume.block_size(), volume.blocks_present());
            for blocks in volume.kept_blocks() {
                edit.need(
                    start.0 + blocks.start.min(end) * size..start.0 + blocks.end.min(end) * size,
                );
            }
        }
        Ok(Rc::new(edit))
    }

    /// How to open the edited disk.
    pub(in crate::session) fn options_after(
        &self,
        edit: &DiskEdit,
        reopen: Reopen,
    ) -> Result<MountOptions> {
        let plain = MountOptions {
            disk: self.options.disk.clone(),
            follow_backing: self.options.follow_backing,
            ..MountOptions::in_mode(self.mode)
        };
        if let Reopen::Partition { number, format, settings } = reopen {
            let partition = Some(Selector::Number(number.into()));
            return Ok(MountOptions { partition, format, settings, ..plain });
        }
        let (Some(old), None) = (&self.partition, self.options.offset) else {
            let is_kept = self.mounted.is_ok() || self.options.offset.is_some();
            let volume =
                self.logical_volume.as_ref().map(|it| Selector::Name(it.name.clone().into()));
            let partition = volume.or(self.options.partition.clone());
            return Ok(if is_kept {
                MountOptions { partition, ..self.options.clone() }
            } else {
                plain
            });
        };

        let table =
            detect::read_table(&Probe { disk: edit.new.clone(), environment: &self.environment })?;
        let same = table.iter().flat_map(|table| table.usable()).find(|new| new.start == old.start);
        Ok(same.map_or(plain, |new| {
            let partition = Some(Selector::Number(new.number.into()));
            MountOptions { partition, ..self.options.clone() }
        }))
    }

    /// The disk as the edit would leave it, for a last look.
    pub(in crate::session) fn try_edit(
        &self,
        edit: &DiskEdit,
        options: &MountOptions,
    ) -> Result<Image> {
        let carried = match self.mode {
            Mode::Write => Carried::to_read(edit.new.clone()),
            _ => self.carry(edit.new.clone())?,
        };
        self.another_on(Some(carried), options)
    }

    pub(in crate::session) fn another_on(
        &self,
        carried: Option<Carried>,
        options: &MountOptions,
    ) -> Result<Image> {
        let (disk, name) = (self.disk.clone(), self.name.clone());
        let mut image = Image::on(disk, carried, name, options, &self.environment, Vec::new())?;
        image.write_back.clone_from(&self.write_back);
        Ok(image)
    }

    /// Takes over from the image that an edit was made to. `reversal` is what landing it gave.
    pub(in crate::session) fn follow(
        &mut self,
        mut image: Image,
        edit: &DiskEdit,
        reversal: Option<Reversal>,
        label: &str,
    ) {
        let has_recovered = self.settle();
        let way_back = match reversal {
            _ if self.mode != Mode::Write => WayBack::Nothing,
            Some(reversal) if !has_recovered => WayBack::By(reversal),
            _ => WayBack::Lost,
        };

        let mut needed = RangeSet::new();
        match way_back {
            WayBack::Lost => image.earlier = None,
            WayBack::By(_) => needed = edit.still_needed(),
            WayBack::Nothing => {}
        }
        if let (WayBack::By(_), Ok(Mounted { volume, start, mapping, .. })) =
            (&way_back, &self.mounted)
        {
            let size = volume.block_size();
            let inside = needed.iter().filter(|bytes| bytes.end > start.0 && mapping.is_none());
            volume.follow_disk_edit(inside.map(|bytes| {
                bytes.start.saturating_sub(start.0) / size..(bytes.end - start.0).div_ceil(size)
            }));
        }

        image.forget_edits_beyond(MOST_EDITS - 1);
        self.earlier = Some(Box::new(Earlier { image, label: label.to_owned(), way_back, needed }));
    }

    /// Does what opening does to a file system that is to be changed. One that cannot be is left
    /// closed. Returns whether that has changed any block.
    fn settle(&mut self) -> bool {
        let recovered = self.recover();
        let is_changed = self.mounted.as_ref().is_ok_and(|it| it.volume.has_overlay());
        self.limit_growth();
        if let Err(why) = recovered.and_then(|()| self.start_writing()) {
            self.notices.push(Message::from(why.clone()));
            self.mounted = Err(why);
        }
        is_changed
    }

    fn forget_edits_beyond(&mut self, count: usize) {
        match &mut self.earlier {
            Some(earlier) if count > 0 => earlier.image.forget_edits_beyond(count - 1),
            too_old => *too_old = None,
        }
    }

    /// The change to the whole disk that is the latest change of all, if one is.
    pub fn latest_edit(&self) -> Option<&str> {
        let has_later = self.mounted.as_ref().is_ok_and(|mounted| mounted.volume.has_history());
        self.earlier.as_ref().filter(|_| !has_later).map(|earlier| earlier.label.as_str())
    }

    /// Takes that change back, and becomes the image that it was made to.
    pub(in crate::session) fn undo_edit(&mut self, progress: Progress) -> Result<()> {
        match self.earlier.as_deref() {
            Some(Earlier { way_back: WayBack::Lost, label, .. }) => {
                bail!(Fault::Ended { label: label.clone() })
            }
            Some(Earlier { way_back: WayBack::By(reversal), .. }) => {
                reversal.land(&self.environment, progress)?
            }
            _ => {}
        }
        if let Some(earlier) = self.earlier.take() {
            *self = earlier.image;
        }
        Ok(())
    }

    /// Whether the disk is as large as it is for good, as a block device is.
    pub fn has_fixed_size(&self) -> bool {
        let is_device = self.disk.own_file().is_some_and(|file| file.is_device());
        self.mode == Mode::Write && is_device
    }

    pub fn disk_size(&self) -> u64 {
        self.disk_bytes().size()
    }
}
