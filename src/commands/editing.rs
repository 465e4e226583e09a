//! `edit`. Only the shell can run a host command, so the work is in `shell/edit.rs`.

use super::command::{Flag, Needs, Operand};
use super::{Args, Command, Context, Request};
use crate::base::{Error, Result};
use crate::tools::edit::original;

pub const COMMANDS: &[Command] = &[EDIT];

const WITH: Flag = Flag::long("with", "pass it through this host command instead")
    .value("COMMAND", Operand::Other);

const EDIT: Command = Command::new("edit", "change a file with the host's editor", &edit)
    .takes("PATH", 1, 1, &[Operand::Path])
    .flags(&[WITH])
    .needs(Needs::Changes)
    .untraceable()
    .irreversible()
    .details(
        "Opens a private copy in `$VISUAL` or `$EDITOR`, and writes it back if it changed and the \
         editor succeeded. The file keeps its inode, owner, mode, links and attributes. If it \
         cannot be written back, the copy is kept and named. An editor may also start a new file.",
    )
    .example("edit /hello.txt --with 'tr a-z A-Z'; cat /hello.txt");

fn edit(cx: &mut Context, args: &Args) -> Result<()> {
    cx.check_host_allowed()?;
    let files = cx.session.files()?;
    let original = original(&files, &files.path(args.operands[0])?)?;
    let filter = args.value(WITH).map(|command| command.bytes.clone());
    if let Some(filter) = &filter {
        // An empty command succeeds and prints nothing, which would empty the file.
        ensure!(!filter.trim_ascii().is_empty(), Invalid, "--with needs a command");
        ensure!(original.inode.is_some(), Error::NotFound.about(&original.path));
    }

    // Find out now if a new file cannot be made, and not after it has been typed.
    if original.inode.is_none() {
        files.file_for_writing(&original.path, false)?;
        cx.session.roll_back();
    }

    cx.request = Some(Request::Edit { original: Box::new(original), filter });
    Ok(())
}
