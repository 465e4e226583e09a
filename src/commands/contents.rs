//! The commands that print what is in files, or count it.

use super::command::{Flag, MANY, Operand, Paging};
use super::{Args, Command, Context, Word};
use crate::base::{About, Attempt, Error, KIB, MIB, Result, Sink, text};
use crate::fs::{FileType, Inode, content};
use crate::session::{Files, Follow, ImagePath};
use crate::tools::query::{self, Contents};
use crate::tools::text::{self as texts, Algorithm, Checksum, Counts, Cut, Unit};
use crate::view::Stream;
use crate::view::text::{CountColumns, Counted, Excerpt};

pub const COMMANDS: &[Command] = &[CAT, LESS, HEAD, TAIL, WC, SHA256SUM, MD5SUM];

/// At the prompt, `cat` asks before it shows a binary file larger than this.
const HUGE: u64 = MIB;

const CAT: Command = Command::new("cat", "print files", &cat)
    .takes("PATH…", 1, MANY, &[Operand::Path])
    .details(
        "Exact bytes off a terminal. On one, control bytes are shown as escapes, and at the prompt \
         it asks before showing a binary file of over 1 MiB.",
    )
    .example("cat /readme.txt");

const LESS: Command = Command::new("less", "show files in the pager", &cat)
    .takes("PATH…", 1, MANY, &[Operand::Path])
    .paging(Paging::Always)
    .details("In a script, or with its output redirected, it is `cat`.")
    .example("less /readme.txt");

fn cat(cx: &mut Context, args: &Args) -> Result<Stream<Contents>> {
    let files = cx.session.files()?;
    let mut paths = Vec::new();
    for path in files.paths(&args.operands)? {
        let size = if cx.keyboard.is_some() { huge_binary(&files, &path) } else { None };
        let question =
            |size| format!("{path} is a binary file of {}. Show it anyway?", text::size(size));
        if size.map_or(Ok(true), |size| cx.confirm(&question(size)))? {
            paths.push(path);
        }
    }
    Ok(Stream::new(move |sink| query::cat(&files, &paths, sink)))
}

/// A file's size, if it is huge and does not start as text does.
fn huge_binary(files: &Files, path: &ImagePath) -> Option<u64> {
    let file = files
        .resolve(path, Follow::Yes)
        .ok()
        .filter(|file| file.kind == FileType::File && file.size > HUGE)?;
    let start = content::read(&*files.fs, &file, 0..8 * KIB).ok()?;
    start.contains(&0).then_some(file.size)
}

/// Lets `answer` report on each file. One that fails is a problem, and the rest are still tried.
fn each_file<T>(
    files: &Files,
    paths: &[ImagePath],
    sink: &mut dyn Sink<T>,
    mut answer: impl FnMut(&mut dyn Sink<T>, &ImagePath, Inode) -> Result<()>,
) -> Result<()> {
    for path in paths {
        let outcome = files.resolve(path, Follow::Yes).and_then(|file| {
            ensure!(!file.is_directory(), Error::IsADirectory.about(path));
            content::check_readable(&file).and_then(|()| answer(sink, path, file)).about(path)
        });
        sink.attempt(outcome)?;
    }
    Ok(())
}

const LINES: Flag = Flag::new('n', "lines", "this many lines; 10 unless given").number();
const BYTES: Flag = Flag::new('c', "bytes", "this many bytes").number();
const NO_TITLES: Flag = Flag::new('q', "quiet", "no headings, even for several files");
const TITLES: Flag = Flag::new('v', "verbose", "a heading, even for one");

const HEAD: Command = Command::new("head", "print the start of files", &head)
    .takes("PATH…", 1, MANY, &[Operand::Path])
    .flags(&[LINES, BYTES, NO_TITLES, TITLES])
    .details("-N is -n N. With -n -N or -c -N, all but the last N.")
    .example("head -3 /big/double.txt");

fn head(cx: &mut Context, args: &Args) -> Result<Stream<Excerpt>> {
    excerpts(
        cx,
        args,
        |sign, count| if sign == Some(b'-') { Cut::AllButLast(count) } else { Cut::First(count) },
    )
}

const TAIL: Command = Command::new("tail", "print the end of files", &tail)
    .takes("PATH…", 1, MANY, &[Operand::Path])
    .flags(&[LINES, BYTES, NO_TITLES, TITLES])
    .details("-N is -n N. With -n +N or -c +N, all from the Nth on.")
    .example("tail -n 3 /big/double.txt");

fn tail(cx: &mut Context, args: &Args) -> Result<Stream<Excerpt>> {
    excerpts(cx, args, |sign, count| match sign {
        Some(b'+') => Cut::AllButFirst(count.saturating_sub(1)),
        _ => Cut::Last(count),
    })
}

