//! What was done to a file, and why.

use crate::base::text::{counted, quoted};
use crate::base::{FileBlock, InodeNo};

messages! {
    pub enum Done {
        // An inode's fields.
        Resealed => "gave it the checksum that fits, and then checked each field for itself";
        Blanked => "cleared it, since the bitmap calls it free and it has no type of file";
        Revived => "gave it a link, since the bitmap still has it in use";
        Deleted => "gave it a deletion time, since the bitmap calls it free too";
        Zeroed { field: &'static str } => "set its {field} to 0, since nothing can use it here";
        ExtraSize { extra: u64 } => "set it to {extra}, which keeps its times and attributes";
        FlagCleared => "cleared the flag, since what the inode holds does not bear it out";
        FlagSet => "set the flag, so that its extents are read as extents";
        FeatureSet { feature: String }
            => "turned on the {feature} feature, since the file really uses it";
        InlineRestored { size: u64 }
            => "gave it the attribute again, and kept the {size} bytes that are in i_block";

        // Links.
        Target { target: Vec<u8> }
            => "made it a link to {}, which is the target that it stores", quoted(target);
        NoTarget => "made it a regular file, since it has no target; what it held is kept";

        // Maps.
        MapRebuilt => "wrote its map afresh; every block of the file was found";
        MapCut { first: FileBlock }
            => "wrote its map afresh from all that could be read; what could not, from file \
                block {first} on, reads as zeros";
        Sectors { sectors: u64 } => "set it to {sectors}, which is what the file holds";

        // Attributes.
        AttributesKept { kept: u64 }
            => "wrote its attributes afresh, and kept the {kept} that could be read";
        AttributeBlockDropped => "took the block from it, since no attribute can be read there";
        Users { count: u64 } => "set it to {count}, the number that use it";
        OneLink => "set it to 1, since its users are counted in another field";
        NoLongerValue => "made it an ordinary file, since no attribute has its value there";
        ValueRehashed => "gave it the hash of the bytes that it has, which may be damaged";

        // Directories.
        DirectoryRebuilt { count: u64, is_indexed: bool }
            => "wrote the directory afresh, {}with the {} that could be read",
                if *is_indexed { "indexed, " } else { "" }, counted(*count, "name");
        NotDirectory => "made it a regular file, since its blocks hold data and no entries";
        Renamed { name: Vec<u8> } => "renamed it {}, so that Linux can find it", quoted(name);
        Decrypted
            => "cleared the flag, since no key can be found for it; its bytes are kept as they \
                are stored";
        MovedOut { member: InodeNo }
            => "removed the entry; if inode {member} has no other name, it goes to lost+found";
    }
}
