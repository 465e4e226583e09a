//! `mkfs` and `mkdisk`.

use std::path::Path;

use super::command::{Flag, Needs, Operand};
use super::opening::{self, LAYOUT, PARTITION};
use super::saving::FORCE;
use super::seeding::{FROM, OWNER, Seed};
use super::{Args, Command, Context, Word, format_options};
use crate::base::{About, Error, Observer, Result, text};
use crate::disk::partition::Scheme;
use crate::disk::{FileFormat, SECTOR, Wrapping};
use crate::fs::settings::When;
use crate::fs::{MakeOptions, NewUuid, formats, registry};
use crate::session::image::Selector;
use crate::session::image::endings::{self, Made};
use crate::session::make::{HeldDisk, NewDisk, Recipe};
use crate::session::{Files, MountOptions};
use crate::tools::disks::making::{Formatted, empty_table};
use crate::tools::disks::{Contents, fitting};
use crate::volume::Mode;

/// If a tree does not fit the size that was worked out for it, so many larger ones are tried.
const MOST_TRIES: usize = 24;

/// `mkfs` depends on the registry of formats, so it cannot be a constant.
pub fn commands() -> Vec<Command> {
    vec![mkfs_command(), MKDISK]
}

messages! {
    enum Notice {
        WrittenBack { name: String }
            => "{name} cannot be changed in place, so changes are held aside, and the whole file \
                is written again at each `sync` and at exit";
    }
}

const VDI: Flag = Flag::long("vdi", "in a VirtualBox disk")
    .value("fixed|dynamic", Operand::Choice(&["fixed", "dynamic"]));
const MBR: Flag = Flag::long("mbr", "in one partition, 1 MiB into the disk");
const LABEL: Flag = Flag::long("label", "the volume's name").value("TEXT", Operand::Other);
const UUID: Flag = Flag::long("uuid", "its UUID; on FAT, its serial").value("UUID", Operand::Other);

fn mkfs_command() -> Command {
    let names = &*registry::makeable_names().leak();
    let operands = vec![Operand::Choice(names), Operand::Host, Operand::Other];
    let mut flags = format_options::flags(When::Making);
    flags.extend([
        Flag { help: "as this TOML file describes it, in place of TYPE", ..LAYOUT },
        Flag { help: "in this partition of the open disk, in place of HOSTFILE", ..PARTITION },
        LABEL,
        UUID,
        FROM,
        OWNER,
        VDI,
        MBR,
        Flag { help: "overwrite HOSTFILE, or what the partition holds", ..FORCE },
    ]);

    let types = opening::one_of(names);
    let mut details = format!(
        "TYPE is {types}. SIZE is that of the whole disk, and the courses' layouts need none. \
         With --from it may be `auto`, or with room to spare `auto+20%`. HOSTFILE's ending \
         chooses a container, as for `save`."
    );
    let makers = formats().filter_map(|format| format.maker.as_ref());
    for maker in makers.filter(|maker| !maker.help.is_empty()) {
        details = format!("{details} {}", maker.help);
    }

    Command::new("mkfs", "make a file system, in a new image or a partition, and open it", &mkfs)
        .takes("TYPE HOSTFILE [SIZE] | TYPE -p N", 0, 3, operands.leak())
        .flags(flags.leak())
        .needs(Needs::Nothing)
        .untraceable()
        .irreversible()
        .details(details.leak())
        .example(
            "get -r /docs notes; mkfs fat notes.img auto+20% --from notes\n\
             mkfs ext2 disk.vdi 128M --vdi dynamic --mbr\nmkfs ext4 disk.img 1G --label data\n\
             mkfs ecs150 disk.fs --blocks 100",
        )
}

