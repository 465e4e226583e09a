//! `browse`. Only the shell has the terminal, so the keys are read in `shell/browse`.

use super::command::{Flag, Needs, Operand, Paging};
use super::{Args, Command, Context, Request};
use crate::base::{BlockNo, Result};
use crate::session::ImagePath;
use crate::tools::browse::{Action, Browser, Place, Source};

pub const COMMANDS: &[Command] = &[BROWSE];

const BLOCK: Flag = Flag::long("block", "start at this block, in place of PATH").number();

const BROWSE: Command =
    Command::new("browse", "walk from names to inodes to blocks, on a full screen", &browse)
        .takes("[PATH]", 0, 1, &[Operand::Path])
        .flags(&[BLOCK])
        .needs(Needs::Disk)
        .untraceable()
        .paging(Paging::Never)
        .details(
            "Needs a terminal, and only reads. Enter follows whatever points somewhere, Backspace \
             goes back, ? lists the keys, and q leaves. What the latest change altered is marked \
             with *, and what `check` objects to with !.",
        )
        .example("help browse  # then, at a terminal: browse /big/double.txt");

fn browse(cx: &mut Context, args: &Args) -> Result<()> {
    let block = args.number_of(BLOCK)?.map(BlockNo);
    ensure!(block.is_none() || args.operands.is_empty(), Invalid, "give PATH or --block, not both");

    // Changes that are still waiting may make the container grow.
    cx.session.commit()?;
    let mut browser = Browser::new(Source::of(&mut cx.session)?);

    if let Some(block) = block {
        browser.try_to(Action::Visit(Place::Block(block)))?;
    } else if let Some(word) = args.operand(0) {
        let path = cx.session.files()?.path(word)?;
        browser.try_to(Action::GoToPath(path))?;
    } else if cx.session.files().is_ok_and(|files| files.current_directory() != files.fs.root()) {
        browser.act(Action::GoToPath(ImagePath::plain(b".")));
    }

    cx.request = Some(Request::Browse(Box::new(browser)));
    Ok(())
}
