//! Rock Ridge: what Unix keeps of a file, in entries at the end of its directory record. Each
//! starts with two letters and its length. If they do not fit, `CE` says where they go on.

use super::Iso;
use super::layout::{SECTOR, time_of};
use crate::base::clock::Time;
use crate::base::record::little_endian;
use crate::base::{BlockNo, DeviceNumber, Result, Role};

/// As in Linux.
const MOST_CONTINUATIONS: usize = 32;
/// In the flags of a part of a link's target.
const PART_GOES_ON: u8 = 1;
const CURRENT: u8 = 2;
const PARENT: u8 = 4;
const ROOT: u8 = 8;
const HAS_LONG_TIMES: u8 = 0x80;

errors! {
    enum Fault {
        Corrupt BadContinuation => "its Rock Ridge entries go on in an impossible place, or without end";
    }
}

pub struct Posix {
    pub mode: u32,
    pub links: u32,
    pub uid: u32,
    pub gid: u32,
}

/// A file that zisofs has compressed.
pub struct Zisofs {
    pub algorithm: [u8; 2],
    pub size: u64,
}

#[derive(Default)]
pub struct RockRidge {
    /// The letters of each entry.
    pub kinds: Vec<[u8; 2]>,
    pub name: Vec<u8>,
    pub posix: Option<Posix>,
    pub device: Option<DeviceNumber>,
    pub target: Vec<u8>,
    /// Whether the target's next part needs a slash before it.
    needs_slash: bool,
    /// Of creation, modification, access and change.
    pub times: [Option<Time>; 4],
    /// ISO 9660 allows only eight levels. A deeper directory is moved, and links tell where it
    /// really is, and what its parent is.
    pub moved_to: Option<BlockNo>,
    pub is_moved_here: bool,
    pub zisofs: Option<Zisofs>,
}

/// The little-endian half of the nth pair of numbers.
fn number(body: &[u8], index: usize) -> u32 {
    little_endian(body.get(8 * index..8 * index + 4).unwrap_or_default()) as u32
}

impl RockRidge {
    fn add(&mut self, kind: [u8; 2], body: &[u8]) {
        let (flags, rest) = body.split_first().map_or((0, body), |(flags, rest)| (*flags, rest));
        match &kind {
            b"NM" => self.name.extend(rest),
            b"PX" => {
                let [mode, links, uid, gid] = [0, 1, 2, 3].map(|index| number(body, index));
                self.posix = Some(Posix { mode, links, uid, gid });
            }
            // Some writers store the two numbers, and others the two halves of Linux's `dev_t`.
            b"PN" => {
                self.device = Some(match (number(body, 0), number(body, 1)) {
                    (0, low) => DeviceNumber::from_linux(low),
                    (major, minor) => DeviceNumber { major, minor },
                });
            }
            b"SL" => self.add_to_target(rest),
            b"TF" => {
                let mut stamps =
                    rest.chunks_exact(if flags & HAS_LONG_TIMES == 0 { 7 } else { 17 });
                for index in (0..self.times.len()).filter(|index| flags >> index & 1 != 0) {
                    self.times[index] = stamps.next().and_then(time_of);
                }
            }
            b"CL" | b"PL" => self.moved_to = Some(BlockNo(number(body, 0).into())),
            b"RE" => self.is_moved_here = true,
            b"ZF" | b"Z2" if let [first, second, _, _, size @ ..] = body => {
                self.zisofs =
                    Some(Zisofs { algorithm: [*first, *second], size: number(size, 0).into() });
            }
            _ => {}
        }
        self.kinds.push(kind);
    }

    fn add_to_target(&mut self, mut parts: &[u8]) {
        while let [flags, length, rest @ ..] = parts
            && let Some((text, after)) = rest.split_at_checked((*length).into())
        {
            if self.needs_slash {
                self.target.push(b'/');
            }
            self.target.extend(match flags & !PART_GOES_ON {
                CURRENT => b".",
                PARENT => &b".."[..],
                ROOT => b"/",
                _ => text,
            });
            self.needs_slash = flags & (PART_GOES_ON | ROOT) == 0;
            parts = after;
        }
    }
}

impl Iso {
    /// Reads the entries in the end of a record, and those that they lead to.
    pub(super) fn read_rock_ridge(&self, area: &[u8], role: Role) -> Result<RockRidge> {
        let (mut found, mut area) = (RockRidge::default(), area.to_vec());
        for _ in 0..MOST_CONTINUATIONS {
            let (mut rest, mut next) = (&area[..], None);
            while let [first, second, length @ 4..=255, ..] = *rest
                && let Some((entry, after)) = rest.split_at_checked(length.into())
                && [first, second] != *b"ST"
            {
                if [first, second] == *b"CE" {
                    next = Some([0, 1, 2].map(|index| u64::from(number(&entry[4..], index))));
                }
                found.add([first, second], &entry[4..]);
                rest = after;
            }

            let Some([block, offset, length]) = next else { return Ok(found) };
            ensure!(offset + length <= SECTOR, Fault::BadContinuation);
            area = self.volume.bytes(BlockNo(block).start(SECTOR) + offset, length, role)?;
        }
        bail!(Fault::BadContinuation)
    }
}
