//! Which file each name that a file uses is defined in.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use super::source::{Source, is_inside};

/// How many re-exports are followed. Globs can lead round in a ring.
const DEEPEST: usize = 8;

/// What a path leads to.
enum Target {
    Module(String),
    /// An item that is defined in this module.
    Item(String),
}

/// One name that a `use` brings in. A glob's name is `*`.
struct Import {
    name: String,
    path: Vec<String>,
    is_reexport: bool,
}

/// The names in one file.
#[derive(Default)]
struct Names {
    imports: Vec<Import>,
    defined: BTreeSet<String>,
    /// The paths in its code, and the lone names that may be types or constants.
    paths: BTreeSet<Vec<String>>,
}

/// Every file of the library, by module.
pub struct Crate {
    modules: BTreeMap<String, (Source, Names)>,
}

impl Crate {
    /// Reads `src`, less the files that are only for tests.
    pub fn read() -> Crate {
        let mut sources = Vec::new();
        read_folder("src", &mut sources);

        let for_tests: Vec<String> =
            sources.iter().flat_map(|source| source.test_modules.clone()).collect();
        sources.retain(|Source { file, module, .. }| {
            let is_test = for_tests.iter().any(|test| test == module || is_inside(module, test));
            !is_test && file != "src/main.rs"
        });
        Crate::of(sources)
    }

    pub fn of(sources: Vec<Source>) -> Crate {
        let mut modules = BTreeMap::new();
        for source in sources {
            let names = Names::of(&source.words);
            modules.insert(source.module.clone(), (source, names));
        }
        Crate { modules }
    }

    pub fn sources(&self) -> impl Iterator<Item = &Source> {
        self.modules.values().map(|(source, _)| source)
    }

    pub fn file_of(&self, module: &str) -> &str {
        &self.modules[module].0.file
    }

    /// The modules that define the items that a file uses. To re-export an item is not to use it.
    pub fn imported_by(&self, source: &Source) -> BTreeSet<String> {
        let names = &self.modules[&source.module].1;
        let imports = names.imports.iter().filter(|import| !import.is_reexport);

        let mut found = BTreeSet::new();
        for path in imports.map(|import| &import.path).chain(&names.paths) {
            if let Some(Target::Item(module)) = self.resolve(&source.module, path, DEEPEST) {
                found.insert(module);
            }
        }
        found.remove(&source.module);
        found
    }

    /// The same, with whatever else its `use` lines name.
    pub fn mentioned_by(&self, source: &Source) -> BTreeSet<String> {
        let mut found = self.imported_by(source);
        for import in &self.modules[&source.module].1.imports {
            if let Some(Target::Item(module) | Target::Module(module)) =
                self.resolve(&source.module, &import.path, DEEPEST)
            {
                found.insert(module);
            }
        }
        found
    }

    /// Follows a path that is written in `module`. `None` if it leads out of this crate.
    fn resolve(&self, module: &str, path: &[String], depth: usize) -> Option<Target> {
        let depth = depth.checked_sub(1)?;
        let mut here = module.to_owned();
        for (index, name) in path.iter().enumerate() {
            here = match name.as_str() {
                "crate" => name.clone(),
                "self" => here,
                "super" => here.rsplit_once("::")?.0.to_owned(),
                _ => match self.look_up(&here, name, index + 1 == path.len(), depth) {
                    Some(Target::Module(inner)) => inner,
                    // What a macro defines cannot be seen, but a path into a module ends there.
                    None if index > 0 => return Some(Target::Item(here)),
                    other => return other,
                },
            };
        }
        Some(Target::Module(here))
    }

