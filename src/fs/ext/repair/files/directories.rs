//! Rebuilding a directory from every entry that can still be read in it.

use crate::fs::ext::repair::Mender;
use rustc_hash::FxHashSet;

use super::fixes::Done;
use super::inodes::{MAPPING_FLAGS, retype};
use super::survey::Survey;
use crate::base::{BlockNo, FileBlock, InodeNo, Result, is_zero};
use crate::fs::ext::directories::InlineDirectory;
use crate::fs::ext::records::entry::{self, OwnedEntry};
use crate::fs::ext::records::extent::Extent;
use crate::fs::ext::records::{attribute, inode};
use crate::fs::{FileSystem, FileType, Fix, Inode, cannot_mend};

/// What was found in a directory.
#[derive(Default)]
struct Salvaged {
    /// Every entry that could be read, including `.` and `..`.
    entries: Vec<OwnedEntry>,
    /// Some bytes were not entries, so names may be missing.
    has_gaps: bool,
}

impl Mender {
    pub(super) fn rebuild_directory(&self, directory: &Inode) -> Result<Option<Fix>> {
        let number = directory.number;
        if let Some(fix) = self.memory.borrow().rebuilt.get(&number) {
            return Ok(Some(fix.clone()));
        }
        if !directory.is_directory() {
            return Ok(None);
        }
        let fix = self.rewrite_directory(directory, None)?;
        self.memory.borrow_mut().rebuilt.insert(number, fix.clone());
        Ok(Some(fix))
    }

    /// Rewrites a directory from its readable entries. Without a `parent`, its `..` stays as it is,
    /// or names the root if it is lost.
    pub(super) fn rewrite_directory(
        &self,
        directory: &Inode,
        parent: Option<InodeNo>,
    ) -> Result<Fix> {
        // Encrypted, case-folded entries end in a hash that cannot be remade without the key.
        let has_hashes = directory.encrypted && inode::has_flag(directory, inode::CASEFOLDED);
        ensure!(!has_hashes, cannot_mend(self.fs.name()));

        let number = directory.number;
        let survey = self.survey_map(directory)?;
        let found = self.salvage_entries(directory, &survey)?;
        let is_inline = inode::has_flag(directory, inode::INLINE);
        if found.has_gaps && found.entries.is_empty() && number != inode::ROOT {
            let mapping = inode::FLAGS.get(&directory.raw) & MAPPING_FLAGS;
            self.fs.edit_inode(number, |record| retype(record, FileType::File, mapping))?;
            return Ok(Fix::altering(number, Done::NotDirectory));
        }

        let mut contents = self.sort_out(number, found.entries);
        contents.parent = parent.unwrap_or(contents.parent);
        let count = contents.entries.len() as u64;
        let is_indexed = if is_inline {
            self.fs.directories().store_directory(number, contents).and(Ok(false))?
        } else {
            self.store_in_blocks(directory, contents, survey)?
        };
        self.fs.directories().forget_names(number);

        let altered = found.has_gaps.then_some(number);
        Ok(Fix { altered, ..Fix::new(Done::DirectoryRebuilt { count, is_indexed }) })
    }

    fn salvage_entries(&self, directory: &Inode, survey: &Survey) -> Result<Salvaged> {
        let number = directory.number;
        let mut found = Salvaged::default();
        if inode::has_flag(directory, inode::INLINE) {
            let record = self.fs.with_record(number, |record, _| Ok(record.to_vec()))?;
            let (parent, first) = inode::BLOCK.bytes(&record).split_at(4);
            let parent = InodeNo(entry::INODE.get(parent));
            found.entries.push(OwnedEntry { name: b"..".to_vec(), inode: parent, kind: None });
            self.salvage_chain(number, first, &mut found);
            self.salvage_chain(
                number,
                &record[attribute::inline_value(number, &record)?],
                &mut found,
            );
        }
        for block in survey.extents.iter().flat_map(|extent| extent.run.range()) {
            let bytes = self.fs.volume.block(BlockNo(block), directory.role())?;
            self.salvage_chain(number, &bytes, &mut found);
        }
        Ok(found)
    }

    /// Follows the chain. Where it breaks, looks at every fourth byte for the next real entry.
    fn salvage_chain(&self, directory: InodeNo, bytes: &[u8], found: &mut Salvaged) {
        let chain = self.fs.directories().chain(directory, BlockNo(0), bytes);
        let mut offset = 0;
        let mut is_on_chain = true;
        while offset < bytes.len() {
            let linked = chain.entries_from(offset).next().and_then(Result::ok);
            let credible = self.credible_entry(&bytes[offset..]);
            if let Some(entry) = linked.filter(|_| is_on_chain || credible.is_some()) {
                found.entries.extend((entry.inode.0 != 0).then(|| entry.into()));
                offset += entry.length;
                is_on_chain = true;
                continue;
            }

            found.has_gaps |= is_on_chain && !is_zero(&bytes[offset..]);
            offset += credible.as_ref().map_or(4, OwnedEntry::size);
            found.entries.extend(credible);
            is_on_chain = false;
        }
    }

