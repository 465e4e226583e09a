//! `getcap`: the programs that have capabilities.

use super::visit::{Descend, Visit, visit_tree};
use crate::base::capabilities::{ATTRIBUTE, Capabilities};
use crate::base::{About, Attempt, Result, Sink};
use crate::fs::{FileType, Inode};
use crate::session::{Files, Follow, ImagePath};

pub struct Privileged {
    pub path: Vec<u8>,
    pub capabilities: Capabilities,
}

pub fn privileged(
    files: &Files,
    tops: &[ImagePath],
    is_recursive: bool,
    sink: &mut dyn Sink<Privileged>,
) -> Result<()> {
    for top in tops {
        visit_tree(files, top, Follow::No, sink, |sink, stop| {
            if let Visit::Arrive(node) = stop
                && node.inode.kind == FileType::File
                && let Some(Some(capabilities)) =
                    sink.attempt(of(files, node.inode).about(node.path))?
            {
                sink.send(Privileged { path: node.path.to_vec(), capabilities })?;
            }
            Ok(if is_recursive { Descend::Yes } else { Descend::No })
        })?;
    }
    Ok(())
}

fn of(files: &Files, file: &Inode) -> Result<Option<Capabilities>> {
    let found = files.fs.portable_attributes(file)?.into_iter().find(|(name, _)| name == ATTRIBUTE);
    found.map(|(_, value)| Capabilities::from_stored(&value)).transpose()
}
