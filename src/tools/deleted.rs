//! Deleted files by path. A path may pass through live directories, and then through deleted ones.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use crate::analysis::deleted::{Find, Survey};
use crate::base::{About, Advice, Error, InodeNo, Message, Observer, Result, text};
use crate::fs::{FileType, Inode, Remnant, Survival};
use crate::session::{Files, ImagePath, names};

errors! {
    enum Fault {
        Invalid NotDeleted [Advice::See { command: "deleted", shows: "what can be found" }]
            => "is not among the deleted files";
        Invalid Lost { why: Message } => "is lost: {why}";
    }
}

messages! {
    enum Notice {
        Guessed { path: Vec<u8>, why: Message }
            => "{} is guessed, and may be wrong: {why}", text::escape(path);
        Several { path: Vec<u8>, others: u64 }
            => "{} was also the path of {}; this is the latest that survives",
                text::escape(path), text::counted(*others, "other deleted file");
    }
}

/// One line of `deleted`.
pub struct DeletedFile {
    pub path: Vec<u8>,
    pub has_name: bool,
    pub number: Option<InodeNo>,
    pub kind: Option<FileType>,
    pub size: Option<u64>,
    pub deleted_at: Option<i64>,
    pub survival: Survival,
}

/// What a path leads to: a live directory, deleted files (indexes into `Survey::finds`), or both.
struct Reached {
    live: Option<Inode>,
    deleted: Vec<usize>,
}

/// A file that is to be rescued.
pub struct Chosen<'a> {
    pub find: &'a Find,
    pub file: &'a Remnant,
    /// The index of its directory, which comes earlier in the list of chosen files. `None` for the
    /// top of the tree.
    pub parent: Option<usize>,
    /// The name to give the file. If the top has lost its first letter, as on FAT, the user's
    /// spelling supplies it.
    pub name: Vec<u8>,
}

fn is_called(files: &Files, find: &Find, name: &[u8]) -> bool {
    let first_letter = name.utf8_chunks().next().and_then(|chunk| chunk.valid().chars().next());
    let Some(rest) = name.get(first_letter.map_or(1, char::len_utf8)..) else { return false };
    let rules = files.fs.rules().names;
    find.name.as_ref().is_some_and(|own| {
        rules.same(own, name) || find.lacks_first_letter && rules.same(&own[1..], rest)
    })
}

fn reach(files: &Files, survey: &Survey, path: &ImagePath) -> Result<Reached> {
    let is_absolute = path.text.starts_with(b"/");
    let here = if is_absolute { files.fs.root() } else { files.current_directory() };
    let start = path.start.unwrap_or(here);
    let (deleted, names_used) = by_number(survey, path);
    let live =
        survey.paths.contains_key(&start).then(|| files.fs.fetch_inode(start)).transpose()?;
    let mut reached = Reached { live, deleted };

    let mut prefix = ImagePath {
        start: path.start,
        text: path.text[..path.text.len() - path.rest().len()].to_vec(),
    };
    if is_absolute {
        prefix.text.push(b'/');
    }
    for name in names(path.rest()).filter(|name| *name != b".").skip(names_used) {
        let in_live = reached.live.as_ref().and_then(|live| survey.within.get(&live.number));
        let in_deleted = reached.deleted.iter().map(|index| &survey.finds[*index].children[..]);
        let all = in_live.map(Vec::as_slice).into_iter().chain(in_deleted).flatten().copied();
        reached.deleted =
            all.filter(|index| is_called(files, &survey.finds[*index], name)).collect();

        prefix = prefix.join(name);
        reached.live = files.resolve_directory(&prefix).ok();
    }
    reached.deleted.retain(|index| !survey.finds[*index].is_hidden);
    Ok(reached)
}

/// Lists the deleted files under a live or deleted directory, sorted by path.
pub fn deleted_under(
    files: &Files,
    path: &ImagePath,
    observer: &mut dyn Observer,
) -> Result<Vec<DeletedFile>> {
    let survey = Survey::of(files.fs.as_deleted()?, observer)?;
    let reached = reach(files, &survey, path)?;
    if reached.live.is_none() && reached.deleted.is_empty() {
        files.resolve_directory(path)?;
    }

    let live = reached.live.and_then(|live| survey.paths.get(&live.number));
    let tops: Vec<&Vec<u8>> =
        reached.deleted.iter().map(|top| &survey.finds[*top].path).chain(live).collect();
    // Files that have lost their names count as under the root.
    let is_under = |find: &&Find| {
        tops.iter().any(|top| {
            *top == b"/"
                || find
                    .path
                    .strip_prefix(&top[..])
                    .is_some_and(|rest| matches!(rest, [] | [b'/', ..]))
        })
    };

    let mut listed = Vec::new();
    for find in survey.finds.iter().filter(|find| !find.is_hidden).filter(is_under) {
        let file = survey.file_of(find);
        listed.push(DeletedFile {
            path: find.path.clone(),
            has_name: find.name.is_some(),
            number: find.number,
            kind: file.map(|file| file.inode.kind),
            size: file.map(|file| file.inode.size),
            deleted_at: file.and_then(|file| file.deleted_at),
            survival: find.survival.clone(),
        });
    }
    listed.sort_by(|one, other| {
        (&one.path, one.deleted_at, one.number).cmp(&(&other.path, other.deleted_at, other.number))
    });
    Ok(listed)
}

