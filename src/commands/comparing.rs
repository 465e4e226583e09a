//! `diff`, in its three forms.

use std::path::Path;

use super::command::{Flag, Needs, Operand};
use super::file_views::{VERBOSE, folding};
use super::{Args, Command, Context, Word, opening};
use crate::base::{Observer, Result, text};
use crate::fs::FileType;
use crate::session::glob::Pattern;
use crate::session::{Follow, ImagePath, MountOptions};
use crate::tools::compare;
use crate::tools::compare::{Aspects, OtherImage, Pair, TextDiff, Tops, TreeDiff};
use crate::view::Either;
use crate::view::compare::Comparison;
use crate::view::disk::ByPlace;

pub(super) const WITH: Flag =
    Flag::long("with", "another image, or a host folder").value("HOSTPATH", Operand::Host);
const META: Flag = Flag::long("meta", "also modes, owners, link counts and attributes");
const TIMES: Flag = Flag::long("times", "also times of modification");
const FIELDS: Flag = Flag::long("fields", "the two images structure by structure");
const UNIFIED: Flag = Flag::new('u', "lines", "in a tree, also show the lines that differ");
const CONTEXT: Flag = Flag::new('U', "unified", "N lines of context; default: 3").number();
const BRIEF: Flag = Flag::new('q', "brief", "say only whether two files differ");
const ALL: Flag = Flag::long("all", "with another image: every partition and logical volume");
const RECURSIVE: Flag = Flag::new('r', "recursive", "accepted; trees are always compared whole");
const EXCLUDE: Flag = Flag::new('x', "exclude", "pass over such names; may be repeated")
    .value("GLOB", Operand::Other);

const USUAL_CONTEXT: u64 = 3;

pub fn commands() -> Vec<Command> {
    let mut flags =
        vec![WITH, ALL, META, TIMES, FIELDS, UNIFIED, CONTEXT, BRIEF, EXCLUDE, RECURSIVE, VERBOSE];
    flags.extend(flags_for_other_image());

    let command = Command::new("diff", "compare files, trees or images", &diff)
        .takes("PATH PATH | --with HOSTPATH [PATH]", 0, 2, &[Operand::Path])
        .flags(flags.leak())
        .needs(Needs::Disk)
        .details(
            "Fails if they differ. Two files are shown as `diff -u` shows them, up to 64 MiB and \
             2,000,000 lines each; of larger ones it says only whether they differ, and of binary ones \
             the first byte that does, counting from 0. With `--with`, \
             PATH (by default `/`) is compared with the same path in another image of any format, \
             or with a host folder, by names, types, contents and link targets. `added` is only \
             here, `removed` only there, and values read there → here. What one side cannot keep \
             is not compared, nor is an empty `/lost+found`. `--fields` needs two images of one \
             geometry, and passes over free blocks.",
        )
        .example(
            "cp /hello.txt /copy; diff /hello.txt /copy\n\
             save model.img; diff --with model.img --meta; diff --with model.img --fields",
        );
    vec![command]
}

/// The options of `mount` that say where the file system is, and what it is.
fn flags_for_other_image() -> [Flag; 4] {
    [
        Flag { help: "the other archive's disk", ..opening::DISK },
        Flag { help: "the other image's partition", ..opening::PARTITION },
        Flag { help: "where the other file system starts", ..opening::OFFSET },
        Flag { help: "the other image's format", ..*opening::TYPE },
    ]
}

fn diff(cx: &mut Context, args: &Args) -> Result<Either<Comparison, ByPlace<Comparison>>> {
    if args.has(ALL) {
        return diff_all(cx, args).map(Either::Right);
    }

    cx.session.image()?.mounted()?;
    Ok(Either::Left(match args.value(WITH) {
        None => diff_within(cx, args)?,
        Some(with) if args.has(FIELDS) => diff_fields(cx, args, with)?,
        Some(with) => diff_with(cx, args, with)?,
    }))
}

/// `diff --all --with IMAGE`.
fn diff_all(cx: &mut Context, args: &Args) -> Result<ByPlace<Comparison>> {
    let Some(with) = args.value(WITH) else { bail!(Invalid, "--all needs --with IMAGE") };
    let chooses = [FIELDS, opening::PARTITION, opening::OFFSET, *opening::TYPE]
        .iter()
        .any(|flag| args.has(*flag));
    ensure!(
        args.operands.is_empty() && !chooses,
        Invalid,
        "--all compares whole disks, and takes no PATH, place or --fields"
    );

    let path = cx.host_path(with)?;
    let options =
        MountOptions { follow_backing: cx.follow_backing, ..opening::mount_options(args, None)? };
    if cx.session.image()?.is_made_of(&path) {
        cx.session.commit()?;
    }
    let other = cx.open(&path, &options)?;

    let mut reports = Vec::new();
    for (site, pair) in compare::pair_places(cx.session.image()?, &other) {
        let report = pair.and_then(|pair| match pair {
            Pair::Trees(tops) => Ok(Comparison::Trees(tree_diff(cx, args, *tops)?, None)),
            Pair::Whole(change) => Ok(Comparison::Whole(change)),
        });
        reports.push((site, report));
    }
    Ok(ByPlace(reports))
}

