//! One quota file: finding it, reading and writing its pages, and making an entry for a new id.

use super::Quotas;
use super::records::{self, ENTRIES_IN_A_PAGE, Kind, LEVELS, PAGE_SIZE, header, page};
use crate::base::{BlockNo, Error, FileBlock, InodeNo, Message, Result, Role, is_zero};
use crate::fs::common::blockmap::Allocator;
use crate::fs::ext::Ext;
use crate::fs::ext::groups::FileAllocator;
use crate::fs::ext::records::inode::{self, Mapping};
use crate::fs::{FileSystem, FileType, Inode, disk_full};

/// A page's number in its file. In a pointer, 0 means none.
pub type PageNo = u32;
pub type Page = [u8; PAGE_SIZE];

pub const HEADER: PageNo = 0;
pub const ROOT: PageNo = 1;

errors! {
    pub enum Fault {
        Corrupt Misplaced { kind: Kind, field: &'static str, inode: InodeNo }
            => "the superblock's {field} is {inode}, which cannot be the {kind} quota file";
        Corrupt Damaged { kind: Kind, why: Message }
            => "the {kind} quota file is damaged: {why}";
        Corrupt NotAFile { inode: InodeNo } => "inode {inode} is not a regular file with blocks";
        Corrupt NoRoom { page: PageNo } => "page {page} is listed as having room, and has none";
        Limit TooLarge => "a quota file cannot grow any further";
    }
}

/// Where on the disk a page or an entry starts.
#[derive(Clone, Copy)]
pub struct Place {
    pub block: BlockNo,
    pub offset: usize,
}

pub struct QuotaFile<'a> {
    fs: &'a Ext,
    pub kind: Kind,
    pub inode: Inode,
}

impl Quotas<'_> {
    /// The inode that the superblock gives for a quota file, if it gives one. Linux insists on
    /// these numbers. Projects came later, so theirs is an ordinary inode that has no name.
    pub(super) fn quota_inode(&self, kind: Kind) -> Result<Option<InodeNo>> {
        let geometry = &self.fs.geometry;
        let inode = InodeNo(kind.field().get(&geometry.superblock));
        if inode.0 == 0 {
            return Ok(None);
        }

        let is_right = match kind {
            Kind::User => inode.0 == 3,
            Kind::Group => inode.0 == 4,
            Kind::Project => {
                let uses = geometry.system_inodes.iter().filter(|other| **other == inode).count();
                (geometry.first_inode.0..=u64::from(geometry.inodes)).contains(&inode.0)
                    && uses == 1
            }
        };
        ensure!(is_right, Fault::Misplaced { kind, field: kind.field().name, inode });
        Ok(Some(inode))
    }

    /// Lends a quota file to `work`, and says of any damage which file it is in.
    pub(super) fn with_quota_file<T>(
        &self,
        kind: Kind,
        number: InodeNo,
        work: impl FnOnce(&mut QuotaFile) -> Result<T>,
    ) -> Result<T> {
        match QuotaFile::open(self.fs, kind, number).and_then(|mut file| work(&mut file)) {
            Err(Error::Corrupt(why)) => bail!(Fault::Damaged { kind, why }),
            outcome => outcome,
        }
    }
}

