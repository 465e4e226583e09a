//! `put` from a pipe.

use std::io::Read;

use super::build::{ChosenOwner, Clash, TreeBuilder, is_container, slot_for_copy};
use super::unpack::HostStream;
use crate::base::{About, MIB, Observer, Result};
use crate::fs::{Attributes, FileType, NewNode};
use crate::session::{Files, ImagePath};

/// Stores all that a pipe gives as the file `target`, or under `name` if that is a directory.
pub fn put_stream(
    files: &Files,
    mut source: HostStream,
    name: &[u8],
    target: &ImagePath,
    owner: ChosenOwner,
    observer: &mut dyn Observer,
) -> Result<()> {
    let target = &if is_container(files, target, 1)? { target.join(name) } else { target.clone() };
    let slot = slot_for_copy(files, target, FileType::File).about(target)?;
    let node = NewNode::of(FileType::File);
    let mut builder = TreeBuilder::new(files, Clash::Overwrite, observer).with_owner(owner)?;

    // A pipe has no owner or mode to give, so a file that exists keeps its own unless told.
    let is_kept = owner.keeps_old && slot.existing.is_some();
    let file = builder.make(slot, &node, None).about(target)?;

    files.fs.volume().start_streaming_over_zeros();
    let (mut size, mut chunk) = (0, Vec::new());
    loop {
        chunk.clear();
        let read = source.bytes.by_ref().take(MIB).read_to_end(&mut chunk);
        files.environment().cancel.check()?;
        if read.about(source.name.clone())? == 0 {
            break;
        }
        files.write_all(file, size, &chunk).about(target)?;
        size += chunk.len() as u64;
    }

    let mut attributes = Attributes { mode: owner.mode, ..Attributes::default() };
    if owner.is_given() {
        attributes = builder.choose_attributes(node.kind, attributes, None, target);
    }
    if !is_kept && (owner.is_given() || owner.mode.is_some()) {
        builder.set_attributes(file, &attributes).about(target)?;
    }
    Ok(())
}