/// `cut` is given the count's sign, if it has one, and its size.
fn excerpts(
    cx: &mut Context,
    args: &Args,
    cut: fn(Option<u8>, u64) -> Cut,
) -> Result<Stream<Excerpt>> {
    let (short_form, words) = match &args.operands[..] {
        [first, rest @ ..] if first.starts_unquoted(b'-') && !rest.is_empty() => {
            (Some(first.tail(1)), rest)
        }
        all => (None, all),
    };
    let unit = if args.has(BYTES) { Unit::Bytes } else { Unit::Lines };
    let ten = Word::unquoted(b"10");
    let count = args.value(BYTES).or(args.value(LINES)).or(short_form.as_ref()).unwrap_or(&ten);
    let cut = match &count.bytes[..] {
        [sign @ (b'+' | b'-'), digits @ ..] => cut(Some(*sign), text::parse_number(digits)?),
        digits => cut(None, text::parse_number(digits)?),
    };

    let files = cx.session.files()?;
    let paths = files.paths(words)?;
    let has_titles = args.first_of([(NO_TITLES, false), (TITLES, true)]).unwrap_or(paths.len() > 1);
    // GNU's `tail -n 0` prints nothing at all.
    let has_titles = has_titles && !matches!(cut, Cut::Last(0));
    Ok(Stream::new(move |sink| {
        let mut is_first = true;
        each_file(&files, &paths, sink, |sink, path, file| {
            let texts::Part { bytes, ending } = texts::part_of(&*files.fs, &file, cut, unit)?;
            let title = has_titles.then(|| path.text.clone());
            let contents = Contents::new(files.fs.clone(), file, bytes);
            sink.send(Excerpt { title, is_first: std::mem::take(&mut is_first), contents })?;
            ending
        })
    }))
}

const COUNT_LINES: Flag = Flag::new('l', "lines", "newlines");
const COUNT_WORDS: Flag = Flag::new('w', "words", "words");
const COUNT_CHARACTERS: Flag = Flag::new('m', "chars", "characters, in your locale");
const COUNT_BYTES: Flag = Flag::new('c', "bytes", "bytes");

const WC: Command = Command::new("wc", "count lines, words and bytes", &wc)
    .takes("PATH…", 1, MANY, &[Operand::Path])
    .flags(&[COUNT_LINES, COUNT_WORDS, COUNT_CHARACTERS, COUNT_BYTES])
    .example("wc /*.txt");

fn wc(cx: &mut Context, args: &Args) -> Result<Stream<Counted>> {
    let files = cx.session.files()?;
    let paths = files.paths(&args.operands)?;
    let [lines, words, bytes] =
        [COUNT_LINES, COUNT_WORDS, COUNT_BYTES].map(|flag| args.has(flag) || !args.has_options());
    let characters = args.has(COUNT_CHARACTERS);

    // No count can be wider than that of all the bytes. A number that stands alone is not padded.
    let sizes = paths.iter().filter_map(|path| Some(files.resolve(path, Follow::Yes).ok()?.size));
    let is_alone =
        paths.len() == 1 && [lines, words, characters, bytes].iter().filter(|is| **is).count() == 1;
    let width = if is_alone { 1 } else { sizes.fold(0, u64::saturating_add).to_string().len() };
    let columns = CountColumns { lines, words, characters, bytes, width };

    let encoding = Some(cx.characters).filter(|_| words || characters);
    Ok(Stream::new(move |sink| {
        let mut total = Counts::default();
        each_file(&files, &paths, sink, |sink, path, file| {
            let counts = match lines || encoding.is_some() {
                true => texts::count(&*files.fs, &file, encoding)?,
                false => Counts { bytes: file.size, ..Counts::default() },
            };
            total.add(counts);
            sink.send(Counted { path: Some(path.text.clone()), counts, columns })
        })?;
        if paths.len() > 1 {
            sink.send(Counted { path: None, counts: total, columns })
        } else {
            Ok(())
        }
    }))
}

const SHA256SUM: Command = Command::new("sha256sum", "print the SHA-256 of files", &sha256sum)
    .takes("PATH…", 1, MANY, &[Operand::Path])
    .example("sha256sum /hello.txt");

fn sha256sum(cx: &mut Context, args: &Args) -> Result<Stream<Checksum>> {
    checksums(cx, args, Algorithm::Sha256)
}

const MD5SUM: Command = Command::new("md5sum", "print the MD5 of files", &md5sum)
    .takes("PATH…", 1, MANY, &[Operand::Path])
    .example("md5sum /hello.txt");

fn md5sum(cx: &mut Context, args: &Args) -> Result<Stream<Checksum>> {
    checksums(cx, args, Algorithm::Md5)
}

fn checksums(cx: &mut Context, args: &Args, algorithm: Algorithm) -> Result<Stream<Checksum>> {
    let files = cx.session.files()?;
    let paths = files.paths(&args.operands)?;
    let cancel = cx.session.environment.cancel.clone();

    Ok(Stream::new(move |sink| {
        each_file(&files, &paths, sink, |sink, path, file| {
            let size = file.size;
            let contents = Contents::new(files.fs.clone(), file, 0..size);
            let sum = texts::checksum(&contents, algorithm, &mut |done| {
                sink.progress(done, Some(size));
                cancel.check()
            })?;
            sink.send(Checksum { path: path.text.clone(), algorithm, sum })
        })
    }))
}
