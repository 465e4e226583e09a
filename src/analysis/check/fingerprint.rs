//! A short record of all that can be read: a hash for each file, and one for each name. If a check
//! after a repair finds every hash that the check before it did, the repair has harmed no file.

use std::hash::{BuildHasher, Hash, Hasher};

use rustc_hash::{FxBuildHasher, FxHasher};

use crate::base::{InodeNo, Result, if_sound};
use crate::fs::{Entry, FileSystem, Inline, Inode, Step, StepKind, content};

/// The hash of one file, as its map is walked.
#[derive(Default)]
pub struct FileHash(FxHasher);

impl FileHash {
    /// The bytes are not read. Blocks that the running command has written count as different.
    pub fn add(&mut self, fs: &dyn FileSystem, step: &Step) {
        if matches!(step.kind, StepKind::Hole | StepKind::Index(_)) {
            return;
        }
        let (volume, size) = (fs.volume(), fs.volume().block_size());
        let is_written = volume.is_changing_bytes(step.block.start(size), step.count * size);
        (step.is_data(), step.first.0, step.count, step.block.0, is_written).hash(&mut self.0);
    }

    pub fn finish(mut self, fs: &dyn FileSystem, inode: &Inode) -> Result<u64> {
        // A directory may grow, and its names have hashes of their own.
        if inode.is_directory() {
            return Ok(FxBuildHasher.hash_one(inode.number));
        }
        if let Some(Some(inline)) = if_sound(fs.inline_data(inode))? {
            // The size may claim far more than the inode holds.
            let stored = match inline {
                Inline::At(places) => places.iter().map(|place| place.end - place.start).sum(),
                Inline::Decoded(bytes) => bytes.len() as u64,
            };
            if_sound(content::read(fs, inode, 0..inode.size.min(stored)))?.hash(&mut self.0);
        }
        let Inode { number, kind, size, capacity, encrypted, .. } = inode;
        (number, kind.letter(), size, capacity, encrypted).hash(&mut self.0);
        Ok(self.0.finish())
    }
}

pub fn of_name(directory: InodeNo, entry: &Entry) -> u64 {
    FxBuildHasher.hash_one((directory, entry.name, entry.inode))
}

/// Whether `after` has all the hashes of `before` in the same order, perhaps with others between.
pub fn keeps_all(before: &[u64], after: &[u64]) -> bool {
    let mut rest = after.iter();
    before.iter().all(|hash| rest.any(|other| other == hash))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::check::run_in_full;
    use crate::base::Role;
    use crate::fs::{FileType, NewNode, WHOLE_FILE};
    use crate::session::{Files, Follow, ImagePath, testing};

    /// Whether the fingerprint of the sample survives a change.
    fn survives(change: impl FnOnce(&Files, &ImagePath, Inode) -> Result<()>, path: &str) -> bool {
        let (files, path) = (testing::sample(), ImagePath::plain(path.as_bytes()));
        let take = || run_in_full(files.fs.as_audit().unwrap()).unwrap().census.fingerprint;
        let before = take();
        change(&files, &path, files.resolve(&path, Follow::No).unwrap()).unwrap();
        keeps_all(&before, &take())
    }

    #[test]
    fn only_harm_to_a_file_or_a_name_shows() {
        let add = |files: &Files, path: &ImagePath, _| {
            files.create(&path.join(b"new"), &NewNode::of(FileType::Directory)).map(drop)
        };
        assert!(survives(add, "docs"));

        assert!(!survives(|files, path, _| files.remove(path, false), "links/hard"));
        assert!(!survives(|files, _, file| files.truncate(file.number, 3), "hello.txt"));
        let scribble = |files: &Files, _: &ImagePath, file| {
            files.fs.walk(&file, WHOLE_FILE, &mut |step| {
                files.fs.volume().modify(step.block, Role::Reserved, |bytes| bytes[0] ^= 1)
            })
        };
        assert!(!survives(scribble, "hello.txt"));

        // A short link's target is in its inode, from byte 40.
        let retarget = |files: &Files, _: &ImagePath, link: Inode| {
            files.fs.as_inspect()?.write_inode(link.number, &mut |record| record[40] = b'x')
        };
        assert!(!survives(retarget, "links/soft"));
    }
}
