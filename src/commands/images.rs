//! Opening and closing images.

use std::cell::RefCell;
use std::path::Path;

use super::Word;
use super::command::{Flag, Needs, Operand};
use super::opening::{self, OFFSET, PARTITION, SAMPLE, WRITE};
use super::{Args, Command, Context};
use crate::base::{About, Advice, ByteOffset, Result, Statement};
use crate::fs::registry;
use crate::fs::settings::When;
use crate::session::image::Image;
use crate::session::{Follow, ImagePath, MountOptions, check_regular};
use crate::volume::Mode;

/// The commands of this file. `mount` depends on the registry of formats, so it cannot be a
/// constant. This is called once, and what it allocates lasts as long as the program.
pub fn commands() -> Vec<Command> {
    vec![mount_command(), UMOUNT, SYNC]
}

messages! {
    enum Notice {
        ScratchInstead => "files cannot be changed in place here, so this is scratch mode; `save` makes a copy";
    }
}

impl Context {
    /// Opens an image in place of the open one, which comes back if the command fails.
    pub fn mount(&mut self, path: &Path, options: &MountOptions) -> Result<()> {
        self.session.prepare_to_leave()?;
        self.session.unmount();

        let mut options = options.clone();
        if options.mode == Mode::Write && !self.session.environment.host.writes_images() {
            options.mode = Mode::Scratch;
            self.session.notices.push(Notice::ScratchInstead.into());
        }

        let image = self.open(path, &options)?;
        self.session.mount(image);
        Ok(())
    }

    /// Opens an image, and leaves the session as it is.
    pub fn open(&mut self, path: &Path, options: &MountOptions) -> Result<Image> {
        // Unpacking a compressed image can take long enough to need a progress bar.
        let err = RefCell::new(&mut self.printer.err);
        let progress = |done, total| err.borrow_mut().progress(done, Some(total));
        let opened = self.session.open(path, options, &progress);
        self.printer.err.end_progress();
        opened
    }

    /// If the file system did not open, but an option is known to get round that, uses it.
    pub fn open_past_damage(&mut self) -> Result<()> {
        let image = self.session.image()?;
        let advice = image.mounted().err().and_then(|why| why.advice());
        let (path, mut options) = (image.path_to_reopen(), image.options.clone());
        match advice {
            Some(
                Advice::OpenWith { option, value } | Advice::IgnoreChecksumsOr { option, value },
            ) => {
                let option = registry::option_named(option.as_bytes(), When::Opening)?;
                options.settings.set(option, value.to_string().as_bytes())?;
            }
            Some(Advice::OpenAs { format }) => {
                options.format = Some(registry::by_name(format.as_bytes())?);
            }
            _ => return Ok(()),
        }
        if let Some(again) = image.open_inside_again(&options).transpose()? {
            self.session.mount(again);
            return Ok(());
        }
        self.mount(&path, &options)
    }

    /// Whether an image is open, counting the sample that opens when it is first needed.
    fn has_image(&self) -> bool {
        self.session.open_image().is_some() || self.session.sample_on_demand
    }
}

const INSIDE: Flag =
    Flag::long("inside", "a file of this image, read-only or with -s; `umount` comes back out")
        .value("PATH", Operand::Path);

fn mount_command() -> Command {
    Command::new("mount", "open an image in place of this one", &mount)
        .takes("[IMAGE]", 0, 1, &[Operand::Host])
        .flags([&opening::FLAGS[..], &[INSIDE]].concat().leak())
        .needs(Needs::Nothing)
        .untraceable()
        .details(
            "Read-only unless -w or -s, whatever the last image was. With options but no IMAGE, \
             opens the same image again: `mount -w`, `mount -w -p 2`. On the same file system, the \
             current directory stays. With -p or --offset, scratch mode stays too, and its unsaved changes \
             are kept, so that one `save` has those of every partition.",
        )
        .example("mount --sample v6")
}

fn mount(cx: &mut Context, args: &Args) -> Result<()> {
    if args.has(*SAMPLE) {
        return mount_sample(cx, args);
    }

    let mut options = opening::mount_options(args, cx.layout(args)?)?;
    options.follow_backing |= cx.follow_backing;
    let mut directory = None;
    if let Some(word) = args.value(INSIDE) {
        ensure!(args.operands.is_empty(), Invalid, "give either IMAGE or --inside");
        mount_inside(cx, word, &options)?;
    } else if let Some(word) = args.operand(0) {
        let path = cx.host_path(word)?;
        // A script that names an image starts at its root, whatever was open before.
        if cx.is_typed && cx.session.open_image().is_some_and(|image| image.is_made_of(&path)) {
            directory = whereabouts(cx);
        }
        cx.mount(&path, &options)?;
    } else {
        directory = whereabouts(cx);
        mount_again(cx, args, options)?;
    }

    if let Some((start, path)) = directory
        && cx.session.image()?.start() == Some(start)
        && let Ok(files) = cx.session.files()
        && let Ok(inode) = files.resolve_directory(&path)
        && inode.number != files.fs.root()
    {
        cx.session.change_directory(Some(files.anchor(&path, &inode)?))?;
    }

    // A disk without a file system can still be looked at, so that is only a notice.
    if let Err(why) = cx.session.image()?.mounted() {
        cx.session.notices.push(why.into());
    }
    Ok(())
}

