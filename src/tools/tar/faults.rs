//! What can be wrong with an archive.

use std::io;
use std::sync::Arc;

use crate::base::text;

errors! {
    pub enum Fault {
        Invalid Empty => "is empty, and so not a tar archive";
        Invalid NotTar => "is not a tar archive, either plain or packed by gzip, xz or zstd";
        Invalid Cut { length: u64 } => "the archive is cut short after {length} bytes";
        Corrupt Packing { name: &'static str, why: Arc<io::Error> }
            => "the {name} data cannot be unpacked: {why}";
        Corrupt Checksum { offset: u64 } => "the header at byte {offset} fails its checksum";
        Corrupt BadValue { field: Vec<u8> }
            => "a member has an impossible {}", text::quoted(field);
        Corrupt BadRecord => "a pax record is malformed";
        Corrupt BadMap => "a sparse member's map does not fit its data";
        Corrupt BadAcl { entry: Vec<u8> } => "{} is not an entry of an ACL", text::quoted(entry);
        Corrupt NoMember => "the archive ends with a header that describes no member";
        Corrupt UnexpectedData { name: Vec<u8> }
            => "{} has data, and is not a regular file", text::quoted(name);
        Corrupt AfterEnd { offset: u64 }
            => "the archive is marked as ending at byte {offset}, but more follows";

        Unsupported UnknownType { name: Vec<u8>, letter: u8 }
            => "{} is a member of type {}, which fsdive cannot unpack",
                text::quoted(name), text::quoted(&[*letter]);
        Limit LargeHeaders { most: u64 }
            => "a member's headers are over the limit of {}", text::size(*most);
        Limit ManyStretches { most: usize }
            => "a sparse member is in more than the limit of {most} pieces";
        Limit LongPadding { most: u64 }
            => "the zeros after the archive are over the limit of {}", text::size(*most);
    }
}

messages! {
    pub enum Notice {
        UnknownRecord { key: Vec<u8> }
            => "left out the pax record {}, and any others that fsdive does not know",
                text::quoted(key);
        Leftovers { offset: u64 }
            => "the archive ends at byte {offset}; ignoring the stray bytes just after that";
    }
}
