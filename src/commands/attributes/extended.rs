//! The commands that change extended attributes.

use crate::base::{About, Result, text};
use crate::commands::command::{Needs, Operand, Syntax};
use crate::commands::reading::{DEREFERENCE, following};
use crate::commands::{Args, Command, Context};

pub const SETXATTR: Command = Command::new("setxattr", "set an extended attribute", &setxattr)
    .takes("PATH NAME VALUE", 3, 3, &[Operand::Path, Operand::Other])
    .flags(&[DEREFERENCE])
    .syntax(Syntax::Text)
    .needs(Needs::Changes)
    .details(
        "NAME starts with `user.`, `trusted.`, `security.` or `gnu.`. In double quotes VALUE can \
         hold any bytes, just as `xattr` prints them. `system.posix_acl_access` and \
         `system.posix_acl_default` take an ACL, as ext stores it or as Linux's getxattr gives it, \
         and the first sets the mode too.",
    )
    .example("setxattr /hello.txt user.colour blue; xattr /hello.txt");

fn setxattr(cx: &mut Context, args: &Args) -> Result<()> {
    let (name, value) = (&args.operands[1].bytes, &args.operands[2].bytes);
    let files = cx.session.files()?;
    for path in files.paths(&args.operands[..1])? {
        let file = files.resolve(&path, following(args))?;
        files.fs.as_change()?.set_extended_attribute(file.number, name, value).about(&path)?;
    }
    Ok(())
}

pub const RMXATTR: Command = Command::new("rmxattr", "remove an extended attribute", &rmxattr)
    .takes("PATH NAME", 2, 2, &[Operand::Path, Operand::Other])
    .flags(&[DEREFERENCE])
    .needs(Needs::Changes)
    .example("setxattr /hello.txt user.colour blue; rmxattr /hello.txt user.colour");

fn rmxattr(cx: &mut Context, args: &Args) -> Result<()> {
    let name = &args.operands[1].bytes;
    let files = cx.session.files()?;
    for path in files.paths(&args.operands[..1])? {
        let file = files.resolve(&path, following(args))?;
        let had_it =
            files.fs.as_change()?.remove_extended_attribute(file.number, name).about(&path)?;
        ensure!(had_it, Invalid, "{path}: has no attribute {}", text::quoted(name));
    }
    Ok(())
}