fn mkfs(cx: &mut Context, args: &Args) -> Result<()> {
    // A layout takes the place of the first operand.
    let first = usize::from(!args.has(LAYOUT));
    let counts = if args.has(PARTITION) { first..=first } else { first + 1..=first + 2 };
    ensure!(
        counts.contains(&args.operands.len()),
        Invalid,
        "usage: mkfs TYPE HOSTFILE [SIZE], or mkfs TYPE -p N; --layout FILE may stand for TYPE"
    );

    let name = args.operand(0).filter(|_| first > 0).map_or(&[][..], |word| &word.bytes);
    let format = cx.layout(args)?.map_or_else(|| registry::by_name(name), Ok)?;
    let recipe = Recipe {
        format,
        options: MakeOptions {
            variety: registry::variety_named(format, name),
            settings: format_options::settings(args, When::Making)?,
            ..MakeOptions::default()
        },
        label: args.value(LABEL).map(|word| word.bytes.clone()),
        uuid: args.value(UUID).map(new_uuid),
    };

    let Some(which) = args.value(PARTITION) else {
        return make_file(cx, args, recipe, args.operands[first], args.operand(first + 1));
    };
    ensure!(!args.has(VDI) && !args.has(MBR), Invalid, "--vdi and --mbr are for a new HOSTFILE");
    cx.session.image()?.check_editable()?;
    let mut seed = Seed::named_in(cx, args, false)?;
    let which = Selector::from_typed(&which.bytes);
    with_contents(&mut seed, |put| {
        cx.disk_job().format_partition(&which, recipe, args.has(FORCE), put)
    })
}

pub(super) fn new_uuid(word: &Word) -> NewUuid {
    if word.bytes == b"random" { NewUuid::Random } else { NewUuid::Typed(word.bytes.clone()) }
}

fn with_contents<T>(seed: &mut Option<Seed>, work: impl FnOnce(Option<Contents>) -> T) -> T {
    match seed {
        Some(seed) => {
            work(Some(&mut |files: &Files, observer: &mut dyn Observer| seed.put(files, observer)))
        }
        None => work(None),
    }
}

/// For `auto` or `auto+20%`: how many percent are to spare.
fn spare_percent(size: &Word) -> Result<Option<u64>> {
    let Some(rest) = size.bytes.strip_prefix(b"auto") else { return Ok(None) };
    let digits = if rest.is_empty() {
        Some(&b"0"[..])
    } else {
        rest.strip_prefix(b"+").and_then(|it| it.strip_suffix(b"%"))
    };
    let Some(digits) = digits else {
        bail!(Invalid, "give `auto`, or with room to spare `auto+20%`")
    };
    text::parse_number(digits).map(Some)
}

fn make_file(
    cx: &mut Context,
    args: &Args,
    mut recipe: Recipe,
    name: &Word,
    size: Option<&Word>,
) -> Result<()> {
    let file = new_disk(cx, args, name)?;

    let spare = size.map(spare_percent).transpose()?.flatten();
    let mut seed = Seed::named_in(cx, args, spare.is_some())?;
    match (spare, &mut seed) {
        (None, _) => recipe.options.size = size.map(Word::number).transpose()?,
        (Some(_), None) => bail!(Invalid, "`auto` needs --from, to know what is to fit"),
        (Some(percent), Some(seed)) => {
            seed.demand(&mut cx.printer)?.fit(&mut recipe, percent, &file.environment)?;
            recipe.options.size =
                recipe.options.size.map(|size| size + Formatted::start(args.has(MBR)));
        }
    }

    // Planning finds the mistakes in the options while the old image is still open.
    let mut disk = Formatted::new(recipe.clone(), args.has(MBR));
    let mut notices = disk.recipe().plan()?.0.notices;
    cx.session.prepare_to_leave()?;
    cx.session.unmount_to_write(&file.path, file.overwrite);

    let mut tries = 1;
    let held = loop {
        match with_contents(&mut seed, |put| disk.make(&file, put, &mut cx.printer)) {
            Err(error)
                if spare.is_some()
                    && tries < MOST_TRIES
                    && matches!(error.cause(), Error::Full(_)) =>
            {
                recipe.options.size = recipe.options.size.map(fitting::next_size);
                disk = Formatted::new(recipe.clone(), args.has(MBR));
                notices = disk.recipe().plan()?.0.notices;
                tries += 1;
            }
            outcome => break outcome.about(&file.path)?,
        }
    };

    cx.session.notices.extend(notices);
    let (format, settings) = (Some(recipe.format), recipe.options.settings);
    open_new(
        cx,
        &file,
        held,
        &MountOptions { format, settings, ..MountOptions::in_mode(Mode::Write) },
    )
}

