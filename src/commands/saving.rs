//! `save`: copying and converting the disk.

use std::cell::RefCell;
use std::io::{self, Write};
use std::path::Path;

use super::command::{Flag, Needs, Operand};
use super::opening::{self, PARTITION};
use super::{Args, Command, Context};
use crate::base::{Observer, Result, text};
use crate::disk::{FileFormat, Wrapping};
use crate::session::image::endings::{self, Made};
use crate::session::image::{Image, Saved, Saving, Selector};
use crate::view::Output;

pub const COMMANDS: &[Command] = &[SAVE];

const FORMAT_NAMES: [&str; 7] = ["raw", "qcow2", "vdi", "vmdk", "vhd", "vhdx", "simg"];

pub(super) const FORCE: Flag = Flag::new('f', "force", "overwrite HOSTFILE");
const RAW: Flag = Flag::long("raw", "write the plain disk, in no container and not compressed");
const FORMAT: Flag = Flag::long("format", "raw, qcow2, vdi, vmdk, vhd, vhdx or simg")
    .value("FORMAT", Operand::Choice(&FORMAT_NAMES));
const COMPRESS: Flag = Flag::long("compress", "use qcow2's or VMDK's own compression");
const TRIM: Flag = Flag::long("trim", "leave out free blocks, and with them deleted files");
const ONLY: Flag = Flag { help: "only this partition or volume, readable or not", ..PARTITION };

const SAVE: Command =
    Command::new("save", "write the disk, with its scratch changes, to a new file", &save)
        .takes("HOSTFILE|-", 1, 1, &[Operand::Host])
        .flags(&[FORCE, FORMAT, RAW, COMPRESS, TRIM, ONLY])
        .needs(Needs::Disk)
        .untraceable()
        .irreversible()
        .details(
            "The name's ending chooses the container, as in .qcow2, and then .xz, .zst or .gz \
             compresses the file. What neither it nor --format chooses is as in the image; one \
             partition, and the output (-), are raw. The copy stands alone: it has no parent or \
             snapshots. Any VMDK is saved as one file. From an OVA or tar archive only the disk \
             is saved, uncompressed.",
        )
        .example("rm /hello.txt; save copy.vdi\nsave --trim --compress small.qcow2");

/// The container and the compression that the options and the name ask for.
fn wrapping(args: &Args, path: Option<&Path>, image: &Image) -> Result<Wrapping> {
    ensure!(!args.has(RAW) || !args.has(FORMAT), Invalid, "give either --raw or --format");
    let mut wrapping = endings::chosen_by(path.unwrap_or(Path::new("")));
    if args.has(RAW) {
        wrapping = Wrapping::of(FileFormat::Raw);
    }
    if let Some(word) = args.value(FORMAT) {
        let named = FileFormat::NAMED
            .iter()
            .find(|(name, _)| word.bytes.eq_ignore_ascii_case(name.as_bytes()));
        let Some((_, format)) = named else {
            let known = opening::one_of(&FORMAT_NAMES);
            bail!(Invalid, "{} is not a format; give {known}", text::quoted(&word.bytes))
        };
        wrapping.format = Some(*format);
    }

    if path.is_none() || args.has(ONLY) {
        wrapping.format.get_or_insert(FileFormat::Raw);
    } else if wrapping.format.is_none() {
        wrapping.compression = wrapping.compression.or(image.saving_alike().wrapping.compression);
    }
    Ok(Wrapping { compresses_units: args.has(COMPRESS), ..wrapping })
}

fn save(cx: &mut Context, args: &Args) -> Result<()> {
    cx.check_host_allowed()?;
    let word = args.operands[0];
    let path = if word.bytes == b"-" { None } else { Some(cx.host_path(word)?) };
    ensure!(
        path.is_some() || cx.printer.out.terminal.is_none(),
        Invalid,
        "a disk is not written to a terminal; name a host file, or pipe it to a command"
    );

    let staging = cx.session.staging.clone();
    let image = cx.session.image()?;
    let err = RefCell::new(&mut cx.printer.err);
    let how = Saving {
        wrapping: wrapping(args, path.as_deref(), image)?,
        trims: args.has(TRIM),
        only: args.value(ONLY).map(|word| Selector::from_typed(&word.bytes)),
        progress: &|done, total| err.borrow_mut().progress(done, Some(total)),
        staging,
    };
    let Saved { kind, mut notices } = match &path {
        Some(path) => image.save(path, args.has(FORCE), &how)?,
        None => image.save_to_stream(&mut Bytes(&mut cx.printer.out), &how)?,
    };

    if let Some(path) = &path {
        let compression = how.wrapping.compression.map(|compression| compression.name());
        notices.extend(
            Made { kind, compression, is_copy: how.wrapping.format.is_none() }.unlike(path),
        );
        cx.host_files.hand_over(path);
    }
    notices.into_iter().for_each(|notice| cx.printer.note(notice));
    Ok(())
}

/// The command's output, as a stream of bytes.
struct Bytes<'a>(&'a mut Output);

impl Write for Bytes<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.contents(bytes).map_err(io::Error::other)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
