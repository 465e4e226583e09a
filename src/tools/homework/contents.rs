//! What the files of a disk hold. A repair may rightly give a file another name, so only its bytes
//! are compared.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};

use crate::base::{Result, is_zero};
use crate::disk::SECTOR;
use crate::fs::{FileSystem, FileType, Inode, content};
use crate::session::walk::{Event, Walk};
use crate::session::{Files, ImagePath, is_spellable};
use crate::tools::damage::Subject;

/// What some files hold, with a path to each.
pub type Contents = BTreeMap<Fingerprint, ImagePath>;

/// A file's size, and a hash of its bytes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fingerprint {
    pub size: u64,
    hash: [u8; 32],
}

impl Fingerprint {
    /// Sectors of zeros are left out, so that it does not matter which of them are holes.
    pub fn of(fs: &dyn FileSystem, file: &Inode) -> Result<Fingerprint> {
        let sector_size = SECTOR as usize;
        let (mut hash, mut buffer) = (Sha256::new(), Vec::new());
        content::segments(fs, file, 0..file.size, &mut |segment| {
            if segment.is_hole() {
                return Ok(());
            }
            segment.each_chunk(fs, &mut buffer, &mut |offset, chunk| {
                for (at, sector) in (offset..).step_by(sector_size).zip(chunk.chunks(sector_size)) {
                    if !is_zero(sector) {
                        hash.update(at.to_le_bytes());
                        hash.update(sector);
                    }
                }
                Ok(())
            })
        })?;
        Ok(Fingerprint { size: file.size, hash: hash.finalize().into() })
    }
}

/// Visits each directory, and each regular file that can be read. Damage is passed over.
pub fn each_file(files: &Files, visit: &mut dyn FnMut(Subject) -> Result<()>) -> Result<()> {
    let root = files.resolve_directory(&ImagePath::plain(b"/"))?;
    let mut walk = Walk::new(&*files.fs, root, b"/");
    while let Some(event) = walk.advance()? {
        let Event::Node(node) = event else { continue };
        let is_plain = matches!(node.inode.kind, FileType::File | FileType::Directory);
        if node.depth > 0 && (node.is_repeat || !is_spellable(node.name)) || node.inode.encrypted {
            walk.skip_children();
        } else if is_plain {
            visit(Subject { path: ImagePath::plain(node.path), inode: node.inode.clone() })?;
        }
    }
    Ok(())
}
