//! The files that an image names. An image is untrusted, so they must be in its own folder unless
//! the user allows otherwise.

use std::path::{Component, Path, PathBuf};
use std::rc::Rc;

use crate::base::{About, Advice, Cancel, Message, Result, platform, text};
use crate::disk::device::Device;
use crate::disk::host::durable::folder_of;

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
    /// The container's own file, if the host has it.
    fn own_path(&self) -> Option<&Path>;

    /// Fails if the container may not lead us to this extent.
    fn check_allowed(&self, name: &[u8]) -> Result<()>;

    /// Opens an extent for reading.
    fn open(&mut self, name: &[u8]) -> Result<NamedFile>;

    fn notices(&mut self) -> &mut Vec<Message>;

    fn cancel(&self) -> &Cancel;
}

/// The path that `name` stands for in the image at `image`, if it is allowed. The file need not
/// exist. `role` is what the image calls it.
pub fn allowed(role: &'static str, name: &[u8], image: &Path, anywhere: bool) -> Result<PathBuf> {
    let folder = folder_of(image);
    let file = Subject::File { role, name: name.to_vec() };
    let name = platform::path_from_bytes(name);
    ensure!(anywhere || !platform::leaves_this_machine(&name), Fault::Outside { file });

    let named = folder.join(name);
    let (is_inside, path) = match platform::real_path(&named) {
        Ok(real) => (real.starts_with(folder), real),
        Err(_) => {
            let goes_up = named.components().any(|part| part == Component::ParentDir);
            (named.starts_with(folder) && !goes_up, named)
        }
    };
    ensure!(is_inside || anywhere, Fault::Outside { file });
    Ok(path)
}

/// The same for a file that must exist. The path is absolute, and free of symbolic links.
pub fn find(role: &'static str, name: &[u8], image: &Path, anywhere: bool) -> Result<PathBuf> {
    let path = allowed(role, name, image, anywhere)?;
    platform::real_path(&path).about(Subject::File { role, name: name.to_vec() })
}

/// The same for a name that may be a path on another machine, such as `C:\VMs\base.vmdk`. If it
/// leads nowhere, a file beside the image with the same last part will do.
pub fn find_moved(
    role: &'static str,
    name: &[u8],
    image: &Path,
    anywhere: bool,
) -> Result<PathBuf> {
    let with_slashes: Vec<u8> =
        name.iter().map(|byte| if *byte == b'\\' { b'/' } else { *byte }).collect();
    let last_part = with_slashes.rsplit(|byte| *byte == b'/').next().unwrap_or_default();

    let exists = |name: &&[u8]| {
        let name = platform::path_from_bytes(name);
        let path = folder_of(image).join(&name);
        (anywhere || !platform::leaves_this_machine(&name)) && path != image && path.exists()
    };
    let found = [name, &with_slashes, last_part].into_iter().find(exists);
    find(role, found.unwrap_or(name), image, anywhere)
}
