//! Putting the deleted files back in a tree, by their old names.

use std::cmp::Reverse;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::{Find, Survey, path_by_number, path_in};
use crate::base::{InodeNo, Result};
use crate::fs::{Deleted, Inode, OldName, Parent, Remains, Survival, content, directory};

messages! {
    enum Why {
        OnlyName => "only its name is left";
        OldEntries => "its blocks are gone, and its entries come from older copies";
        OtherFile => "its inode has had other names too, so these may be another file's bytes";
    }
}

/// A deleted directory whose names are yet to be placed.
struct Waiting {
    find: usize,
    file: usize,
    /// The live directory that has its path now.
    successor: Option<Inode>,
}

struct Builder<'a> {
    fs: &'a dyn Deleted,
    survey: Survey,
    /// Those that have yet to be placed.
    names: FxHashMap<Parent, Vec<OldName>>,
    is_placed: Vec<bool>,
    /// Of each deleted file. A directory that was renamed has the same ones under both names.
    children: FxHashMap<usize, Rc<[usize]>>,
    waiting: Vec<Waiting>,
    /// The finds whose path something live has now.
    superseded: Vec<usize>,
    /// How many nameless files have been placed under each number.
    nameless: FxHashMap<InodeNo, usize>,
}

impl Builder<'_> {
    /// The names that a live directory has, in the form in which they are compared.
    fn live_names(&self, live: Option<&Inode>) -> FxHashMap<Vec<u8>, InodeNo> {
        let listing = live.and_then(|live| directory::list(self.fs, live).ok()).unwrap_or_default();
        let key = self.fs.rules().names.key;
        listing.children.iter().map(|child| (key(&child.name).into_owned(), child.inode)).collect()
    }

    /// Adds a find, and returns its index.
    fn add(&mut self, find: Find, successor: Option<Inode>) -> usize {
        let index = self.survey.finds.len();
        if successor.is_some() {
            self.superseded.push(index);
        }
        if let Some(file) = find.file {
            self.is_placed[file] = true;
            let successor = successor.filter(Inode::is_directory);
            self.waiting.push(Waiting { find: index, file, successor });
        }
        self.survey.finds.push(find);
        index
    }

    /// Places the names of one directory. `holder` is its find, and `live` what has its path now.
    fn add_names(
        &mut self,
        parent: Parent,
        holder: Option<usize>,
        live: Option<&Inode>,
    ) -> Result<Vec<usize>> {
        let Some(names) = self.names.remove(&parent) else { return Ok(Vec::new()) };
        let live_names = self.live_names(live);

        let mut added = Vec::new();
        for old in names {
            self.fs.volume().environment().cancel.check()?;
            let path = match parent {
                Parent::Live(number) => path_in(&self.survey.paths[&number], number, &old.name),
                Parent::Deleted(file) => {
                    let above = holder.map_or(&[][..], |holder| &self.survey.finds[holder].path);
                    path_in(above, self.survey.files[file].inode.number, &old.name)
                }
            };

            let file = old.file.map(|index| &self.survey.files[index]);
            let mut survival =
                file.map_or(Survival::Lost(Why::OnlyName.into()), |file| file.survival.clone());
            if old.is_doubtful {
                survival.doubt(Why::OtherFile);
            }

            let successor = live_names.get(&*(self.fs.rules().names.key)(&old.name));
            let successor = successor.and_then(|live| content::live_inode(self.fs, *live).ok());
            let find = Find {
                path,
                number: file.map(|file| file.inode.number).or(old.number),
                name: Some(old.name),
                lacks_first_letter: old.lacks_first_letter,
                survival,
                file: old.file,
                parent: holder,
                children: Rc::default(),
                is_hidden: false,
            };
            added.push(self.add(find, successor));
        }
        Ok(added)
    }

    /// Goes down into the deleted directories that have been placed.
    fn descend(&mut self) -> Result<()> {
        while let Some(Waiting { find, file, successor }) = self.waiting.pop() {
            let added = self.add_names(Parent::Deleted(file), Some(find), successor.as_ref())?;
            let children = self.children.entry(file).or_insert_with(|| added.into()).clone();

            // A directory is made afresh, so it can be had as long as some of its entries can.
            let has_any = children.iter().any(|child| self.survey.finds[*child].file.is_some());
            let directory = &mut self.survey.finds[find];
            if has_any && directory.survival.is_lost() {
                directory.survival = Survival::Guessed(Why::OldEntries.into());
            }
            directory.children = children;
        }
        Ok(())
    }

    fn add_nameless(&mut self, index: usize) -> Result<()> {
        let file = &self.survey.files[index];
        // Several nameless files may have had one inode. The second is `<N>/~2`, and so on.
        let count = self.nameless.entry(file.inode.number).or_default();
        *count += 1;
        let mut path = path_by_number(file.inode.number);
        if *count > 1 {
            path.extend(format!("/~{count}").bytes());
        }
        let find = Find {
            path,
            name: None,
            lacks_first_letter: false,
            number: Some(file.inode.number),
            survival: file.survival.clone(),
            file: Some(index),
            parent: None,
            children: Rc::default(),
            is_hidden: false,
        };
        self.add(find, None);
        self.descend()
    }

    /// Where a live file has the path, a find that has nothing to give is not worth listing. It has
    /// been brought back already, or its entry has only moved.
    fn hide_superseded(&mut self) {
        for &index in self.superseded.iter().rev() {
            let Survey { finds, files, .. } = &mut self.survey;
            let find = &finds[index];
            let is_spent = find.survival.is_lost()
                || find.file.is_some_and(|file| {
                    files[file].inode.is_directory() || files[file].inode.size == 0
                });
            let is_hidden = is_spent && find.children.iter().all(|child| finds[*child].is_hidden);
            finds[index].is_hidden = is_hidden;
        }
    }
}

pub fn build(
    fs: &dyn Deleted,
    remains: Remains,
    paths: FxHashMap<InodeNo, Vec<u8>>,
) -> Result<Survey> {
    let count = remains.files.len();
    let mut has_name = vec![false; count];
    let mut names: FxHashMap<Parent, Vec<OldName>> = FxHashMap::default();
    for old in remains.names.into_iter().filter(|old| !matches!(&old.name[..], b"." | b"..")) {
        if let Some(file) = old.file {
            has_name[file] = true;
        }
        names.entry(old.parent).or_default().push(old);
    }

    let directories: Vec<InodeNo> =
        paths.keys().copied().filter(|live| names.contains_key(&Parent::Live(*live))).collect();
    let survey =
        Survey { files: remains.files, finds: Vec::new(), within: FxHashMap::default(), paths };
    let (children, waiting, superseded, nameless) = Default::default();
    let mut builder = Builder {
        fs,
        survey,
        names,
        is_placed: vec![false; count],
        children,
        waiting,
        superseded,
        nameless,
    };

    for number in directories {
        let added =
            builder.add_names(Parent::Live(number), None, Some(&fs.fetch_inode(number)?))?;
        builder.survey.within.insert(number, added);
    }
    builder.descend()?;

    // First the tops of nameless trees, and then whatever is named only from within a loop.
    let mut tops: Vec<usize> = (0..count).filter(|index| !has_name[*index]).collect();
    tops.sort_by_key(|index| {
        let file = &builder.survey.files[*index];
        (file.inode.number, file.survival.is_lost(), Reverse((file.deleted_at, *index)))
    });
    for index in tops.into_iter().chain(0..count) {
        if !builder.is_placed[index] {
            builder.add_nameless(index)?;
        }
    }
    builder.hide_superseded();
    Ok(builder.survey)
}
