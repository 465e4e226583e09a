//! What an inode's 13 addresses mean. The large-file lab changes that, and no field says so.
//!
//! ```text
//! stock        addrs[0..12] ─▶ data    addrs[12] ─▶ addresses ─▶ data
//! large-file   addrs[0..11] ─▶ data    addrs[11] ─▶ addresses ─▶ data
//!                                      addrs[12] ─▶ addresses ─▶ addresses ─▶ data
//! ```
//! Files have no holes, so the right reading gives each file just the blocks that its size needs.

use super::Xv6;
use super::faults::Fault;
use super::layout::{ROOT, dinode};
use crate::base::record::Encoding;
use crate::base::{BlockNo, InodeNo, Result, Role, Run};
use crate::fs::common::blockmap::Shape;
use crate::fs::settings::When;
use crate::fs::{FormatOption, Inode, Next, Settings, StepKind, WHOLE_FILE};

pub const DIRECT: FormatOption = FormatOption {
    choices: &["11", "12"],
    has_flag: false,
    ..FormatOption::number("direct", When::Both, "direct blocks in an xv6 inode: 12, or 11")
};

/// So many large files are evidence enough.
const MOST_WITNESSES: usize = 64;

const STOCK: Shape = Shape {
    name: "addrs",
    levels: &[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1],
    pointer: Encoding::Le(4),
};
const LARGE_FILE: Shape = Shape { levels: &[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 2], ..STOCK };

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Addresses {
    Stock,
    LargeFile,
}

/// How we know which it is.
#[derive(Clone, Copy)]
pub enum Source {
    Given,
    Inferred,
    /// No file is large enough to tell.
    Assumed,
    /// The large files, such as this one, fit neither.
    Misfit(InodeNo),
}

impl Addresses {
    /// What the user asked for, if anything.
    pub fn chosen(settings: &Settings) -> Result<Option<Addresses>> {
        match settings.number(&DIRECT)? {
            None => Ok(None),
            Some(12) => Ok(Some(Addresses::Stock)),
            Some(11) => Ok(Some(Addresses::LargeFile)),
            Some(_) => bail!(Fault::DirectCount),
        }
    }

    pub fn shape(self) -> &'static Shape {
        if self == Addresses::Stock { &STOCK } else { &LARGE_FILE }
    }

    pub fn direct(self) -> usize {
        if self == Addresses::Stock { 12 } else { 11 }
    }
}

impl Xv6 {
    /// Reads the large files both ways, and takes the way that suits more of them.
    pub(super) fn infer_addresses(&self) -> Result<(Addresses, Source)> {
        let files = self.inodes_in_use()?;
        let shared = Addresses::LargeFile.direct() as u64 * self.geometry.block_size;
        let large = files.iter().filter(|file| file.kind.has_contents() && file.size > shared);

        let (mut for_stock, mut for_large_file) = (0, 0);
        let (mut fits_both, mut fits_neither) = (None, None);
        for file in large.take(MOST_WITNESSES) {
            match (self.fits(file, Addresses::Stock)?, self.fits(file, Addresses::LargeFile)?) {
                (true, false) => for_stock += 1,
                (false, true) => for_large_file += 1,
                (true, true) => fits_both = Some(file),
                (false, false) => fits_neither = Some(file.number),
            }
        }

        if for_large_file > for_stock {
            return Ok((Addresses::LargeFile, Source::Inferred));
        }
        if for_stock > 0 {
            return Ok((Addresses::Stock, Source::Inferred));
        }
        if let Some(file) = fits_both {
            return Ok((self.break_tie(file, &files)?, Source::Inferred));
        }
        Ok((Addresses::Stock, fits_neither.map_or(Source::Assumed, Source::Misfit)))
    }

    fn inodes_in_use(&self) -> Result<Vec<Inode>> {
        let mut files = Vec::new();
        for number in ROOT.0..self.geometry.inodes {
            files.extend(Some(self.read_inode(InodeNo(number))?).filter(|file| file.in_use));
        }
        Ok(files)
    }

    /// Whether this reading gives a file the blocks below its size, and no others.
    fn fits(&self, file: &Inode, addresses: Addresses) -> Result<bool> {
        let needed = file.size.div_ceil(self.geometry.block_size);
        let mut found = 0;
        let mut is_sound = true;
        let outcome = self.tree_as(file, addresses).search(WHOLE_FILE, &mut |step| {
            match step.kind {
                StepKind::Hole => {}
                StepKind::Index(_) => is_sound = step.first.0 < needed,
                StepKind::Data if step.end().0 <= needed => found += step.count,
                _ => is_sound = false,
            }
            Ok(if is_sound { Next::GoOn } else { Next::Stop })
        });
        match outcome {
            Err(error) if error.stops_command() => Err(error),
            _ => Ok(outcome.is_ok() && is_sound && found == needed),
        }
    }

    /// A file of exactly 12 blocks fits both ways if `addrs[11]` leads to one address and then
    /// zeros. That is an indirect block if the block it names is in use, and nothing else has it.
    fn break_tie(&self, file: &Inode, files: &[Inode]) -> Result<Addresses> {
        let twelfth = BlockNo(dinode::ADDRS.at(11).get(&file.raw));
        let bytes = self.volume.block(twelfth, Role::Indirect(file.number, 1))?;
        let named = STOCK.read_pointer(&bytes, 0);
        if !self.geometry.data.contains(named) {
            return Ok(Addresses::Stock);
        }

        let is_marked = !self.blocks_marked(Run::from(named), true)?.is_empty();
        let has_owner =
            files.iter().any(|other| dinode::ADDRS.values(&other.raw).contains(&named.0));
        Ok(if is_marked && !has_owner { Addresses::LargeFile } else { Addresses::Stock })
    }
}
