//! What can still be found of deleted files.
//!
//! A format says what deleting has left behind. `verdict` then asks whose the blocks are now, and
//! `tree` hangs the files under the live directories by their old names.

mod traces;
mod tree;
mod verdict;

use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::base::{Error, InodeNo, Observer, Result};
use crate::fs::{Deleted, Inode, Remnant, Survival, content, directory};

/// A longer path is cut: it starts again from its directory's number.
const LONGEST_PATH: usize = 8192;

messages! {
    enum Notice {
        Damage { cause: Error } => "damage may hide some deleted files ({cause}); see `check`";
    }
}

/// A deleted file under one of its names, a name without a file, or a file without a name.
pub struct Find {
    /// It starts with `<N>` if a directory on the way has lost its name, or it has itself.
    pub path: Vec<u8>,
    pub name: Option<Vec<u8>>,
    /// `_` stands for it.
    pub lacks_first_letter: bool,
    pub number: Option<InodeNo>,
    pub survival: Survival,
    /// An index into [`Survey::files`].
    pub file: Option<usize>,
    /// These are indexes into [`Survey::finds`].
    pub parent: Option<usize>,
    pub children: Rc<[usize]>,
    /// A live file has its path, and it has nothing to give.
    pub is_hidden: bool,
}

/// All the deleted files of a file system.
pub struct Survey {
    pub files: Vec<Remnant>,
    pub finds: Vec<Find>,
    /// The finds in each live directory.
    pub within: FxHashMap<InodeNo, Vec<usize>>,
    /// The path of each live directory.
    pub paths: FxHashMap<InodeNo, Vec<u8>>,
}

impl Survey {
    pub fn of(fs: &dyn Deleted, observer: &mut dyn Observer) -> Result<Survey> {
        let live = LiveTree::read(fs, observer)?;
        let mut remains = fs.remains(&live.directories)?;
        remains.notices.drain(..).for_each(|notice| observer.note(notice));

        verdict::judge(fs, &mut remains.files)?;
        tree::build(fs, remains, live.paths)
    }

    pub fn file_of(&self, find: &Find) -> Option<&Remnant> {
        find.file.map(|index| &self.files[index])
    }

    /// Of finds that one path could mean, the one to give: the latest that is not lost.
    pub fn best_of(&self, finds: impl IntoIterator<Item = usize>) -> Option<usize> {
        finds.into_iter().max_by_key(|index| {
            let find = &self.finds[*index];
            let deleted_at = self.file_of(find).and_then(|file| file.deleted_at);
            (!find.survival.is_lost(), deleted_at, find.file)
        })
    }
}

/// The directories that the root leads to.
struct LiveTree {
    directories: Vec<Inode>,
    paths: FxHashMap<InodeNo, Vec<u8>>,
}

impl LiveTree {
    fn read(fs: &dyn Deleted, observer: &mut dyn Observer) -> Result<LiveTree> {
        let mut tree = LiveTree { directories: Vec::new(), paths: FxHashMap::default() };
        tree.paths.insert(fs.root(), b"/".to_vec());
        let mut waiting = vec![content::live_inode(fs, fs.root())?];
        let mut damage = Vec::new();

        while let Some(directory) = waiting.pop() {
            if directory.encrypted {
                continue;
            }
            let listing = directory::list(fs, &directory).unwrap_or_else(|error| {
                directory::Listing { damage: vec![error], ..Default::default() }
            });
            damage.extend(listing.damage);

            for child in listing.children {
                match content::live_inode(fs, child.inode) {
                    Ok(inode)
                        if inode.is_directory() && !tree.paths.contains_key(&inode.number) =>
                    {
                        let path =
                            path_in(&tree.paths[&directory.number], directory.number, &child.name);
                        tree.paths.insert(inode.number, path);
                        waiting.push(inode);
                    }
                    Ok(_) => {}
                    Err(error) => damage.push(error),
                }
            }
            if let Some(error) = damage.iter().find(|error| error.stops_command()) {
                return Err(error.clone());
            }
            damage.truncate(1);
            tree.directories.push(directory);
        }

        if let Some(cause) = damage.pop() {
            observer.note(Notice::Damage { cause }.into());
        }
        Ok(tree)
    }
}

fn path_by_number(number: InodeNo) -> Vec<u8> {
    format!("<{number}>").into_bytes()
}

/// The path of a name in the directory that has this path and number.
fn path_in(path: &[u8], number: InodeNo, name: &[u8]) -> Vec<u8> {
    let mut path = if path.len() > LONGEST_PATH { path_by_number(number) } else { path.to_vec() };
    if !path.ends_with(b"/") {
        path.push(b'/');
    }
    path.extend_from_slice(name);
    path
}
