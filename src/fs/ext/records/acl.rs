//! Access control lists, which give permissions to more users and groups than a mode can name. A
//! list is the value of an extended attribute.
//!
//! ```text
//! | version | owner | users … | group | groups … | mask | others |
//! ```
//!
//! The mask limits all but the owner and the others. The mode repeats three of the entries: the
//! owner, the mask (or without one, the group) and the others.
//!
//! A list has two forms. In the one that `getxattr` gives, every entry has an id. On the disk, only
//! those of users and groups have.

const DISK_VERSION: u64 = 1;
const PORTABLE_VERSION: u64 = 2;
const NO_ID: u64 = u32::MAX as u64;

// The tags, which rise in the order that entries must have.
const OWNER: u64 = 0x01;
const NAMED_USER: u64 = 0x02;
const GROUP: u64 = 0x04;
const NAMED_GROUP: u64 = 0x08;
const MASK: u64 = 0x10;
const OTHERS: u64 = 0x20;

record! {
    mod header {
        VERSION @ 0 "a_version" Le(4) => "which form follows";
    }
}
record! {
    mod entry {
        TAG @ 0 "e_tag" Le(2), Hex => "whom it is for";
        PERMISSIONS @ 2 "e_perm" Le(2), Octal => "read, write and execute";
        ID @ 4 "e_id" Le(4) => "the uid or gid";
    }
}

messages! {
    /// Why some bytes are not a list.
    pub enum Flaw {
        Version => "it does not start with a known version";
        Cut => "it ends in the middle of an entry";
        BadEntry => "an entry has an impossible tag, id or permission";
        Order => "its entries are repeated or out of order";
        Incomplete => "it lacks an entry for the owner, the group or others";
        NoMask => "it names users or groups, and has no mask";
    }
}

#[derive(Clone, Copy)]
struct Entry {
    tag: u64,
    permissions: u16,
    id: u64,
}

fn is_named(tag: u64) -> bool {
    tag == NAMED_USER || tag == NAMED_GROUP
}

fn entry_size(version: u64, tag: u64) -> usize {
    if version == PORTABLE_VERSION || is_named(tag) { entry::ID.end() } else { entry::ID.offset }
}

/// A list that Linux would accept.
pub struct Acl(Vec<Entry>);

impl Acl {
    /// Reads either form. A list without entries stands for no list.
    pub fn parse(bytes: &[u8]) -> Result<Option<Acl>, Flaw> {
        if bytes.is_empty() {
            return Ok(None);
        }
        let version = header::VERSION.get(bytes);
        ensure!(version == DISK_VERSION || version == PORTABLE_VERSION, Flaw::Version);

        let mut entries = Vec::new();
        let mut rest = &bytes[header::VERSION.end()..];
        while !rest.is_empty() {
            let tag = entry::TAG.get(rest);
            let (record, after) =
                rest.split_at_checked(entry_size(version, tag)).ok_or(Flaw::Cut)?;
            let id = if is_named(tag) { entry::ID.get(record) } else { NO_ID };
            entries.push(Entry { tag, permissions: entry::PERMISSIONS.get(record) as u16, id });
            rest = after;
        }
        if entries.is_empty() {
            return Ok(None);
        }

        let list = Acl(entries);
        list.check()?;
        Ok(Some(list))
    }

    fn check(&self) -> Result<(), Flaw> {
        let mut last = 0;
        for &Entry { tag, permissions, id } in &self.0 {
            ensure!(tag.is_power_of_two() && tag <= OTHERS && permissions <= 7, Flaw::BadEntry);
            ensure!(!is_named(tag) || id != NO_ID, Flaw::BadEntry);
            ensure!(tag > last || tag == last && is_named(tag), Flaw::Order);
            last = tag;
        }
        ensure!(self.has(OWNER) && self.has(GROUP) && self.has(OTHERS), Flaw::Incomplete);
        ensure!(self.has(MASK) || !self.has(NAMED_USER) && !self.has(NAMED_GROUP), Flaw::NoMask);
        Ok(())
    }

    fn has(&self, tag: u64) -> bool {
        self.0.iter().any(|entry| entry.tag == tag)
    }

    pub fn disk_form(&self) -> Vec<u8> {
        self.encode(DISK_VERSION)
    }

    pub fn portable_form(&self) -> Vec<u8> {
        self.encode(PORTABLE_VERSION)
    }

    fn encode(&self, version: u64) -> Vec<u8> {
        let mut bytes = vec![0; header::VERSION.end()];
        header::VERSION.set(&mut bytes, version);
        for &Entry { tag, permissions, id } in &self.0 {
            let mut record = vec![0; entry_size(version, tag)];
            entry::TAG.set(&mut record, tag);
            entry::PERMISSIONS.set(&mut record, permissions.into());
            entry::ID.set_if_present(&mut record, id);
            bytes.extend(record);
        }
        bytes
    }

    /// Whether a mode alone could not say the same.
    pub fn says_more_than_a_mode(&self) -> bool {
        self.has(MASK)
    }

    /// The tags of the entries that the mode repeats, and where in the mode each is.
    fn classes(&self) -> [(u64, u16); 3] {
        [(OWNER, 6), (if self.has(MASK) { MASK } else { GROUP }, 3), (OTHERS, 0)]
    }

    /// The nine bits of the mode that go with this list.
    pub fn mode(&self) -> u16 {
        let mut mode = 0;
        for (tag, shift) in self.classes() {
            for entry in self.0.iter().filter(|entry| entry.tag == tag) {
                mode |= entry.permissions << shift;
            }
        }
        mode
    }

    pub fn set_mode(&mut self, mode: u16) {
        for (tag, shift) in self.classes() {
            for entry in self.0.iter_mut().filter(|entry| entry.tag == tag) {
                entry.permissions = mode >> shift & 7;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::text::parse_hex;

    /// What Linux gives for `u::rw,u:5:r,g::r,m::r,o::r`.
    const FROM_LINUX: &[u8] = b"02000000 01000600ffffffff 0200040005000000 04000400ffffffff \
        10000400ffffffff 20000400ffffffff";

    #[test]
    fn a_mode_changes_the_mask_and_leaves_the_group() {
        let portable = parse_hex(FROM_LINUX).unwrap();
        let mut list = Acl::parse(&portable).unwrap().unwrap();
        assert_eq!((list.mode(), list.portable_form()), (0o644, portable));

        list.set_mode(0o710);
        let disk = b"01000000 01000700 0200040005000000 04000400 10000100 20000000";
        assert_eq!(list.disk_form(), parse_hex(disk).unwrap());
    }

    #[test]
    fn what_linux_would_refuse_is_no_list() {
        for (hex, why) in [
            ("0100", "version"),
            ("01000000 01", "middle"),
            ("01000000 01000800 04000400 20000400", "impossible"),
            ("01000000 04000400 01000600 20000400", "order"),
            ("01000000 01000600 20000400", "lacks"),
            ("01000000 01000600 0200040005000000 04000400 20000400", "no mask"),
        ] {
            let flaw = Acl::parse(&parse_hex(hex.as_bytes()).unwrap()).err().unwrap();
            assert!(flaw.to_string().contains(why), "{hex}: {flaw}");
        }
    }
}
