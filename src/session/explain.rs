//! `explain`: from a path and an offset down to a byte of the host file. Each step is the real
//! lookup, asked to speak as it goes.

use super::{Files, Follow, ImagePath};
use crate::base::notes::Section;
use crate::base::{About, BlockNo, Notes, Result};
use crate::disk::Location;
use crate::fs::content::{self, Segment};
use crate::fs::{Inode, InodePlace};

pub struct Explanation {
    pub sections: Vec<Section>,
    pub inode: Inode,
    pub place: Option<InodePlace>,
    pub block: Option<BlockNo>,
    pub location: Location,
    pub byte: Option<u8>,
}

impl Files {
    pub fn explain(&self, path: &ImagePath, offset: u64, follow: Follow) -> Result<Explanation> {
        let mut notes = Notes::recording();
        let inode = self.resolve_aloud(path, follow, &mut notes)?;
        let place = self.fs.inode_place(inode.number, &mut Notes::silent()).ok();
        notes.section(|| {
            format!(
                "Find byte {offset} of inode {}, a {} of {} bytes",
                inode.number,
                inode.kind.description(),
                inode.size
            )
        });
        let (block, location, byte) = self.follow_byte(&inode, offset, &mut notes).about(path)?;
        Ok(Explanation { sections: notes.into_sections(), inode, place, block, location, byte })
    }

    fn follow_byte(
        &self,
        inode: &Inode,
        offset: u64,
        notes: &mut Notes,
    ) -> Result<(Option<BlockNo>, Location, Option<u8>)> {
        let (fs, size) = (&*self.fs, self.fs.volume().block_size());
        if offset >= inode.size || !inode.kind.has_contents() {
            notes.say(|| "that is past its end".into());
            return Ok((None, Location::End, None));
        }
        let mut stored = None;
        content::segments(fs, inode, offset..offset + 1, &mut |Segment { stored: at, .. }| {
            stored = at;
            Ok(())
        })?;
        if fs.inline_data(inode)?.is_some() {
            notes.say(|| "its contents are small enough to be kept in the inode itself".into());
        } else {
            let (block, mut steps) = (offset / size, Vec::new());
            notes.say(|| {
                format!("file block = {offset} / {size} = {block}, remainder {}", offset % size)
            });
            fs.walk(inode, block..block + 1, &mut |step| {
                steps.push(step);
                Ok(())
            })?;
            fs.explain_steps(inode, block, &steps, notes);
        }
        let Some(crate::base::ByteOffset(at)) = stored else {
            return Ok((None, Location::Hole, Some(0)));
        };
        notes.section(|| format!("Find block {} in the image", at / size));
        notes.say(|| format!("file-system byte = {} × {size} + {} = {at}", at / size, at % size));
        let location = fs.volume().locate(crate::base::ByteOffset(at), notes)?;
        Ok((
            Some(BlockNo(at / size)),
            location,
            content::read(fs, inode, offset..offset + 1)?.first().copied(),
        ))
    }
}