/// Returns the deleted file at a path, and all that can be rescued under it. The observer is warned
/// of files that are guessed, and `skip` is told why each lost file is left out.
pub fn choose_deleted<'a>(
    files: &Files,
    survey: &'a Survey,
    path: &ImagePath,
    observer: &mut dyn Observer,
    skip: fn(&mut dyn Observer, Error),
) -> Result<Vec<Chosen<'a>>> {
    let rivals = reach(files, survey, path).about(path)?.deleted;
    let mut top = choose(survey, &rivals, None, observer).about(path)?;
    if top.find.lacks_first_letter && is_called(files, top.find, path.last_name()) {
        top.name = path.last_name().to_vec();
    }

    let mut all = vec![top];
    let mut entered = FxHashSet::default();
    let mut next = 0;
    while let Some(directory) = all.get(next) {
        files.environment().cancel.check()?;
        let mut by_name: BTreeMap<Vec<u8>, Vec<usize>> = BTreeMap::new();
        // A directory may be named twice, and even from within itself.
        let is_new = entered.insert(directory.find.file);
        for &child in directory.find.children.iter().take_while(|_| is_new) {
            let Find { name: Some(name), is_hidden: false, .. } = &survey.finds[child] else {
                continue;
            };
            by_name.entry((files.fs.rules().names.key)(name).into_owned()).or_default().push(child);
        }

        for rivals in by_name.into_values() {
            // Names that lost their first letter may look alike yet belong to different files, so
            // each of them is rescued.
            let are_apart = rivals.iter().any(|rival| survey.finds[*rival].lacks_first_letter);
            for (count, rivals) in
                rivals.chunks(if are_apart { 1 } else { rivals.len() }).enumerate()
            {
                match choose(survey, rivals, Some(next), observer) {
                    Ok(mut child) => {
                        if count > 0 {
                            child.name.splice(..0, format!("{count}").bytes());
                        }
                        all.push(child);
                    }
                    Err(error) => skip(observer, error.about(&survey.finds[rivals[0]].path)),
                }
            }
        }
        next += 1;
    }
    Ok(all)
}

/// Picks the best of the deleted files that had the same path. Fails if that one is lost.
fn choose<'a>(
    survey: &'a Survey,
    rivals: &[usize],
    parent: Option<usize>,
    observer: &mut dyn Observer,
) -> Result<Chosen<'a>> {
    let find = &survey.finds[survey.best_of(rivals.iter().copied()).ok_or(Fault::NotDeleted)?];
    let path = find.path.clone();
    let file = survey.file_of(find);
    let is_directory = file.is_some_and(|file| file.inode.is_directory());

    match &find.survival {
        Survival::Lost(why) => bail!(Fault::Lost { why: why.clone() }),
        Survival::Guessed(why) if !is_directory || parent.is_none() => {
            observer.note(Notice::Guessed { path: path.clone(), why: why.clone() }.into());
        }
        _ => {}
    }
    let is_other =
        |rival: &&usize| survey.finds[**rival].file.is_some_and(|other| Some(other) != find.file);
    let others = rivals.iter().filter(is_other).count() as u64;
    if others > 0 {
        observer.note(Notice::Several { path, others }.into());
    }

    let file = file.ok_or(Fault::NotDeleted)?;
    let name =
        find.name.clone().unwrap_or_else(|| format!("inode-{}", file.inode.number).into_bytes());
    Ok(Chosen { find, file, parent, name })
}

/// Returns the finds that a path's leading `<N>` means, and how many names after it were used up (0
/// or 1). A nameless find that is listed by that number wins over those that have names.
fn by_number(survey: &Survey, path: &ImagePath) -> (Vec<usize>, usize) {
    let Some(number) = path.start else { return (Vec::new(), 0) };
    let all: Vec<usize> = (0..survey.finds.len())
        .filter(|index| survey.finds[*index].number == Some(number))
        .collect();

    let alone = format!("<{number}>").into_bytes();
    let with_count = [&alone, &b"/"[..], names(path.rest()).next().unwrap_or_default()].concat();
    for (listed_as, names_used) in [(with_count, 1), (alone, 0)] {
        let is_it = |index: &&usize| {
            survey.finds[**index].name.is_none() && survey.finds[**index].path == listed_as
        };
        if let Some(index) = all.iter().find(is_it) {
            return (vec![*index], names_used);
        }
    }
    (all, 0)
}