impl<'a> QuotaFile<'a> {
    fn open(fs: &'a Ext, kind: Kind, number: InodeNo) -> Result<QuotaFile<'a>> {
        let inode = fs.fetch_inode(number)?;
        let is_file = inode.in_use && inode.kind == FileType::File && inode.size <= inode.capacity;
        let has_blocks = inode::mapping(&inode) != Mapping::Inline;
        ensure!(is_file && has_blocks, Fault::NotAFile { inode: number });
        Ok(QuotaFile { fs, kind, inode })
    }

    /// `None` for a page that is stored nowhere, and reads as zeros.
    fn place_of(&self, page: PageNo) -> Result<Option<Place>> {
        let (start, size) = (start_of(page), self.fs.geometry.block_size);
        let wanted = FileBlock::holding(start, size);
        let mut found = None;
        self.fs.walk(&self.inode, wanted..wanted + 1, &mut |step| {
            step.check_sound(self.inode.number)?;
            if step.is_data() && step.file_blocks().contains(&wanted) {
                found = Some(step.disk_block(wanted));
            }
            Ok(())
        })?;

        let Some(block) = found else { return Ok(None) };
        FileAllocator::new(self.fs, self.inode.number).validate(block.into())?;
        Ok(Some(Place { block, offset: (start % size) as usize }))
    }

    /// Where one of a page's entries is.
    pub fn place_of_entry(&self, page: PageNo, index: usize) -> Result<Place> {
        let Place { block, offset } = self.place_of(page)?.ok_or(Fault::NoRoom { page })?;
        Ok(Place { block, offset: offset + records::slot(index).start })
    }

    pub fn read(&self, page: PageNo) -> Result<Page> {
        let mut bytes = [0; PAGE_SIZE];
        if let Some(Place { block, offset }) = self.place_of(page)? {
            let block = self.fs.volume.block(block, Role::Data(self.inode.number))?;
            bytes.copy_from_slice(&block[offset..][..PAGE_SIZE]);
        }
        Ok(bytes)
    }

    /// Writes a page, which may make the file longer.
    fn write(&mut self, page: PageNo, bytes: &Page) -> Result<()> {
        let (fs, start, size) = (self.fs, start_of(page), self.inode.size);
        let end = start + PAGE_SIZE as u64;
        ensure!(end <= self.inode.capacity, Fault::TooLarge);

        fs.change_map(&self.inode, |map, allocator| {
            allocator.aim_for(map, FileBlock::holding(start, fs.geometry.block_size))?;
            ensure!(map.write(size, start, bytes, allocator)? == PAGE_SIZE, disk_full());
            Ok(size.max(end))
        })?;
        self.inode = fs.fetch_inode(self.inode.number)?;
        Ok(())
    }

    fn edit(&mut self, page: PageNo, edit: impl FnOnce(&mut Page)) -> Result<()> {
        let mut bytes = self.read(page)?;
        edit(&mut bytes);
        self.write(page, &bytes)
    }

    /// Makes an empty entry for an id that has none, and the nodes that lead to it. The file must
    /// have passed its survey, since its pointers are taken on trust.
    pub fn insert(&mut self, id: u32) -> Result<Place> {
        let path = id.to_be_bytes().map(records::pointer);
        let mut node = ROOT;
        for pointer in &path[..LEVELS - 1] {
            let mut child = pointer.get_u32(&self.read(node)?);
            if child == 0 {
                child = self.take_page()?;
                self.edit(node, |bytes| pointer.set(bytes, child.into()))?;
            }
            node = child;
        }

        let (page, index) = self.take_entry(id)?;
        self.edit(node, |bytes| path[LEVELS - 1].set(bytes, page.into()))?;
        self.place_of_entry(page, index)
    }

    /// A page of zeros: the first free one, or else a new one at the end.
    fn take_page(&mut self) -> Result<PageNo> {
        let mut head = self.read(HEADER)?;
        let mut taken = header::FIRST_FREE.get_u32(&head);
        if taken == 0 {
            taken = header::PAGES.get_u32(&head);
            header::PAGES.set(&mut head, taken.checked_add(1).ok_or(Fault::TooLarge)?.into());
        } else {
            header::FIRST_FREE.set(&mut head, page::NEXT.get(&self.read(taken)?));
        }

        self.write(taken, &[0; PAGE_SIZE])?;
        self.write(HEADER, &head)?;
        Ok(taken)
    }

    /// Takes a free entry in the first page that has room, which leaves that list once it is full.
    fn take_entry(&mut self, id: u32) -> Result<(PageNo, usize)> {
        let mut number = header::FIRST_WITH_ROOM.get_u32(&self.read(HEADER)?);
        if number == 0 {
            number = self.take_page()?;
            self.edit(HEADER, |head| header::FIRST_WITH_ROOM.set(head, number.into()))?;
        }

        let mut bytes = self.read(number)?;
        let free = (0..ENTRIES_IN_A_PAGE).find(|index| is_zero(&bytes[records::slot(*index)]));
        let index = free.ok_or(Fault::NoRoom { page: number })?;
        records::start_entry(&mut bytes[records::slot(index)], id);
        page::ENTRIES.add(&mut bytes, 1);

        if page::ENTRIES.get(&bytes) == ENTRIES_IN_A_PAGE as u64 {
            let next = page::NEXT.get_u32(&bytes);
            page::NEXT.set(&mut bytes, 0);
            page::PREVIOUS.set(&mut bytes, 0);
            self.edit(HEADER, |head| header::FIRST_WITH_ROOM.set(head, next.into()))?;
            if next != 0 {
                self.edit(next, |bytes| page::PREVIOUS.set(bytes, 0))?;
            }
        }
        self.write(number, &bytes)?;
        Ok((number, index))
    }
}

fn start_of(page: PageNo) -> u64 {
    u64::from(page) * PAGE_SIZE as u64
}
