//! `browse` and `watch`. Only the shell has the terminal, so the keys are read in `shell/browse`.

use std::mem;

use super::command::{Flag, Needs, Operand, Paging};
use super::file_views::{VERBOSE, folding};
use super::{Args, Command, Context, Request};
use crate::base::{BlockNo, Observer, Result};
use crate::session::ImagePath;
use crate::tools::browse::{Action, Browser, Place, Source};
use crate::tools::watch::{News, TICK, Watcher};
use crate::view::Report;
use crate::view::watch::{Seen, What};

pub const COMMANDS: &[Command] = &[BROWSE, WATCH];

const BLOCK: Flag = Flag::long("block", "start at this block, in place of PATH").number();

const FOLLOW: Flag = Flag::long("follow", "keep up with another program, and mark what it writes");
const COUNT: Flag = Flag::long("count", "stop after this many changes").number();

const BROWSE: Command =
    Command::new("browse", "walk from names to inodes to blocks, on a full screen", &browse)
        .takes("[PATH]", 0, 1, &[Operand::Path])
        .flags(&[BLOCK, FOLLOW])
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
    let watcher = args.has(FOLLOW).then(|| Watcher::start(&mut cx.session)).transpose()?;
    let mut browser = Browser::new(Source::of(&mut cx.session)?);
    browser.watcher = watcher;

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

const WATCH: Command =
    Command::new("watch", "show each change that another program makes to the image", &watch)
        .flags(&[COUNT, VERBOSE])
        .untraceable()
        .paging(Paging::Never)
        .details(
            "Runs until Ctrl-C, and takes no lock. Writes with no pause of 0.1 s between them are \
             one change. If `check` finds errors after one, a note says so, since the writer may \
             be half way through. On a disk over 128 MiB, free blocks are not watched.",
        )
        .example("help watch  # then, while your program runs: fsdive disk.img -c watch");

/// Prints each change as it comes, since there may be no end.
fn watch(cx: &mut Context, args: &Args) -> Result<()> {
    let count = args.number_of(COUNT)?.unwrap_or(u64::MAX);
    let mut watcher = Watcher::start(&mut cx.session)?;
    let name = cx.session.image()?.name.clone();
    cx.session.notices.push(format!("watching {name}; Ctrl-C stops").into());

    let (mut number, mut had_errors, mut is_waiting) = (0, false, false);
    while number < count {
        cx.show_notices();
        cx.printer.out.flush()?;
        cx.session.environment.host.wait(TICK)?;
        cx.session.environment.cancel.check()?;

        let what = match watcher.look(&mut cx.session)? {
            Some(News::Changed(sighting)) => What::Changed(sighting),
            Some(News::Remade(geometry)) => What::Remade(geometry),
            Some(News::Waiting(notice)) => {
                cx.printer.note(notice);
                is_waiting = true;
                continue;
            }
            Some(News::Same) if mem::take(&mut is_waiting) => {
                cx.printer.note("it can be read again, and is as it was".to_owned().into());
                continue;
            }
            Some(News::Same) | None => continue,
        };
        is_waiting = false;
        number += 1;
        let has_errors = matches!(&what, What::Changed(sighting) if sighting.errors > 0);
        Seen { number, what, folding: folding(args), had_errors }.render(&mut cx.printer)?;
        had_errors = has_errors;
    }
    Ok(())
}
