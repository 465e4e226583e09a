//! The files that an image names. An image is untrusted, so they must be in its own folder unless
//! the user allows otherwise.

use std::path::{Component, Path, PathBuf};
use std::rc::Rc;

use crate::base::device::Device;
use crate::base::host_path::{self, folder_of};
use crate::base::{About, Advice, Cancel, Host, Message, Result, text};

messages! {
    pub enum Subject {
        File { role: &'static str, name: Vec<u8> } => "its {role} {}", text::quoted(name);
    }
}
errors! {
    enum Fault {
        Invalid Outside { file: Subject } [Advice::FollowBacking] => "{file} is outside its folder";
    }
}

/// An open file that holds part of a disk.
#[derive(Clone)]
pub struct NamedFile {
    /// Where it is on the host, unless it is in an archive.
    pub path: Option<PathBuf>,
    pub device: Rc<dyn Device>,
}

/// What is around a container that is being opened: a folder of the host, or an archive.
pub trait Surroundings {
    /// Where the container's own file is, if the host has it.
    fn nearby(&self) -> Option<Nearby<'_>>;

    /// Fails if the container may not lead us to this extent.
    fn check_allowed(&self, name: &[u8]) -> Result<()>;

    /// Opens an extent for reading.
    fn open(&mut self, name: &[u8]) -> Result<NamedFile>;

    fn notices(&mut self) -> &mut Vec<Message>;

    fn cancel(&self) -> &Cancel;
}

/// An image on the host, and where the files that it names may be.
#[derive(Clone, Copy)]
pub struct Nearby<'a> {
    pub host: &'a dyn Host,
    pub image: &'a Path,
    /// Whether they may be outside the image's folder.
    pub anywhere: bool,
}

impl Nearby<'_> {
    /// The path that `name` stands for in the image, if it is allowed. The file need not
    /// exist. `role` is what the image calls it.
    pub fn allowed(self, role: &'static str, name: &[u8]) -> Result<PathBuf> {
        let folder = folder_of(self.image);
        let file = Subject::File { role, name: name.to_vec() };
        let name = host_path::path_from_bytes(name);
        ensure!(self.anywhere || !host_path::leaves_this_machine(&name), Fault::Outside { file });

        let named = folder.join(name);
        let (is_inside, path) = match self.host.real_path(&named) {
            Ok(real) => (real.starts_with(folder), real),
            Err(_) => {
                let goes_up = named.components().any(|part| part == Component::ParentDir);
                (named.starts_with(folder) && !goes_up, named)
            }
        };
        ensure!(is_inside || self.anywhere, Fault::Outside { file });
        Ok(path)
    }

    /// The same for a file that must exist. The path is absolute, and free of symbolic links.
    pub fn find(self, role: &'static str, name: &[u8]) -> Result<PathBuf> {
        let path = self.allowed(role, name)?;
        self.host.real_path(&path).about(Subject::File { role, name: name.to_vec() })
    }

    /// The same for a name that may be a path on another machine, such as `C:\VMs\base.vmdk`. If it
    /// leads nowhere, a file beside the image with the same last part will do.
    pub fn find_moved(self, role: &'static str, name: &[u8]) -> Result<PathBuf> {
        let with_slashes: Vec<u8> =
            name.iter().map(|byte| if *byte == b'\\' { b'/' } else { *byte }).collect();
        let last_part = with_slashes.rsplit(|byte| *byte == b'/').next().unwrap_or_default();

        let exists = |name: &&[u8]| {
            let name = host_path::path_from_bytes(name);
            let path = folder_of(self.image).join(&name);
            (self.anywhere || !host_path::leaves_this_machine(&name))
                && path != self.image
                && self.host.look_at(&path).is_ok()
        };
        let found = [name, &with_slashes, last_part].into_iter().find(exists);
        self.find(role, found.unwrap_or(name))
    }
}