/// The file that `mkfs` or `mkdisk` is to make.
fn new_disk(cx: &Context, args: &Args, name: &Word) -> Result<NewDisk> {
    let path = cx.host_path(name)?;
    Ok(NewDisk {
        wrapping: wrapping(args, &path)?,
        path,
        overwrite: args.has(FORCE),
        environment: cx.session.environment.clone(),
        staging: cx.session.staging.clone(),
    })
}

/// What the new file is to keep its disk in.
fn wrapping(args: &Args, path: &Path) -> Result<Wrapping> {
    let named = endings::chosen_by(path);
    let format = match args.value(VDI).map(|word| word.bytes.as_slice()) {
        None => named.format,
        Some(b"fixed") => Some(FileFormat::FixedVdi),
        Some(b"dynamic") => Some(FileFormat::Vdi),
        Some(_) => bail!(Invalid, "--vdi is fixed or dynamic"),
    };
    Ok(Wrapping { format: format.or(Some(FileFormat::Raw)), ..named })
}

fn open_new(
    cx: &mut Context,
    file: &NewDisk,
    held: Option<HeldDisk>,
    options: &MountOptions,
) -> Result<()> {
    let compression = file.wrapping.compression.map(|compression| compression.name());
    let made = Made { kind: file.format().kind(), compression, is_copy: false };
    cx.session.notices.extend(made.unlike(&file.path));

    let Some(held) = held else { return cx.mount(&file.path, options) };
    let image = held.open(options, &file.environment)?;
    if cx.is_typed {
        cx.session.notices.push(Notice::WrittenBack { name: image.name.clone() }.into());
    }
    cx.session.mount(image);
    Ok(())
}

const GPT: Flag = Flag::long("gpt", "with a GUID partition table; the default");
const WITH_MBR: Flag = Flag { help: "with the older PC partition table", ..MBR };
const ID: Flag =
    Flag::long("id", "a GPT's GUID, or an MBR's eight hex digits").value("ID", Operand::Other);

const MKDISK: Command = Command::new(
    "mkdisk",
    "make a disk with an empty table, and open it",
    &mkdisk,
)
.takes("HOSTFILE SIZE", 2, 2, &[Operand::Host, Operand::Other])
.flags(&[GPT, WITH_MBR, ID, FORCE])
.needs(Needs::Nothing)
.untraceable()
.irreversible()
.details("HOSTFILE's ending chooses a container, as for `save`. Go on with `mkpart` and `mkfs -p`.")
.example("mkdisk vm.qcow2 1G; mkpart 64M --type esp; mkpart rest; mkfs ext4 -p 2; parts");

fn mkdisk(cx: &mut Context, args: &Args) -> Result<()> {
    ensure!(!args.has(GPT) || !args.has(MBR), Invalid, "give either --gpt or --mbr");
    let file = new_disk(cx, args, args.operands[0])?;

    let size = args.operands[1].number()?.div_ceil(SECTOR).saturating_mul(SECTOR);
    let scheme = if args.has(MBR) { Scheme::Mbr } else { Scheme::Gpt };
    let table = empty_table(&file, size, scheme, args.value(ID).map(|word| &word.bytes[..]))?;

    cx.session.prepare_to_leave()?;
    cx.session.unmount_to_write(&file.path, file.overwrite);
    let held = file.make(size, |disk| table.store(&*disk)).about(&file.path)?;
    open_new(cx, &file, held, &MountOptions::in_mode(Mode::Write))
}
