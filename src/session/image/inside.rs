//! An image that is a file of another, such as the root of a live CD.

use std::rc::Rc;

use super::{Image, MountOptions};
use crate::base::device::DeviceFault;
use crate::base::{Advice, ByteOffset, Line, Notes, Result, text};
use crate::disk::{Device, Disk, FileRange, Inside, Location, Opening};
use crate::fs::content::{self, Segment};
use crate::fs::{FileSystem, Inode};
use crate::volume::Mode;

errors! {
    enum Fault {
        ReadOnly NotWritable [Advice::UseScratchThenSave] => "an image inside another is not changed in place";
    }
}

struct FileAsDevice {
    fs: Rc<dyn FileSystem>,
    file: Inode,
}

impl FileAsDevice {
    fn first_segment(&self, offset: ByteOffset, length: u64) -> Option<Segment> {
        // A whole file may have millions.
        let (bytes, mut first) = (offset.0..(offset + length.min(1 << 26)).0, None);
        let walked = content::segments(&*self.fs, &self.file, bytes, &mut |segment| {
            first.get_or_insert(segment);
            Ok(())
        });
        walked.ok().and(first)
    }
}

impl Device for FileAsDevice {
    fn size(&self) -> u64 {
        self.file.size
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        let needed = offset + buffer.len() as u64;
        ensure!(needed.0 <= self.size(), DeviceFault::FileEnds { length: self.size(), needed });
        content::segments(&*self.fs, &self.file, offset.0..needed.0, &mut |segment| {
            let part =
                &mut buffer[(segment.offset - offset.0) as usize..][..segment.length as usize];
            segment.read(&*self.fs, 0, part)
        })
    }

    fn known_zeros(&self, offset: ByteOffset, length: u64) -> u64 {
        self.first_segment(offset, length).filter(Segment::is_hole).map_or(0, |hole| hole.length)
    }

    fn file_range(&self, offset: ByteOffset, length: u64) -> Option<FileRange> {
        let segment = self.first_segment(offset, length)?;
        self.fs.volume().file_range(segment.plain_start()?, segment.length)
    }

    fn locate(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Location> {
        let Some(segment) = self.first_segment(offset, 1) else { return Ok(Location::End) };
        let Some(at) = segment.plain_start() else {
            return Ok(if segment.is_hole() { Location::Hole } else { Location::Compressed });
        };
        let (file, format) = (self.fs.words().name(self.file.number), self.fs.name());
        notes.work_out(|| {
            Line::equation(format!("byte {offset} of {file}, in the outer {format}"), at)
        });
        self.fs.volume().locate(at, notes)
    }
}

impl Image {
    /// Opens one of this image's files, which has this path.
    pub fn open_inside(&self, file: Inode, path: &[u8], options: &MountOptions) -> Result<Image> {
        content::check_readable(&file)?;
        let file = Rc::new(FileAsDevice { fs: self.mounted()?.fs.clone(), file });
        let name = format!("{}:{}", self.name, text::escape(path));
        self.open_on(Rc::new(Inside { file, outer: self.disk.clone() }), name, options)
    }

    /// Whether it is a file of another image.
    pub fn is_inside(&self) -> bool {
        self.disk.as_inside().is_some()
    }

    /// The same file with other options, if it is one of another image.
    pub fn open_inside_again(&self, options: &MountOptions) -> Option<Result<Image>> {
        Some(self.open_on(self.disk.as_inside()?.clone(), self.name.clone(), options))
    }

    fn open_on(&self, inside: Rc<Inside>, name: String, options: &MountOptions) -> Result<Image> {
        ensure!(options.mode != Mode::Write, Fault::NotWritable);
        let (environment, mut notices) = (&self.environment, Vec::new());
        let progress = &|_, _| {};
        let opening = Opening {
            environment,
            follow_backing: false,
            disk: None,
            progress,
            notices: &mut notices,
        };
        let disk = Disk::inside(inside, &name, opening)?;
        Image::on_unwritten(disk, name, options, environment, notices)
    }
}
