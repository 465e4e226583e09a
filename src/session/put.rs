//! `put`: copying in from the host.
//!
//! All the names are made first, and the data follows only when it is sure to fit. So every
//! failure that can be foreseen comes before a single byte has reached the image.

use std::fs::{self, File, Metadata};
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use super::path::Place;
use super::put_reader::{self, Source};
use super::put_scanner::{self, Found};
use super::received::Received;
use super::{Files, ImagePath, Observer, join};
use crate::base::clock::Time;
use crate::base::platform::{self, Details, Device, Special};
use crate::base::{About, InodeNo, MIB, Result, text};
use crate::fs::{Attributes, FileType, NewNode};

/// Less than this is simply held in memory.
const WORTH_STREAMING: u64 = MIB;

struct Import<'a> {
    files: &'a Files,
    observer: &'a mut dyn Observer,
    /// The files whose data is to follow, and the inode for each.
    sources: Vec<Source>,
    targets: Vec<InodeNo>,
    /// Set last, since writing changes the times.
    attributes: Vec<(InodeNo, Attributes)>,
    linked: FxHashMap<(u64, u64), InodeNo>,
    received: Received,
    noted_owner: bool,
}

fn kind_of(metadata: &Metadata, details: &Details) -> (FileType, Device) {
    match details.special {
        Some(Special::Char(device)) => (FileType::Char, device),
        Some(Special::Block(device)) => (FileType::Block, device),
        Some(Special::Fifo) => (FileType::Fifo, Device::default()),
        Some(Special::Socket) => (FileType::Socket, Device::default()),
        None if metadata.is_dir() => (FileType::Directory, Device::default()),
        None if metadata.is_symlink() => (FileType::Symlink, Device::default()),
        None => (FileType::File, Device::default()),
    }
}

impl Files {
    pub fn put(
        &self,
        sources: &[PathBuf],
        target: &ImagePath,
        recursive: bool,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let into = self.is_container(target, sources.len())?;
        let mut import = Import {
            files: self,
            observer,
            sources: Vec::new(),
            targets: Vec::new(),
            attributes: Vec::new(),
            linked: FxHashMap::default(),
            received: Received::default(),
            noted_owner: false,
        };
        let mut named = Vec::new();
        for source in sources {
            let subject = text::host_path(source);
            let metadata = source.symlink_metadata().about(source)?;
            ensure!(
                recursive || !metadata.is_dir(),
                Invalid,
                "{subject}: is a directory; use put -r"
            );
            let as_typed = ImagePath::plain(source.as_os_str().as_encoded_bytes());
            if into && as_typed.means_contents() {
                import.children(
                    source,
                    self.resolve_directory(target)?.number,
                    target.text.clone(),
                )?;
                continue;
            }
            let path = if into {
                target.join(source.file_name().unwrap_or_default().as_encoded_bytes())
            } else {
                target.clone()
            };
            named.push(path.text.clone());
            let place = self
                .place_for_copy(&path, kind_of(&metadata, &platform::details(&metadata)).0)
                .about(&path)?;
            if let Some(directory) = import.node(source.clone(), &metadata, place, &path)? {
                import.children(source, directory, path.text)?;
            }
        }
        import.copy_data().map_err(
            |error| {
                if named.len() == 1 { error.about(&named[0]) } else { error }
            },
        )
    }
}

