//! Opening an image.

use std::io::{Read, Seek};
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use super::core::Core;
use super::error::Result;
use super::image::Image;
use super::reader::Reader;
use super::worker::Worker;
use crate::base::device::Device;
use crate::base::{self, Environment, NoHost};
use crate::disk::Memory;
use crate::fs::{declared, registry};
use crate::session::image::{self, MountOptions, Selector};
use crate::volume;

errors! {
    enum Fault {
        Invalid NoFileToWrite
            => "only a file can be opened in Mode::Write; use Mode::Scratch, and then `write_to`";
        Invalid FormatAndLayout => "give a format or a layout, but not both";
        Invalid PartitionAndOffset => "give a partition or an offset, but not both";
    }
}

/// What becomes of changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// They are refused.
    #[default]
    ReadOnly,
    /// They go to the image's file, which is locked, through a journal that survives a power cut.
    Write,
    /// They are held aside, and the image stays as it is. [`Image::save`] keeps them.
    Scratch,
}

/// How to open an image. Whatever is not given is found from its contents.
///
/// ```
/// use fsdive::{Image, Mode};
///
/// let image = Image::options().mode(Mode::Scratch).format("v6").open("sample-images/v6.img")?;
/// assert!(image.metadata("/usr")?.is_dir());
/// # Ok::<(), fsdive::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Options {
    mode: Mode,
    partition: Option<Vec<u8>>,
    offset: Option<u64>,
    format: Option<String>,
    layout: Option<Vec<u8>>,
    follow_backing: bool,
}

impl Image {
    /// Opens an image's file read-only.
    pub fn open(path: impl AsRef<Path>) -> Result<Image> {
        Image::options().open(path)
    }

    /// Opens an image in memory, in [`Mode::Scratch`]. No file of the host is ever touched.
    ///
    /// ```
    /// let mut image = fsdive::Image::from_bytes(std::fs::read("sample-images/ext4.img.gz")?)?;
    /// image.write("/note", "only in memory")?;
    /// assert_eq!(image.read_to_string("/note")?, "only in memory");
    /// # Ok::<(), fsdive::Error>(())
    /// ```
    pub fn from_bytes(bytes: impl Into<Vec<u8>>) -> Result<Image> {
        Image::options().mode(Mode::Scratch).open_bytes(bytes)
    }

    /// Opens read-only the image that `reader` gives. No file of the host is ever touched.
    ///
    /// ```
    /// let image = fsdive::Image::from_reader(std::fs::File::open("sample-images/ext2.vdi")?)?;
    /// assert_eq!(image.format()?, "ext2");
    /// # Ok::<(), fsdive::Error>(())
    /// ```
    pub fn from_reader(reader: impl Read + Seek + Send + 'static) -> Result<Image> {
        Image::options().open_reader(reader)
    }

    /// Starts to say how an image is to be opened.
    pub fn options() -> Options {
        Options::default()
    }
}

impl Options {
    /// Sets what becomes of changes.
    pub fn mode(&mut self, mode: Mode) -> &mut Options {
        self.mode = mode;
        self
    }

    /// Chooses a partition by its number, its GPT name or its label, or a logical volume by name.
    pub fn partition(&mut self, name: impl AsRef<[u8]>) -> &mut Options {
        self.partition = Some(name.as_ref().to_vec());
        self
    }

    /// Chooses the file system that starts at this byte of the disk.
    pub fn offset(&mut self, bytes: u64) -> &mut Options {
        self.offset = Some(bytes);
        self
    }

    /// Takes the file system for this format, such as "v6", without recognising it first.
    pub fn format(&mut self, name: &str) -> &mut Options {
        self.format = Some(name.to_owned());
        self
    }

    /// Takes the file system for what this layout file describes. Each opening keeps some
    /// kilobytes until the program ends.
    pub fn layout(&mut self, text: impl Into<Vec<u8>>) -> &mut Options {
        self.layout = Some(text.into());
        self
    }

    /// Lets a virtual disk name a backing file anywhere on the host. An image that is not trusted
    /// could then have any file read.
    pub fn follow_backing(&mut self, is_allowed: bool) -> &mut Options {
        self.follow_backing = is_allowed;
        self
    }

    /// Opens an image's file.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Image> {
        let path = path.as_ref().to_owned();
        self.start(usual_environment(), move |options, environment| {
            image::Image::open(&path, options, environment)
        })
    }

    /// Opens an image in memory. [`Mode::Write`] is refused, since there is no file to write.
    pub fn open_bytes(&self, bytes: impl Into<Vec<u8>>) -> Result<Image> {
        let bytes: Vec<u8> = bytes.into();
        self.open_device(move || Ok(Rc::new(Memory::new(bytes))))
    }

    /// Opens the image that `reader` gives. [`Mode::Write`] is refused, since a reader has no lock
    /// and no journal.
    pub fn open_reader(&self, reader: impl Read + Seek + Send + 'static) -> Result<Image> {
        self.open_device(move || Ok(Rc::new(Reader::new(reader)?)))
    }

    fn open_device(
        &self,
        device: impl FnOnce() -> base::Result<Rc<dyn Device>> + Send + 'static,
    ) -> Result<Image> {
        let environment = Environment { host: Arc::new(NoHost), ..usual_environment() };
        self.start(environment, move |options, environment| {
            ensure!(options.mode != volume::Mode::Write, Fault::NoFileToWrite);
            image::Image::on_device(device()?, "image".into(), options, environment)
        })
    }

    fn start(
        &self,
        environment: Environment,
        open: impl FnOnce(&MountOptions, &Arc<Environment>) -> base::Result<image::Image>
        + Send
        + 'static,
    ) -> Result<Image> {
        let worker = Worker::start(move || Core::new(Arc::new(environment)))?;
        let options = self.clone();
        worker.run(move |core| {
            let session = core.session()?;
            #[cfg(not(target_family = "wasm"))]
            crate::host::check_clock(&session.environment.clock)?;

            let image = open(&options.for_session()?, &session.environment)?;
            // The shell can show a disk that has no file system, but the library has no use for one.
            image.mounted()?;
            session.mount(image);
            session.finish("")
        })?;
        Ok(Image { worker })
    }

    fn for_session(&self) -> base::Result<MountOptions> {
        let has_both = self.partition.is_some() && self.offset.is_some();
        ensure!(!has_both, Fault::PartitionAndOffset);

        ensure!(self.format.is_none() || self.layout.is_none(), Fault::FormatAndLayout);
        let named =
            self.format.as_ref().map(|name| registry::by_name(name.as_bytes())).transpose()?;
        let described = self.layout.as_deref().map(declared::load).transpose()?;

        let mode = match self.mode {
            Mode::ReadOnly => volume::Mode::ReadOnly,
            Mode::Write => volume::Mode::Write,
            Mode::Scratch => volume::Mode::Scratch,
        };
        Ok(MountOptions {
            partition: self.partition.as_deref().map(Selector::from_typed),
            offset: self.offset,
            format: named.or(described),
            follow_backing: self.follow_backing,
            ..MountOptions::in_mode(mode)
        })
    }
}

#[cfg(not(target_family = "wasm"))]
fn usual_environment() -> Environment {
    crate::host::from_variables(base::Cancel::default())
}

/// WebAssembly has no files to open, and no clock.
#[cfg(target_family = "wasm")]
fn usual_environment() -> Environment {
    Environment::new(Arc::new(NoHost), base::clock::Clock::new(None))
}
