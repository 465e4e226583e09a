//! The size that `auto` stands for: about the least at which a file system holds a given tree.
//!
//! No format is asked how much it needs. An empty one is made in memory, and its free space is
//! compared with the tree, until it is enough.

use std::rc::Rc;
use std::sync::Arc;

use crate::base::{Environment, KIB, MIB, Observer, Result};
use crate::disk::{Device, Overlay};
use crate::fs::{FileSystem, FileType, disk_full, settings};
use crate::session::make::Recipe;
use crate::tools::compare::Node;
use crate::tools::tar::{Kind, Reader};

const SMALLEST: u64 = 64 * KIB;
const LARGEST: u64 = 16 * MIB * MIB;
/// A longer target of a symbolic link takes a block.
const SHORT_LINK: u64 = 59;
/// What an entry takes at most, beside two bytes for each of its name's.
const ENTRY: u64 = 40;

/// What a tree needs.
#[derive(Default)]
pub struct Demand {
    files: u64,
    directories: u64,
    entry_bytes: u64,
    /// The blocks of its contents, if a block has 2ⁿ bytes.
    blocks: [u64; 21],
}

impl Demand {
    fn add(&mut self, name_length: usize, kind: FileType, size: u64) {
        self.files += 1;
        self.entry_bytes += ENTRY + 2 * name_length as u64;
        self.directories += u64::from(kind == FileType::Directory);
        if kind == FileType::File || kind == FileType::Symlink && size > SHORT_LINK {
            for (power, blocks) in self.blocks.iter_mut().enumerate() {
                *blocks = blocks.saturating_add(size.div_ceil(1 << power));
            }
        }
    }

    /// Of a folder on the host. A file with several names is shared among them.
    pub fn of_folder(top: Node, environment: &Environment) -> Result<Demand> {
        let (mut demand, mut waiting) = (Demand::default(), vec![top]);
        while let Some(folder) = waiting.pop() {
            environment.cancel.check()?;
            for entry in folder.list()?.entries {
                let node = folder.child(&entry)?;
                let share = node.size.div_ceil(node.links.unwrap_or(1).max(1));
                demand.add(entry.name().len(), node.kind, share);
                waiting.extend(node.is_directory().then_some(node));
            }
        }
        Ok(demand)
    }

    pub fn of_archive(mut reader: Reader, observer: &mut dyn Observer) -> Result<Demand> {
        let mut demand = Demand::default();
        while let Some(member) = reader.next_member(observer)? {
            let name = member.name.rsplit(|byte| *byte == b'/').find(|name| !name.is_empty());
            let kind = if let Kind::Inode(kind) = member.kind { kind } else { FileType::Unknown };
            let stored = member.stretches.iter().map(|stretch| stretch.end - stretch.start).sum();
            let size = if kind == FileType::Symlink { member.target.len() as u64 } else { stored };
            demand.add(name.unwrap_or_default().len(), kind, size);
            if kind == FileType::File {
                reader.read_data(&member, &mut |_, _| Ok(()))?;
            }
        }
        Ok(demand)
    }

    /// About how many bytes it takes in this file system.
    fn bytes_in(&self, fs: &dyn FileSystem) -> u64 {
        let space = fs.rules().space;
        let unit = space.first_cluster.count * fs.volume().block_size();
        let data = self.blocks[(unit.ilog2() as usize).min(self.blocks.len() - 1)];
        let maps =
            if space.direct_blocks == u64::MAX { 0 } else { data / space.mapped_per_block.max(1) };
        (data + maps + self.directories + self.entry_bytes / unit).saturating_mul(unit)
    }

    /// Gives the recipe a size, and enough inodes unless the user has chosen those.
    pub fn fit(
        &self,
        recipe: &mut Recipe,
        percent: u64,
        environment: &Arc<Environment>,
    ) -> Result<()> {
        let with_spare = |count: u64| count.saturating_add(count.saturating_mul(percent) / 100);
        let chooses_inodes = recipe.options.settings.number(&settings::INODES)?.is_none();
        let inodes = chooses_inodes.then(|| with_spare(self.files));

        let least = self.search(recipe, self.blocks[0], inodes, environment)?;
        self.search(recipe, with_spare(least), inodes, environment).map(drop)
    }

    fn search(
        &self,
        recipe: &mut Recipe,
        from: u64,
        inodes: Option<u64>,
        environment: &Arc<Environment>,
    ) -> Result<u64> {
        let (mut size, mut first_refusal) = (rounded(from), None);
        loop {
            recipe.options.size = Some(size);
            let lacking = match self.shortfall(recipe, inodes, environment) {
                Ok(None) => return Ok(size),
                Ok(Some(bytes)) => bytes,
                Err(error) if error.stops_command() => return Err(error),
                // It may be too small for the format itself.
                Err(error) if size < LARGEST => {
                    first_refusal.get_or_insert(error);
                    size / 16
                }
                Err(error) => return Err(first_refusal.unwrap_or(error)),
            };
            size = rounded(size.saturating_add(lacking.max(1)).min(2 * LARGEST));
        }
    }

    /// How many bytes an empty file system of this recipe lacks, if it lacks anything.
    fn shortfall(
        &self,
        recipe: &mut Recipe,
        inodes: Option<u64>,
        environment: &Arc<Environment>,
    ) -> Result<Option<u64>> {
        let (plan, length) = recipe.plan()?;
        let device: Rc<dyn Device> = Rc::new(Overlay::blank(length, environment));
        recipe.format(&plan, &device, environment)?;
        let fs = recipe.open(&device, environment)?;
        let usage = fs.usage()?;

        if let Some(wanted) =
            inodes.filter(|wanted| usage.inodes > 0 && usage.free_inodes < *wanted)
        {
            let total = wanted + (usage.inodes - usage.free_inodes);
            recipe.options.settings.set(&settings::INODES, total.to_string().as_bytes())?;
            return self.shortfall(recipe, None, environment);
        }
        let lacking =
            self.bytes_in(&*fs).saturating_sub(usage.free_blocks * fs.volume().block_size());
        ensure!(lacking == 0 || recipe.options.size < Some(LARGEST.min(length + MIB)), disk_full());
        Ok((lacking > 0).then_some(lacking))
    }
}

/// The next size to try, if the tree did not fit after all.
pub fn next_size(size: u64) -> u64 {
    rounded(size + size / 16 + 1)
}

fn rounded(size: u64) -> u64 {
    size.clamp(SMALLEST, 2 * LARGEST).next_multiple_of(if size < 8 * MIB { SMALLEST } else { MIB })
}
