//! Copying between the image and the host.

mod get;
mod put;

pub(super) use put::{chosen_owner, open_stream};

use super::command::{Flag, Needs, Operand};
use super::reading::DEREFERENCE;
use super::{Args, Command, Context, Word};
use crate::base::{About, Error, Found, Result};

pub const COMMANDS: &[Command] = &[get::GET, put::PUT, LCD];

/// In place of an archive's name: the standard input or output.
const STANDARD_STREAM: &[u8] = b"-";
pub(super) const STANDARD_INPUT: [&[u8]; 4] =
    [STANDARD_STREAM, b"/dev/stdin", b"/dev/fd/0", b"/proc/self/fd/0"];

const FOLLOW: Flag = Flag { help: "copy what symbolic links lead to", ..DEREFERENCE };

/// Whether a word is a `-` with no quotes. A quoted one is a file's name.
fn is_bare_dash(word: &Word) -> bool {
    word.bytes == STANDARD_STREAM && word.starts_unquoted(b'-')
}

const LCD: Command = Command::new("lcd", "change the current directory on the host", &lcd)
    .takes("[HOSTDIR]", 0, 1, &[Operand::Host])
    .needs(Needs::Nothing)
    .details("Host paths and host commands start from there. With no HOSTDIR, go to your home.")
    .example("! mkdir out\nlcd out; get /hello.txt .");

fn lcd(cx: &mut Context, args: &Args) -> Result<()> {
    let path = cx.host_path(args.operand(0).unwrap_or(&Word::unquoted(b"~")))?;
    let host = &cx.session.environment.host;
    ensure!(
        host.look_at(&path).about(&path)? == Found::Directory,
        Error::NotADirectory.about(&path)
    );
    cx.host_directory = Some(host.absolute_path(&path).about(&path)?);
    Ok(())
}
