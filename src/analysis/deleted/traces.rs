//! Traces of files that have come and gone, and whose inodes have been used again since. Nothing
//! says which blocks such a file had, so it may have overwritten one that was deleted before it.

use rangemap::RangeSet;

use crate::base::{BlockNo, Result, Role, Run, if_sound, is_zero};
use crate::fs::{Deleted, FileType, Inode, Remnant, Scan, Survival};

/// So many stretches of free space are looked into.
const MOST_GAPS: usize = 4096;

messages! {
    enum Why {
        PastItsEnd => "its last block has bytes past its end, so another file may have had that since";
        Unexplained { block: BlockNo }
            => "an unknown file has had block {block}, and may have had its blocks too";
    }
}

/// Doubts the files that would otherwise pass for whole. `used` are the blocks in use now.
pub fn weigh(fs: &dyn Deleted, files: &mut [Remnant], used: &RangeSet<u64>) -> Result<()> {
    let is_at_stake = |file: &Remnant| {
        matches!(file.survival, Survival::Whole) && !file.is_vouched_for && !file.blocks.is_empty()
    };
    if !files.iter().any(is_at_stake) {
        return Ok(());
    }
    let unexplained = first_unexplained(fs, files, used)?;
    let last_made = if unexplained.is_some() { last_made(fs, files)? } else { None };

    for file in files.iter_mut().filter(|file| is_at_stake(file)) {
        if has_bytes_past_end(fs, file)? {
            file.survival.doubt(Why::PastItsEnd);
        }
        // Blocks are given out from the lowest, so a file that took this one's took those below too.
        let reaches = |block| file.blocks.iter().any(|run| run.end() > block);
        let has_been_written_since = file.deleted_at.is_none() || last_made >= file.deleted_at;
        if let Some(block) = unexplained.filter(|block| has_been_written_since && reaches(*block)) {
            file.survival.doubt(Why::Unexplained { block });
        }
    }
    Ok(())
}

/// The first free block that has been written, though no file that we know of has had it.
fn first_unexplained(
    fs: &dyn Deleted,
    files: &[Remnant],
    used: &RangeSet<u64>,
) -> Result<Option<BlockNo>> {
    let mut known = used.clone();
    known.extend(
        files
            .iter()
            .flat_map(|file| &file.blocks)
            .map(|run| run.range())
            .filter(|run| !run.is_empty()),
    );
    let end = files.iter().flat_map(|file| &file.blocks).map(|run| run.end().0).max().unwrap_or(0);

    for gap in known.gaps(&(0..end)).take(MOST_GAPS).map(Run::from) {
        if if_sound(fs.volume().block(gap.start, Role::Free))?.is_some_and(|bytes| !is_zero(&bytes))
        {
            return Ok(Some(gap.start));
        }
    }
    Ok(None)
}

/// When a file, live or deleted, was last made or changed. Deleting changes the directory itself.
fn last_made(fs: &dyn Deleted, files: &[Remnant]) -> Result<Option<i64>> {
    let made = |inode: &Inode| {
        if inode.is_directory() {
            inode.born.or(inode.accessed)
        } else {
            inode.changed.or(inode.modified)
        }
    };
    let mut last = files.iter().filter_map(|file| made(&file.inode)).max();
    fs.each_inode(Scan::Trusting, &mut |_, inode| {
        last = last.max(if_sound(inode)?.as_ref().and_then(made));
        Ok(())
    })?;
    Ok(last.map(|time| time.seconds))
}

/// Writers fill the rest of a file's last block with zeros.
fn has_bytes_past_end(fs: &dyn Deleted, file: &Remnant) -> Result<bool> {
    let size = fs.volume().block_size();
    let Some(last) = file.pieces.last().filter(|_| file.inode.kind != FileType::Directory) else {
        return Ok(false);
    };
    let end = last.stored + last.length;
    let bytes = if_sound(fs.volume().block(end.block(size), Role::Free))?;
    Ok(!end.0.is_multiple_of(size)
        && bytes.is_some_and(|bytes| !is_zero(&bytes[(end.0 % size) as usize..])))
}
