//! Fixes that several formats make, in the words that they share.

use crate::fs::FileType;

messages! {
    pub enum Done {
        GaveType { kind: FileType }
            => "made it a {}, which is what its contents look like, so that they are kept",
                kind.description();
        SetSize { size: u64 } => "set its size to {size}, which is what its blocks hold";
        WholeEntries { size: u64 } => "set its size to {size}, which keeps all of its last entry";
        AsOpened => "wrote back the layout that the disk had when it was opened";
        RootRestored => "made it a directory again, since its first block still has its entries";
        RootRemade => "made an empty root; what the old one named goes to lost+found";
        FromOthers => "set it to what the other fields and the image's size agree on";
    }
}
