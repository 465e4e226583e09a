//! `resize`: choosing the size, and having the format fill it.

use std::rc::Rc;

use super::Job;
use super::room::Room;
use crate::analysis::check;
use crate::base::{Advice, ByteOffset, KIB, Message, Result, text};
use crate::disk::{Move, Slice};
use crate::fs::{FileSystem, Resizer};
use crate::session::image::{Image, Reopen};
use crate::volume::{Mode, Volume};

errors! {
    enum Fault {
        Corrupt Inconsistent { errors: u64 } [Advice::Repair]
            => "it has {}, and is not resized like that", text::counted(*errors, "error");
        Full TooSmall { least: u64, hindrance: Option<Message> }
            => "it does not fit; the least size that would is {least} bytes ({}){}", text::size(*least),
                hindrance.as_ref().map(|why| format!(", since {why}")).unwrap_or_default();
        Limit TooLarge { most: u64, why: Message }
            => "it can have at most {most} bytes ({}), since {why}", text::size(*most);
        Invalid Unsound { why: Message }
            => "fsdive finds fault with what it was about to write, so nothing was changed: {why}";
    }
}

messages! {
    enum Notice {
        Unchanged => "it has that size already";
    }
}

/// The size that was asked for.
#[derive(Clone, Copy)]
pub enum Goal {
    Exactly(u64),
    Larger(u64),
    Smaller(u64),
    /// With so many bytes left free.
    Least {
        slack: u64,
    },
    Most,
}

/// A file system that is being resized, in bytes.
struct Sizer<'a> {
    resizer: Box<dyn Resizer + 'a>,
    block_size: u64,
}

impl Sizer<'_> {
    fn largest(&self) -> u64 {
        self.resizer.largest().0.saturating_mul(self.block_size)
    }

    fn too_large(&self) -> Fault {
        Fault::TooLarge { most: self.largest(), why: self.resizer.largest().1 }
    }

    /// The least multiple of `step` at which it fits, with `slack` bytes free.
    fn least(&self, step: u64, slack: u64) -> Result<u64> {
        let fits = |steps: u64| -> Result<bool> {
            let plan = self.resizer.plan(steps * step / self.block_size)?;
            Ok(plan.is_some_and(|plan| plan.free_blocks * self.block_size >= slack))
        };

        // Small plans are quick, so the search starts from below.
        let most = self.largest() / step;
        let (mut too_few, mut enough) = (0, 1);
        while !fits(enough)? {
            ensure!(enough < most, self.too_large());
            (too_few, enough) = (enough, most.min(2 * enough));
        }
        while enough - too_few > 1 {
            let middle = too_few.midpoint(enough);
            if fits(middle)? { enough = middle } else { too_few = middle }
        }
        Ok(enough * step)
    }

    /// The length that a goal stands for.
    fn length_for(&self, goal: Goal, present: u64, room: &Room) -> Result<u64> {
        // A file system may stop a little short of the end of its room, and still be said to fill it.
        let fills = room.length.saturating_sub(present) <= (room.length / 64).max(64 * KIB);
        let base = if fills { room.length } else { present };
        Ok(room.whole_sectors(match goal {
            Goal::Exactly(size) => size,
            Goal::Larger(more) => base.saturating_add(more),
            Goal::Smaller(less) => base.saturating_sub(less),
            Goal::Least { slack } => self.least(self.step(room), slack)?,
            Goal::Most => room.largest(),
        }))
    }

    fn step(&self, room: &Room) -> u64 {
        room.step().max(self.block_size)
    }
}

/// The first error that `check` finds, and how many there are.
fn errors_in(fs: &dyn FileSystem) -> Result<Option<(Message, u64)>> {
    let report = fs.volume().without_notices(|| check::run(fs.as_audit()?))?;
    let mut errors = report.findings.iter().filter(|it| it.severity == check::Severity::Error);
    Ok(errors.next().map(|first| (first.message.clone(), report.errors)))
}

fn check_result(image: &Image) -> Result<()> {
    match errors_in(&*image.mounted()?.fs)? {
        Some((why, _)) => bail!(Fault::Unsound { why }),
        None => Ok(()),
    }
}

impl Job<'_> {
    pub fn resize(&mut self, goal: Goal, force: bool) -> Result<()> {
        let fs = self.session.changeable_files()?.fs;
        let (format, block_size) = (fs.as_resize()?, fs.volume().block_size());
        let edit = self.session.begin_disk_edit()?;
        let room = Room::of(self.session.image()?, &*edit)?;
        if let Some((_, errors)) = errors_in(&*fs)? {
            bail!(Fault::Inconsistent { errors });
        }

        let sizer = Sizer { resizer: format.survey()?, block_size };
        let length = sizer.length_for(goal, fs.length(), &room)?;
        room.check_fits(length)?;
        ensure!(length / block_size * block_size <= sizer.largest(), sizer.too_large());
        let Some(plan) = sizer.resizer.plan(length / block_size)? else {
            let least = sizer.least(sizer.step(&room), 0)?;
            bail!(Fault::TooSmall { least, hindrance: sizer.resizer.hindrance() })
        };

        // To ask for more never makes the partition smaller.
        let (start, is_same_length) = (room.start, length == fs.length());
        let room_length = if let Goal::Larger(_) = goal { length.max(room.length) } else { length };
        if !force {
            room.check_cuts_nothing_else(self.session.image()?, fs.length(), room_length)?;
        }
        let about_disk = room.notice_for(room_length);
        if !room.change(room_length, plan.partition_type, &edit)? && is_same_length {
            self.observer.note(Notice::Unchanged.into());
            return Ok(());
        }

        let byte = |block: u64| start + block * block_size;
        for blocks in sizer.resizer.needed_blocks() {
            edit.need(byte(blocks.start)..byte(blocks.end));
        }
        for (from, to) in plan.moves {
            edit.new
                .copy(Move { to: byte(to.0)..byte(to.0 + from.count), from: byte(from.start.0) });
        }

        // It may stop short of its room. Old bytes there would later pass for someone's data.
        edit.new.zero(byte(plan.blocks)..start + length);

        let device = Rc::new(Slice::new(edit.clone(), ByteOffset(start), Some(length)));
        let volume =
            Rc::new(Volume::new(device, block_size, Mode::Write, &self.session.environment));
        volume.write_through(|| (plan.rewrite)(volume.clone()))?;

        self.finish_if(&edit, Reopen::Same, &check_result)?;
        plan.notices.into_iter().chain(about_disk).for_each(|notice| self.observer.note(notice));
        Ok(())
    }
}
