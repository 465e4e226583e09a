//! Changes to a disk as a whole. Each is one [`DiskEdit`](crate::disk::DiskEdit), and so is made
//! entirely or not at all, and can be undone.
//!
//! | File | Job |
//! |---|---|
//! | `tables` | `mkpart`, `setpart`, `rmpart` and `parts --repair` |
//! | `making` | `mkdisk`, and `mkfs` into a new file |
//! | `filling` | `mkfs -p` and `put --partition` |
//! | `fitting` | the size that `auto` stands for |
//! | `resize`, `room` | `resize`: the file system, and its partition and disk |

pub mod filling;
pub mod fitting;
pub mod making;
pub mod resize;
mod room;
pub mod tables;

use crate::base::{Observer, Result};
use crate::disk::DiskEdit;
use crate::session::image::{Image, Reopen};
use crate::session::{Ending, Files, Session};

/// Puts the first files into a new file system.
pub type Contents<'a> = &'a mut dyn FnMut(&Files, &mut dyn Observer) -> Result<()>;

/// One command's work on the open disk.
pub struct Job<'a> {
    pub session: &'a mut Session,
    /// The command, as the user typed it.
    pub label: &'a str,
    pub observer: &'a mut dyn Observer,
}

impl Job<'_> {
    fn finish(&mut self, edit: &DiskEdit, reopen: Reopen) -> Result<()> {
        self.finish_if(edit, reopen, &|_| Ok(()))
    }

    fn finish_if(
        &mut self,
        edit: &DiskEdit,
        reopen: Reopen,
        inspect: &dyn Fn(&Image) -> Result<()>,
    ) -> Result<()> {
        let ending = Ending { reopen, label: self.label, inspect };
        self.session.finish_disk_edit(edit, ending, self.observer)
    }
}
