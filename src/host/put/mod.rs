//! `put`: copying in from the host.
//!
//! All the names are made first. Data is written early only if it is sure to fit. So every
//! failure that can be foreseen comes before a single byte has reached the image.
//!
//! This file decides where each source goes. Then `scanner` finds the host's files while `names`
//! creates them, empty. Last, `reader` reads them while `data` fills them.

mod data;
mod faults;
mod names;
mod reader;
mod scanner;
mod source;

use std::path::{Path, PathBuf};

use super::put::faults::Fault;
use crate::base::{About, Observer, Result, host_path};
use crate::commands::host_files::PutOptions;
use crate::session::{Files, ImagePath};
use crate::tools::build::{Clash, TreeBuilder, is_container};
use names::NameMaker;
use source::HostNode;

/// Copies the host's `sources` to `target`, or into it if it is a directory.
pub fn put(
    files: &Files,
    sources: &[PathBuf],
    target: &ImagePath,
    options: PutOptions,
    observer: &mut dyn Observer,
) -> Result<()> {
    let PutOptions { recursive, follow, owner } = options;
    let is_container = is_container(files, target, sources.len())?;
    let mut maker = NameMaker::new(
        TreeBuilder::new(files, Clash::Overwrite, observer).with_owner(owner)?,
        follow,
    );
    let mut copies = Vec::new();

    for source in sources {
        let node = HostNode::new(source.clone(), source.symlink_metadata().about(source)?, follow)?;
        ensure!(recursive || !node.metadata.is_dir(), Fault::Directory { source: source.clone() });

        if is_container && means_contents(source) {
            maker.make_children(source, files.resolve_directory(target)?.number, target)?;
            continue;
        }

        let copy = if is_container { target.join(&node.name()) } else { target.clone() };
        maker.make_tree(node, &copy)?;
        copies.push(copy);
    }

    let filled = maker.fill();
    match &copies[..] {
        [only] => filled.about(only),
        _ => filled,
    }
}

/// Whether a source has no name of its own, as `DIR/.` and `/` have none.
fn means_contents(source: &Path) -> bool {
    let mut names =
        source.as_os_str().as_encoded_bytes().rsplit(|byte| host_path::is_separator(*byte));
    source.file_name().is_none() || names.find(|name| !name.is_empty()) == Some(b".")
}
