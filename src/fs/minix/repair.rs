//! What `check --repair` adds for Minix.

use rangemap::RangeSet;

use super::Minix;
use super::faults::Flaw;
use super::geometry::Geometry;
use super::layout::PERMISSIONS;
use crate::base::{InodeNo, Result, Run};
use crate::fs::common::blockmap::PointerTree;
use crate::fs::common::fixes::Done;
use crate::fs::common::trees::{self, Trees};
use crate::fs::common::unix::Unix;
use crate::fs::common::{guesses, slots};
use crate::fs::{
    Census, Choice, Contested, EntryPlace, FileSystem, FileType, Finding, Fix, Inode, Inspect,
    Mend, Name, Repair,
};

impl Trees for Minix {
    fn tree_of(&self, file: &Inode) -> Option<PointerTree<'_>> {
        file.kind.has_contents().then(|| self.tree(file))
    }

    fn store_roots(&self, tree: &PointerTree) -> Result<()> {
        Minix::store_roots(self, tree)
    }

    fn store_size(&self, file: InodeNo, size: u64) -> Result<()> {
        self.write_inode(file, &mut |record| self.fields.size.set(record, size))
    }
}

impl Minix {
    fn set_type(&self, number: InodeNo, kind: FileType) -> Result<()> {
        let mode = self.fields.mode;
        self.write_inode(number, &mut |record| {
            mode.set(record, kind.mode_bits() | mode.get(record) & PERMISSIONS)
        })
    }
}

impl Repair for Minix {
    fn guesses(&self) -> Result<Vec<Choice>> {
        let (geometry, present) = (self.geometry, self.volume.blocks_present());
        let all = geometry.dialect.super_fields();
        let fields = [
            (all.first_zone, Some(geometry.zone_after_table())),
            (all.shift, Some(0)),
            (all.zones, Some(present >> geometry.shift)),
            (all.inodes, None),
            (all.imap_blocks, None),
            (all.zmap_blocks, None),
        ];
        guesses::of_fields(&self.volume, geometry.superblock(), &fields, |bytes| {
            Geometry::parse(bytes).is_ok_and(|other| {
                other.first_zone == other.zone_after_table() && other.blocks() <= present
            })
        })
    }

    fn with_mender(&self, work: &mut dyn FnMut(&dyn Mend) -> Result<()>) -> Result<()> {
        work(self)
    }
}

impl Mend for Minix {
    fn fs(&self) -> &dyn Repair {
        self
    }

    fn mend(&self, finding: &Finding) -> Result<Option<Fix>> {
        let (Some(flaw), Some(number)) = (finding.message.get::<Flaw>(), finding.inode) else {
            return Ok(None);
        };
        let inode = self.fetch_inode(number)?;
        Ok(Some(match flaw {
            Flaw::NoType { .. } => {
                let is_directory = slots::looks_like_directory(self, &inode);
                let kind = if is_directory { FileType::Directory } else { FileType::File };
                self.set_type(number, kind)?;
                Fix::new(Done::GaveType { kind })
            }
            Flaw::TooLarge { .. } => trees::size_from_blocks(self, &inode)?,
            Flaw::PartEntry { entry, .. } => trees::round_up_size(self, &inode, *entry)?,
            Flaw::PastImage { .. } => return trees::cut_past_image(self, &inode),
            _ => return Ok(None),
        }))
    }

    fn mend_bookkeeping(&self, census: &Census, used: &RangeSet<u64>) -> Result<Vec<Fix>> {
        let data = self.geometry.data_blocks().range();
        let mut zones = RangeSet::new();
        for range in used.overlapping(&data) {
            zones.insert(
                self.bits_of(Run::from(range.start.max(data.start)..range.end.min(data.end)))?,
            );
        }
        let numbers = census.inodes.iter().map(|seen| seen.number.0);
        let inodes = numbers.map(|bit| bit..bit + 1).collect();

        for (map, wanted) in [(&self.zone_map, zones), (&self.inode_map, inodes)] {
            map.make_agree(&self.volume, map.bits.clone(), &wanted)?;
        }
        self.forget();
        Ok(Vec::new())
    }

    fn copy_shared(&self, file: &Inode, contested: &mut Contested) -> Result<bool> {
        trees::copy_shared(self, file, contested)
    }

    fn cut_broken(&self, file: &Inode) -> Result<Fix> {
        trees::cut_broken(self, file)
    }

    fn drop_entry(&self, place: EntryPlace) -> Result<()> {
        slots::drop_entry(self, place)
    }

    fn put_entry(&self, at: Name, file: InodeNo, _: FileType) -> Result<()> {
        self.add_name(at, file)
    }

    fn set_dots(&self, directory: InodeNo, parent: InodeNo) -> Result<()> {
        slots::set_dots(self, directory, parent)
    }

    fn set_link_count(&self, file: InodeNo, references: u32) -> Result<()> {
        self.set_links(file, references)
    }

    fn remake_root(&self) -> Result<Fix> {
        slots::remake_root(self, &|record| {
            self.fields.mode.set(record, FileType::Directory.mode_bits() | 0o755);
            self.fields.links.set(record, 2);
        })
    }
}
