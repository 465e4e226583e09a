//! Replacing all that a partition holds: with a new file system, or with a file's bytes.

use std::io::Read;
use std::ops::Range;
use std::rc::Rc;

use rangemap::RangeSet;

use super::{Contents, Job, tables};
use crate::analysis::ownership;
use crate::base::numbers::overlap;
use crate::base::{About, Advice, ByteOffset, MIB, Result, text};
use crate::disk::draft::{Draft, PartitionType, Settings};
use crate::disk::partition::{Partition, Scheme};
use crate::disk::{Compression, Device, DiskEdit, Slice, starts_container};
use crate::fs::{FileSystem, Scan};
use crate::session::image::{Image, Place, Reopen, Selector};
use crate::session::make::Recipe;
use crate::tools::unpack::HostStream;
use crate::volume::Mode;

/// Other file systems and RAIDs keep their signatures within so many bytes of either end.
const EDGE: u64 = MIB;
/// The types of an MBR that say which FAT a partition holds.
const FAT_TYPES: [u8; 6] = [0x01, 0x04, 0x06, 0x0b, 0x0c, 0x0e];

errors! {
    enum Fault {
        Invalid Occupied { number: u32, holds: &'static str } [Advice::Force]
            => "partition {number} holds {holds}";
        Invalid NoPartitions => "the disk has no partitions yet; `mkpart` adds one";
        Unsupported NotAPartition => "only a partition can be filled, and no logical volume";
        Invalid Overlaps { number: u32 } [Advice::ListPartitions]
            => "partition {number} overlaps another, or the table itself";
        Truncated CutOff { number: u32 } => "it ends inside partition {number}";
        Full TooLong { number: u32, length: u64 }
            => "it is longer than partition {number}, which has {length} bytes ({})", text::size(*length);
    }
}

messages! {
    enum Notice {
        Short { rest: u64 } => "the last {} of the partition stay as they were", text::size(*rest);
        Wrapped => "the file looks compressed or in a container, and was copied as it is; `save --raw` unpacks one";
    }
}

/// The partition that is to be filled, if that would touch nothing else.
fn partition_called(image: &Image, selector: &Selector) -> Result<Partition> {
    let table = tables::table_of(image)?;
    ensure!(table.usable().next().is_some(), Fault::NoPartitions);
    let Place::Partition(partition) = image.place_called(selector)? else {
        bail!(Fault::NotAPartition)
    };
    let (number, bytes) = (partition.number, partition.bytes());

    let is_on_table = table.own_bytes.iter().any(|own| !overlap(own, &bytes).is_empty());
    ensure!(!is_on_table && table.sharing(&bytes).count() == 1, Fault::Overlaps { number });
    ensure!(bytes.end <= image.disk_size(), Fault::CutOff { number });
    Ok(partition.clone())
}

/// Gives a partition of an MBR the type for its new FAT, if its type is that of some FAT.
pub(super) fn follow_fat_type(draft: &mut Draft, number: u32, wanted: Option<u8>) -> Result<()> {
    let old = draft.entry(number.into())?.kind.byte;
    if let Some(wanted) =
        wanted.filter(|_| draft.scheme() == Scheme::Mbr && FAT_TYPES.contains(&old))
    {
        let kind = Some(PartitionType::byte(wanted));
        draft.change(number.into(), &Settings { kind, ..Settings::default() })?;
    }
    Ok(())
}

/// Says what a crash must find as it was: whatever may be there, or else just the start, which is
/// what makes the new contents count.
fn protect(image: &Image, partition: &Partition, edit: &DiskEdit) -> Result<()> {
    let (place, bytes) = (Place::Partition(partition), partition.bytes());
    let is_empty = image.is_blank_at(place) && image.occupant_of(place)?.is_none();
    edit.need(if is_empty { bytes.start..bytes.end.min(bytes.start + EDGE) } else { bytes });
    Ok(())
}

/// The bytes of a partition that a new file system does not count on being zeros.
fn unused_bytes(fs: &dyn FileSystem, partition: &Partition) -> Result<Vec<Range<u64>>> {
    let (size, origin) = (fs.volume().block_size(), fs.volume().device().origin());
    let byte = |block: u64| partition.start + (block * size).saturating_add_signed(origin);
    let mut used = RangeSet::new();
    ownership::used_blocks(fs.as_inspect()?, Scan::Trusting, &mut |run, _| {
        used.extend((run.count > 0).then(|| byte(run.start.0)..byte(run.end().0)));
    })?;

    let middle = partition.start + EDGE..partition.bytes().end.saturating_sub(EDGE);
    Ok(if middle.is_empty() { Vec::new() } else { used.gaps(&middle).collect() })
}

impl Job<'_> {
    /// `mkfs -p`. The recipe's size and start are those of the partition.
    pub fn format_partition(
        &mut self,
        which: &Selector,
        mut recipe: Recipe,
        force: bool,
        contents: Option<Contents>,
    ) -> Result<()> {
        let (edit, environment) =
            (self.session.begin_disk_edit()?, self.session.environment.clone());
        let image = self.session.image()?;
        let partition = partition_called(image, which)?;
        let number = partition.number;
        if let Some(holds) = image.occupant_of(Place::Partition(&partition))?.filter(|_| !force) {
            bail!(Fault::Occupied { number, holds });
        }

        (recipe.options.size, recipe.options.start) = (Some(partition.length), partition.start);
        let (plan, _) = recipe.plan()?;
        if let Ok(mut draft) = Draft::of(&*edit, tables::table_of(image)?)
            && draft.scheme() == Scheme::Mbr
            && follow_fat_type(&mut draft, number, plan.partition_type).is_ok()
        {
            tables::store(&draft, &edit)?;
        }
        protect(image, &partition, &edit)?;

        // The maker sees only zeros. Then the free blocks get their old bytes back, to save writing.
        let slice = Slice::new(edit.clone(), ByteOffset(partition.start), Some(partition.length));
        let device: Rc<dyn Device> = Rc::new(slice);
        edit.new.zero(partition.bytes());
        recipe.vary_uuids(&format!("{:?} {}", partition.bytes(), partition.uuid), &environment);
        recipe.format(&plan, &device, &environment)?;
        for bytes in unused_bytes(&*recipe.open(&device, &environment)?, &partition)? {
            edit.new.forget_zeros(bytes);
        }

        if let Some(put) = contents {
            if image.mode == Mode::Write {
                edit.start_streaming();
            }
            recipe.change(&device, &environment, |files| put(files, self.observer))?;
        }
        let (format, settings) = (Some(recipe.format), recipe.options.settings);
        self.finish(&edit, Reopen::Partition { number, format, settings })?;
        plan.notices.into_iter().for_each(|notice| self.observer.note(notice));
        Ok(())
    }

    /// `put --partition`.
    pub fn fill_partition(&mut self, which: &Selector, mut source: HostStream) -> Result<()> {
        let edit = self.session.begin_disk_edit()?;
        let image = self.session.image()?;
        let partition = partition_called(image, which)?;
        let (number, length) = (partition.number, partition.length);
        protect(image, &partition, &edit)?;

        // Only its end shows that a pipe's bytes fit, so none go to the image before that.
        if let Some(size) = source.length {
            ensure!(size <= length, Fault::TooLong { number, length });
            if image.mode == Mode::Write {
                edit.start_streaming();
            }
        }
        let (mut done, mut piece) = (0, Vec::new());
        loop {
            piece.clear();
            let outcome = source.bytes.by_ref().take(MIB).read_to_end(&mut piece);
            self.session.environment.cancel.check()?;
            if outcome.about(source.name.clone())? == 0 {
                break;
            }
            if done == 0 && (Compression::detect(&piece).is_some() || starts_container(&piece)) {
                self.observer.note(Notice::Wrapped.into());
            }
            ensure!(done + piece.len() as u64 <= length, Fault::TooLong { number, length });
            edit.write_unreferenced(ByteOffset(partition.start + done), &piece)?;
            done += piece.len() as u64;
            self.observer.progress(done, Some(length));
        }

        let image = self.session.image()?;
        let is_open = image.is_open_at(Place::Partition(&partition));
        let afresh = Reopen::Partition { number, format: None, settings: Default::default() };
        self.finish(&edit, if is_open { afresh } else { Reopen::Same })?;
        if done < length {
            self.observer.note(Notice::Short { rest: length - done }.into());
        }
        Ok(())
    }
}
