//! Finding the members of a tar archive by stepping from header to header, over their data.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::member::Member;
use crate::base::device::Device;
use crate::base::tar::{self, BLOCK, Header, field};
use crate::base::{ByteOffset, Cancel, Error, MIB, Message, Result, is_zero, text};

const MOST_MEMBERS: usize = 100_000;
const LONGEST_NAME: usize = 4096;
const LONGEST_RECORDS: u64 = MIB;
/// Where the header of a GNU sparse member, and each block after it, says that the map goes on.
const MAP_GOES_ON_IN_HEADER: usize = 482;
const MAP_GOES_ON_IN_BLOCK: usize = 504;

errors! {
    enum Fault {
        Limit TooMany => "is a tar archive of more than {MOST_MEMBERS} files; unpack it with tar";
        Corrupt BadHeader { at: u64 } => "the tar header at byte {at} is damaged";
        Truncated NoHeader { at: u64 } => "the archive ends inside the header at byte {at}";
        Truncated Short { name: Vec<u8>, missing: u64 }
            => "{} lacks its last {}", text::quoted(name), text::size(*missing);
    }
}
messages! {
    enum Notice {
        Stopped { why: Error } => "{why}; whatever followed is lost";
    }
}

/// What the headers before a member's own have said of it.
#[derive(Default)]
struct Overrides {
    name: Option<Vec<u8>>,
    size: Option<u64>,
    lacks_holes: bool,
}

struct Walk<'a> {
    file: &'a Rc<dyn Device>,
    position: u64,
    overrides: Overrides,
    members: Vec<Member>,
}

/// The regular files in the archive, up to any damage.
pub fn read(
    file: &Rc<dyn Device>,
    cancel: &Cancel,
    notices: &mut Vec<Message>,
) -> Result<Vec<Member>> {
    let mut walk = Walk { file, position: 0, overrides: Overrides::default(), members: Vec::new() };
    while walk.position < file.size() {
        cancel.check()?;
        ensure!(walk.members.len() <= MOST_MEMBERS, Fault::TooMany);
        match walk.step() {
            Ok(true) => {}
            Ok(false) => break,
            Err(why @ (Error::Corrupt(_) | Error::Truncated(_))) => {
                notices.push(Notice::Stopped { why }.into());
                break;
            }
            Err(other) => return Err(other),
        }
    }

    // Of two members with one name, the later is the newer.
    let mut seen = BTreeSet::new();
    walk.members.reverse();
    walk.members.retain(|member| seen.insert(member.name.clone()));
    walk.members.reverse();
    Ok(walk.members)
}

/// A name without the `./` that `tar -c .` puts before it.
pub fn plain_name(name: &[u8]) -> &[u8] {
    name.strip_prefix(b"./").unwrap_or(name)
}

impl Walk<'_> {
    /// Passes one header and its data. Returns false at the end of the archive.
    fn step(&mut self) -> Result<bool> {
        let at = self.position;
        let header = Header(self.block()?);
        if is_zero(&header.0) {
            return Ok(false);
        }
        ensure!(header.is_sound(), Fault::BadHeader { at });

        let mut size: u64 = header.number(field::SIZE)?;
        match header.letter() {
            tar::PAX | tar::SOLARIS_PAX | tar::LONG_NAME => {
                ensure!(size <= LONGEST_RECORDS, Fault::BadHeader { at });
                let data = self.file.read_up_to(ByteOffset(self.position), size)?;
                ensure!(data.len() as u64 == size, Fault::NoHeader { at });
                self.note_overrides(&header, &data).ok_or(Fault::BadHeader { at })?;
            }
            tar::GLOBAL_PAX | tar::LONG_TARGET => {}
            b'0' | b'7' | 0 | tar::GNU_SPARSE => size = self.add_member(header, at, size)?,
            letter => {
                self.overrides = Overrides::default();
                // A hard link or a directory may give a size, but no data follows it.
                if matches!(letter, b'1' | b'5') {
                    size = 0;
                }
            }
        }
        self.position = self.position.saturating_add(size).saturating_add(tar::padding(size));
        Ok(true)
    }

    fn block(&mut self) -> Result<tar::Block> {
        let at = self.position;
        self.position += BLOCK;
        let bytes = self.file.read_up_to(ByteOffset(at), BLOCK)?;
        Ok(bytes.try_into().map_err(|_| Fault::NoHeader { at })?)
    }

    /// Takes in a long name or pax records. Returns `None` if they are malformed.
    fn note_overrides(&mut self, header: &Header, mut data: &[u8]) -> Option<()> {
        let overrides = &mut self.overrides;
        if header.letter() == tar::LONG_NAME {
            overrides.name = Some(text::until_nul(data).to_vec());
            return Some(());
        }
        while !data.is_empty() {
            let (key, value, rest) = tar::split_record(data)?;
            match key {
                _ if value.is_empty() => {}
                b"path" | b"GNU.sparse.name" => overrides.name = Some(value.to_vec()),
                b"size" => overrides.size = Some(tar::decimal(value)?),
                _ => {}
            }
            overrides.lacks_holes |= key.starts_with(b"GNU.sparse.");
            data = rest;
        }
        Some(())
    }

    /// Lists the file whose header is at `at`, and returns the true size of its data.
    fn add_member(&mut self, header: Header, at: u64, size: u64) -> Result<u64> {
        let overrides = std::mem::take(&mut self.overrides);
        let name = plain_name(&overrides.name.unwrap_or_else(|| header.name())).to_vec();
        let size = overrides.size.unwrap_or(size);
        ensure!(name.len() <= LONGEST_NAME, Fault::BadHeader { at });

        let is_gnu_sparse = header.letter() == tar::GNU_SPARSE;
        let mut map_goes_on = is_gnu_sparse && header.0[MAP_GOES_ON_IN_HEADER] != 0;
        while map_goes_on {
            map_goes_on = self.block()?[MAP_GOES_ON_IN_BLOCK] != 0;
        }

        let present = size.min(self.file.size() - self.position);
        let (whole_name, chunk) = split_chunk_number(&name);
        let continued = self.members.last_mut();
        if let Some(last) = continued.filter(|last| last.goes_on_in(whole_name, chunk)) {
            last.add_piece(self.position, present);
        } else {
            let name = if chunk == Some(0) { whole_name } else { &name };
            let mut member = Member::new(self.file.clone(), name.to_vec(), at);
            member.lacks_holes = is_gnu_sparse || overrides.lacks_holes;
            member.add_piece(self.position, present);
            self.members.push(member);
        }

        ensure!(present == size, Fault::Short { name, missing: size - present });
        Ok(size)
    }
}

/// An OVA may hold a large file in chunks: `disk.vmdk.000000000`, `disk.vmdk.000000001` and so on.
fn split_chunk_number(name: &[u8]) -> (&[u8], Option<usize>) {
    match name.split_last_chunk::<10>() {
        Some((whole_name, [b'.', digits @ ..])) => (whole_name, tar::decimal(digits)),
        _ => (name, None),
    }
}
