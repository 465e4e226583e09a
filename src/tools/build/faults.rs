//! What `put` can have to say.

use std::path::PathBuf;

use crate::base::{Advice, Error, text};
use crate::session::ImagePath;

errors! {
    pub enum Fault {
        Invalid Directory { source: PathBuf } [Advice::Recursive { command: "put" }]
            => "{}: is a directory", text::host_path(source);
        Full NoRoom { needed: u64, free: u64 }
            => "{} will not fit in the {} that are free", text::size(*needed), text::size(*free);
        Limit LargeId { what: &'static str, format: &'static str, most: u32 }
            => "a {what} on {format} is at most {most}";
        Invalid SameName => "the image takes this for the name of an earlier member";
        Invalid NoFirstName { name: Vec<u8> }
            => "is a hard link to {}, which has not been unpacked", text::quoted(name);
        Invalid SourceChanged => "changed while it was being copied";
        Invalid ScannerFailed => "the scanning thread failed";
        Invalid ReaderFailed => "the reading thread failed";
    }
}

messages! {
    pub enum Notice {
        LargeOwner { format: &'static str, most: u32 }
            => "a uid or gid on {format} is at most {most}; storing 0 for larger ones";
        OwnerChanged { path: ImagePath, old: (u32, u32), new: (u32, u32) }
            => "changed the owner of {path} from {}:{} to {}:{}, and perhaps of others; --owner \
                chooses the owner, and spares existing directories", old.0, old.1, new.0, new.1;
        LeadingSlash { target: ImagePath }
            => "names in the archive start with \"/\"; they go inside {target} all the same";
        NoOwners { format: &'static str } => "{format} has no owners or modes; leaving them out";
        NoHardLinks { format: &'static str }
            => "{format} has no hard links; each name gets a copy of its own";
        UnreadableAttributes { why: Error }
            => "left out the attributes that the host would not give: {why}";
        TimeOutOfRange { format: &'static str }
            => "a time is beyond what this {format} holds; storing the nearest";
    }
}
