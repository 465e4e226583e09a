//! Finding deleted files, and bringing them back. `get --deleted` is in `transfer`.

use super::command::{Needs, Operand};
use super::{Args, Command, Context};
use crate::base::Result;
use crate::session::{DeletedFile, ImagePath};

pub const VIEWS: &[Command] = &[DELETED];
pub const CHANGING: &[Command] = &[UNDELETE];

const DELETED: Command = Command::new(
    "deleted",
    "list the deleted files that can be found",
    &deleted,
)
.takes("[DIR]", 0, 1, &[Operand::Path])
.details(
    "At any depth, and from the root also those that have lost their names. A file is `whole` \
         if its own map survives and nothing shows that a block was taken since; `guessed` if the \
         map had to be assumed, as on FAT, or its bytes may be another file's; and otherwise \
         `lost`. On ext3 and ext4 the journal is searched too. `_` stands for a first letter that \
         deleting overwrote, and in a path any letter will do for it.",
)
.example("deleted");

fn deleted(cx: &mut Context, args: &Args) -> Result<Vec<DeletedFile>> {
    let path = args.operands.first().map_or(ImagePath::plain(b"."), |word| word.as_path());
    cx.session.files()?.deleted_under(&path, &mut cx.printer)
}

const UNDELETE: Command = Command::new("undelete", "bring back a deleted file or tree", &undelete)
    .takes("PATH|<N> [NEWPATH]", 1, 2, &[Operand::Path])
    .needs(Needs::Changes)
    .details(
        "Where it was, with any deleted directories above it; or as NEWPATH, or inside that if it \
         is a directory. It takes its old blocks again and replaces nothing. It warns of a file \
         that is guessed, and names those in a tree that are lost. `deleted` lists what there is.",
    )
    .example("undelete /secret.txt; cat /secret.txt");

fn undelete(cx: &mut Context, args: &Args) -> Result<()> {
    let files = cx.session.files()?;
    let new_path = args.operands.get(1).map(|word| files.path(word)).transpose()?;
    files.undelete(&args.operands[0].as_path(), new_path.as_ref(), &mut cx.printer)
}
