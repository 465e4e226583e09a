//! `test`: a question about a file, which is answered by succeeding or failing.

use super::command::{Flag, Needs, Operand};
use super::{Args, Command, Context};
use crate::base::{Error, Result};
use crate::fs::FileType;
use crate::session::Follow;

const EXISTS: Flag = Flag::new('e', "exists", "it exists");
const FILE: Flag = Flag::new('f', "file", "it is a regular file");
const DIRECTORY: Flag = Flag::new('d', "directory", "it is a directory");
const LINK: Flag = Flag::new('L', "link", "it is a symbolic link; the others follow one");
const LINK_AS_H: Flag = Flag { short: Some('h'), ..LINK };
const RUNS: Flag = Flag::new('x', "executable", "its mode has an x");
const HAS_BYTES: Flag = Flag::new('s', "not-empty", "its size is more than 0");

pub const TEST: Command = Command::new("test", "succeed if a file is of this kind", &test)
    .takes("[!] PATH | TEXT =|!= TEXT", 1, 3, &[Operand::Path])
    .flags(&[EXISTS, FILE, DIRECTORY, LINK, LINK_AS_H, RUNS, HAS_BYTES])
    .details(
        "Give one option, or compare two texts. `!` turns the answer round. A no is silent, and \
         before `&&` or `||` it does not stop a script. Damage or a mistake is an error, which \
         `||` does not take for a no.",
    )
    .example("test -d /new || mkdir /new\ntest -e /old && rm /old; test ! -e /old");

fn test(cx: &mut Context, args: &Args) -> Result<()> {
    let questions = [EXISTS, FILE, DIRECTORY, LINK, RUNS, HAS_BYTES];
    let asked = questions.iter().filter(|flag| args.has(**flag)).count();
    let (word, is_negated) = match args.operands[..] {
        [word] if asked == 1 => (word, false),
        [bang, word] if asked == 1 && bang.bytes == b"!" => (word, true),
        [left, sign, right] if asked == 0 && matches!(&sign.bytes[..], b"=" | b"!=") => {
            ensure!((left.bytes == right.bytes) == (sign.bytes == b"="), Error::Reported);
            return Ok(());
        }
        _ => bail!(Invalid, "usage: test [!] -e|-f|-d|-L|-x|-s PATH, or test TEXT = TEXT"),
    };

    let files = cx.session.files()?;
    let path = files.path(word)?;
    let follow = if args.has(LINK) { Follow::No } else { Follow::Yes };
    let kind = args.first_of([
        (FILE, FileType::File),
        (DIRECTORY, FileType::Directory),
        (LINK, FileType::Symlink),
    ]);

    let answer = files.find(&path, follow)?.is_some_and(|file| {
        let runs = file.is_directory() || file.mode.is_some_and(|mode| mode & 0o111 != 0);
        kind.is_none_or(|kind| file.kind == kind)
            && (runs || !args.has(RUNS))
            && (file.size > 0 || !args.has(HAS_BYTES))
    });
    ensure!(answer != is_negated, Error::Reported);
    Ok(())
}

pub const TRUE: Command = Command::new("true", "do nothing, and succeed", &succeed)
    .needs(Needs::Nothing)
    .example("rmdir /missing || true");

fn succeed(_: &mut Context, _: &Args) -> Result<()> {
    Ok(())
}
