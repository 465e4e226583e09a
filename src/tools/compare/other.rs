//! Finding the two things to compare: opening the other image, and matching a path up with it.

use std::path::Path;
use std::rc::Rc;

use super::node::{Node, Place};
use crate::base::{About, Error, Message, Observer, Result, host_path, text};
use crate::fs::{FileSystem, Settings};
use crate::session::image::Image;
use crate::session::{Files, Follow, ImagePath, MountOptions, Session, check_regular, join, names};
use crate::volume::Mode;

messages! {
    enum Notice {
        InOther { image: String, notice: Message } => "{image}: {notice}";
        Within { path: String, found: String } => "comparing {path} with {found}";
    }
}

/// The two files that a comparison starts from. One of them may be missing.
#[derive(Clone)]
pub struct Tops {
    /// What the paths in the report start with.
    pub path: Vec<u8>,
    pub old: Option<Node>,
    pub new: Option<Node>,
}

/// A second image, open for reading beside the session's own.
pub struct OtherImage {
    pub fs: Rc<dyn FileSystem>,
    image: Image,
}

impl OtherImage {
    /// The image's name, escaped so that it is safe to print.
    pub fn name(&self) -> &str {
        &self.image.name
    }

    /// Fails if another program has written it since it was opened.
    pub fn check_unchanged(&self) -> Result<()> {
        if self.image.has_changed_under_us() { Err(Error::Changed) } else { Ok(()) }
    }
}

/// Opens an image to compare with. If it is the session's own file, it is read without any scratch
/// changes. Unless the options say otherwise, the open image's partition or offset is tried first.
pub fn open_other(
    session: &mut Session,
    path: &Path,
    options: MountOptions,
    observer: &mut dyn Observer,
) -> Result<OtherImage> {
    let is_own = session.image()?.is_made_of(path);
    if is_own {
        session.commit()?;
    }

    let mut own = session.image()?.options.clone();
    let named = own.format;
    if !is_own {
        (own.format, own.settings) = (None, Settings::default());
    }
    let options = MountOptions { mode: Mode::ReadOnly, ..options };
    let open = |options: &MountOptions| -> Result<OtherImage> {
        let open = |options| session.open(path, options, &|_, _| {});
        let as_named = MountOptions { format: options.format.or(named), ..options.clone() };

        // A format that had to be named for the open image is likely the other's too.
        let mut image = open(options)?;
        let is_unknown = image.mounted().map_or(true, |found| found.format.layout.is_some());
        if named.is_some() && is_unknown {
            let second = open(&as_named)?;
            if second.mounted().is_ok() {
                image = second;
            }
        }
        Ok(OtherImage { fs: image.mounted()?.fs.clone(), image })
    };

    let has_place = own.partition.is_some() || own.offset.is_some();
    let mut other = match open(&options.clone().or(&own)) {
        Err(error) if has_place && !error.stops_command() => open(&options)?,
        outcome => outcome?,
    };
    for notice in std::mem::take(&mut other.image.notices) {
        observer.note(Notice::InOther { image: other.name().to_owned(), notice }.into());
    }
    Ok(other)
}

/// Pairs two paths in the open image. As in the host's `diff`, if only one is a directory, the file
/// is compared with the file of the same name in that directory.
pub fn tops_within(files: &Files, old: &ImagePath, new: &ImagePath) -> Result<Tops> {
    let is_directory = |path| files.resolve(path, Follow::Yes).map(|it| it.is_directory());
    let (old, new) = match (is_directory(old)?, is_directory(new)?) {
        (true, false) => (old.join(new.last_name()), new.clone()),
        (false, true) => (old.clone(), new.join(old.last_name())),
        _ => (old.clone(), new.clone()),
    };
    let are_trees = is_directory(&old)? && is_directory(&new)?;

    let top = |path: &ImagePath| -> Result<Option<Node>> {
        let inode = files.resolve(path, Follow::Yes)?;
        if !are_trees {
            check_regular(&inode).about(path)?;
        }
        Ok(Some(Node::in_image(&files.fs, inode, path.text.clone())))
    };
    Ok(Tops { old: top(&old)?, new: top(&new)?, path: new.text })
}

