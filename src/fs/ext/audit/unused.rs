//! Checking a descriptor's claim that the end of its inode table has never been used. Nothing reads
//! that part, so a wrong claim hides files.

use std::collections::BTreeMap;

use super::Auditor;
use super::flaws::Flaw;
use crate::base::{InodeNo, Result, Role, if_sound};
use crate::fs::common::bitmap;
use crate::fs::ext::records::checksum::Checksums;
use crate::fs::ext::records::descriptor::{self, BLOCKS_UNINITIALISED, INODES_UNINITIALISED, wide};
use crate::fs::{Census, Code, FileSystem, FileType, Findings};

impl Auditor<'_> {
    pub(super) fn audit_lazy_marks(&self, group: u32, findings: &mut Findings) -> Result<()> {
        let geometry = &self.fs.geometry;
        let (block, place) = geometry.descriptor_place(group);
        let record = &self.fs.volume.block(block, Role::Descriptors)?[place];
        let unused = wide::UNUSED_INODES.get(record);
        let marks = descriptor::FLAGS.get(record) & (BLOCKS_UNINITIALISED | INODES_UNINITIALISED);

        if geometry.checksums == Checksums::None && (marks != 0 || unused != 0) {
            findings.error(Code::Group, Flaw::LazyWithoutChecksum { group });
        } else if unused > geometry.inodes_per_group.into() {
            findings.error(Code::Group, Flaw::TooManyUnused { group, unused });
        }

        let guest = self.fs.group(group)?;
        for (table, _) in guest.tables().into_iter().filter(|_| guest.has_block_bitmap()) {
            let host = geometry.group_of_block(table.start);
            if self.fs.group(host).is_ok_and(|host| !host.has_block_bitmap()) {
                findings.error(Code::Group, Flaw::HostUninitialised { group: host, guest: group });
            }
        }
        Ok(())
    }

    /// Finds live inodes in the "never used" part of each table. An older file system's leftovers
    /// may look alive too, so an ordinary inode counts only if a bitmap marks it or an entry names
    /// it.
    pub(super) fn audit_unused_inodes(
        &self,
        census: &Census,
        findings: &mut Findings,
    ) -> Result<()> {
        let geometry = &self.fs.geometry;
        if geometry.checksums == Checksums::None || !self.fs.damaged_groups.is_empty() {
            return Ok(());
        }

        let mut hidden = BTreeMap::new();
        let mut consider = |number: InodeNo| -> Result<()> {
            let Ok((group, index)) = geometry.group_of_inode(number) else { return Ok(()) };
            if u64::from(index) >= self.fs.group(group)?.initialised_inodes
                && (number < geometry.first_inode
                    || self
                        .fs
                        .with_record(number, |record, _| Ok(self.fs.looks_alive(number, record)))?)
            {
                let last = hidden.entry(group).or_insert(number);
                *last = number.max(*last);
            }
            Ok(())
        };

        for reserved in 1..geometry.first_inode.0 {
            consider(InodeNo(reserved))?;
        }
        if findings.has_error(Code::LeakedInode) {
            for number in 0..geometry.groups {
                let group = self.fs.group(number)?;
                let unused = group.initialised_inodes..geometry.inodes_per_group.into();
                for bit in bitmap::runs(&self.fs.inode_bitmap(&group)?, unused, true).flatten() {
                    consider(InodeNo(geometry.first_inode_of(number) + bit))?;
                }
            }
        }
        if findings.has_error(Code::DanglingEntry) {
            for seen in census.inodes.iter().filter(|seen| seen.kind == FileType::Directory) {
                let Some(directory) = if_sound(self.fs.fetch_inode(seen.number))? else { continue };
                if_sound(self.fs.entries(&directory, false, &mut |entry| match entry {
                    Ok(entry) => consider(entry.inode),
                    Err(_) => Ok(()),
                }))?;
            }
        }

        for (group, last) in hidden {
            findings.error(Code::Group, Flaw::NotUnused { group, last });
        }
        Ok(())
    }
}
