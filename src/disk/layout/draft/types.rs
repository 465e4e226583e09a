//! What a partition is meant to hold: a byte in an MBR, and a GUID in a GPT.

use crate::base::{Result, text};
use crate::disk::layout::mbr::is_extended;
use crate::disk::partition::Scheme;

/// The types that have a name, each with its byte and its GUID. 0 means that there is none.
const NAMED: [(&str, PartitionType); 6] = [
    ("linux", PartitionType::LINUX),
    ("esp", both(0xef, 0xc12a7328_f81f_11d2_ba4b_00a0c93ec93b)),
    ("fat", both(0x0c, 0xebd0a0a2_b9e5_4433_87c0_68b6b72699c7)),
    ("swap", both(0x82, 0x0657fd6d_a4ab_43c4_84e5_0933c84b4f4f)),
    ("lvm", both(0x8e, 0xe6d6d379_f507_44c2_a23c_238f2a3df928)),
    ("extended", PartitionType::byte(0x05)),
];

errors! {
    enum Fault {
        Invalid Unknown { typed: Vec<u8> }
            => "{} is not a partition type; give {}, a GUID or a hex byte",
                text::quoted(typed), NAMED.map(|(name, _)| name).join(", ");
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PartitionType {
    pub byte: u8,
    pub(super) guid: u128,
}

const fn both(byte: u8, guid: u128) -> PartitionType {
    PartitionType { byte, guid }
}

impl PartitionType {
    pub const LINUX: PartitionType = both(0x83, 0x0fc63daf_8483_4772_8e79_3d69d8477de4);

    pub const fn byte(byte: u8) -> PartitionType {
        both(byte, 0)
    }

    pub(super) const fn guid(guid: u128) -> PartitionType {
        both(0, guid)
    }

    /// From a name, a GUID or a hex byte. One that has a name serves either kind of table.
    pub fn parse(typed: &[u8]) -> Result<PartitionType> {
        let digits = String::from_utf8_lossy(typed.strip_prefix(b"0x").unwrap_or(typed));
        let byte = u8::from_str_radix(&digits, 16).ok().filter(|byte| *byte != 0);
        let guid = text::parse_uuid(typed).ok().map(u128::from_be_bytes).filter(|it| *it != 0);

        for (name, known) in NAMED {
            let is_named = typed.eq_ignore_ascii_case(name.as_bytes());
            if is_named || byte == Some(known.byte) || guid == Some(known.guid) {
                return Ok(known);
            }
        }
        let other = byte.map(PartitionType::byte).or(guid.map(PartitionType::guid));
        Ok(other.ok_or_else(|| Fault::Unknown { typed: typed.to_vec() })?)
    }

    pub fn is_extended(self) -> bool {
        is_extended(self.byte.into())
    }

    /// 0xee would make an MBR pass for the protection of a GPT.
    pub(super) fn suits(self, scheme: Scheme) -> bool {
        match scheme {
            Scheme::Gpt => self.guid != 0,
            Scheme::Mbr => !matches!(self.byte, 0 | 0xee),
        }
    }
}