/// Pairs a path in the open image with the same path in another image.
pub fn tops_with_image(files: &Files, path: &ImagePath, other: &OtherImage) -> Result<Tops> {
    let absolute = ImagePath::plain(&absolute(files, path));
    let theirs = Files::at_root(other.fs.clone());
    let image = &host_path::with_slashes(other.image.named_path())[..];
    let label = [image, b":", &absolute.text].concat();

    let old = node_if_any(&theirs, &absolute, label).about(other.name())?;
    let new = node_if_any(files, path, absolute.text.clone())?;
    ensure!(old.is_some() || new.is_some(), Error::NotFound.about(path));
    Ok(Tops { path: absolute.text, old, new })
}

/// Pairs a path in the open image with a file or folder on the host. If the folder contains that
/// path, as a copy of the whole image would, the file found there is used instead.
pub fn tops_with_host(
    files: &Files,
    path: &ImagePath,
    host: Node,
    observer: &mut dyn Observer,
) -> Result<Tops> {
    let absolute = absolute(files, path);
    let new = node_if_any(files, path, absolute.clone())?;
    let is_directory = new.as_ref().is_some_and(Node::is_directory);

    // If the image has `/a/a`, a folder that holds `a` is more likely a copy of `/a` than of `/`.
    let relative = absolute.strip_prefix(b"/").unwrap_or(&absolute);
    let is_nested = is_directory && files.resolve(&path.join(relative), Follow::No).is_ok();
    let mut inside = host_node_under(&host, relative).filter(|_| !is_nested);
    if !is_directory {
        inside = inside.or_else(|| host_node_under(&host, path.last_name()));
    }

    let old = match inside {
        Some(node) => {
            let path = text::escape(&absolute).into_owned();
            observer.note(Notice::Within { path, found: node.name() }.into());
            Some(node)
        }
        None if new.is_none() => bail!(Error::NotFound.about(path)),
        None if host.is_directory() && !is_directory => None,
        None => Some(host),
    };
    Ok(Tops { path: absolute, old, new })
}

fn node_if_any(files: &Files, path: &ImagePath, label: Vec<u8>) -> Result<Option<Node>> {
    match files.resolve(path, Follow::No) {
        Ok(inode) => Ok(Some(Node::in_image(&files.fs, inode, label))),
        Err(error) if matches!(error.cause(), Error::NotFound | Error::NotADirectory) => Ok(None),
        Err(error) => Err(error),
    }
}

/// The path from the root, which means the same in another image.
fn absolute(files: &Files, path: &ImagePath) -> Vec<u8> {
    if path.text.starts_with(b"/") && !path.means_contents() {
        return path.text.clone();
    }
    match files.resolve(path, Follow::No) {
        Ok(inode) if inode.is_directory() => files.directory_path(inode.number),
        Ok(inode) if path.start.is_some() => {
            files.path_to(inode.number).unwrap_or_else(|| path.text.clone())
        }
        _ => {
            let relative = path.text.strip_prefix(b"./").unwrap_or(&path.text);
            join(&files.directory_path(files.current_directory()), relative)
        }
    }
}

/// Finds a relative path in a host folder. No name or symbolic link can lead out of the folder.
fn host_node_under(folder: &Node, relative: &[u8]) -> Option<Node> {
    let mut found: Option<Node> = None;
    for name in names(relative) {
        let here = found.as_ref().unwrap_or(folder);
        let Place::Host(place) = &here.place else { return None };
        if !host_path::is_plain_name(name) || !here.is_directory() {
            return None;
        }
        found = Some(place.namesake(name).ok()?);
    }
    found
}
