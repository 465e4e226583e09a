//! `expect`, `points` and `grade`, of which a rubric is made and with which it is run.

use std::mem;

use super::command::{Flag, MANY, Needs, Operand, Paging, Syntax};
use super::opening::{self, LAYOUT, PARTITION, SCRATCH, TYPE};
use super::{Args, Class, Command, Context, Request, Submission, Word, comparing, inner, rescue};
use crate::base::allowance::USUAL_SECONDS;
use crate::base::{About, Error, MIB, Result, text};
use crate::tools::marks::Points;
use crate::view::marks::Form;
use crate::view::{Destination, Excerpt, Output};

const LONGEST_RUBRIC: u64 = 16 * MIB;
/// How much of a text that was not expected is repeated.
const LONGEST_SHOWN: usize = 200;

pub const REPORT: Flag = Flag::long("report", "print only the marks: gradescope, csv or json")
    .value("FORM", Operand::Choice(&Form::NAMES));
pub const TIME_LIMIT: Flag =
    Flag::long("time-limit", "what one image may take to mark; default: 10")
        .value("SECONDS", Operand::Other);

pub fn commands() -> Vec<Command> {
    let flags = vec![REPORT, TIME_LIMIT, SCRATCH, PARTITION, *TYPE, LAYOUT];
    vec![EXPECT, POINTS, GRADE.flags(flags.leak())]
}

impl Context {
    pub(super) fn report_form(&self, args: &Args) -> Result<Option<Form>> {
        Ok(args.value(REPORT).map(|word| Form::named(&word.bytes)).transpose()?.or(self.report))
    }
}

pub(super) fn time_limit(args: &Args) -> Result<u64> {
    Ok(args.number_of(TIME_LIMIT)?.unwrap_or(USUAL_SECONDS))
}

const EXPECT: Command =
    Command::new("expect", "fail unless a command succeeds and prints this text", &expect)
        .takes("TEXT COMMAND…", 2, MANY, &[Operand::Other, Operand::Command])
        .syntax(Syntax::OptionsFirst)
        .needs(Needs::Nothing)
        .untraceable()
        .details("A final newline does not count. The command prints as it would into a pipe.")
        .example("expect 'Hello, world!' cat /hello.txt\nexpect 14 stat -c %s /hello.txt");

fn expect(cx: &mut Context, args: &Args) -> Result<()> {
    let (wanted, words) = (&args.operands[0].bytes, &args.operands[1..]);
    inner::named(words)?;

    // A command that prints much more is stopped, as it would be by `head`.
    let printed = Excerpt::ending_after(wanted.len() + LONGEST_SHOWN);
    let out = Output::new(Destination::Stream(Box::new(printed.clone())), &cx.session.environment);
    let own = cx.printer.divert_as_text(out);
    let outcome = cx.run_inner(words);
    let flushed = mem::replace(&mut cx.printer.out, own).flush();

    ensure!(cx.request.take().is_none(), Invalid, "`expect` cannot run that");
    match outcome.and(flushed) {
        Err(error) if !matches!(error.cause(), Error::OutputClosed) => return Err(error),
        _ => cx.printer.origin.command = Some("expect".into()),
    }

    let printed = printed.take();
    let (printed, wanted) = (without_newline(&printed), without_newline(wanted));
    ensure!(printed == wanted, Invalid, "expected {}, but got {}", shown(wanted), shown(printed));
    Ok(())
}

fn without_newline(text: &[u8]) -> &[u8] {
    text.strip_suffix(b"\n").unwrap_or(text)
}

fn shown(text: &[u8]) -> String {
    let more = if text.len() > LONGEST_SHOWN { "…" } else { "" };
    text::quoted(&text[..text.len().min(LONGEST_SHOWN)]) + more
}