    /// The entry that starts here, whatever its `rec_len`, if it has a name and names a live file.
    fn credible_entry(&self, bytes: &[u8]) -> Option<OwnedEntry> {
        let length = entry::NAME_LENGTH.get_if_present(bytes)? as usize;
        let name = bytes.get(entry::NAME.offset..entry::NAME.offset + length)?;
        if name.is_empty() || name.iter().any(|byte| matches!(byte, 0 | b'/')) {
            return None;
        }
        let file = self.unverified_inode(InodeNo(entry::INODE.get(bytes))).ok()?;
        let entry = OwnedEntry { name: name.to_vec(), inode: file.number, kind: None };
        (file.in_use && !file.reserved).then_some(entry)
    }

    /// Takes out the dots and exact repeats, and gives each entry its file's type. Whatever else
    /// is wrong with a name is for the next check to find.
    fn sort_out(&self, directory: InodeNo, found: Vec<OwnedEntry>) -> InlineDirectory {
        let has_dot_dot = found.iter().any(|entry| entry.name == b"..");
        let mut parent = None;
        let mut entries = Vec::new();
        let mut seen = FxHashSet::default();
        let mut follows_dot = false;

        for (index, mut entry) in found.into_iter().enumerate() {
            let kind = self.unverified_inode(entry.inode).ok().map(|file| file.kind);
            let may_be_dot = kind.is_none_or(|kind| kind == FileType::Directory);
            // The first two are the dots even if their names are damaged.
            let is_dot = entry.name == b"." && (may_be_dot || index == 0)
                || index == 0 && entry.inode == directory && entry.name != b"..";
            let is_dot_dot = entry.name == b".." && (may_be_dot || parent.is_none())
                || follows_dot && !has_dot_dot && may_be_dot && entry.name.starts_with(b".");
            follows_dot = is_dot;

            if is_dot_dot {
                parent.get_or_insert(entry.inode);
            } else if !is_dot && seen.insert((entry.name.clone(), entry.inode)) {
                entry.kind = kind.and_then(|kind| self.fs.directories().entry_type(kind));
                entries.push(entry);
            }
        }
        InlineDirectory { parent: parent.unwrap_or(inode::ROOT), entries }
    }

    /// Writes the entries into the blocks that the directory has, closing any holes between them.
    /// Returns whether it has an index.
    fn store_in_blocks(
        &self,
        directory: &Inode,
        contents: InlineDirectory,
        survey: Survey,
    ) -> Result<bool> {
        let InlineDirectory { parent, mut entries } = contents;
        let (number, cluster) = (directory.number, self.fs.geometry.cluster_blocks);
        let kind = self.fs.directories().entry_type(FileType::Directory);
        let dots = [(&b"."[..], number), (b"..", parent)].map(|(name, inode)| OwnedEntry {
            name: name.to_vec(),
            inode,
            kind,
        });

        let held = survey.extents.iter().flat_map(|extent| extent.run.range());
        let old_length = held.clone().count();
        let mut listed = FxHashSet::default();
        let mut clusters: Vec<BlockNo> =
            held.map(|block| BlockNo(block / cluster * cluster)).collect();
        clusters.retain(|start| listed.insert(*start));

        let indexed = self.fs.directories().lay_out_index(directory, &dots, &mut entries);
        let is_indexed = indexed.is_some();
        let mut blocks = indexed.unwrap_or_else(|| {
            entries.splice(0..0, dots);
            let mut blocks = self.fs.directories().lay_out_entries(&entries);
            // Spare blocks stay, as those of lost+found are meant to.
            let empty = self.fs.directories().lay_out_entries(&[]).remove(0);
            blocks.resize(blocks.len().max(old_length), empty);
            blocks
        });

        let needed = blocks.len().div_ceil(cluster as usize);
        while clusters.len() < needed {
            let goal = clusters.last().copied().unwrap_or(self.home_of(number));
            clusters.push(self.take_cluster(goal, &survey.extents)?);
        }
        let mut extents = Vec::new();
        for (index, (kind, bytes)) in (0..).zip(&mut blocks) {
            let block = clusters[(index / cluster) as usize] + index % cluster;
            self.fs.directories().seal_block(directory, *kind, bytes);
            self.fs.volume.write(block, bytes, directory.role())?;
            extents.push(Extent {
                first: FileBlock(index),
                run: block.into(),
                is_unwritten: false,
            });
        }
        extents.dedup_by(|next, last| last.absorb(*next));

        self.change_flags(number, inode::INDEXED, if is_indexed { inode::INDEXED } else { 0 })?;
        let size = blocks.len() as u64 * self.fs.geometry.block_size;
        self.fs.edit_inode(number, |record| inode::set_size(record, size))?;
        self.store_map(directory, &extents, [&survey.nodes, &clusters[needed..]].concat())?;
        Ok(is_indexed)
    }
}