/// `diff PATH PATH`.
fn diff_within(cx: &mut Context, args: &Args) -> Result<Comparison> {
    for flag in flags_for_other_image().into_iter().chain([FIELDS]) {
        ensure!(!args.has(flag), Invalid, "--{} needs --with IMAGE", flag.long);
    }
    let files = cx.session.files()?;
    let [old, new] = &files.paths(&args.operands)?[..] else {
        bail!(Invalid, "give two paths in the image, or --with HOSTPATH")
    };
    let tops = compare::tops_within(&files, old, new)?;
    files_or_trees(cx, args, tops)
}

/// `diff --with HOSTPATH [PATH]`.
fn diff_with(cx: &mut Context, args: &Args, with: &Word) -> Result<Comparison> {
    ensure!(args.operands.len() <= 1, Invalid, "with --with, give one PATH at most");
    let host = cx.host_path(with)?;
    let files = cx.session.files()?;
    let path = match args.operand(0) {
        Some(word) => files.path(word)?,
        None => ImagePath::plain(b"/"),
    };

    if cx.session.environment.host.is_directory(&host) {
        let tops =
            compare::tops_with_host(&files, &path, cx.host_files.node_at(&host)?, &mut cx.printer)?;
        return Ok(Comparison::Trees(tree_diff(cx, args, tops)?, None));
    }

    let is_file = files.resolve(&path, Follow::No).is_ok_and(|it| it.kind == FileType::File);
    match open_other(cx, args, &host) {
        Ok(other) => {
            let tops = compare::tops_with_image(&files, &path, &other)?;
            Ok(Comparison::Trees(tree_diff(cx, args, tops)?, Some(Box::new(other))))
        }
        Err(error)
            if is_file && cx.session.environment.host.is_file(&host) && !error.stops_command() =>
        {
            let name = text::host_path(&host);
            cx.printer.note(format!("{name} opens as no image, so it is taken as a file").into());
            let tops = compare::tops_with_host(
                &files,
                &path,
                cx.host_files.node_at(&host)?,
                &mut cx.printer,
            )?;
            files_or_trees(cx, args, tops)
        }
        Err(error) => Err(error),
    }
}

/// `diff --with IMAGE --fields`.
fn diff_fields(cx: &mut Context, args: &Args, with: &Word) -> Result<Comparison> {
    ensure!(args.operands.is_empty(), Invalid, "--fields compares whole images, and takes no PATH");
    let host = cx.host_path(with)?;
    let other = Box::new(open_other(cx, args, &host)?);

    let name = cx.session.image()?.name.clone();
    Ok(Comparison::Structures { fs: cx.session.files()?.fs, name, other, folding: folding(args) })
}

fn open_other(cx: &mut Context, args: &Args, path: &Path) -> Result<OtherImage> {
    let mut options = opening::mount_options(args, cx.layout(args)?)?;
    options.follow_backing = cx.follow_backing;
    compare::open_other(&mut cx.session, path, options, &mut cx.printer)
}

/// Two files are shown by their lines, unless more than their contents is asked about.
fn files_or_trees(cx: &mut Context, args: &Args, tops: Tops) -> Result<Comparison> {
    let is_about_contents = !args.has(META) && !args.has(TIMES);
    match tops {
        Tops { old: Some(old), new: Some(new), .. } if is_about_contents && !new.is_directory() => {
            let cancel = &cx.session.environment.cancel;
            let found = TextDiff::of(old, new, context(args)?, cancel, &mut cx.printer)?;
            Ok(Comparison::Files(found.map(Box::new)))
        }
        tops => Ok(Comparison::Trees(tree_diff(cx, args, tops)?, None)),
    }
}

fn tree_diff(cx: &Context, args: &Args, tops: Tops) -> Result<Box<TreeDiff>> {
    Ok(Box::new(TreeDiff {
        tops,
        aspects: Aspects { meta: args.has(META), times: args.has(TIMES) },
        context: context(args)?.filter(|_| args.has(UNIFIED) || args.has(CONTEXT)),
        excluded: args.values(EXCLUDE).map(|word| Pattern::from_text(&word.bytes, false)).collect(),
        cancel: cx.session.environment.cancel.clone(),
    }))
}

/// How many lines of context to show, unless no lines are wanted.
fn context(args: &Args) -> Result<Option<usize>> {
    let lines = args.number_of(CONTEXT)?.unwrap_or(USUAL_CONTEXT);
    Ok((!args.has(BRIEF)).then_some(usize::try_from(lines).unwrap_or(usize::MAX)))
}
