//! `get` in the page. A browser downloads one file at a time, so anything more than one regular file
//! becomes a tar archive.

use std::path::{Path, PathBuf};

use super::rescuing::pack_deleted;
use super::{Shelf, plain_path};
use crate::analysis::deleted::Survey;
use crate::base::device::Device;
use crate::base::readers::Readers;
use crate::base::{
    About, Advice, Attempt, ByteOffset, Cancel, Error, Forwarding, Host, Observer, Result, Sink,
    host_path, is_zero, text,
};
use crate::commands::host_files::Getting;
use crate::fs::salvage::salvage;
use crate::fs::{FileType, content};
use crate::session::image::Image;
use crate::session::{Files, ImagePath};
use crate::tools::build::name_of;
use crate::tools::deleted::{Chosen, choose_deleted};
use crate::tools::pack::pack;
use crate::tools::tar::{ArchivePart, Kind, Member, Writer};

errors! {
    enum Fault {
        Invalid Directory { source: ImagePath } [Advice::Recursive { command: "get" }]
            => "{source}: is a directory";
        Invalid OpenImage => "is the open image, and is not overwritten";
    }
}

messages! {
    enum Notice {
        Archived { path: PathBuf }
            => "a browser downloads single files, so this is the archive {}", text::host_path(path);
    }
}

/// Makes the file that is to be downloaded, and returns its path. There is none if no source could
/// be read.
pub fn get(
    files: &Files,
    image: &Image,
    sources: &[ImagePath],
    target: &Path,
    getting: Getting,
    observer: &mut dyn Observer,
) -> Result<Option<PathBuf>> {
    let download = Download { files, image, target };
    let options = match getting {
        Getting::Files(options) => options,
        Getting::Deleted => return download.of_deleted(sources, observer),
        Getting::Archive(reading) => {
            return download.archive(target, observer, |sink| pack(files, sources, reading, sink));
        }
    };

    let mut found = Vec::new();
    for source in sources {
        let inode = files.resolve(source, options.reading.follow).and_then(|inode| {
            ensure!(
                options.recursive || !inode.is_directory(),
                Fault::Directory { source: source.clone() }
            );
            Ok(inode)
        });
        found.extend(observer.attempt(inode)?.map(|inode| (source.clone(), inode)));
    }

    match &found[..] {
        [] => Ok(None),
        [(source, inode)] if inode.kind == FileType::File => {
            let (fs, mut buffer) = (&*files.fs, Vec::new());
            download.file(&download.path_for(&name_of(files, source)), |file| {
                file.resize(inode.size)?;
                if options.reading.is_partial {
                    let mut write =
                        |at, bytes: &[u8]| file.write_unreferenced(ByteOffset(at), bytes);
                    salvage(fs, inode, &mut write).about(source)?.report(source, observer);
                    return Ok(());
                }
                let copied = content::segments(fs, inode, 0..inode.size, &mut |segment| {
                    if segment.is_hole() {
                        return Ok(());
                    }
                    segment.each_chunk(fs, &mut buffer, &mut |offset, chunk| {
                        observer.progress(offset, Some(inode.size));
                        file.write_unreferenced(ByteOffset(offset), chunk)
                    })
                });
                copied.about(source)
            })
        }
        _ => {
            let sources: Vec<ImagePath> = found.into_iter().map(|(source, _)| source).collect();
            let names: Vec<Vec<u8>> = sources.iter().map(|source| name_of(files, source)).collect();
            let path = download.archive_path(&names, observer);
            download.archive(&path, observer, |sink| pack(files, &sources, options.reading, sink))
        }
    }
}

/// Makes an archive of the files in a folder of the shelf, and returns its path.
pub fn pack_folder(shelf: &Shelf, folder: &Path, observer: &mut dyn Observer) -> Result<PathBuf> {
    let top = plain_path(folder).file_name().map_or("files".into(), |name| name.to_owned());
    let path = Path::new(&top).with_added_extension("tar");
    let file = shelf.create_file(&path, true, Readers::ANYONE).about(&path)?;
    let device = file.device()?;
    let mut sink = appending(&*device, observer);

    let mut writer = Writer::new(&mut sink);
    for name in shelf.names_in(folder) {
        let Ok(blob) = shelf.file(&folder.join(&name)) else { continue };
        let name = [top.as_encoded_bytes(), b"/", name.as_encoded_bytes()].concat();
        let (size, modified) = (blob.size(), blob.modified());
        let stretches = Vec::from_iter((size > 0).then_some(0..size));
        let empty = Member::new(name, Kind::Inode(FileType::File));
        writer.begin(&Member {
            mode: 0o644,
            size,
            stretches,
            modified,
            accessed: modified,
            ..empty
        })?;
        writer.write_with(size, |done, space| blob.read(ByteOffset(done), space))?;
    }
    writer.finish()?;

    drop(sink);
    drop(device);
    file.finish(&Cancel::default()).about(&path)?;
    observer.note(Notice::Archived { path: path.clone() }.into());
    Ok(path)
}

