//! `put --tar`: unpacking an archive into the image, in one pass.
//!
//! Only an archive's end shows that it is whole. So its data streams to the image only over zeros,
//! which a failure can put back. The rest waits in the command's transaction.
//!
//! `fence` finds where each member goes, `unpacker` makes it, and `late` has what must come last.
//! `layer` has what a container's layer does besides.

mod fence;
mod late;
mod layer;
mod unpacker;

use std::io::Read;
use std::path::Path;

use super::build::{ChosenOwner, Clash, TreeBuilder};
use super::tar::Reader;
use crate::base::{About, Environment, Error, Found, Observer, Result, Subject};
use crate::session::{Files, ImagePath};
use late::OwnerLookup;
use unpacker::Unpacker;

/// An archive or a pipe that is yet to be read.
pub struct HostStream {
    pub bytes: Box<dyn Read>,
    /// The stream's name in error messages.
    pub name: Subject,
    /// A file's length is known beforehand, and a pipe's is not.
    pub length: Option<u64>,
}

impl HostStream {
    /// Opens a file or a fifo of the host.
    pub fn open(path: &Path, environment: &Environment) -> Result<HostStream> {
        let bytes = environment.host.open_stream(path, &environment.cancel).about(path)?;
        let length = match environment.host.look_at(path) {
            Ok(Found::File { length }) => Some(length),
            _ => None,
        };
        Ok(HostStream { bytes, name: path.into(), length })
    }
}

/// How an archive is unpacked.
#[derive(Clone, Copy, Default)]
pub struct UnpackOptions {
    pub owner: ChosenOwner,
    /// So many names are dropped from the start of each path.
    pub strip: usize,
    /// The archive is a container's layer, whose whiteouts remove what the image has.
    pub is_layer: bool,
}

/// Unpacks an archive into the directory `target`, which is made if it is missing.
pub fn unpack(
    files: &Files,
    source: HostStream,
    target: &ImagePath,
    options: UnpackOptions,
    lookup: OwnerLookup,
    observer: &mut dyn Observer,
) -> Result<()> {
    let HostStream { bytes, name, .. } = source;
    let builder = TreeBuilder::new(files, Clash::Replace, observer).with_owner(options.owner)?;
    let mut unpacker = Unpacker::new(builder, target, options)?;
    let mut reader = Reader::new(bytes, &files.environment().cancel).about(name.clone())?;
    files.fs.volume().start_streaming_over_zeros();

    // An error that is not about a path in the image is about the archive.
    let blame = |error| match error {
        Error::About(..) => error,
        _ => error.about(name.clone()),
    };
    while let Some(member) = reader.next_member(unpacker.observer()).map_err(blame)? {
        unpacker.unpack(member, &mut reader).map_err(blame)?;
    }
    unpacker.finish(lookup)
}