fn mount_inside(cx: &mut Context, word: &Word, options: &MountOptions) -> Result<()> {
    let files = cx.session.files()?;
    let path = files.path(word)?;
    let file = files.resolve(&path, Follow::Yes)?;
    check_regular(&file).about(&path)?;

    cx.session.prepare_to_leave()?;
    let inner = cx.session.image()?.open_inside(file, &path.text, options).about(&path)?;
    cx.session.enter(inner)
}

/// `mount` with options, and no IMAGE.
fn mount_again(cx: &mut Context, args: &Args, options: MountOptions) -> Result<()> {
    let image = image_to_reopen(cx, args)?;
    let mut options = options.or(&image.options);
    // Turning to another partition stays in scratch mode, whether or not anything has changed yet.
    let is_turning = args.has(PARTITION) || args.has(OFFSET);
    if is_turning && image.mode == Mode::Scratch && options.mode == Mode::ReadOnly {
        options.mode = Mode::Scratch;
    }
    // A disk that is written back to its file is changed in memory, however that is asked for.
    if let Some(write_back) = image.write_back() {
        if options.mode == Mode::ReadOnly {
            return cx.mount(&write_back.path.clone(), &options);
        }
        let turned = image.turn_to(options)?;
        cx.session.check_none_open()?;
        cx.session.mount(turned);
        return Ok(());
    }

    let is_lost = cx.session.has_lost_scratch_changes();

    if image.has_unsaved_changes() && !is_lost {
        let is_same_disk = options.disk == image.options.disk;
        ensure!(
            is_turning && is_same_disk && !args.has(WRITE),
            Invalid,
            "that would drop the scratch changes; `save` them first, or `umount` to drop them"
        );
        let turned = image.turn_to(options)?;
        cx.session.prepare_to_leave()?;
        cx.session.mount(turned);
        return Ok(());
    }

    let mut notice = None;
    if image.has_scratch_changes() && !is_lost {
        notice = Some(format!("this is {} again, without the changes that were saved", image.name));
    } else if image.mode != Mode::ReadOnly && options.mode == Mode::ReadOnly {
        notice = Some("it is now read-only; give `mount` -w or -s to go on changing it".to_owned());
    }
    match image.open_inside_again(&options).transpose()? {
        Some(again) => {
            cx.session.prepare_to_leave()?;
            cx.session.mount(again);
        }
        None => cx.mount(&image.path_to_reopen(), &options)?,
    }
    cx.session.notices.extend(notice.map(Into::into));
    Ok(())
}

/// Where on its disk the open file system starts, and the path of the current directory.
fn whereabouts(cx: &Context) -> Option<(ByteOffset, ImagePath)> {
    let files = cx.session.files_as_last_seen()?;
    let path = ImagePath::plain(&files.directory_path(files.current_directory()));
    Some((cx.session.open_image()?.start()?, path))
}

fn mount_sample(cx: &mut Context, args: &Args) -> Result<()> {
    let is_alone = args.operands.is_empty() && !args.has(WRITE);
    ensure!(is_alone, Invalid, "a sample opens on its own, in scratch mode");

    cx.session.prepare_to_leave()?;
    if let Some(sample) = opening::sample(args)? {
        cx.session.mount(Image::sample(sample, &cx.session.environment)?);
    }
    Ok(())
}

/// The open image, if `mount` without an IMAGE may open it again.
fn image_to_reopen<'a>(cx: &'a Context, args: &Args) -> Result<&'a Image> {
    if let Some(image) = cx.session.open_image()
        && !image.is_built_in()
        && args.has_options()
    {
        cx.check_host_allowed()?;
        return Ok(image);
    }

    if args.has(WRITE) && cx.has_image() {
        bail!(Invalid, "a sample is built in and cannot be written; `save` makes a file of it");
    }
    bail!(Invalid, "name an IMAGE, or a --sample; `info` describes the open one")
}

const UMOUNT: Command = Command::new("umount", "close the image", &umount)
    .alias("unmount")
    .needs(Needs::Nothing)
    .untraceable()
    .details(
        "After `mount --inside`, goes back to the outer image. Refused while a descriptor is open.",
    );

fn umount(cx: &mut Context, _: &Args) -> Result<()> {
    ensure!(cx.has_image(), Invalid, "no image is open");
    cx.session.prepare_to_leave()?;
    cx.session.leave();
    Ok(())
}

const SYNC: Command = Command::new("sync", "put finished changes into the image now", &sync)
    .needs(Needs::Nothing)
    .details("This also happens before waiting for input, before a host command, and at exit.");

fn sync(cx: &mut Context, _: &Args) -> Result<()> {
    cx.session.commit()
}
