//! Editing and repairing the open disk's partition table.

use std::ops::Range;

use super::Job;
use crate::base::numbers::overlap;
use crate::base::{Advice, Result, text};
use crate::disk::DiskEdit;
use crate::disk::draft::{Draft, Settings};
use crate::disk::partition::Table;
use crate::session::image::{Image, Place, Reopen, Selector};

errors! {
    enum Fault {
        Invalid NoTable [Advice::See { command: "scan", shows: "any file systems that it has" }]
            => "the disk has no partition table that can be read; `mkdisk` makes a disk with one";
        Invalid OverFileSystem { format: &'static str }
            => "that would overlap the open {format}, which is in no partition";
        Invalid WouldCut { holds: &'static str, length: Option<u64> }
            => "that would cut off part of what the partition holds ({holds}{}); use `resize`, or \
                add --force", length.map(|it| format!(", {}", text::size(it))).unwrap_or_default();
        Invalid Volume => "that is no partition";
    }
}

messages! {
    enum Notice {
        Sound => "the table needs no repair";
        TooShort { format: &'static str, length: u64 }
            => "an older {format} starts there, and has {length} bytes; to use it, give `setpart` that size";
    }
}

pub(super) fn table_of(image: &Image) -> Result<&Table> {
    Ok(image.table.as_ref().ok_or(Fault::NoTable)?)
}

/// Puts a table into an edit. It comes first, so that all which has changed by then is the table.
pub(super) fn store(draft: &Draft, edit: &DiskEdit) -> Result<()> {
    draft.store(edit)?;
    for bytes in edit.new.changed() {
        edit.need(bytes);
    }
    Ok(())
}

/// A number is taken as it is, since `-p` would not take an extended partition's.
fn number_of(image: &Image, selector: &Selector) -> Result<u64> {
    match selector {
        Selector::Number(number) => Ok(*number),
        Selector::Name(_) => match image.place_called(selector)? {
            Place::Partition(partition) => Ok(partition.number.into()),
            Place::WholeDisk | Place::Volume(_) => bail!(Fault::Volume),
        },
    }
}

/// Fails if a file system in no partition is open on some of these bytes.
fn check_clear_of_open(image: &Image, bytes: &Range<u64>) -> Result<()> {
    if let (Some(start), Ok(mounted)) = (image.start(), image.mounted())
        && image.is_open_at(Place::WholeDisk)
        && start.0 != bytes.start
    {
        let is_clear = overlap(bytes, &(start.0..(start + mounted.fs.length()).0)).is_empty();
        ensure!(is_clear, Fault::OverFileSystem { format: mounted.fs.name() });
    }
    Ok(())
}

/// Fails if a partition that had these bytes would lose some of its contents by having the `new`.
fn check_keeps_contents(image: &Image, old: &Range<u64>, new: &Range<u64>) -> Result<()> {
    let Some(partition) = table_of(image)?.usable().find(|it| it.bytes() == *old) else {
        return Ok(());
    };
    let place = Place::Partition(partition);
    let Some(holds) = image.occupant_of(place)? else { return Ok(()) };

    let length = image.open_at(place).ok().flatten().map(|fs| fs.length());
    let end = length.map_or(old.end, |length| old.end.min(old.start.saturating_add(length)));
    ensure!(new.start == old.start && new.end >= end, Fault::WouldCut { holds, length });
    Ok(())
}

impl Job<'_> {
    fn edit_table<T>(
        &mut self,
        change: impl FnOnce(&mut Draft, &Image, &DiskEdit) -> Result<T>,
    ) -> Result<T> {
        let edit = self.session.begin_disk_edit()?;
        let image = self.session.image()?;
        let mut draft = Draft::of(&*edit, table_of(image)?)?;
        let result = change(&mut draft, image, &edit)?;
        self.finish_table(draft, &edit).and(Ok(result))
    }

    fn finish_table(&mut self, draft: Draft, edit: &DiskEdit) -> Result<()> {
        store(&draft, edit)?;
        self.finish(edit, Reopen::Same)?;
        draft.notices.into_iter().for_each(|notice| self.observer.note(notice));
        Ok(())
    }

    /// Returns the new partition's number.
    pub fn add_partition(&mut self, settings: &Settings) -> Result<u32> {
        let environment = self.session.environment.clone();
        let number = self.edit_table(|draft, image, _| {
            let number = draft.add(settings, &environment.clock)?;
            check_clear_of_open(image, &draft.entry(number.into())?.bytes)?;
            Ok(number)
        })?;

        let image = self.session.image()?;
        if let Some(new) = table_of(image)?.usable().find(|it| it.number == number)
            && let Ok(Some(fs)) = image.open_at(Place::Partition(new))
            && fs.length() > new.length
        {
            self.observer.note(Notice::TooShort { format: fs.name(), length: fs.length() }.into());
        }
        Ok(number)
    }

    pub fn change_partition(
        &mut self,
        which: &Selector,
        settings: &Settings,
        force: bool,
    ) -> Result<()> {
        self.edit_table(|draft, image, edit| {
            let number = number_of(image, which)?;
            let old = draft.entry(number)?.bytes.clone();
            draft.change(number, settings)?;

            let new = &draft.entry(number)?.bytes;
            if *new != old {
                check_clear_of_open(image, new)?;
                if !force {
                    check_keeps_contents(image, &old, new)?;
                }
                edit.need(old);
            }
            Ok(())
        })
    }

    pub fn remove_partition(&mut self, which: &Selector) -> Result<()> {
        self.edit_table(|draft, image, edit| {
            let number = number_of(image, which)?;
            edit.need(draft.entry(number)?.bytes.clone());
            draft.remove(number)
        })
    }

    pub fn repair_table(&mut self) -> Result<()> {
        let edit = self.session.begin_disk_edit()?;
        let draft = Draft::repaired(&*edit, table_of(self.session.image()?)?)?;
        if draft.notices.is_empty() {
            self.observer.note(Notice::Sound.into());
            return Ok(());
        }
        self.finish_table(draft, &edit)
    }
}
