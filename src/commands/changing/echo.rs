//! `echo`, which with `>` is the quickest way to fill a file.

use crate::base::Result;
use crate::commands::command::{Flag, MANY, Needs, Operand, Syntax};
use crate::commands::{Args, Command, Context, Word};
use crate::view::files::Verbatim;

const NO_NEWLINE: Flag = Flag::new('n', "no-newline", "add no newline");
const ESCAPES: Flag = Flag::new('e', "escapes", r"turn \n, \t, \r and \\ into what they stand for");

pub const ECHO: Command =
    Command::new("echo", "print words, which > and >> send to a file in the image", &echo)
        .takes("[TEXT…]", 0, MANY, &[Operand::Path])
        .flags(&[NO_NEWLINE, ESCAPES])
        .syntax(Syntax::OptionsFirst)
        .needs(Needs::Nothing)
        .example("echo one > /list; echo two >> /list");

fn echo(cx: &mut Context, args: &Args) -> Result<Verbatim> {
    let mut line = join_words(cx, &args.operands)?;
    if args.has(ESCAPES) {
        line = unescape(&line);
    }
    if !args.has(NO_NEWLINE) {
        line.push(b'\n');
    }
    Ok(Verbatim(line))
}

/// Words as `echo` and `write` take them: patterns expanded, and joined by one space.
pub fn join_words(cx: &mut Context, words: &[&Word]) -> Result<Vec<u8>> {
    // Only a pattern needs an image to be open.
    if words.iter().any(|word| word.has_wildcards()) {
        let paths = cx.session.files()?.paths(words)?;
        let texts: Vec<Vec<u8>> = paths.into_iter().map(|path| path.text).collect();
        return Ok(texts.join(&b' '));
    }

    let texts: Vec<&[u8]> = words.iter().map(|word| word.bytes.as_slice()).collect();
    Ok(texts.join(&b' '))
}

/// Turns the escapes of `echo -e` into their bytes. Any other backslash stays as it is.
fn unescape(mut rest: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    loop {
        let (byte, after) = match rest {
            [] => return bytes,
            [b'\\', b'n', after @ ..] => (b'\n', after),
            [b'\\', b't', after @ ..] => (b'\t', after),
            [b'\\', b'r', after @ ..] => (b'\r', after),
            [b'\\', b'\\', after @ ..] => (b'\\', after),
            [byte, after @ ..] => (*byte, after),
        };
        bytes.push(byte);
        rest = after;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_four_escapes_are_turned() {
        assert_eq!(unescape(br"a\tb\r\n"), b"a\tb\r\n");
        assert_eq!(unescape(br"\\n"), br"\n");
        assert_eq!(unescape(br"\q\"), br"\q\");
    }
}
