//! Reading a whole quota file, to find every id's entry. It has no checksums, so it is believed
//! only if its tree, its entries and its two lists all agree.

use std::collections::{BTreeMap, BTreeSet};

use super::file::{HEADER, PageNo, Place, QuotaFile, ROOT};
use super::records::{self, ENTRIES_IN_A_PAGE, Grace, LEVELS, PAGE_SIZE, entry, header, page};
use crate::base::{Result, is_zero};

errors! {
    enum Fault {
        Corrupt Magic => "it lacks its magic number";
        Corrupt Version { version: u64 } => "its version is {version}, and ext4 uses 1 (vfsv1)";
        Corrupt Length { pages: PageNo, size: u64 }
            => "its header counts {pages} pages of 1 KiB, and it has {size} bytes";
        Corrupt Outside { page: PageNo } => "it points at page {page}, which it does not have";
        Corrupt UsedTwice { page: PageNo } => "its page {page} is used twice";
        Corrupt Entries { page: PageNo }
            => "the entries in its page {page} are not those that its tree leads to";
        Corrupt Count { page: PageNo, stored: u64, found: usize }
            => "its page {page} counts {stored} entries, and has {found}";
        Corrupt NoRoom { page: PageNo } => "its page {page} is wrongly listed as having room";
    }
}

/// What a sound quota file has.
pub struct Survey {
    pub grace: Grace,
    pub entries: BTreeMap<u32, Place>,
}

struct Surveyor<'a> {
    file: &'a QuotaFile<'a>,
    pages: PageNo,
    /// The pages that are known to have a purpose.
    claimed: BTreeSet<PageNo>,
    /// For each page of entries, the ids that lead to it, in order.
    ids: BTreeMap<PageNo, Vec<u32>>,
}

pub fn survey(file: &QuotaFile) -> Result<Survey> {
    let head = file.read(HEADER)?;
    ensure!(header::MAGIC.get(&head) == file.kind.magic(), Fault::Magic);
    let version = header::VERSION.get(&head);
    ensure!(version == records::VFSV1, Fault::Version { version });
    let (pages, size) = (header::PAGES.get_u32(&head), file.inode.size);
    let fits = pages > ROOT && u64::from(pages) <= size / PAGE_SIZE as u64;
    ensure!(fits, Fault::Length { pages, size });

    let mut surveyor = Surveyor { file, pages, claimed: BTreeSet::new(), ids: BTreeMap::new() };
    surveyor.visit_node(ROOT, 1, 0)?;
    let entries = surveyor.find_entries()?;
    surveyor.follow_pages_with_room(header::FIRST_WITH_ROOM.get_u32(&head))?;
    surveyor.follow_free_pages(header::FIRST_FREE.get_u32(&head))?;

    let grace =
        Grace { space: header::SPACE_GRACE.get(&head), inodes: header::INODE_GRACE.get(&head) };
    Ok(Survey { grace, entries })
}

impl Surveyor<'_> {
    fn claim(&mut self, page: PageNo) -> Result<()> {
        ensure!(page < self.pages, Fault::Outside { page });
        ensure!(self.claimed.insert(page), Fault::UsedTwice { page });
        Ok(())
    }

    /// Visits the node for the ids that start with the bytes in `prefix`.
    fn visit_node(&mut self, node: PageNo, level: usize, prefix: u32) -> Result<()> {
        self.claim(node)?;
        let bytes = self.file.read(node)?;

        for byte in 0..=u8::MAX {
            let child = records::pointer(byte).get_u32(&bytes);
            let id = prefix << 8 | u32::from(byte);
            if child == 0 {
                continue;
            }
            if level < LEVELS {
                self.visit_node(child, level + 1, id)?;
                continue;
            }

            if !self.ids.contains_key(&child) {
                self.claim(child)?;
            }
            self.ids.entry(child).or_default().push(id);
        }
        Ok(())
    }

    fn find_entries(&self) -> Result<BTreeMap<u32, Place>> {
        let mut entries = BTreeMap::new();
        for (&page, expected) in &self.ids {
            let bytes = self.file.read(page)?;
            let mut found = Vec::new();
            for index in 0..ENTRIES_IN_A_PAGE {
                let record = &bytes[records::slot(index)];
                if !is_zero(record) {
                    let id = entry::ID.get_u32(record);
                    found.push(id);
                    entries.insert(id, self.file.place_of_entry(page, index)?);
                }
            }

            found.sort_unstable();
            ensure!(found == *expected, Fault::Entries { page });
            let (stored, found) = (page::ENTRIES.get(&bytes), found.len());
            ensure!(stored == found as u64, Fault::Count { page, stored, found });
        }
        Ok(entries)
    }

    fn follow_pages_with_room(&mut self, mut page: PageNo) -> Result<()> {
        while page != 0 {
            // Each page is removed from `ids` when visited, so a circular list fails too.
            let has_room = self.ids.remove(&page).is_some_and(|ids| ids.len() < ENTRIES_IN_A_PAGE);
            ensure!(has_room, Fault::NoRoom { page });
            page = page::NEXT.get_u32(&self.file.read(page)?);
        }
        Ok(())
    }

    fn follow_free_pages(&mut self, mut page: PageNo) -> Result<()> {
        while page != 0 {
            self.claim(page)?;
            page = page::NEXT.get_u32(&self.file.read(page)?);
        }
        Ok(())
    }
}
