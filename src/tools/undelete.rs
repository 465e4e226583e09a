//! `undelete`: bringing deleted files back.
//!
//! Where it can, a file takes its old blocks again, so its data is not copied. Directories are made
//! afresh, and meanwhile the format avoids overwriting what is left of other deleted files.

use rangemap::RangeSet;
use rustc_hash::FxHashSet;

use super::build::{Clash, Identity, TreeBuilder, attributes_of};
use super::deleted::{Chosen, choose_deleted};
use crate::analysis::deleted::{Find, Survey};
use crate::base::{About, Error, InodeNo, Observer, Result, text};
use crate::fs::{FileType, NewNode, Remnant, Rescue};
use crate::session::{Files, Follow, ImagePath, NameSlot, split_last};

messages! {
    enum Notice {
        LeftOut { why: Error } => "left out {why}";
        Named { path: ImagePath } => "its path is lost, so it is now {path}";
        Attributes { path: Vec<u8> }
            => "{} is back without some of its extended attributes", text::escape(path);
    }
}

/// One `undelete`, under way.
struct Reviver<'a> {
    builder: TreeBuilder<'a>,
    /// The files that have their old blocks again, by their index in the survey.
    reclaimed: FxHashSet<Option<usize>>,
}

/// Brings back a file or a tree: at `new_path`, or inside that if it is a directory, or else
/// where it was.
pub fn undelete(
    files: &Files,
    path: &ImagePath,
    new_path: Option<&ImagePath>,
    observer: &mut dyn Observer,
) -> Result<()> {
    let survey = Survey::of(files.fs.as_deleted()?, observer)?;
    let leave_out =
        |observer: &mut dyn Observer, why| observer.note(Notice::LeftOut { why }.into());
    let chosen = choose_deleted(files, &survey, path, observer, leave_out)?;

    let top = &chosen[0];
    let target = match new_path {
        Some(new) if files.resolve_directory(new).is_ok() => new.join(&top.name),
        Some(new) => new.clone(),
        None if path.start.is_none() => path.clone(),
        None if top.find.path.starts_with(b"/") => ImagePath::plain(&top.find.path),
        None => {
            let path = ImagePath::plain(&top.name);
            observer.note(Notice::Named { path: path.clone() }.into());
            path
        }
    };
    let ancestors = if new_path.is_none() { top.find.parent } else { None };
    let (directory, missing) = missing_parents(files, &survey, &target, ancestors)?;

    // `undo` must find the deleted files as they were.
    for run in survey.files.iter().flat_map(|file| &file.blocks) {
        files.fs.volume().keep_old_bytes(*run);
    }
    let reclaimed = reclaim(files, &chosen)?;
    let rescue = plan_rescue(&survey, &chosen, &reclaimed, directory);

    // A deleted directory may have been made again since. Its old files then go into the new one.
    let clash = Clash::Refuse { merges_directories: new_path.is_none() };
    let mut reviver = Reviver { builder: TreeBuilder::new(files, clash, observer), reclaimed };
    files.fs.as_deleted()?.sparing(&rescue, &mut || {
        for (path, old) in missing.iter().rev() {
            let attributes = attributes_of(&old.inode);
            files.create(
                path,
                &NewNode { attributes, umask: 0, ..NewNode::of(FileType::Directory) },
            )?;
        }
        reviver.revive_all(&chosen, &target)
    })
}

