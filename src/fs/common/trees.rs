//! Mending a file whose map is a tree of pointers: its pointers, and the size that must fit them.

use super::blockmap::{Allocator, BlockMap, PointerTree};
use super::fixes::Done as Common;
use crate::base::text::counted;
use crate::base::{BlockNo, FileBlock, InodeNo, Result, Run};
use crate::fs::{Contested, FileSystem, Fix, Inode, StepKind, WHOLE_FILE, cannot_mend, disk_full};

messages! {
    enum Done {
        Filled { blocks: u64 }
            => "gave it {} of zeros, since this format has no holes", counted(*blocks, "block");
        CutAndFilled { size: u64, blocks: u64 }
            => "set its size to {size}, where its data ends, and gave it {} of zeros, since this \
                format has no holes", counted(*blocks, "block");
    }
}

pub trait Trees: FileSystem + Allocator {
    /// `None` if the inode keeps something else there, as a device may.
    fn tree_of(&self, file: &Inode) -> Option<PointerTree<'_>>;

    /// Writes a tree's roots back to its inode, and changes nothing else.
    fn store_roots(&self, tree: &PointerTree) -> Result<()>;

    fn store_size(&self, file: InodeNo, size: u64) -> Result<()>;
}

pub fn copy_shared(fs: &dyn Trees, file: &Inode, contested: &mut Contested) -> Result<bool> {
    let Some(mut tree) = fs.tree_of(file) else { return Ok(false) };
    let has_copied = tree.copy_shared(contested, fs)?;
    if has_copied {
        fs.store_roots(&tree)?;
    }
    Ok(has_copied)
}

pub fn cut_broken(fs: &dyn Trees, file: &Inode) -> Result<Fix> {
    cut_outside(fs, file, BlockNo(u64::MAX))
}

/// For an image that ends early: a pointer to a block that is not there counts as broken too.
pub fn cut_past_image(fs: &dyn Trees, file: &Inode) -> Result<Option<Fix>> {
    let end = BlockNo(fs.volume().blocks_present());
    let mut is_past = false;
    fs.walk(file, WHOLE_FILE, &mut |step| {
        is_past |= step.run().is_some_and(|run| !fs.volume().has(run));
        Ok(())
    })?;
    is_past.then(|| cut_outside(fs, file, end)).transpose()
}

fn cut_outside(fs: &dyn Trees, file: &Inode, end: BlockNo) -> Result<Fix> {
    let mut tree = fs.tree_of(file).ok_or_else(|| cannot_mend(fs.name()))?;
    tree.valid = Run::new(tree.valid.start, tree.valid.count.min(end - tree.valid.start));
    let fix = tree.cut_broken()?;
    fs.store_roots(&tree)?;
    Ok(fix)
}

/// What a walk of a file's whole map shows.
pub struct Survey {
    /// The byte at which its last block of data ends.
    pub end: u64,
    pub data_blocks: u64,
    pub is_broken: bool,
}

pub fn survey(fs: &dyn FileSystem, file: &Inode) -> Result<Survey> {
    let mut survey = Survey { end: 0, data_blocks: 0, is_broken: false };
    fs.walk(file, WHOLE_FILE, &mut |step| {
        survey.is_broken |= matches!(step.kind, StepKind::Broken(_));
        if step.is_data() {
            survey.end = step.end().start(fs.volume().block_size());
            survey.data_blocks += step.count;
        }
        Ok(())
    })?;
    Ok(survey)
}

/// For a size that cannot be right. The blocks are the better evidence.
pub fn size_from_blocks(fs: &dyn Trees, file: &Inode) -> Result<Fix> {
    let size = survey(fs, file)?.end.min(fs.rules().space.largest_file);
    fs.store_size(file.number, size)?;
    Ok(Fix::altering(file.number, Common::SetSize { size }))
}

/// For a directory that ends in the middle of an entry. That entry is kept, and checked next.
pub fn round_up_size(fs: &dyn Trees, directory: &Inode, entry: u64) -> Result<Fix> {
    let size = directory.size.next_multiple_of(entry);
    if size > survey(fs, directory)?.end {
        return size_from_blocks(fs, directory);
    }
    fs.store_size(directory.number, size)?;
    Ok(Fix::new(Common::WholeEntries { size }))
}

/// For a format without holes. The file ends where its data does, and gets blocks of zeros for those
/// that it lacks among the first `blocks_for` that size. Broken pointers have to be cut first.
pub fn close_holes(
    fs: &dyn Trees,
    file: &Inode,
    blocks_for: &dyn Fn(u64) -> u64,
) -> Result<Option<Fix>> {
    let Survey { end, is_broken, .. } = survey(fs, file)?;
    let Some(mut tree) = fs.tree_of(file).filter(|_| !is_broken) else { return Ok(None) };
    let size = file.size.min(end);

    let mut blocks = 0;
    let mut is_altered = size != file.size;
    for block in (0..blocks_for(size)).map(FileBlock) {
        let mapped = tree.bmap(block, 1, fs)?.ok_or_else(disk_full)?;
        if mapped.is_fresh {
            fs.volume().initialise(mapped.run.start, file.role(), |_| {})?;
            blocks += 1;
            is_altered |= block.start(fs.volume().block_size()) < size;
        }
    }

    let message = match (size != file.size, blocks) {
        (false, 0) => return Ok(None),
        (false, _) => Done::Filled { blocks }.into(),
        (true, 0) => Common::SetSize { size }.into(),
        (true, _) => Done::CutAndFilled { size, blocks }.into(),
    };
    fs.store_roots(&tree)?;
    fs.store_size(file.number, size)?;
    Ok(Some(Fix { message, altered: is_altered.then_some(file.number) }))
}
