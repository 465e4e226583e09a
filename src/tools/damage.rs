//! The faults that `quiz` and `homework` plant, on any format that can have them.

use crate::analysis::allocation::{self, Unit};
use crate::base::record::Field;
use crate::base::{BlockNo, FileBlock, InodeNo, Result};
use crate::fs::{
    Code, EntryPlace, FileSystem, FileType, Inode, Mend, NewNode, Pointee, WHOLE_FILE, cannot_mend,
};
use crate::session::{Files, Follow, ImagePath, NameSlot};
use crate::tools::dice::Dice;

/// A file that a question or a fault can be about.
#[derive(Clone)]
pub struct Subject {
    pub path: ImagePath,
    pub inode: Inode,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Damage {
    LeakedBlock,
    FreedBlock,
    LinkCount,
    LostName,
    TwoOfAName,
    DanglingName,
    LeakedInode,
    FreedInode,
    ShortSize,
    LongSize,
    WrongParent,
    WildPointer,
    SharedBlock,
}

use Damage::*;

impl Damage {
    /// A seed gives the same quiz in every release, so these stay as they are.
    pub const IN_QUIZ: [Damage; 5] = [LeakedBlock, FreedBlock, LinkCount, LostName, TwoOfAName];
    pub const OTHERS: [Damage; 8] = [
        DanglingName,
        LeakedInode,
        FreedInode,
        ShortSize,
        LongSize,
        WrongParent,
        WildPointer,
        SharedBlock,
    ];

    /// What is wrong.
    pub fn what(self) -> &'static str {
        match self {
            LeakedBlock => "a block is marked as used, but no file has it",
            FreedBlock => "a file has a block that is marked as free",
            LinkCount => "a link count is wrong",
            LostName => "a file is in use, but no directory names it",
            TwoOfAName => "a directory has one name twice",
            DanglingName => "a name leads to an inode that is not in use",
            LeakedInode => "an inode is marked as used, but is no file",
            FreedInode => "a file's inode is marked as free",
            ShortSize => "a file has more blocks than its size needs",
            LongSize => "a file has fewer blocks than its size needs",
            WrongParent => "a directory's .. is not its parent",
            WildPointer => "a file has a block that is outside the disk",
            SharedBlock => "two pointers lead to the same block",
        }
    }

