//! Where the panel goes: after a command, and from a link.

use crate::base::{BlockNo, InodeNo};
use crate::commands::{Operand, Progress, Word};
use crate::session::ImagePath;
use crate::tools::browse::{Action, Browser, Place};

/// The way to what a command was about. Finding a block's owner is slow unless the disk `is_small`.
pub fn subject_of(words: &[Word], is_small: bool) -> Option<Action> {
    let mut progress = Progress::default();
    let (mut path, mut number) = (None, None);
    for word in words {
        let is_operand = !word.starts_unquoted(b'-');
        match progress.next() {
            Operand::Path | Operand::Directory if is_operand => path = Some(word),
            Operand::Other if is_operand => number = number.or(word.number().ok()),
            _ => {}
        }
        progress.advance(word);
    }

    let inode = path.and_then(|word| word.number().ok()).map(InodeNo);
    Some(match (progress.command()?.name, inode) {
        ("block" | "owner" | "btest", _) if is_small => {
            Action::Visit(Place::Block(BlockNo(number?)))
        }
        ("inode" | "iset", Some(inode)) => Action::Visit(Place::Inode(inode)),
        ("super", _) => Action::Superblock,
        ("parts", _) => Action::Visit(Place::Partitions),
        ("container", _) => Action::Visit(Place::Container),
        ("changes", _) => Action::Visit(Place::Changes),
        _ => Action::GoToPath(path?.as_path()),
    })
}

/// The selected file, and the place that the user has gone on to from it.
pub fn places_of(browser: &Browser) -> Vec<String> {
    let selected = browser.tree.selected();
    let path = browser.tree.path().and_then(|path| String::from_utf8(path).ok());
    let is_at_path = path.is_some() && selected.link.place == browser.page.place;

    let place = match browser.page.place {
        Place::Inode(number) => format!("inode:{number}"),
        Place::Block(block) => format!("block:{block}"),
        Place::Layout(_) => "structures".into(),
        Place::Partitions => "partitions".into(),
        Place::Container => "container".into(),
        Place::Findings => "check".into(),
        Place::Changes => "changes".into(),
    };
    path.into_iter().chain((!is_at_path).then_some(place)).collect()
}

/// The way to one of those.
pub fn way_to(place: &str) -> Option<Action> {
    Some(Action::Visit(match place.split_once(':').unwrap_or((place, "")) {
        _ if place.starts_with('/') => {
            return Some(Action::GoToPath(ImagePath::plain(place.as_bytes())));
        }
        ("inode", number) => Place::Inode(InodeNo(number.parse().ok()?)),
        ("block", number) => Place::Block(BlockNo(number.parse().ok()?)),
        ("structures", _) => Place::Layout(None),
        ("partitions", _) => Place::Partitions,
        ("container", _) => Place::Container,
        ("check", _) => Place::Findings,
        ("changes", _) => Place::Changes,
        _ => return None,
    }))
}