impl Import<'_> {
    fn attributes_of(&mut self, metadata: &Metadata, details: &Details) -> Attributes {
        let most = self.files.fs.limits().owner.unwrap_or(u32::MAX);
        if details.uid.max(details.gid) > most && !std::mem::replace(&mut self.noted_owner, true) {
            self.observer.note(
                format!(
                    "a uid or gid on {} is at most {most}; storing 0 for larger ones",
                    self.files.fs.name()
                )
                .into(),
            );
        }
        let held = |id: u32| Some(if id <= most { id } else { 0 });
        let modified = metadata.modified().ok().map(Time::from_system);
        // Reading a file changes its access time, which would make the image unrepeatable.
        let accessed = if crate::base::interrupt::global().clock.is_fixed() {
            modified
        } else {
            metadata.accessed().ok().map(Time::from_system)
        };
        Attributes {
            mode: Some(details.mode),
            uid: held(details.uid),
            gid: held(details.gid),
            accessed,
            modified,
        }
    }

    /// Makes the names for all that is under a host directory.
    fn children(&mut self, host: &Path, directory: InodeNo, path: Vec<u8>) -> Result<()> {
        // The directories that lead to the entry at hand.
        let mut parents = vec![(directory, path)];
        put_scanner::scan(host, &mut |Found { path: source, metadata, depth }| {
            parents.truncate(depth + 1);
            let name = source.file_name().unwrap_or_default().as_encoded_bytes();
            let (directory, path) = (
                self.files.fs.inode(parents[depth].0)?,
                ImagePath { start: None, text: join(&parents[depth].1, name) },
            );
            let place = self.files.place_in(&directory, name).about(&path)?;
            parents.extend(
                self.node(source, &metadata, place, &path)?.map(|number| (number, path.text)),
            );
            Ok(())
        })
    }

    /// Makes one name. Returns its inode if it is a directory.
    fn node(
        &mut self,
        source: PathBuf,
        metadata: &Metadata,
        mut place: Place,
        path: &ImagePath,
    ) -> Result<Option<InodeNo>> {
        let (files, details) = (self.files, platform::details(metadata));
        let (kind, device) = kind_of(metadata, &details);
        let identity = details.identity.filter(|_| {
            details.links > 1 && kind != FileType::Directory && files.fs.limits().links > 1
        });
        if let Some(first) = identity.and_then(|identity| self.linked.get(&identity)) {
            // One file given twice is no clash.
            if place.existing.as_ref().is_none_or(|old| old.number != *first) {
                self.received.check_unused(&place).about(path)?;
            }
            self.received.note_link(&place, *first);
            match place.existing.take() {
                Some(old) if old.number == *first => return Ok(None),
                Some(old) if !old.is_directory() => files.unlink(place.at(), &old).about(path)?,
                other => place.existing = other,
            }
            return files.link_at(&place, &files.fs.inode(*first)?).about(path).map(|()| None);
        }
        let link = if kind == FileType::Symlink {
            fs::read_link(&source).about(&source)?
        } else {
            PathBuf::new()
        };
        let attributes = self.attributes_of(metadata, &details);
        let node =
            NewNode { kind, attributes, device, target: link.as_os_str().as_encoded_bytes() };
        let number =
            files.receive(place, &node, identity.is_some(), &mut self.received).about(path)?;
        self.linked.extend(identity.map(|identity| (identity, number)));
        self.attributes.push((number, attributes));
        if kind == FileType::File {
            files.check_size(metadata.len()).about(path)?;
            let sparse = details.may_have_holes && files.fs.limits().holes;
            self.sources.push(describe(source, metadata, sparse, &details)?);
            self.targets.push(number);
        }
        Ok((kind == FileType::Directory).then_some(number))
    }

    /// Fails if the data cannot fit, and lets it stream to the image if it is sure to.
    fn check_room(&self, total: u64) -> Result<()> {
        if total < WORTH_STREAMING {
            return Ok(());
        }
        let (fs, size) = (&self.files.fs, self.files.fs.volume().block_size());
        let (mut least, mut most, direct) = (0, 0, fs.limits().direct_blocks);
        for source in &self.sources {
            let is_mapped = source.size.div_ceil(size) > direct;
            most += u64::from(is_mapped);
            for range in source.ranges() {
                let blocks = range.end.div_ceil(size) - range.start / size;
                least += (range.end - range.start) / size;
                // No format's pointer block holds fewer than 256, under at most three levels.
                most += blocks + if is_mapped { blocks / 255 + 9 } else { 0 };
            }
        }
        let free = fs.usage()?.free_blocks;
        ensure!(
            least <= free,
            Full,
            "{} will not fit in the {} that are free",
            text::size(total),
            text::size(free * size)
        );
        if most <= free {
            fs.volume().start_streaming();
        }
        Ok(())
    }

    fn copy_data(&mut self) -> Result<()> {
        let total =
            self.sources.iter().flat_map(Source::ranges).map(|range| range.end - range.start).sum();
        self.check_room(total)?;
        let (files, mut done) = (self.files, 0);
        put_reader::read_all(
            &self.sources,
            total >= WORTH_STREAMING,
            &mut |index, offset, bytes| {
                done += bytes.len() as u64;
                self.observer.progress(done, Some(total));
                files.write_all(self.targets[index], offset, bytes)
            },
        )?;
        for (source, target) in
            self.sources.iter().zip(&self.targets).filter(|(source, _)| source.data.is_some())
        {
            files.truncate(*target, source.size)?;
        }
        let mut clamped = false;
        for (number, attributes) in &self.attributes {
            files.fs.set_attributes(*number, attributes)?;
            let given = attributes.modified.map(|time| time.seconds);
            clamped |= files.time_stored_instead(*number, given)?.is_some();
        }
        if clamped {
            let format = files.fs.name();
            self.observer.note(
                format!("a time is beyond what this {format} holds; storing the nearest").into(),
            );
        }
        Ok(())
    }
}

fn describe(path: PathBuf, metadata: &Metadata, sparse: bool, details: &Details) -> Result<Source> {
    let size = metadata.len();
    // Opening now finds an unreadable file before anything is written.
    let doubtful = details.mode & 0o444 != 0o444;
    let file = (sparse || doubtful).then(|| File::open(&path).about(&path)).transpose()?;
    let data = file.filter(|_| sparse).map(|file| platform::data_ranges(&file, size));
    Ok(Source { path, size, modified: metadata.modified().ok(), data })
}