pub const POINTS: Command =
    Command::new("points", "give N points if a command succeeds, and go on either way", &points)
        .takes("N TITLE COMMAND…", 3, MANY, &[Operand::Other, Operand::Other, Operand::Command])
        .syntax(Syntax::OptionsFirst)
        .needs(Needs::Nothing)
        .untraceable()
        .paging(Paging::Never)
        .details("N may have two decimals. A `>` or `|` belongs to the command, and counts too.")
        .example("points 5 'is consistent' check\npoints 2.5 greets expect hi cat /hello.txt");

fn points(cx: &mut Context, args: &Args) -> Result<()> {
    cx.request = Some(test_in(args)?);
    Ok(())
}

/// A slip in the rubric is an error, and not the student's loss.
fn test_in(args: &Args) -> Result<Request> {
    let worth = Points::parse(&args.operands[0].bytes)?;
    let title = text::escape(&args.operands[1].bytes).into_owned();
    let words: Vec<_> = args.operands[2..].iter().copied().cloned().collect();
    for (command, args) in inner::spelt_out(&words)? {
        if command.name == "check" {
            rescue::chosen_codes(&args)?;
        }
    }
    Ok(Request::Test { title, worth, words })
}

/// Fails if `expect` is among these commands, whose output is to go to a `|`.
pub fn check_may_be_piped(words: &[Word]) -> Result<()> {
    let mut chain = inner::spelt_out(words).into_iter().flatten();
    ensure!(
        chain.all(|(command, _)| command.name != EXPECT.name),
        Invalid,
        "`expect` cannot see past a |; leave it out, and end the line with | grep -qx TEXT"
    );
    Ok(())
}

/// What the statements of a rubric so far have shown, before any is run.
#[derive(Default)]
pub struct Proofreading {
    pub has_tests: bool,
    /// One may make files on the host, so a file that is not there yet is no slip.
    pub reaches_host: bool,
}

impl Proofreading {
    /// Fails if no image could get these words right.
    pub fn read(&mut self, cx: &Context, words: &[Word]) -> Result<()> {
        for (command, args) in inner::spelt_out(words)? {
            if command.name == POINTS.name && !args.wants_help {
                test_in(&args)?;
            }
            self.has_tests |= matches!(command.name, "points" | "source");
            self.reaches_host |= command.is_irreversible || command.name == "lcd";

            if let Some(model) = args.value(comparing::WITH).filter(|_| !self.reaches_host) {
                let path = cx.host_path(model)?;
                cx.session.environment.host.look_at(&path).about(&path)?;
            }
        }
        Ok(())
    }
}

const GRADE: Command = Command::new(
    "grade",
    "run a rubric on each image, and print the marks",
    &grade,
)
.takes("RUBRIC IMAGE…", 2, MANY, &[Operand::Host])
.needs(Needs::Nothing)
.untraceable()
.irreversible()
.details(
    "A rubric is a script with `points`. Each image gets a row, even if it will not open, or \
         is given up for taking too long or more than 512 MiB of memory. On the command line this \
         is `fsdive --report FORM -f RUBRIC IMAGE…`.",
)
.example(
    "save a.vdi\n! echo points 5 sound check > rubric.fsd\ngrade --report csv rubric.fsd a.vdi",
);

fn grade(cx: &mut Context, args: &Args) -> Result<()> {
    let path = cx.host_path(args.operands[0])?;
    let script = opening::read_start(&cx.session.environment, &path, LONGEST_RUBRIC)?;
    if script.len() as u64 > LONGEST_RUBRIC {
        return Err(error!(Limit, "a rubric has at most {}", text::size(LONGEST_RUBRIC)))
            .about(&path);
    }

    let mut submissions = Vec::new();
    for word in &args.operands[1..] {
        submissions.extend(cx.host_paths(word)?.into_iter().map(Submission::File));
    }
    cx.session.commit()?;
    cx.request = Some(Request::Grade(Box::new(Class {
        rubric: vec![(Some(text::host_path(&path).into_owned()), script)],
        submissions,
        options: opening::mount_options(args, cx.layout(args)?)?,
        form: cx.report_form(args)?,
        seconds: time_limit(args)?,
    })));
    Ok(())
}
