//! The errors and notices of `get`.

use std::path::PathBuf;

use crate::base::{Advice, Error, InodeNo, text};
use crate::fs::FileType;
use crate::session::ImagePath;

errors! {
    pub enum Fault {
        Invalid TargetNotADirectory { target: PathBuf }
            => "{}: is not a directory on the host", text::host_path(target);
        Invalid Directory { source: ImagePath } [Advice::Recursive { command: "get" }]
            => "{source}: is a directory";

        Invalid UnsafeSourceName { source: ImagePath }
            => "{source}: its name is not safe on this host";
        Invalid UnsafeName { inode: InodeNo } [Advice::GetByNumber(*inode)]
            => "its name is not safe on the host";
        Corrupt RepeatedName => "its directory has this name twice";
        Invalid SameName { target: PathBuf }
            => "{}: two of the sources have this name", text::host_path(target);
        Invalid Terminal => "is a terminal, which is no place for an archive";
        Invalid NameIsTaken
            => "the host takes this for a name that is already there, so it is skipped; \
                `get --tar` keeps both";

        Invalid InTheWay => "exists on the host, and is not a directory";
        Invalid OpenImage => "is the open image, and is not overwritten";
        Invalid FirstNameFailed => "its other name could not be copied";
        Invalid OurOwnAttribute => "fsdive keeps that name for its own use on the host";
        Invalid ThreadFailed => "a writing thread failed";
    }
}

messages! {
    pub enum Notice {
        SkippedSpecial { path: Vec<u8>, kind: FileType } [Advice::PreserveAll]
            => "skipped {}, a {}", text::escape(path), kind.description();
        NotPacked { path: PathBuf }
            => "{} is not compressed; for that, pipe `get --tar PATH -` to gzip, xz or zstd",
                text::host_path(path);
        AttributeLeftOut { name: Vec<u8>, why: Error }
            => "left out the attribute {}, and any others that the host cannot keep: {why}",
                text::quoted(name);
        StandIns { path: Vec<u8> }
            => "Windows cannot hold the name of {}; it and any like it get stand-in characters, \
                which `put` turns back", text::escape(path);
        OwnerNotRestored => "cannot restore its owner";
    }
}
