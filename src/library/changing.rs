//! The verbs of `std::fs` that change something.

use std::time::SystemTime;

use super::error::Result;
use super::image::Image;
use crate::base::clock::Time;
use crate::base::{self, About, Message, Observer};
use crate::fs::{Attributes, FileType, NewNode};
use crate::session::{Follow, ImagePath};
use crate::tools::copy::{self, CopyOptions};

impl Image {
    /// Makes these bytes the whole of a file, which is created if need be.
    ///
    /// A new file has mode 644 and a new directory 755, and both belong to root.
    pub fn write(&mut self, path: impl AsRef<[u8]>, contents: impl AsRef<[u8]>) -> Result<()> {
        let contents = contents.as_ref().to_vec();
        self.change_at(path, move |_, files, path| {
            let file = files.file_for_writing(path, true)?;
            files.write_all(file.number, 0, &contents).about(path)
        })
    }

    /// Makes a directory.
    pub fn create_dir(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        self.change_at(path, |_, files, path| {
            files.create(path, &NewNode::of(FileType::Directory)).map(drop)
        })
    }

    /// Makes a directory and any that are missing above it, unless it is there already.
    pub fn create_dir_all(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        self.change_at(path, |_, files, path| files.create_directories(path))
    }

    /// Removes a name that is not a directory's, and the file with its last name.
    pub fn remove_file(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        self.change_at(path, |_, files, path| {
            ensure!(
                !files.resolve(path, Follow::No)?.is_directory(),
                base::Error::IsADirectory.about(path)
            );
            files.remove(path, false)
        })
    }

    /// Removes an empty directory.
    pub fn remove_dir(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        self.change_at(path, |_, files, path| files.remove(path, true))
    }

    /// Removes a directory and all that is under it. No symbolic link is followed.
    pub fn remove_dir_all(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        self.change_at(path, |_, files, path| {
            let kind = files.resolve(path, Follow::No)?.kind;
            ensure!(
                matches!(kind, FileType::Directory | FileType::Symlink),
                base::Error::NotADirectory.about(path)
            );
            files.remove_tree(path, &mut |_| {})
        })
    }

    /// Gives a file or a directory the name `to`, replacing whatever had it.
    pub fn rename(&mut self, from: impl AsRef<[u8]>, to: impl AsRef<[u8]>) -> Result<()> {
        let to = ImagePath::plain(to.as_ref());
        self.change_at(from, move |core, files, from| core.rename(files, from, &to))
    }

    /// Copies a file's bytes to `to`, and returns how many there are. A new file gets its
    /// permissions too, without the set-id bits.
    pub fn copy(&mut self, from: impl AsRef<[u8]>, to: impl AsRef<[u8]>) -> Result<u64> {
        let to = ImagePath::plain(to.as_ref());
        self.change_at(from, move |core, files, from| {
            let options = CopyOptions { recursive: false, preserve: false, preserve_all: false };
            let mut heard = Heard::default();
            copy::copy(files, &[(from.clone(), to.clone())], options, &mut heard, &mut |_, _| {})?;
            if let Some(problem) = heard.problem {
                return Err(problem);
            }

            core.session()?.notices.extend(heard.notices);
            Ok(files.resolve(&to, Follow::Yes)?.size)
        })
    }

    /// Gives the file at `original` the further name `link`.
    pub fn hard_link(&mut self, original: impl AsRef<[u8]>, link: impl AsRef<[u8]>) -> Result<()> {
        let original = ImagePath::plain(original.as_ref());
        self.change_at(link, move |_, files, link| {
            files.link(link, &files.resolve(&original, Follow::No)?)
        })
    }

    /// Makes `link` a symbolic link that holds `target`.
    pub fn symlink(&mut self, target: impl AsRef<[u8]>, link: impl AsRef<[u8]>) -> Result<()> {
        let target = target.as_ref().to_vec();
        self.change_at(link, move |_, files, link| {
            files
                .create(link, &NewNode { target: &target, ..NewNode::of(FileType::Symlink) })
                .map(drop)
        })
    }

    /// Sets a file's twelve permission bits. Any higher bits of `mode` are ignored, as by `chmod(2)`.
    ///
    /// ```
    /// let mut image = fsdive::Image::from_bytes(std::fs::read("sample-images/ext2.vdi")?)?;
    /// image.write("/run.sh", "#!/bin/sh\n")?;
    /// image.set_permissions("/run.sh", 0o755)?;
    /// assert_eq!(image.metadata("/run.sh")?.permissions(), Some(0o755));
    /// # Ok::<(), fsdive::Error>(())
    /// ```
    pub fn set_permissions(&mut self, path: impl AsRef<[u8]>, mode: u32) -> Result<()> {
        let mode = Some((mode & 0o7777) as u16);
        self.set_attributes(path, Follow::Yes, Attributes { mode, ..Attributes::default() })
    }

    /// Sets a file's owner and group. `None` leaves one as it is. As on Linux, a file loses its
    /// set-id bits.
    pub fn chown(
        &mut self,
        path: impl AsRef<[u8]>,
        uid: Option<u32>,
        gid: Option<u32>,
    ) -> Result<()> {
        self.set_attributes(path, Follow::Yes, Attributes { uid, gid, ..Attributes::default() })
    }

    /// The same, without following a symbolic link at the end of the path.
    pub fn lchown(
        &mut self,
        path: impl AsRef<[u8]>,
        uid: Option<u32>,
        gid: Option<u32>,
    ) -> Result<()> {
        self.set_attributes(path, Follow::No, Attributes { uid, gid, ..Attributes::default() })
    }

    /// Sets when a file last changed, to the nearest time that the format can hold.
    pub fn set_modified(&mut self, path: impl AsRef<[u8]>, time: SystemTime) -> Result<()> {
        let modified = Some(Time::from_system(time));
        self.set_attributes(path, Follow::Yes, Attributes { modified, ..Attributes::default() })
    }

    fn set_attributes(
        &mut self,
        path: impl AsRef<[u8]>,
        follow: Follow,
        attributes: Attributes,
    ) -> Result<()> {
        self.change_at(path, move |_, files, path| {
            files.set_attributes(files.resolve(path, follow)?.number, &attributes).about(path)
        })
    }
}

/// What a copy has had to say.
#[derive(Default)]
struct Heard {
    notices: Vec<Message>,
    problem: Option<base::Error>,
}

impl Observer for Heard {
    fn progress(&mut self, _done: u64, _total: Option<u64>) {}

    fn note(&mut self, notice: Message) {
        self.notices.push(notice);
    }

    fn problem(&mut self, error: base::Error) {
        self.problem.get_or_insert(error);
    }
}
