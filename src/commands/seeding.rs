//! `mkfs --from`: the folder or archive that a new file system starts with.

use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::Arc;

use super::command::{Flag, Operand};
use super::host_files::{HostFiles, PutOptions};
use super::transfer::{STANDARD_INPUT, chosen_owner, open_stream};
use super::{Args, Context};
use crate::base::{About, Environment, MIB, Observer, Result, Subject, TemporaryFile};
use crate::session::{Files, Follow, ImagePath};
use crate::tools::disks::fitting::Demand;
use crate::tools::query;
use crate::tools::tar::Reader;
use crate::tools::unpack::{HostStream, UnpackOptions, unpack};

pub const FROM: Flag = Flag::long("from", "start with the contents of this folder or tar archive")
    .value("DIR|TAR", Operand::Host);
pub const OWNER: Flag =
    Flag::long("owner", "give all of those this owner").value("UID:GID", Operand::Other);

pub struct Seed {
    source: Source,
    owner: Option<Vec<u8>>,
    host_files: &'static dyn HostFiles,
    environment: Arc<Environment>,
}

enum Source {
    Folder(PathBuf),
    Archive(PathBuf),
    /// A pipe, which can be read once.
    Stream(Option<HostStream>),
    /// What a pipe gave, for reading more than once.
    Kept(Kept, Subject),
}

#[derive(Clone)]
struct Kept {
    file: Arc<dyn TemporaryFile>,
    position: u64,
    length: u64,
}

impl Kept {
    fn from(stream: &mut HostStream, environment: &Environment) -> Result<Kept> {
        let mut kept = Kept { file: environment.host.temporary_file()?, position: 0, length: 0 };
        let mut piece = Vec::new();
        loop {
            piece.clear();
            let outcome = stream.bytes.by_ref().take(MIB).read_to_end(&mut piece);
            environment.cancel.check()?;
            if outcome.about(stream.name.clone())? == 0 {
                return Ok(kept);
            }
            kept.file.write_at(kept.length, &piece)?;
            kept.length += piece.len() as u64;
        }
    }
}

impl Read for Kept {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = (self.length - self.position).min(buffer.len() as u64) as usize;
        self.file.read_at(self.position, &mut buffer[..count]).map_err(io::Error::other)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seed {
    /// What `--from` names, if it was given. `is_measured` says that it will be read twice.
    pub fn named_in(cx: &mut Context, args: &Args, is_measured: bool) -> Result<Option<Seed>> {
        let Some(word) = args.value(FROM) else {
            ensure!(!args.has(OWNER), Invalid, "--owner needs --from");
            return Ok(None);
        };

        let (path, environment) = (cx.host_path(word)?, cx.session.environment.clone());
        let is_input = STANDARD_INPUT.contains(&&word.bytes[..]);
        let source = if !is_input && environment.host.is_directory(&path) {
            Source::Folder(path)
        } else if !is_input && environment.host.is_file(&path) {
            Source::Archive(path)
        } else if is_measured {
            let mut stream = open_stream(cx, word)?;
            Source::Kept(Kept::from(&mut stream, &environment)?, stream.name)
        } else {
            Source::Stream(Some(open_stream(cx, word)?))
        };
        let owner = args.value(OWNER).map(|word| word.bytes.clone());
        Ok(Some(Seed { source, owner, host_files: cx.host_files, environment }))
    }

    fn archive(&mut self) -> Result<HostStream> {
        match &mut self.source {
            Source::Folder(path) | Source::Archive(path) => {
                HostStream::open(path, &self.environment)
            }
            Source::Stream(stream) => {
                stream.take().ok_or_else(|| error!(Invalid, "the archive has been read already"))
            }
            Source::Kept(kept, name) => Ok(HostStream {
                bytes: Box::new(kept.clone()),
                name: name.clone(),
                length: Some(kept.length),
            }),
        }
    }

    pub fn demand(&mut self, observer: &mut dyn Observer) -> Result<Demand> {
        if let Source::Folder(path) = &self.source {
            return Demand::of_folder(self.host_files.node_at(path)?, &self.environment);
        }
        let HostStream { bytes, name, .. } = self.archive()?;
        let reader = Reader::new(bytes, &self.environment.cancel);
        reader.and_then(|reader| Demand::of_archive(reader, observer)).about(name)
    }

    /// Puts it all into the root.
    pub fn put(&mut self, files: &Files, observer: &mut dyn Observer) -> Result<()> {
        let root = ImagePath::plain(b"/");
        let mut owner = chosen_owner(files, self.owner.as_deref())?;
        let Source::Folder(path) = &self.source else {
            let options = UnpackOptions { owner, ..UnpackOptions::default() };
            let lookup = |name: &[u8]| query::owner_named(files, name);
            return unpack(files, self.archive()?, &root, options, &lookup, observer);
        };

        // A repeatable build must not depend on who has checked the tree out.
        if self.environment.clock.is_fixed() {
            owner.as_root = self.host_files.node_at(path)?.owner;
        }
        let options = PutOptions { recursive: true, follow: Follow::No, owner };
        self.host_files.put(files, &[path.join(".")], &root, options, observer)
    }
}
