//! Expanding a path with wildcards, such as `*/*.txt`, in the image or on the host.

use std::path::{Component, MAIN_SEPARATOR, Path, PathBuf};

pub use super::pattern::{Letter, Pattern};

use super::Files;
use super::lookup::Follow;
use super::path::{ImagePath, is_spellable, join};
use super::pattern::{bytes_of, has_wildcards};
use crate::base::{
    About, Advice, Cancel, Environment, Error, Host, InodeNo, Result, host_path, text,
};
use crate::fs::directory::{self, Child, Listing};

/// A link to its own directory makes `*/*/*…` grow without end, so matches are counted.
const MOST_MATCHES: usize = 2_000_000;
/// A longer word is text, whatever it has in it.
const LONGEST_PATTERN: usize = 64 * 1024;

errors! {
    enum Fault {
        Limit TooManyMatches => "a pattern may match at most {MOST_MATCHES} names";
        Corrupt Unspellable { name: Box<[u8]>, inode: InodeNo } [Advice::ReachByNumber(*inode)]
            => "no path can spell {}", text::quoted(name);
    }
}

impl Files {
    /// The paths in the image that `letters`, the text of `path`, match.
    pub fn glob(&self, path: &ImagePath, letters: &[Letter]) -> Result<Vec<ImagePath>> {
        let tree = ImageTree { files: self, start: path.start };
        let found = expand(&tree, letters, &self.environment().cancel)?;
        Ok(found.iter().map(|text| tree.path(text)).collect())
    }
}

/// The paths on the host that `letters` match. A relative one starts at `directory`.
pub fn host(
    directory: &Path,
    letters: &[Letter],
    environment: &Environment,
) -> Result<Vec<PathBuf>> {
    // A drive, or the `\\?\` of a long path, is no pattern.
    let typed = host_path::path_from_bytes(&bytes_of(letters));
    let drive_length = match typed.components().next() {
        Some(Component::Prefix(drive)) => drive.as_os_str().len().min(letters.len()),
        _ => 0,
    };
    let (drive, rest) = letters.split_at(drive_length);
    let start = directory.join(host_path::path_from_bytes(&bytes_of(drive)));

    let with_slash = |&(byte, quoted): &Letter| {
        (if host_path::is_separator(byte) { b'/' } else { byte }, quoted)
    };
    let rest: Vec<Letter> = rest.iter().map(with_slash).collect();
    let tree = HostTree { host: &*environment.host, start };
    Ok(expand(&tree, &rest, &environment.cancel)?.iter().map(|path| tree.path(path)).collect())
}

/// While a path is being built, the empty one stands for the current directory.
fn or_dot(path: &[u8]) -> &[u8] {
    if path.is_empty() { b"." } else { path }
}

/// Expands a path one part at a time, keeping all the paths that match so far.
fn expand(tree: &dyn Tree, letters: &[Letter], cancel: &Cancel) -> Result<Vec<Vec<u8>>> {
    if letters.len() > LONGEST_PATTERN {
        return Ok(Vec::new());
    }
    let is_absolute = matches!(letters.first(), Some((b'/', _)));
    let mut paths = vec![if is_absolute { b"/".to_vec() } else { Vec::new() }];
    let mut are_known_to_exist = false;

    for part in letters.split(|(byte, _)| *byte == b'/') {
        if has_wildcards(part) {
            paths = matches_in(tree, &paths, &Wildcard::new(part, tree.ignores_case()), cancel)?;
            are_known_to_exist = true;
        } else {
            let name = bytes_of(part);
            for path in &mut paths {
                *path = join(path, &name);
            }
            are_known_to_exist = false;
        }
    }

    if !are_known_to_exist {
        paths.retain(|path| tree.exists(path));
    }
    Ok(paths)
}

/// The paths of all that `wildcard` matches in any of the directories.
fn matches_in(
    tree: &dyn Tree,
    directories: &[Vec<u8>],
    wildcard: &Wildcard,
    cancel: &Cancel,
) -> Result<Vec<Vec<u8>>> {
    let mut paths = Vec::new();
    for directory in directories {
        cancel.check()?;
        for name in tree.matching_names(directory, wildcard)? {
            paths.push(join(directory, &name));
        }
        ensure!(paths.len() <= MOST_MATCHES, Fault::TooManyMatches);
    }
    Ok(paths)
}

/// One part of a path that has wildcards in it.
struct Wildcard {
    pattern: Pattern,
    /// A name that starts with a dot is matched only by a pattern that does.
    shows_hidden: bool,
}

impl Wildcard {
    fn new(part: &[Letter], ignores_case: bool) -> Wildcard {
        let shows_hidden = matches!(part.first(), Some((b'.', _)));
        Wildcard { pattern: Pattern::new(part, ignores_case), shows_hidden }
    }

    fn matches(&self, name: &[u8]) -> bool {
        (self.shows_hidden || !name.starts_with(b".")) && self.pattern.matches(name)
    }
}

