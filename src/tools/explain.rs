//! `explain`: from a path and an offset down to a byte of the host file.
//!
//! There are three steps: the path gives an inode, the inode's block map gives a block, and the
//! layers under the file system give a byte of the host file. Each step is the real code, asked to
//! take notes as it goes.

use crate::base::notes::Section;
use crate::base::{About, BlockNo, Error, FileBlock, Line, Notes, Result};
use crate::disk::Location;
use crate::fs::content::{self, Source};
use crate::fs::{Inode, InodePlace, explain_run};
use crate::session::{Files, Follow, ImagePath, Lookup};

/// How one byte of a file is found, and what is there.
pub struct Explanation {
    /// The steps, in order.
    pub sections: Vec<Section>,
    pub inode: Inode,
    /// Where the inode is stored on the disk, if the format can tell.
    pub place: Option<InodePlace>,
    /// The block that holds the byte, if one does.
    pub block: Option<BlockNo>,
    pub location: Location,
    /// The byte's value, unless it is past the end of the file.
    pub byte: Option<u8>,
}

/// The last three fields of an [`Explanation`].
struct FoundByte {
    block: Option<BlockNo>,
    location: Location,
    byte: Option<u8>,
}

/// Finds the byte at `offset` in the file at `path`, and tells how.
pub fn explain(
    files: &Files,
    path: &ImagePath,
    offset: u64,
    follow: Follow,
) -> Result<Explanation> {
    let mut notes = Notes::recording();
    let inode = Lookup::new(files, &mut notes).namei(path, follow).about(path)?;
    let place = files
        .fs
        .as_inspect()
        .and_then(|fs| fs.inode_place(inode.number, &mut Notes::silent()))
        .ok();

    let FoundByte { block, location, byte } =
        find_byte(files, &inode, offset, &mut notes).about(path)?;
    Ok(Explanation { sections: notes.into_sections(), inode, place, block, location, byte })
}

fn find_byte(files: &Files, inode: &Inode, offset: u64, notes: &mut Notes) -> Result<FoundByte> {
    notes.section(|| {
        let Inode { number, kind, size, .. } = inode;
        let kind = kind.description();
        let file = files.fs.words().name(*number);
        format!("Find byte {offset} of {file}, a {kind} of {size} bytes")
    });
    if offset >= inode.size || !inode.kind.has_contents() {
        notes.say(|| "that is past its end".into());
        return Ok(FoundByte { block: None, location: Location::End, byte: None });
    }

    let source = source_of(files, inode, offset)?;
    explain_block_map(files, inode, offset, notes)?;
    let byte = || Ok::<_, Error>(content::read(&*files.fs, inode, offset..offset + 1)?.pop());
    let at = match &source {
        Source::Hole => {
            if offset >= inode.valid_length {
                let valid = inode.valid_length;
                notes.say(|| {
                    format!("only its first {valid} bytes are valid, and the rest read as 0")
                });
            }
            return Ok(FoundByte { block: None, location: Location::Hole, byte: Some(0) });
        }
        Source::Decoded { .. } => {
            return Ok(FoundByte { block: None, location: Location::Compressed, byte: byte()? });
        }
        Source::Packed { packing, skip } => {
            notes.say(|| format!("once those bytes are unpacked, it is byte {skip} of them"));
            packing.start()
        }
        Source::Plain(at) => *at,
    };

    let block_size = files.fs.volume().block_size();
    let block = at.block(block_size);
    let within = at - block.start(block_size);
    notes.section(|| format!("Find block {block} in the image"));
    notes.work_out(|| {
        Line::equation(format!("file-system byte = {block} × {block_size} + {within}"), at)
    });
    let stored = files.fs.volume().locate(at, notes)?;
    let location = if let Source::Plain(_) = source { stored } else { Location::Compressed };
    Ok(FoundByte { block: Some(block), location, byte: byte()? })
}

fn source_of(files: &Files, inode: &Inode, offset: u64) -> Result<Source> {
    let mut source = Source::Hole;
    content::segments(&*files.fs, inode, offset..offset + 1, &mut |segment| {
        source = segment.source;
        Ok(())
    })?;
    Ok(source)
}

/// Tells the way through the block map to the block that holds this byte of the file.
fn explain_block_map(files: &Files, inode: &Inode, offset: u64, notes: &mut Notes) -> Result<()> {
    if files.fs.inline_data(inode)?.is_some() {
        let noun = files.fs.words().inode;
        notes.say(|| format!("its contents are small enough to be kept in the {noun} itself"));
        return Ok(());
    }

    let block_size = files.fs.volume().block_size();
    let block = FileBlock::holding(offset, block_size);
    notes.work_out(|| {
        Line::equation(format!("file block = {offset} / {block_size}"), block)
            .then(format!(", remainder {}", offset % block_size))
    });

    let mut steps = Vec::new();
    files.fs.walk(inode, block..block + 1, &mut |step| {
        steps.push(step.clone());
        Ok(())
    })?;
    match files.fs.as_inspect() {
        Ok(fs) => fs.explain_steps(inode, block, &steps, notes),
        Err(_) => explain_run("run", block, &steps, notes),
    }
    Ok(())
}
