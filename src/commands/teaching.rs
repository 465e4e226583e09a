//! The commands that show why a byte is where it is.

use super::args::Args;
use super::command::{Command, Flag, MANY, Needs, Operand, Syntax};
use super::context::{Context, Request};
use super::diagrams::SVG;
use super::file_views::{VERBOSE, folding};
use super::lessons;
use crate::analysis::changes;
use crate::analysis::map::{DiskMap, blocks_from};
use crate::analysis::ownership::{self, Owner};
use crate::base::{BlockNo, Result, Run};
use crate::fs::{Grid, registry};
use crate::session::Follow;
use crate::tools::explain;
use crate::view::changes::Changes;
use crate::view::explain::{Explained, Script};
use crate::view::map::MOST_CELLS;
use crate::view::trace::Traced;
use crate::view::{Concluding, Either, Stream};

pub const EXPLAINING: &[Command] = &[EXPLAIN, TRACE, CHANGES, MAP, OWNER];
pub const TEACHING: &[Command] = &[LESSON];

const NO_FOLLOW: Flag = Flag::new('P', "no-dereference", "explain a symbolic link itself");
const ONLY: Flag = Flag::long("only", "show the working of only this step").number();
const FROM: Flag = Flag::long("from", "start at this block").number();
const COUNT: Flag = Flag::long("count", "show only this many blocks").number();
const PRINT: Flag = Flag::long("print", "print its script, to adapt, and do not play it");
const HTML: Flag = Flag::long("html", "print it as a handout in HTML, with diagrams");

const EXPLAIN: Command = Command::new(
    "explain",
    "follow a path and an offset down to a byte of the host file",
    &explain,
)
.takes("PATH [OFFSET]", 1, 2, &[Operand::Path, Operand::Other])
.flags(&[NO_FOLLOW, ONLY, SVG])
.details(
    "Every step is the real lookup, with its arithmetic. An offset in a hole or past the end is \
     no error.",
)
.example("explain /big/double.txt 300000");

fn explain(cx: &mut Context, args: &Args) -> Result<Explained> {
    // A byte that was written a moment ago has a place in the host file only once committed.
    cx.session.commit()?;

    let files = cx.session.files()?;
    let offset = args.number(1)?.unwrap_or(0);
    let path = files.path(args.operands[0])?;
    let follow = if args.has(NO_FOLLOW) { Follow::No } else { Follow::Yes };

    let mut found = explain::explain(&files, &path, offset, follow)?;
    if let Some(only) = args.number_of(ONLY)? {
        let steps = found.sections.len() as u64;
        ensure!((1..=steps).contains(&only), Invalid, "the steps are 1 to {steps}");
        for (_, other) in (1..).zip(&mut found.sections).filter(|(step, _)| *step != only) {
            other.lines.clear();
        }
    }

    let is_unchanged = found.block.is_some_and(|block| !files.fs.volume().has_changed(block));
    let is_in_sample = cx.session.image()?.is_built_in() && is_unchanged;
    Ok(Explained { path: path.text, offset, found, is_in_sample })
}

const TRACE: Command =
    Command::new("trace", "run a command, then list the blocks that it read and wrote", &trace)
        .takes("COMMAND…", 1, MANY, &[Operand::Command])
        .flags(&[VERBOSE])
        .syntax(Syntax::OptionsFirst)
        .untraceable()
        .details(
            "Starts with nothing cached. A block is listed when first read for each purpose, and \
             when first written. A `>` belongs to the traced command.",
        )
        .example("trace mkdir /new\ntrace echo hi > /note");

fn trace(cx: &mut Context, args: &Args) -> Result<Concluding<Traced>> {
    let fs = cx.start_trace(&args.operands)?;
    let outcome = cx.run_traced(&args.operands, &*fs);
    let accesses = fs.volume().end_trace();
    Ok(Concluding { report: Traced { accesses, folding: folding(args) }, outcome })
}

const CHANGES: Command =
    Command::new("changes", "what the latest change altered, field by field", &changes)
        .flags(&[VERBOSE])
        .example("mkdir /new; changes");

fn changes(cx: &mut Context, args: &Args) -> Result<Changes> {
    let change = changes::latest(cx.session.files()?.fs.as_inspect()?)?;
    Ok(Changes { change, folding: folding(args) })
}

const MAP: Command =
    Command::new("map", "the disk as a grid by role, with these files marked", &map)
        .takes("[PATH…]", 0, MANY, &[Operand::Path])
        .flags(&[FROM, COUNT, SVG])
        .example("map /big/double.txt\nmap --count 768");

fn map(cx: &mut Context, args: &Args) -> Result<Stream<DiskMap>> {
    let files = cx.session.files()?;
    let fs = files.fs.clone();
    let rest = blocks_from(fs.as_inspect()?, BlockNo(args.number_of(FROM)?.unwrap_or(0)))?;
    let count = args.number_of(COUNT)?.unwrap_or(rest.count).clamp(1, rest.count);

    let mut map = DiskMap::new(Run::new(rest.start, count), fs.volume().block_size(), MOST_CELLS);
    for path in files.paths(&args.operands)? {
        map.mark_file(fs.as_inspect()?, &path.text, &files.resolve(&path, Follow::Yes)?)?;
    }
    map.survey(fs.as_inspect()?)?;

    Ok(Stream::new(move |sink| {
        sink.send(map)?;
        ownership::note_damaged_inodes(fs.as_inspect()?, sink)
    }))
}

const OWNER: Command = Command::new("owner", "what a block is, and whose", &owner)
    .takes("BLOCK…", 1, MANY, &[Operand::Other])
    .example("owner 300");

fn owner(cx: &mut Context, args: &Args) -> Result<Stream<Owner>> {
    let files = cx.session.files()?;
    let blocks = args.operands.iter().map(|word| word.number().map(BlockNo)).collect();
    Ok(Stream::new(move |sink| {
        ownership::find_owners(&files.fs, blocks, &|inode| files.path_to(inode), sink)
    }))
}

const LESSON: Command = Command::new("lesson", "list the built-in lessons, or play one", &lesson)
    .takes("[NAME]", 0, 1, &[Operand::Lesson])
    .flags(&[PRINT, HTML])
    .needs(Needs::Nothing)
    .untraceable()
    .details(
        "A lesson plays on a scratch sample and leaves your image alone. At a terminal it pauses \
         before each command: Enter or a clicker goes on, b goes back a step, q stops, and anything \
         else runs as a command. What you change is put back when the lesson goes on.",
    )
    .example("lesson\nlesson tour");

fn lesson(cx: &mut Context, args: &Args) -> Result<Option<Either<Grid, Script>>> {
    let Some(name) = args.operand(0) else {
        ensure!(!args.has(HTML), Invalid, "--html needs a NAME; `lesson` lists them");
        return Ok(Some(Either::Left(lesson_list())));
    };
    let lesson = lessons::by_name(&name.bytes)?;
    if args.has(PRINT) {
        ensure!(!args.has(HTML), Invalid, "give either --print or --html");
        return Ok(Some(Either::Right(Script(lesson.script.into()))));
    }

    // Only the shell can run a script, so it is asked to.
    cx.request =
        Some(if args.has(HTML) { Request::Handout(lesson) } else { Request::Lesson(lesson) });
    Ok(None)
}

fn lesson_list() -> Grid {
    let mut rows = Vec::new();
    for lesson in registry::lessons() {
        rows.push(vec![lesson.name.into(), lesson.title().into()]);
    }
    Grid { columns: &["Name", "Title"], rows }
}