/// The nearest live directory above `target`, and the deleted ones in between, deepest first.
fn missing_parents<'a>(
    files: &Files,
    survey: &'a Survey,
    target: &ImagePath,
    mut ancestor: Option<usize>,
) -> Result<(InodeNo, Vec<(ImagePath, &'a Remnant)>)> {
    let mut missing = Vec::new();
    let mut path = target.clone();
    loop {
        let above = split_last(path.rest()).parent.len() + path.text.len() - path.rest().len();
        path.text.truncate(above);
        if path.text.is_empty() {
            return Ok((files.current_directory(), missing));
        }

        let find: Option<&Find> = ancestor.map(|index| &survey.finds[index]);
        match (files.resolve_directory(&path), find.and_then(|find| survey.file_of(find))) {
            (Err(error), Some(old)) if matches!(error.cause(), Error::NotFound) => {
                missing.push((path.clone(), old));
            }
            (found, _) => return Ok((found?.number, missing)),
        }
        ancestor = find.and_then(|find| find.parent);
    }
}

/// Marks the files' old blocks as used, before anything else can allocate them, and returns the
/// files that got theirs. If two files claim one block, the second is left to be copied.
fn reclaim(files: &Files, chosen: &[Chosen]) -> Result<FxHashSet<Option<usize>>> {
    let mut taken = RangeSet::new();
    let mut reclaimed = FxHashSet::default();
    for Chosen { find, file, .. } in chosen {
        let clusters: RangeSet<u64> =
            file.blocks.iter().map(|run| files.fs.rules().space.whole_clusters(*run)).collect();
        let is_shared = clusters.iter().any(|run| taken.overlaps(run));
        if file.inode.is_directory() || file.needs_copying || is_shared {
            continue;
        }

        for run in clusters {
            files.fs.as_deleted()?.reclaim(run.clone().into())?;
            taken.insert(run);
        }
        reclaimed.insert(find.file);
    }
    Ok(reclaimed)
}

fn plan_rescue<'a>(
    survey: &'a Survey,
    chosen: &[Chosen],
    reclaimed: &FxHashSet<Option<usize>>,
    directory: InodeNo,
) -> Rescue<'a> {
    let chosen: FxHashSet<_> = chosen.iter().map(|chosen| chosen.find.file).collect();
    let mut rescue = Rescue { rescued: Vec::new(), spared: Vec::new(), directory };
    for (index, file) in survey.files.iter().enumerate() {
        if reclaimed.contains(&Some(index)) {
            rescue.rescued.push(file);
        } else if !chosen.contains(&Some(index)) && !file.survival.is_lost() {
            rescue.spared.push(file);
        }
    }
    rescue
}

impl Reviver<'_> {
    fn revive_all(&mut self, chosen: &[Chosen], target: &ImagePath) -> Result<()> {
        let files = self.builder.files;
        let mut numbers: Vec<InodeNo> = Vec::new();
        let mut new_directories = Vec::new();
        for one in chosen {
            let path = if one.parent.is_some() { &one.find.path } else { &target.text };
            let slot = match one.parent {
                Some(parent) => files.slot_in(&files.fs.fetch_inode(numbers[parent])?, &one.name),
                None => files.slot(target, Follow::No),
            };
            let number = self.revive(one, slot.about(path)?).about(path)?;
            numbers.push(number);
            if one.file.inode.is_directory() && self.builder.has_made(number) {
                new_directories.push((number, one.file));
            }
        }

        // Directories get their attributes last: adding files changes their times, and the files
        // would inherit their default ACLs.
        for (number, old) in new_directories {
            self.restore_attributes(old, number)?;
        }
        Ok(())
    }

    /// Gives a deleted file this name, and returns the number that it has now.
    fn revive(&mut self, one: &Chosen, slot: NameSlot) -> Result<InodeNo> {
        let (files, old) = (self.builder.files, one.file);
        let index = one.find.file.filter(|_| !old.inode.is_directory());
        let identity = index.map(|index| Identity(0, index as u64));
        if let Some(number) = self.builder.copy_of(identity) {
            self.builder.link(slot, number)?;
            return Ok(number);
        }

        let number = if self.reclaimed.contains(&one.find.file) {
            self.builder.make_with(slot, old.inode.kind, identity, |slot| {
                files.check_name(&slot.name)?;
                files.fs.as_deleted()?.revive(old, slot.at())
            })?
        } else {
            self.copy(old, slot, identity)?
        };

        if old.has_lost_attributes && self.builder.has_made(number) {
            self.builder.observer.note(Notice::Attributes { path: one.find.path.clone() }.into());
        }
        Ok(number)
    }

    /// Makes a new file like the old one. Its bytes are read as they were before this command, so
    /// it does not matter where the new ones land.
    fn copy(
        &mut self,
        old: &Remnant,
        slot: NameSlot,
        identity: Option<Identity>,
    ) -> Result<InodeNo> {
        let (volume, kind) = (self.builder.files.fs.volume(), old.inode.kind);
        let target = if kind == FileType::Symlink { old.link_target(volume)? } else { Vec::new() };
        let device = old.inode.device.unwrap_or_default();
        let attributes = attributes_of(&old.inode);
        let node =
            NewNode { kind, attributes, umask: 0, inherits_acl: false, device, target: &target };
        let number = self.builder.make(slot, &node, identity)?;

        if kind == FileType::File {
            let mut filling = self.builder.fill(number, old.inode.size)?;
            old.each_chunk(volume, &mut |offset, chunk| filling.write(offset, chunk))?;
            filling.finish()?;
        }
        if kind != FileType::Directory {
            self.restore_attributes(old, number)?;
        }
        Ok(number)
    }

    fn restore_attributes(&mut self, old: &Remnant, number: InodeNo) -> Result<()> {
        self.builder.set_attributes(number, &attributes_of(&old.inode))?;
        self.builder.set_extended(number, &old.attributes)
    }
}
