//! A description as a format: how its images are recognised, opened and made.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::LazyLock;

use super::faults::{Misfit, Notice};
use super::geometry::measure::require;
use super::geometry::{Geometry, RootAt, read_superblock};
use super::language::{self, LanguageFault, Layout, Scope};
use super::{Declared, mkfs};
use crate::base::{ByteOffset, Error, KIB, Message, Result, if_sound, text};
use crate::disk::Device;
use crate::fs::common::views::FAT_VIEW;
use crate::fs::{Evidence, FileSystem, FileType, Format, Maker, Opened};
use crate::volume::Volume;

/// The most bytes that a description may have.
pub const LONGEST_LAYOUT: u64 = 256 * KIB;

messages! {
    enum Doubt {
        NoRoot { layout: &'static str, root: String, tests: String }
            => "it may not be {layout} at all: its root, {root}, is not a directory in use{tests}";
    }
}

/// The format that a layout file describes. It lasts as long as the program.
pub fn load(file: &[u8]) -> Result<&'static Format> {
    ensure!(file.len() as u64 <= LONGEST_LAYOUT, LanguageFault::TooLong { most: LONGEST_LAYOUT });
    let text = text::decode_file(file)?;
    Ok(keep(format_of(keep(language::read(&text)?), text.leak())))
}

fn format_of(layout: &'static Layout, text: &'static str) -> Format {
    // The other byte order is tried only to explain why an image does not fit.
    let other = keep(LazyLock::new(|| language::read_in_order(text, Some(!layout.is_big_endian))));
    let geometry = move |device: &dyn Device| match geometry_on(layout, device) {
        Err(why) if other.as_ref().is_ok_and(|other| geometry_on(other, device).is_ok()) => {
            let order = if layout.is_big_endian { "little" } else { "big" };
            Err(Error::from(Misfit::OtherOrder { why, order }))
        }
        found => found,
    };

    let maker = Maker {
        help: "",
        plan: keep(move |options: &_| mkfs::plan(layout, options)),
        make: keep(move |volume, _: &_, options: &_| mkfs::make(layout, volume, options)),
    };
    let usual = Format::new(
        layout.name,
        keep(move |device: &dyn Device, _: &_| recognise(layout, device)),
        keep(move |device: &dyn Device, _: &_| Ok(geometry(device)?.block_size)),
        keep(move |volume, _: &_| open(layout, volume)),
    );
    Format {
        evidence: if layout.has_signature() { Evidence::Structure } else { Evidence::None },
        origin: keep(move |device: &dyn Device, _: &_| Ok(geometry(device)?.origin(layout))),
        maker: Some(maker),
        superblock_places: keep(move |device: &dyn Device| superblock_places(layout, device)),
        views: &[FAT_VIEW],
        layout: Some(text),
        ..usual
    }
}

fn keep<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

fn misfit(layout: &Layout, why: Error) -> Error {
    if let Error::Invalid(_) = why {
        Misfit::DoesNotFit { layout: layout.name, why }.into()
    } else {
        why
    }
}

/// Reads bytes of a device, counting from the end of the layout's header.
fn after_header<'a>(
    layout: &Layout,
    device: &'a dyn Device,
) -> impl Fn(u64, u64) -> Result<Vec<u8>> + use<'a> {
    let header = layout.header.as_ref().map_or(0, |header| header.bytes);
    move |start, length| device.read_up_to(ByteOffset(header + start), length)
}

/// Where the layout reads its superblock from, if it has one.
pub(super) fn superblock_places(layout: &Layout, device: &dyn Device) -> Vec<u64> {
    let header = layout.header.as_ref().map_or(0, |header| header.bytes);
    let places = RefCell::new(Vec::new());
    let _ = read_superblock(layout, device.size(), &|start, length| {
        places.borrow_mut().push(header + start);
        after_header(layout, device)(start, length)
    });
    places.into_inner()
}

fn check_header(layout: &Layout, device: &dyn Device) -> Result<()> {
    let Some(header) = &layout.header else { return Ok(()) };
    let Some(signature) = &header.signature else { return Ok(()) };
    let values = layout.values.work_out(device.size(), &[]);
    let mut bytes = device.read_up_to(ByteOffset(0), header.bytes)?;
    bytes.resize(header.bytes as usize, 0);
    require(signature, Scope { values: &values, ..Scope::default() }, &bytes)
}

pub fn geometry_on(layout: &Layout, device: &dyn Device) -> Result<Geometry> {
    let found = check_header(layout, device)
        .and_then(|()| Geometry::read(layout, device.size(), &after_header(layout, device)));
    found.map_err(|why| misfit(layout, why))
}

/// Fails unless the device has each signature of the layout. With none, its geometry must fit.
fn check_signatures(layout: &Layout, device: &dyn Device) -> Result<()> {
    check_header(layout, device)?;
    let read = after_header(layout, device);
    if let Some(signature) =
        layout.superblock.as_ref().and_then(|superblock| superblock.signature.as_ref())
    {
        let superblock = read_superblock(layout, device.size(), &read)?;
        let values = layout.values.work_out(device.size(), &superblock);
        return require(
            signature,
            Scope { values: &values, superblock: &superblock, variables: &[] },
            &superblock,
        );
    }

    let geometry = geometry_on(layout, device)?;
    let Some(signature) = &layout.file.signature else { return Ok(()) };
    let mut places: Vec<u64> = geometry.own_files().map(|own| geometry.inode_at(own)).collect();
    match geometry.root_at {
        RootAt::Inode => places.push(geometry.inode_at(geometry.root)),
        RootAt::Entry(at) => places.push(at),
        _ => {}
    }
    for at in places {
        let mut record = read(at.saturating_sub(geometry.padding), layout.file.row.bytes as u64)?;
        record.resize(layout.file.row.bytes, 0);
        require(signature, geometry.scope(), &record)?;
    }
    Ok(())
}

pub fn recognise(layout: &Layout, device: &dyn Device) -> Result<Option<&'static str>> {
    Ok(if_sound(check_signatures(layout, device))?.and(Some(layout.name)))
}

pub fn open(layout: &'static Layout, volume: Rc<Volume>) -> Result<Opened> {
    let geometry = Geometry::in_volume(&volume, layout).map_err(|why| misfit(layout, why))?;
    let fs = Declared::new(volume, layout, geometry);

    let mut notices = Vec::new();
    let (present, blocks) = (fs.volume.blocks_present(), fs.geometry.blocks);
    if present < blocks {
        notices.push(Notice::Truncated { present, blocks }.into());
    }
    notices.extend(if_sound(fs.doubt_root())?.flatten());
    Ok(Opened { fs: Box::new(fs), notices })
}

impl Declared {
    /// Says which tests the root fails, if any. That is the first sign of a wrong description.
    fn doubt_root(&self) -> Result<Option<Message>> {
        let (root, file) = (self.geometry.root, &self.layout.file);
        if self.lacks_record(root) {
            return Ok(None);
        }
        let record = self.whole_record(root)?;
        let for_directory = file
            .row
            .kinds
            .iter()
            .filter(|(kind, _)| *kind == FileType::Directory)
            .map(|(_, test)| test);

        let mut tests = String::new();
        for test in file.in_use.iter().chain(&file.signature).chain(for_directory) {
            if let Err(why) = self.in_scope_of(root, |scope| require(test, scope, &record)) {
                tests += &format!("; {why}");
            }
        }
        let doubt = || {
            Doubt::NoRoot {
                layout: self.layout.name,
                root: self.words().name(root),
                tests: tests.clone(),
            }
            .into()
        };
        Ok((!tests.is_empty()).then(doubt))
    }
}
