//! The image at a glance.

use super::args::Args;
use super::command::{Command, Flag, Needs};
use super::context::Context;
use crate::analysis::allocation::Space;
use crate::base::Result;
use crate::fs::Imitated;
use crate::view::Either;
use crate::view::disk::{Imitation, Info, InodeSpace};

pub const COMMANDS: &[Command] = &[DF, INFO];

const HUMAN: Flag = Flag::new('h', "human-readable", "sizes such as 1.5K");
const CLASSIC: Flag = Flag::long("classic", "on ECS150FS, the reference tool's text");

const INODES: Flag = Flag::new('i', "inodes", "only the inodes");

const DF: Command =
    Command::new("df", "print used and free blocks and inodes", &df).flags(&[HUMAN, INODES]);

fn df(cx: &mut Context, args: &Args) -> Result<Either<Space, InodeSpace>> {
    let space = Space::of(&*cx.session.files()?.fs)?;
    Ok(if args.has(INODES) { Either::Right(InodeSpace(space)) } else { Either::Left(space) })
}

const INFO: Command =
    Command::new("info", "the container, partition and file system at a glance", &info)
        .flags(&[CLASSIC])
        .needs(Needs::Disk);

fn info(cx: &mut Context, args: &Args) -> Result<Either<Info, Imitation<Info>>> {
    let info = Info::of(cx.session.image()?);
    if args.has(CLASSIC) {
        let fs = cx.session.files().map(|files| files.fs);
        let text = Box::new(move || fs?.as_inspect()?.imitate(Imitated::Info));
        return Ok(Either::Right(Imitation { text, usual: info }));
    }
    Ok(Either::Left(info))
}