struct Download<'a> {
    files: &'a Files,
    image: &'a Image,
    target: &'a Path,
}

impl Download<'_> {
    /// The target, or if that is a folder, this name in it.
    fn path_for(&self, name: &[u8]) -> PathBuf {
        let host = &self.files.environment().host;
        if !host.is_directory(self.target) && !host_path::ends_in_separator(self.target) {
            return self.target.to_owned();
        }
        let name = if host_path::is_plain_name(name) { name } else { b"files" };
        self.target
            .join(host_path::path_from_bytes(name))
            .components()
            .skip_while(|part| part.as_os_str() == ".")
            .collect()
    }

    /// The same for an archive that the user did not ask for.
    fn archive_path(&self, names: &[Vec<u8>], observer: &mut dyn Observer) -> PathBuf {
        let mut path = self.path_for(if let [name] = names { name } else { b"" });
        if path.extension().is_none_or(|ending| ending != "tar") {
            path.as_mut_os_string().push(".tar");
        }
        observer.note(Notice::Archived { path: path.clone() }.into());
        path
    }

    fn file(
        &self,
        path: &Path,
        fill: impl FnOnce(&dyn Device) -> Result<()>,
    ) -> Result<Option<PathBuf>> {
        ensure!(!self.image.is_made_of(path), Error::from(Fault::OpenImage).about(path));
        let environment = self.files.environment();
        let file = environment.host.create_file(path, true, self.image.readers()?).about(path)?;
        fill(&*file.device()?)?;
        file.finish(&environment.cancel).about(path)?;
        Ok(Some(path.to_owned()))
    }

    fn archive(
        &self,
        path: &Path,
        observer: &mut dyn Observer,
        pack: impl FnOnce(&mut dyn Sink<ArchivePart>) -> Result<()>,
    ) -> Result<Option<PathBuf>> {
        self.file(path, |file| pack(&mut appending(file, observer)))
    }

    fn of_deleted(
        &self,
        sources: &[ImagePath],
        observer: &mut dyn Observer,
    ) -> Result<Option<PathBuf>> {
        let survey = Survey::of(self.files.fs.as_deleted()?, observer)?;
        let mut trees: Vec<Vec<Chosen>> = Vec::new();
        for source in sources {
            let chosen = choose_deleted(self.files, &survey, source, observer, |observer, lost| {
                observer.problem(lost)
            });
            trees.extend(observer.attempt(chosen)?);
        }

        match &trees.iter().flatten().collect::<Vec<_>>()[..] {
            [] => Ok(None),
            [one] if one.file.inode.kind == FileType::File => {
                self.file(&self.path_for(&one.name), |file| {
                    file.resize(one.file.inode.size)?;
                    let mut write =
                        |offset, chunk: &[u8]| file.write_unreferenced(ByteOffset(offset), chunk);
                    one.file.each_chunk(self.files.fs.volume(), &mut write)
                })
            }
            _ => {
                let names: Vec<Vec<u8>> =
                    trees.iter().filter_map(|tree| Some(tree.first()?.name.clone())).collect();
                let path = self.archive_path(&names, observer);
                self.archive(&path, observer, |sink| pack_deleted(self.files, &trees, sink))
            }
        }
    }
}

/// Adds an archive's parts to a file, and passes all else on.
fn appending(file: &dyn Device, observer: &mut dyn Observer) -> impl Sink<ArchivePart> {
    let take = |ArchivePart(bytes), observer: &mut dyn Observer| {
        observer.progress(file.size(), None);
        // Zeros that are left as a hole take no memory.
        if is_zero(&bytes) {
            return file.resize(file.size() + bytes.len() as u64);
        }
        file.write_unreferenced(ByteOffset(file.size()), &bytes)
    };
    Forwarding { observer, take }
}