    /// What `name` means in `module`. A function may share its name with a module, and is what the
    /// last name of a path means.
    fn look_up(&self, module: &str, name: &str, is_last: bool, depth: usize) -> Option<Target> {
        let names = &self.modules.get(module)?.1;
        let import = names.imports.iter().find(|import| import.name == name);
        let child = format!("{module}::{name}");
        if self.modules.contains_key(&child) && !(is_last && import.is_some()) {
            return Some(Target::Module(child));
        }
        if let Some(import) = import {
            return self.resolve(module, &import.path, depth);
        }
        if names.defined.contains(name) {
            return Some(Target::Item(module.to_owned()));
        }

        let depth = depth.checked_sub(1)?;
        for glob in names.imports.iter().filter(|import| import.name == "*") {
            if let Some(Target::Module(other)) = self.resolve(module, &glob.path, depth.min(2))
                && let Some(target) = self.look_up(&other, name, is_last, depth)
            {
                return Some(target);
            }
        }
        None
    }
}

fn read_folder(folder: &str, sources: &mut Vec<Source>) {
    for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).unwrap() {
        let entry = entry.unwrap();
        let name = format!("{folder}/{}", entry.file_name().display());
        if entry.path().is_dir() {
            read_folder(&name, sources);
        } else if name.ends_with(".rs") {
            sources.push(Source::parse(&name, &fs::read_to_string(entry.path()).unwrap()));
        }
    }
}

impl Names {
    fn of(words: &[String]) -> Names {
        let mut names = Names::default();
        let mut index = 0;
        while let Some(word) = words.get(index) {
            let before = &words[..index];
            let mut rest = &words[index + 1..];

            if word == "use" && rest.first().is_some_and(|next| next != "<") {
                let is_reexport = is_public(before);
                names.add_use_tree(&mut rest, Vec::new(), is_reexport);
            } else if before.last().is_some_and(|last| is_defining(last)) && is_name(word) {
                names.defined.insert(word.clone());
            } else if is_name(word) && before.last().is_none_or(|last| last != "::") {
                names.add_path(word, &mut rest);
            }
            index = words.len() - rest.len();
        }
        names
    }

    /// Takes the rest of a path in code that starts with `first`.
    fn add_path(&mut self, first: &str, rest: &mut &[String]) {
        let mut path = vec![first.to_owned()];
        while let [separator, name, after @ ..] = rest
            && separator == "::"
            && is_name(name)
        {
            path.push(name.clone());
            *rest = after;
        }
        if path.len() > 1 || first.starts_with(char::is_uppercase) {
            self.paths.insert(path);
        }
    }

    /// Takes one tree of a `use`, such as `a::{self, b as c, d::*}`, that follows `path`.
    fn add_use_tree(&mut self, rest: &mut &[String], mut path: Vec<String>, is_reexport: bool) {
        let mut name = None;
        while let Some(word) = rest.first().filter(|word| !matches!(&word[..], "," | "}" | ";")) {
            *rest = &rest[1..];
            match word.as_str() {
                "::" => {}
                "{" => {
                    // Each tree in braces ends at a comma or at the closing brace.
                    loop {
                        self.add_use_tree(rest, path.clone(), is_reexport);
                        if rest.split_off_first().is_none_or(|ending| ending != ",") {
                            return;
                        }
                    }
                }
                "as" => name = rest.split_off_first().cloned(),
                "*" => name = Some(word.clone()),
                "self" if !path.is_empty() => name = path.last().cloned(),
                _ => {
                    path.push(word.clone());
                    name = Some(word.clone());
                }
            }
        }
        if let Some(name) = name {
            self.imports.push(Import { name, path, is_reexport });
        }
    }
}

fn is_name(word: &str) -> bool {
    word.starts_with(|c: char| c.is_alphabetic() || c == '_')
}

/// Whether the name after this word is being defined.
fn is_defining(word: &str) -> bool {
    ["fn", "struct", "enum", "trait", "type", "const", "static"].contains(&word)
}

/// Whether these words end in `pub`, `pub(super)` or the like.
fn is_public(before: &[String]) -> bool {
    match before {
        [.., public, _, _, closing] if closing == ")" => public == "pub",
        [.., last] => last == "pub",
        [] => false,
    }
}
