//! `--atomic`: keeping all that a script does to images from the host until the script has ended.
//!
//! It works at the bottom of the stack of devices. Commands commit as they always do, and can turn
//! to another partition, resize the disk or `undo`, but their batches end up in a [`StagedFile`].
//! In the end an image that existed gets all of them as one batch, and a new one gets its name.

mod file;

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use crate::base::device::Device;
use crate::base::host_file::Access;
use crate::base::readers::Readers;
use crate::base::{
    About, Advice, Cancel, Environment, Host, ImageFile, Message, NewFile, Result, Use, host_path,
};
use file::StagedFile;

errors! {
    enum Fault {
        Invalid Exists [Advice::Force] => "already exists";
        Invalid Held => "is not written until the script ends, because of --atomic; \
            make it with another run of fsdive";
    }
}

/// The way to the host's image files. Unless it is [`Staging::holding`], it only passes calls on.
#[derive(Clone, Default)]
pub struct Staging(Option<Rc<RefCell<Vec<StagedFile>>>>);

impl Staging {
    pub fn holding() -> Staging {
        Staging(Some(Rc::default()))
    }

    pub fn is_holding(&self) -> bool {
        self.0.is_some()
    }

    /// Fails if the host's file lacks what the script has done to it, so that a copy would be stale.
    pub fn check_is_on_host(&self, host: &dyn Host, path: &Path) -> Result<()> {
        ensure!(self.find(host, path).is_none_or(|file| !file.is_changed()), Fault::Held);
        Ok(())
    }

    fn find(&self, host: &dyn Host, path: &Path) -> Option<StagedFile> {
        self.0.as_ref()?.borrow().iter().find(|file| file.is_for(host, path)).cloned()
    }

    /// Opens an image as the script has left it so far.
    pub fn open_image(
        &self,
        path: &Path,
        access: Access,
        environment: &Arc<Environment>,
        notices: &mut Vec<Message>,
    ) -> Result<Rc<dyn ImageFile>> {
        let Environment { host, cancel, .. } = &**environment;
        if let Some(staged) = self.find(&**host, path) {
            return Ok(Rc::new(staged));
        }

        let store = host.open_image(path, Use::Image(access), cancel, notices)?;
        let Some(files) = self.0.as_ref().filter(|_| access == Access::Write) else {
            return Ok(store);
        };
        let staged = StagedFile::over(store, final_path(&**host, path), environment);
        files.borrow_mut().push(staged.clone());
        Ok(Rc::new(staged))
    }

    /// Starts a new image.
    pub fn create_file(
        &self,
        path: &Path,
        overwrite: bool,
        readers: Readers,
        environment: &Arc<Environment>,
    ) -> Result<Box<dyn NewFile>> {
        let host = &*environment.host;
        let Some(files) = self.0.clone() else { return host.create_file(path, overwrite, readers) };

        // The new file needs the lock on the one that it is to replace.
        let earlier = self.find(host, path);
        if let Some(earlier) = &earlier {
            ensure!(overwrite, Fault::Exists);
            earlier.let_go();
        }
        let file = host.create_file(path, overwrite, readers)?;
        let (path, environment) = (final_path(host, path), environment.clone());
        Ok(Box::new(Unnamed { file, path, environment, earlier, files }))
    }

    /// Gives the host all that has been held. Each file changes whole or not at all.
    pub fn land(&self, cancel: &Cancel) -> Result<()> {
        let files = self.0.as_ref().map_or(Vec::new(), |files| files.take());
        for file in &files {
            file.check_can_land().about(file.path())?;
        }

        // Ctrl-C must not come between two files.
        cancel.check()?;
        cancel.put_off(|| files.iter().try_for_each(|file| file.land().about(file.path())))
    }

    /// Forgets all that has been held, and returns whether that was anything.
    pub fn abandon(&self) -> bool {
        self.0.as_ref().is_some_and(|files| files.take().iter().any(StagedFile::is_changed))
    }
}

/// The one spelling of a path, whether or not its file exists yet.
pub(super) fn final_path(host: &dyn Host, path: &Path) -> PathBuf {
    let in_folder = |_| {
        let folder = host.real_path(host_path::folder_of(path));
        folder.map(|folder| folder.join(path.file_name().unwrap_or_default()))
    };
    host.real_path(path).or_else(in_folder).unwrap_or_else(|_| path.to_owned())
}

/// A new file that joins the staged ones when it is whole.
struct Unnamed {
    file: Box<dyn NewFile>,
    path: PathBuf,
    environment: Arc<Environment>,
    /// The staged file whose place it takes.
    earlier: Option<StagedFile>,
    files: Rc<RefCell<Vec<StagedFile>>>,
}

impl NewFile for Unnamed {
    fn path(&self) -> &Path {
        self.file.path()
    }

    fn device(&self) -> Result<Rc<dyn Device>> {
        self.file.device()
    }

    fn finish(self: Box<Self>, _: &Cancel) -> Result<()> {
        let staged = StagedFile::new(self.file, self.path, &self.environment)?;
        let mut files = self.files.borrow_mut();
        if let Some(earlier) = self.earlier {
            files.retain(|file| file.path() != earlier.path());
        }
        files.push(staged);
        Ok(())
    }
}