    /// The same, in words that are true of no other fault.
    pub fn what_exactly(self) -> &'static str {
        if self == LinkCount { "a file has a name, but too high a link count" } else { self.what() }
    }

    /// What could have left a disk so.
    pub fn why(self) -> &'static str {
        match self {
            LeakedBlock => "a write lost all but the taking of a block from the free space",
            FreedBlock => "a write lost only the taking of a block from the free space",
            LinkCount => "ln was cut short between its two writes, with the inode first",
            LostName => "rm of a file's only name stopped after its write to the directory",
            TwoOfAName => "a name was added without a look at those that were there",
            DanglingName => "rm lost only its write to the directory",
            LeakedInode => "making a file lost all but its write to the inode bitmap",
            FreedInode => "making a file lost only its write to the inode bitmap",
            ShortSize => "a write linked new blocks to a file, and then stopped",
            LongSize => "a write found the disk full, and counted its bytes all the same",
            WrongParent => "mkdir put the same number in both of its first entries",
            WildPointer => "a pointer was stored from a variable that was never set",
            SharedBlock => "the allocator gave out one number twice",
        }
    }

    /// The codes with which `check` reports it.
    pub fn codes(self) -> &'static [Code] {
        match self {
            LeakedBlock => &[Code::LeakedBlock],
            FreedBlock => &[Code::BlockMarkedFree, Code::BadPointer],
            LinkCount => &[Code::LinkCount],
            LostName => &[Code::Unreachable],
            TwoOfAName => &[Code::DuplicateName],
            DanglingName => &[Code::DanglingEntry],
            LeakedInode => &[Code::LeakedInode],
            FreedInode => &[Code::InodeMarkedFree],
            ShortSize | LongSize => &[Code::Size],
            WrongParent => &[Code::DotDot],
            WildPointer => &[Code::BadPointer],
            SharedBlock => &[Code::DuplicateBlock],
        }
    }

    /// Plants the fault in the victim or beside it, and returns the block or inode that has it.
    /// With `dice`, what is leaked may be anywhere, and is not the first that is free.
    pub fn plant(self, files: &Files, victim: &Subject, dice: Option<&mut Dice>) -> Result<Unit> {
        let fs = &*files.fs;
        let number = victim.inode.number;
        let slot = files.slot(&victim.path, Follow::No)?;
        let one_more = victim.inode.links.unwrap_or(1).saturating_add(1);
        fs.volume().distrust_free_blocks();

        // Without subdirectories, a format has no way to give a file a second name.
        let is_flat_homework = dice.is_some() && !fs.rules().kinds.subdirectories;
        if let Some(unit) = dice.and_then(|dice| self.leak_anywhere(fs, dice)) {
            return Ok(unit);
        }
        match self {
            LeakedBlock => return fs.as_change()?.allocate_block(None).map(Unit::Block),
            LeakedInode => return fs.as_change()?.allocate_inode(None).map(Unit::Inode),
            FreedBlock => {
                let block = last_block(fs, &victim.inode)?;
                return fs.as_change()?.free_block(block).and(Ok(Unit::Block(block)));
            }
            FreedInode => fs.as_change()?.free_inode(number)?,
            LinkCount => misuse(fs, &|mender| mender.set_link_count(number, one_more))?,
            LostName => {
                let place = place_of(fs, &slot)?;
                misuse(fs, &|mender| mender.drop_entry(place))?;
            }
            TwoOfAName if is_flat_homework => take_neighbours_name(fs, &slot, &victim.inode)?,
            TwoOfAName => misuse(fs, &|mender| {
                mender.set_link_count(number, one_more)?;
                mender.put_entry(slot.at(), number, FileType::File)
            })?,
            DanglingName => return leave_name_behind(files, victim),
            ShortSize | LongSize => self.shift_size(fs, &victim.inode)?,
            WildPointer => shift_first_pointer(fs, number, fs.block_count())?,
            SharedBlock => {
                // The block after its first must be its own, or another file would be harmed.
                ensure!(starts_with_a_run(fs, &victim.inode)?, cannot_mend(fs.name()));
                shift_first_pointer(fs, number, 1)?;
            }
            WrongParent => {
                ensure!(slot.directory != fs.root(), cannot_mend(fs.name()));
                misuse(fs, &|mender| mender.set_dots(slot.directory, slot.directory))?;
                return Ok(Unit::Inode(slot.directory));
            }
        }
        Ok(Unit::Inode(number))
    }

    /// If this fault is a leak, marks a random block or inode as used, unless none is found.
    fn leak_anywhere(self, fs: &dyn FileSystem, dice: &mut Dice) -> Option<Unit> {
        const TRIES: usize = 20;

        let (blocks, inodes) = (fs.volume().blocks_present(), fs.usage().ok()?.inodes);
        for _ in 0..TRIES {
            let unit = match self {
                LeakedBlock => Unit::Block(BlockNo(dice.below(blocks.max(1)))),
                LeakedInode => Unit::Inode(InodeNo(dice.below(inodes.max(1)))),
                _ => return None,
            };
            if allocation::mark_used(fs, unit).is_ok() {
                return Some(unit);
            }
        }
        None
    }

    /// The size that this fault gives a file, if it is about that. Only a size of whole blocks is
    /// changed, since only that can be worked out again.
    pub fn wrong_size(self, fs: &dyn FileSystem, file: &Inode) -> Option<u64> {
        let unit = cluster_bytes(fs);
        match self {
            _ if file.size <= unit || !file.size.is_multiple_of(unit) => None,
            ShortSize => Some(file.size - unit),
            LongSize => Some(file.size + unit),
            _ => None,
        }
    }

    fn shift_size(self, fs: &dyn FileSystem, file: &Inode) -> Result<()> {
        let inspect = fs.as_inspect()?;
        let is_size = |field: &&Field| field.short_name().ends_with("size") && field.is_number();
        let field = inspect.inode_fields().iter().find(is_size);
        let Some((field, size)) = field.zip(self.wrong_size(fs, file)) else {
            return Err(cannot_mend(fs.name()));
        };

        inspect.write_inode(file.number, &mut |record| field.set(record, size))?;
        fs.forget();
        Ok(())
    }
}

/// The least that a file can grow by.
pub fn cluster_bytes(fs: &dyn FileSystem) -> u64 {
    fs.volume().block_size() * fs.rules().space.first_cluster.count
}

