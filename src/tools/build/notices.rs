//! What a copy could not keep of its original.

use crate::base::{Error, text};
use crate::session::ImagePath;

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
        AttributeLeftOut { name: Vec<u8>, why: Error }
            => "left out the attribute {}, and any others that cannot be kept: {why}",
               text::quoted(name);
    }
}
