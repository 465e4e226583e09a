//! Whether the log holds changes that have not reached their places. fsdive does not replay it.
//!
//! The log is a ring of sectors, each stamped with the number of the lap that wrote it. Its head is
//! where that number drops. After a clean unmount, the record just before says so.

use super::Xfs;
use super::layout::superblock;
use crate::base::record::big_endian;
use crate::base::{KIB, Message, Result, Role, Run, if_sound};
use crate::disk::SECTOR;

const MAGIC: &[u8] = b"\xfe\xed\xba\xbe";
const IS_UNMOUNT: u8 = 0x20;
/// No record has more sectors.
const LONGEST_RECORD: u64 = 520;

record! {
    #[allow(dead_code)]
    mod header {
        LAP @ 4 "h_cycle" Be(4) => "which lap wrote it";
        VERSION @ 8 "h_version" Be(4) => "2 may have a longer header";
        LENGTH @ 12 "h_len" Be(4) => "bytes after the header";
        OPERATIONS @ 40 "h_num_logops" Be(4) => "how many it holds";
        BUFFER @ 320 "h_size" Be(4) => "each 32 KiB needs a sector of header";
    }
}

messages! {
    enum Notice {
        Dirty => "its log needs replaying, which fsdive cannot do, so recent changes may be missing or half made; mounting it once in Linux does that";
        Elsewhere => "its log is on another device, and may hold changes that are missing here";
        Unreadable => "its log cannot be read, and may hold changes that are missing here";
    }
}

impl Xfs {
    pub(super) fn log_notice(&self) -> Result<Option<Message>> {
        if self.get(superblock::LOG) == 0 {
            return Ok(Some(Notice::Elsewhere.into()));
        }
        Ok(match if_sound(self.is_log_clean())?.flatten() {
            Some(true) => None,
            Some(false) => Some(Notice::Dirty.into()),
            None => Some(Notice::Unreadable.into()),
        })
    }

    fn is_log_clean(&self) -> Result<Option<bool>> {
        let Some(run) = self.log_blocks() else { return Ok(None) };
        let count = run.count * self.block_size() / SECTOR;
        let read = |sector: u64| {
            self.volume.bytes(
                run.start.start(self.block_size()) + sector % count * SECTOR,
                SECTOR,
                Role::Journal,
            )
        };
        let lap = |sector| {
            read(sector).map(|it| {
                if it.starts_with(MAGIC) { header::LAP.get(&it) } else { big_endian(&it[..4]) }
            })
        };

        let latest = lap(0)?;
        if latest == 0 {
            return Ok(Some(true));
        }
        let (mut last_written, mut head) = (0, count);
        while head - last_written > 1 {
            let middle = last_written.midpoint(head);
            if lap(middle)? == latest { last_written = middle } else { head = middle }
        }

        for back in 1..=LONGEST_RECORD.min(count) {
            let record = read(count + head - back)?;
            if record.starts_with(MAGIC) {
                let is_long = header::VERSION.get(&record) & 2 != 0;
                let sectors =
                    if is_long { header::BUFFER.get(&record).div_ceil(32 * KIB).max(1) } else { 1 };
                let ends_at_head = sectors + header::LENGTH.get(&record).div_ceil(SECTOR) == back;
                let flags = read(count + head - back + sectors)?[9];
                return Ok(Some(
                    ends_at_head && header::OPERATIONS.get(&record) == 1 && flags & IS_UNMOUNT != 0,
                ));
            }
        }
        Ok(None)
    }

    pub(super) fn log_blocks(&self) -> Option<Run> {
        self.run_at(self.get(superblock::LOG), self.get(superblock::LOG_BLOCKS))
            .filter(|run| run.start.0 > 0)
    }
}