/// Each repair step changes one thing and leaves related counts alone, so it can plant a fault.
fn misuse(fs: &dyn FileSystem, step: &dyn Fn(&dyn Mend) -> Result<()>) -> Result<()> {
    fs.as_repair()?.with_mender(&mut |mender| step(mender))?;
    fs.forget();
    Ok(())
}

/// Moves the first pointer in an inode on by so many blocks.
fn shift_first_pointer(fs: &dyn FileSystem, file: InodeNo, blocks: u64) -> Result<()> {
    let inspect = fs.as_inspect()?;
    let record = inspect.inode_record(file)?;
    for field in record.present().filter(|field| field.at(0).is_number()) {
        let block_at = |value| match inspect.pointee(&record, field, value)? {
            Pointee::Block(block) => Some(block),
            Pointee::Inode(_) => None,
        };
        let pointer = field.at(0);
        let old = pointer.get(&record.bytes);

        // Some pointers count bytes.
        let size = fs.volume().block_size();
        let counts_bytes = block_at(old.saturating_add(size)) == block_at(old).map(|it| it + 1);
        let step = if counts_bytes { size } else { 1 };
        let new = old.saturating_add(blocks.saturating_mul(step));
        if block_at(old).is_some() && new < pointer.largest() {
            inspect.write_inode(file, &mut |bytes| pointer.set(bytes, new))?;
            fs.forget();
            return Ok(());
        }
    }
    Err(cannot_mend(fs.name()))
}

/// Gives the victim the name of another file in its directory.
fn take_neighbours_name(fs: &dyn FileSystem, slot: &NameSlot, victim: &Inode) -> Result<()> {
    let mut names = Vec::new();
    fs.entries(&fs.fetch_inode(slot.directory)?, false, &mut |entry| {
        names.push(entry?.name.to_vec());
        Ok(())
    })?;
    names.retain(|name| !name.starts_with(b"."));

    // It is the next one, so that two victims seldom get the same name.
    let after = names.iter().skip_while(|name| **name != slot.name);
    let name = after.chain(&names).find(|name| **name != slot.name);
    let (place, name) = (place_of(fs, slot)?, name.ok_or_else(|| cannot_mend(fs.name()))?);
    misuse(fs, &|mender| mender.rename_entry(place, victim, name))
}

fn starts_with_a_run(fs: &dyn FileSystem, file: &Inode) -> Result<bool> {
    let mut blocks = Vec::new();
    fs.walk(file, FileBlock(0)..FileBlock(2), &mut |step| {
        let run = step.run().filter(|_| step.is_data());
        blocks.extend(run.into_iter().flat_map(|run| run.range().take(2)));
        Ok(())
    })?;
    Ok(matches!(blocks[..], [first, second, ..] if second == first + 1))
}

fn last_block(fs: &dyn FileSystem, file: &Inode) -> Result<BlockNo> {
    let mut last = None;
    fs.walk(file, WHOLE_FILE, &mut |step| {
        let run = step.run().filter(|_| step.is_data());
        last = run.map(|run| run.start + (run.count - 1)).or(last);
        Ok(())
    })?;
    last.ok_or_else(|| cannot_mend(fs.name()))
}

fn place_of(fs: &dyn FileSystem, slot: &NameSlot) -> Result<EntryPlace> {
    let (directory, mut place) = (slot.directory, None);
    fs.entries(&fs.fetch_inode(directory)?, false, &mut |entry| {
        let entry = entry?;
        if entry.name == slot.name {
            place = Some(EntryPlace { directory, block: entry.block, offset: entry.offset });
        }
        Ok(())
    })?;
    place.ok_or_else(|| cannot_mend(fs.name()))
}

/// Makes a file beside the victim and removes it, and then puts its name back.
fn leave_name_behind(files: &Files, victim: &Subject) -> Result<Unit> {
    let path = ImagePath::plain(&[&victim.path.text[..], b"~"].concat());
    let number = files.create(&path, &NewNode::of(FileType::File))?;
    files.remove(&path, false)?;

    let slot = files.slot(&path, Follow::No)?;
    misuse(&*files.fs, &|mender| mender.put_entry(slot.at(), number, FileType::File))?;
    Ok(Unit::Inode(number))
}
