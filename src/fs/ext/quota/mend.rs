//! Mending quotas. The totals follow from the inodes, so only the limits can be lost.

use super::audit::Flaw;
use super::file::{Fault, HEADER, Place};
use super::records::{self, ENTRIES_IN_A_PAGE, ENTRY_SIZE, Kind, PAGE_SIZE, entry, header, page};
use super::survey::survey;
use crate::base::{InodeNo, Result, Role, if_sound, is_zero};
use crate::fs::ext::records::features::QUOTA;
use crate::fs::ext::repair::Mender;
use crate::fs::{FileSystem, Finding, Fix, disk_full};

/// The usual grace period.
const WEEK: u64 = 7 * 24 * 60 * 60;
/// How much of a damaged file is searched for limits: enough for a million ids.
const MOST_PAGES: u64 = 1 << 17;

messages! {
    enum Done {
        Totals => "set the totals from what the inodes add up to";
        Named { inode: InodeNo } => "set it to {inode}, where Linux looks for that file";
        Forgotten => "set it to 0, which means that there is no such file";
        Remade { limits: usize }
            => "made the file anew, with the limits that could still be read ({limits}); the \
                totals follow from the inodes";
    }
}

impl Mender {
    pub(in crate::fs::ext) fn mend_quota(&self, finding: &Finding) -> Result<Option<Fix>> {
        if let Some(&Flaw::Totals { kind, id, stored, found }) = finding.message.get() {
            self.fs.quotas().add_to_totals(kind, id, found.plus(stored.negated()))?;
            return Ok(Some(Fix::new(Done::Totals)));
        }

        // The findings come in the order of the kinds, so each mends the first that is damaged.
        let afresh = self.afresh()?;
        let fs = &afresh.fs;
        for kind in Kind::ALL {
            if let Some(number) = fs.quotas().quota_inode(kind)?
                && fs.geometry.has(QUOTA)
                && if_sound(fs.quotas().with_quota_file(kind, number, |file| survey(file)))?
                    .is_none()
            {
                let done = afresh.remake_quota_file(kind, number)?;
                self.forget();
                return Ok(Some(Fix::new(done)));
            }
        }
        Ok(None)
    }

    /// Mends a wrong quota inode number in the superblock. It is done early, since until then the
    /// real quota file looks unused.
    pub(in crate::fs::ext) fn mend_quota_number(&self, finding: &Finding) -> Result<Option<Fix>> {
        let Some(&Fault::Misplaced { kind, .. }) = finding.message.get() else { return Ok(None) };
        Ok(Some(Fix::new(self.rename_quota_file(kind)?)))
    }

    fn rename_quota_file(&self, kind: Kind) -> Result<Done> {
        let usual = match kind {
            Kind::User => Some(InodeNo(3)),
            Kind::Group => Some(InodeNo(4)),
            Kind::Project => None,
        };
        let usual =
            usual.filter(|number| self.fs.fetch_inode(*number).is_ok_and(|file| file.in_use));
        self.set_field(kind.field(), usual.map_or(0, |number| number.0))?;
        Ok(usual.map_or(Done::Forgotten, |inode| Done::Named { inode }))
    }

    fn remake_quota_file(&self, kind: Kind, number: InodeNo) -> Result<Done> {
        // The projects' file is an ordinary inode, so a wrong number may name a user's file.
        if kind == Kind::Project {
            let head =
                if_sound(self.fs.quotas().with_quota_file(kind, number, |file| file.read(HEADER)))?;
            if head.is_none_or(|head| header::MAGIC.get(&head) != kind.magic()) {
                return self.rename_quota_file(kind);
            }
        }

        let limited = self.entries_with_limits(kind, number)?;
        self.discard_own_file(number)?;
        self.fs.formatter().make_own_file(number)?;

        // The header, and a root that leads nowhere yet.
        let mut pages = [0; 2 * PAGE_SIZE];
        header::MAGIC.set(&mut pages, kind.magic());
        header::VERSION.set(&mut pages, records::VFSV1);
        header::SPACE_GRACE.set(&mut pages, WEEK);
        header::INODE_GRACE.set(&mut pages, WEEK);
        header::PAGES.set(&mut pages, 2);
        self.fs.change_map(&self.fs.fetch_inode(number)?, |map, allocator| {
            ensure!(map.write(0, 0, &pages, allocator)? == pages.len(), disk_full());
            Ok(pages.len() as u64)
        })?;

        for (id, old) in &limited {
            let Place { block, offset } =
                self.fs.quotas().with_quota_file(kind, number, |file| file.insert(*id))?;
            self.fs.volume.modify(block, Role::Data(number), |bytes| {
                bytes[offset..][..ENTRY_SIZE].copy_from_slice(old);
            })?;
        }
        Ok(Done::Remade { limits: limited.len() })
    }

    /// The entries that set a limit, from each page whose count of entries is right.
    fn entries_with_limits(&self, kind: Kind, number: InodeNo) -> Result<Entries> {
        let mut limited = Entries::new();
        if_sound(self.fs.quotas().with_quota_file(kind, number, |file| {
            for number in 2..(file.inode.size / PAGE_SIZE as u64).min(MOST_PAGES) {
                let Some(bytes) = if_sound(file.read(number as u32))? else { continue };
                let slots = (0..ENTRIES_IN_A_PAGE).map(|index| &bytes[records::slot(index)]);
                let used: Vec<&[u8]> = slots.filter(|slot| !is_zero(slot)).collect();
                if used.len() as u64 != page::ENTRIES.get(&bytes) {
                    continue;
                }
                for slot in used.into_iter().filter(|slot| records::has_limit(slot)) {
                    limited.insert(entry::ID.get_u32(slot), slot.to_vec());
                }
            }
            Ok(())
        }))?;
        Ok(limited)
    }
}

/// Entries as they are stored, by id.
type Entries = std::collections::BTreeMap<u32, Vec<u8>>;
