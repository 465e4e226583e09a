//! What `put` can fail with.

use std::path::PathBuf;

use crate::base::{Advice, text};

errors! {
    pub enum Fault {
        Invalid Directory { source: PathBuf } [Advice::Recursive { command: "put" }]
            => "{}: is a directory", text::host_path(source);
        Invalid Loop { link: PathBuf }
            => "{}: leads back to a directory that it is in", text::host_path(link);
        Full NoRoom { needed: u64, free: u64 }
            => "{} will not fit in the {} that are free", text::size(*needed), text::size(*free);
        Invalid SourceChanged => "changed while it was being copied";
        Invalid ScannerFailed => "the scanning thread failed";
        Invalid ReaderFailed => "the reading thread failed";
    }
}
