//! Turning a member's header block into a `Member`. The block's layout is in `base::tar`.

use super::faults::Fault;
use super::{Kind, Member};
use crate::base::clock::Time;
pub use crate::base::tar::{
    BLOCK, Block, GLOBAL_PAX, GNU_LISTING, GNU_SPARSE, Header, LONG_NAME, LONG_TARGET, PAX,
    SOLARIS_PAX, VOLUME_LABEL, field, padding, parse_number,
};
use crate::base::{DeviceNumber, Result};
use crate::fs::FileType;

/// Each type letter and the kind of member it marks. We write the first letter for each kind.
const TYPES: [(u8, Kind); 11] = [
    (b'0', Kind::Inode(FileType::File)),
    (b'1', Kind::HardLink),
    (b'2', Kind::Inode(FileType::Symlink)),
    (b'3', Kind::Inode(FileType::Char)),
    (b'4', Kind::Inode(FileType::Block)),
    (b'5', Kind::Inode(FileType::Directory)),
    (b'6', Kind::Inode(FileType::Fifo)),
    (b'7', Kind::Inode(FileType::File)),
    (0, Kind::Inode(FileType::File)),
    (GNU_SPARSE, Kind::Inode(FileType::File)),
    (GNU_LISTING, Kind::Inode(FileType::Directory)),
];

pub fn type_for(kind: Kind) -> Option<u8> {
    TYPES.iter().find(|(_, known)| *known == kind).map(|(letter, _)| *letter)
}

/// Builds a member from its header block alone. Its size and stretches are filled in later.
pub fn member(header: &Header) -> Result<Member> {
    let name = header.name();
    let letter = header.letter();
    let Some(&(_, kind)) = TYPES.iter().find(|(known, _)| *known == letter) else {
        bail!(Fault::UnknownType { name, letter })
    };

    let mut member = Member::new(name, kind);
    member.mode = (header.number::<u32>(field::MODE)? & 0o7777) as u16;
    member.uid = header.number(field::UID)?;
    member.gid = header.number(field::GID)?;
    member.user = header.text(field::USER).to_vec();
    member.group = header.text(field::GROUP).to_vec();
    member.modified = Time::from_seconds(header.number(field::MTIME)?);
    member.target = header.text(field::TARGET).to_vec();
    if matches!(kind, Kind::Inode(FileType::Char | FileType::Block)) {
        member.device = DeviceNumber {
            major: header.number(field::MAJOR)?,
            minor: header.number(field::MINOR)?,
        };
    }
    Ok(member)
}
