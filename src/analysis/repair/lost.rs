//! `lost+found`: where files go that have no name, and blocks that have no file.

use std::ops::Range;

use super::rounds::Round;
use crate::base::numbers::overlap;
use crate::base::text::escape;
use crate::base::{BlockNo, InodeNo, MIB, Notes, Result, Role, Run, if_sound, is_zero};
use crate::fs::content::live_inode;
use crate::fs::{Attributes, FileType, Fix, Inode, Name, NewNode};

const LOST_AND_FOUND: &[u8] = b"lost+found";

messages! {
    enum Done {
        Named { path: Vec<u8> } => "named it {}, since its own name is lost", escape(path);
        WereFree => "freed it, since it holds only zeros and parts of the record of free space";
        Kept { path: Vec<u8> }
            => "moved the bytes into {}, since they may be those of a file that was damaged", escape(path);
    }
}

/// The directory for what is lost, and its path with a slash at the end.
struct Shelter {
    directory: Inode,
    path: Vec<u8>,
}

impl Round<'_> {
    /// `/lost+found`, made if need be. With no inode or room for that, the root has to do.
    fn shelter(&self) -> Result<Shelter> {
        let fs = self.fs;
        let root = fs.fetch_inode(fs.root())?;
        let mut found = fs.lookup(&root, LOST_AND_FOUND, &mut Notes::silent())?;

        let usage = fs.usage()?;
        let has_room =
            usage.free_inodes > 0 && usage.free_blocks >= 4 * fs.rules().space.first_cluster.count;
        let can_exist =
            fs.rules().kinds.subdirectories && fs.rules().names.longest >= LOST_AND_FOUND.len();
        if found.is_none() && has_room && can_exist {
            let attributes = Attributes { mode: Some(0o700), ..Attributes::default() };
            let node = NewNode { attributes, ..NewNode::of(FileType::Directory) };
            found = Some(fs.create(Name { directory: root.number, name: LOST_AND_FOUND }, &node)?);
        }

        match found.map(|number| fs.fetch_inode(number)).transpose()? {
            Some(directory) if directory.is_directory() && !directory.encrypted => {
                Ok(Shelter { directory, path: [b"/", LOST_AND_FOUND, b"/"].concat() })
            }
            _ => Ok(Shelter { directory: fs.fetch_inode(root.number)?, path: b"/".to_vec() }),
        }
    }

    /// A name like `wanted` that the format can hold, and that a directory does not have yet.
    pub(super) fn unused_name(&self, directory: InodeNo, wanted: &[u8]) -> Result<Vec<u8>> {
        if let Some(name) = self.mender.vacant_name()? {
            return Ok(name);
        }
        let directory = self.fs.fetch_inode(directory)?;
        let longest = self.fs.rules().names.longest.min(255);
        let mut tail = String::new();
        let mut attempt = 0;
        loop {
            let name =
                [&wanted[..wanted.len().min(longest.saturating_sub(tail.len()))], tail.as_bytes()]
                    .concat();
            if self.fs.lookup(&directory, &name, &mut Notes::silent())?.is_none() {
                return Ok(name);
            }
            attempt += 1;
            tail = format!(".{attempt}");
        }
    }

    /// Gives a file that has no name one in `lost+found`.
    pub(super) fn reconnect(&self, number: InodeNo, references: u32) -> Result<Fix> {
        let Shelter { directory, path } = self.shelter()?;
        let kind = self.fs.fetch_inode(number)?.kind;
        let name = self.unused_name(directory.number, format!("#{number}").as_bytes())?;
        self.mender.put_entry(Name { directory: directory.number, name: &name }, number, kind)?;
        self.mender.set_link_count(number, references + 1)?;

        if kind == FileType::Directory {
            self.give_new_parent(number, directory.number)?;
        }
        Ok(Fix::new(Done::Named { path: [path, name].concat() }))
    }

    /// A directory's `..` is one of its parent's links, so that link moves too.
    fn give_new_parent(&self, directory: InodeNo, parent: InodeNo) -> Result<()> {
        let old = self.fs.lookup(&self.fs.fetch_inode(directory)?, b"..", &mut Notes::silent());
        self.mender.set_dots(directory, parent)?;
        if let Some(Some(old)) = if_sound(old)?
            && old != parent
        {
            self.adjust_links(old, -1)?;
            self.adjust_links(parent, 1)?;
        }
        Ok(())
    }

    /// Changes a directory's link count, if that is an ordinary one. Any other is for the next check.
    fn adjust_links(&self, number: InodeNo, change: i32) -> Result<()> {
        let inode = if_sound(live_inode(self.fs, number))?.filter(Inode::is_directory);
        let Some(links) = inode.and_then(|inode| inode.links) else { return Ok(()) };
        let (new, ordinary) = (links.saturating_add_signed(change), 2..self.fs.rules().links.most);
        if ordinary.contains(&links) && ordinary.contains(&new) {
            self.mender.set_link_count(number, new)?;
        }
        Ok(())
    }

    pub(super) fn is_blank(&self, run: Run) -> Result<bool> {
        let volume = self.fs.volume();
        for block in (run.start.0..run.end().0.min(volume.blocks_present())).map(BlockNo) {
            if !is_zero(&volume.block(block, Role::Raw)?) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Moves the bytes of blocks that nothing points at into new files, named after the first.
    pub(super) fn keep_stray_blocks(&self, run: Run) -> Result<Fix> {
        let fs = self.fs;
        let size = fs.volume().block_size();
        let cluster = fs.rules().space.first_cluster.count;
        let most = (fs.rules().space.largest_file / size / cluster * cluster).max(1);
        let at_once = (MIB / size).next_multiple_of(cluster);

        // The format may have known some of them for free blocks, and freed those.
        let marked = fs.marked_blocks(run)?;
        let parts = marked.overlapping(run.range()).map(|part| overlap(part, &run.range()));
        let starts = |part: Range<u64>| {
            part.clone()
                .step_by(most as usize)
                .map(move |start| (start, part.end.min(start + most)))
        };
        let files: Vec<(u64, u64)> = parts.flat_map(starts).collect();
        if files.is_empty() {
            return Ok(Fix::new(Done::WereFree));
        }

        let Shelter { directory, path } = self.shelter()?;
        let mut first_name = None;
        for (start, end) in files {
            let name = self.unused_name(directory.number, format!("#block{start}").as_bytes())?;
            let file = fs.create(
                Name { directory: directory.number, name: &name },
                &NewNode::of(FileType::File),
            )?;
            first_name.get_or_insert(name);

            // Each piece is read before it is freed, so the file can take those very blocks.
            for piece in (start..end).step_by(at_once as usize) {
                let blocks = piece..end.min(piece + at_once);
                let mut bytes = vec![0; ((blocks.end - blocks.start) * size) as usize];
                fs.volume().read(BlockNo(piece).start(size), &mut bytes, Role::Raw)?;
                for block in blocks.step_by(cluster as usize) {
                    fs.free_block(BlockNo(block))?;
                }
                fs.write_all(file, (piece - start) * size, &bytes)?;
            }
        }
        Ok(Fix::new(Done::Kept { path: [path, first_name.unwrap_or_default()].concat() }))
    }
}