/// The directories that a pattern is expanded in.
trait Tree {
    /// The names in a directory that match, sorted. There are none if it is no directory.
    fn matching_names(&self, directory: &[u8], wildcard: &Wildcard) -> Result<Vec<Vec<u8>>>;

    fn exists(&self, path: &[u8]) -> bool;

    /// Whether `a` and `A` are one name there.
    fn ignores_case(&self) -> bool;
}

struct HostTree<'a> {
    host: &'a dyn Host,
    start: PathBuf,
}

impl HostTree<'_> {
    fn path(&self, text: &[u8]) -> PathBuf {
        let native = |byte: &u8| if *byte == b'/' { MAIN_SEPARATOR as u8 } else { *byte };
        self.start.join(host_path::path_from_bytes(&text.iter().map(native).collect::<Vec<_>>()))
    }
}

impl Tree for HostTree<'_> {
    fn matching_names(&self, directory: &[u8], wildcard: &Wildcard) -> Result<Vec<Vec<u8>>> {
        let names = self.host.names_in(&self.path(directory));
        let mut names: Vec<_> = names.into_iter().map(|name| name.into_encoded_bytes()).collect();
        names.retain(|name| wildcard.matches(name));
        Ok(names)
    }

    fn exists(&self, path: &[u8]) -> bool {
        self.host.has_name(&self.path(path))
    }

    fn ignores_case(&self) -> bool {
        cfg!(windows)
    }
}

struct ImageTree<'a> {
    files: &'a Files,
    /// The `<N>` that the pattern begins with.
    start: Option<InodeNo>,
}

impl ImageTree<'_> {
    fn path(&self, text: &[u8]) -> ImagePath {
        ImagePath { start: self.start, text: or_dot(text).to_vec() }
    }

    fn list(&self, path: &ImagePath) -> Result<Listing> {
        let directory = self.files.resolve_directory(path)?;
        directory::list(&*self.files.fs, &directory).about(path)
    }

    /// Keeps damage that could hide a match, for the command to report.
    fn pass_over(&self, damage: Error) {
        self.files.passed_over.borrow_mut().push(damage);
    }
}

impl Tree for ImageTree<'_> {
    fn matching_names(&self, directory: &[u8], wildcard: &Wildcard) -> Result<Vec<Vec<u8>>> {
        let path = self.path(directory);
        let listing = match self.list(&path) {
            Ok(listing) => listing,
            Err(error) if error.stops_command() => return Err(error),
            Err(error) => {
                if matches!(error.cause(), Error::Corrupt(_) | Error::Truncated(_) | Error::Io(_)) {
                    self.pass_over(error);
                }
                return Ok(Vec::new());
            }
        };
        for damage in listing.damage {
            self.pass_over(damage.about(&path));
        }

        let mut names = Vec::new();
        for Child { name, inode } in listing.children {
            if !wildcard.matches(&name) {
                continue;
            }
            if is_spellable(&name) {
                names.push(name.into_vec());
            } else {
                let name = name.into_boxed_slice();
                self.pass_over(Error::from(Fault::Unspellable { name, inode }).about(&path));
            }
        }
        Ok(names)
    }

    fn exists(&self, path: &[u8]) -> bool {
        self.files.resolve(&self.path(path), Follow::No).is_ok()
    }

    fn ignores_case(&self) -> bool {
        self.files.fs.rules().names.ignores_case()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::Ordering;

    use super::*;
    use crate::session::testing::{DOCS, path, path_from, sample};

    fn unquoted(text: &[u8]) -> Vec<Letter> {
        text.iter().map(|byte| (*byte, false)).collect()
    }

    fn expanded(files: &Files, pattern: &ImagePath) -> String {
        let found = files.glob(pattern, &unquoted(&pattern.text)).unwrap();
        found.iter().map(ImagePath::to_string).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn a_path_is_expanded_part_by_part() {
        let files = sample();
        for (pattern, expected) in [
            ("*.txt", "hello.txt readme.txt"),
            ("/d*/n*", "/dev/null /docs/notes"),
            ("*/notes/deep.txt", "docs/notes/deep.txt"),
            ("docs/*/", "docs/notes/"),
            ("hello.txt/*", ""),
        ] {
            assert_eq!(expanded(&files, &path(pattern)), expected, "{pattern}");
        }
        assert_eq!(expanded(&files, &path_from(DOCS, "/*.txt")), "<15>/inodes.txt");
    }

    #[test]
    fn only_a_dot_matches_a_hidden_name() {
        let files = sample();
        files.find_or_create(&path("docs/.hidden")).unwrap();
        assert_eq!(expanded(&files, &path("docs/*")), "docs/inodes.txt docs/notes");
        assert_eq!(expanded(&files, &path("docs/.*")), "docs/.hidden");
    }

    #[test]
    fn expanding_on_the_host_can_be_cancelled() {
        let environment = Environment::for_tests();
        environment.cancel.flag.store(true, Ordering::Relaxed);
        assert!(matches!(
            host(Path::new(""), &unquoted(b"*"), &environment),
            Err(Error::Interrupted)
        ));
    }
}
