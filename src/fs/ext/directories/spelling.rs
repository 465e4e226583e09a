//! Names in a case-folded directory. It stores each as it was first spelt, and finds it by any
//! spelling that folds the same. The rest of this folder deals only in the stored ones.

use super::Directories;
use super::folding::fold;
use crate::base::{InodeNo, Result};
use crate::fs::ext::records::features::CASEFOLD;
use crate::fs::ext::records::inode::{self, Mapping};
use crate::fs::ext::records::superblock;
use crate::fs::{FileSystem, Inode, Next};

errors! {
    enum Fault {
        Unsupported UnknownEncoding
            => "its directory is case-folded (casefold), in an encoding that fsdive does not know";
        Invalid NotUtf8 => "its directory is case-folded, and takes only names in UTF-8";
        Invalid Invisible
            => "its directory is case-folded, and would take this name for \".\", \"..\" or none";
    }
}

impl Directories<'_> {
    /// Whether the directory is case-folded in the way that we know. The names in an encrypted one
    /// cannot be folded without its key.
    pub(in crate::fs::ext) fn folds_names(&self, directory: &Inode) -> bool {
        self.fs.geometry.has(CASEFOLD)
            && inode::has_flag(directory, inode::CASEFOLDED)
            && superblock::ENCODING.get(&self.fs.geometry.superblock) == superblock::UTF_8
            && !directory.encrypted
    }

    /// Whether a case-folded directory may have this name.
    pub(in crate::fs::ext) fn suits_encoding(&self, name: &[u8]) -> bool {
        let flags = superblock::ENCODING_FLAGS.get(&self.fs.geometry.superblock);
        flags & superblock::STRICT == 0 || str::from_utf8(name).is_ok()
    }

    /// Fails if the directory is case-folded, and cannot be given this name.
    pub(super) fn check_foldable(&self, directory: &Inode, name: &[u8]) -> Result<()> {
        if inode::has_flag(directory, inode::CASEFOLDED) {
            ensure!(self.folds_names(directory), Fault::UnknownEncoding);
            ensure!(self.suits_encoding(name), Fault::NotUtf8);
            ensure!(!is_invisible(&fold(name)), Fault::Invisible);
        }
        Ok(())
    }

    /// A directory that is made in a case-folded one is case-folded too.
    pub(super) fn inherit_folding(&self, number: InodeNo, parent: InodeNo) -> Result<()> {
        if !self.fs.geometry.has(CASEFOLD) || !self.folds_names(&self.fs.fetch_inode(parent)?) {
            return Ok(());
        }
        self.fs.edit_inode(number, |record| {
            inode::FLAGS.set(record, inode::FLAGS.get(record) | inode::CASEFOLDED);
        })
    }

    /// How a case-folded directory spells this name, if it has it. A tool that does not fold may
    /// have left several spellings, and then an exact one wins.
    pub(super) fn stored_spelling(
        &self,
        directory: &Inode,
        name: &[u8],
    ) -> Result<Option<Vec<u8>>> {
        if !self.folds_names(directory) {
            return Ok(None);
        }
        let folded = fold(name);
        if is_invisible(&folded) {
            return Ok(None);
        }

        if inode::mapping(directory) != Mapping::Inline
            && !self.fs.volume.is_traced()
            && let Ok(found) = self.with_names(directory, |names| Ok(names.spelling_of(name)))
        {
            return Ok(found);
        }

        // Damage is passed over here. Whoever goes on to use the directory meets it again.
        let mut found = None;
        self.read_entries(directory, false, &mut |entry| {
            if let Ok(entry) = entry
                && (entry.name == name || found.is_none() && fold(entry.name) == folded)
            {
                found = Some(entry.name.to_vec());
            }
            Ok(Next::GoOn)
        })?;
        Ok(found)
    }
}

fn is_invisible(folded: &[u8]) -> bool {
    matches!(folded, b"" | b"." | b"..")
}
