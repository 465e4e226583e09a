//! The directories on the host that copies go into.

use std::ffi::OsString;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashSet;

use super::attributes::{HostAttributes, OPEN_TO_OWNER};
use super::creating::Target;
use super::faults::Fault;
use crate::base::{Result, host_path};
use crate::host::platform;
use crate::session::walk::Node;

/// A host directory that copies are going into.
pub struct Folder {
    pub path: PathBuf,
    /// The names in the directory before the copy, as the host spells them. `None` if not listed.
    old_names: Option<FxHashSet<OsString>>,
    /// Whether it takes its mode and times from the image. The one that the user named does not.
    pub is_copy: bool,
}

impl Folder {
    /// A directory that exists, in which any name may be replaced.
    pub fn unlisted(path: PathBuf) -> Folder {
        Folder { path, old_names: None, is_copy: false }
    }

    /// A directory that exists, in which only the names that it has now may be replaced.
    pub fn listed(path: PathBuf) -> Folder {
        let Ok(entries) = fs::read_dir(&path) else { return Folder::unlisted(path) };
        let names = entries.flatten().map(|entry| entry.file_name()).collect();
        Folder { path, old_names: Some(names), is_copy: false }
    }

    /// Makes the copy of a directory, or takes over a directory that has its name.
    pub fn make(target: &Target, attributes: &HostAttributes) -> Result<Folder> {
        let path = target.path.clone();
        match platform::create_directory(&path, attributes.first_directory_mode()) {
            Ok(()) => Ok(Folder { path, old_names: Some(FxHashSet::default()), is_copy: true }),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                // Two sources may have a directory of one name, and then its contents are merged.
                ensure!(target.may_replace || is_spelt_so_on_host(&path), Fault::NameIsTaken);
                Folder::take_over(path)
            }
            Err(error) => Err(error.into()),
        }
    }

    /// Reuses an existing directory. A symbolic link to one is refused, as it could lead anywhere.
    fn take_over(path: PathBuf) -> Result<Folder> {
        let found = path.symlink_metadata()?;
        ensure!(found.is_dir(), Fault::InTheWay);

        // An earlier export may have left it closed to us. If this fails, the writes will say so.
        let _ = platform::set_mode(&path, platform::details(&found).mode | OPEN_TO_OWNER);
        Ok(Folder { is_copy: true, ..Folder::listed(path) })
    }

    /// Where the copy of a directory's entry goes. A name such as `../x` is refused.
    pub fn target_for_child(&self, node: &Node) -> Result<Target> {
        ensure!(
            host_path::is_plain_name(node.name),
            Fault::UnsafeName { inode: node.inode.number }
        );
        ensure!(!node.is_repeat, Fault::RepeatedName);
        Ok(self.target_for(node.name))
    }

    /// Where a copy with this name goes. The caller has checked that the name is plain.
    pub fn target_for(&self, name: &[u8]) -> Target {
        let name = platform::name_on_host(name);
        let may_replace = self.old_names.as_ref().is_none_or(|names| names.contains(&*name));
        Target { path: self.path.join(name), may_replace }
    }
}

/// Whether the host has exactly this last name, and not just one that it treats as the same.
fn is_spelt_so_on_host(path: &Path) -> bool {
    let parent = Folder::listed(path.parent().unwrap_or(path).to_owned());
    let name = path.file_name().unwrap_or_default();
    parent.old_names.is_none_or(|names| names.contains(name))
}
