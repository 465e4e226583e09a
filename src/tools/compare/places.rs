//! `diff --all`: pairing the partitions and logical volumes of two disks, by number and by name.

use std::rc::Rc;

use super::{Node, Tops};
use crate::base::{ByteOffset, Cancel, MIB, Result, host_path};
use crate::disk::Device;
use crate::fs::FileSystem;
use crate::session::image::{Image, Place, Site};

pub enum Pair {
    /// Both have a file system.
    Trees(Box<Tops>),
    /// It can be compared only as a whole. `None` if it is the same.
    Whole(Option<WholeChange>),
}

#[derive(Clone, Copy)]
pub enum WholeChange {
    Added,
    Removed,
    /// From this byte on.
    Changed(u64),
}

/// Each place of either disk, those of the `new` one first.
pub fn pair_places(new: &Image, old: &Image) -> Vec<(Site, Result<Pair>)> {
    let (ours, theirs) = (new.places(), old.places());
    let mut pairs = Vec::new();
    for place in &ours {
        let pair = match theirs.iter().find(|other| other.site() == place.site()) {
            Some(other) => pair((new, *place), (old, *other)),
            None => Ok(Pair::Whole(Some(WholeChange::Added))),
        };
        pairs.push((place.site(), pair));
    }

    for gone in theirs.iter().filter(|other| ours.iter().all(|it| it.site() != other.site())) {
        pairs.push((gone.site(), Ok(Pair::Whole(Some(WholeChange::Removed)))));
    }
    pairs
}

fn pair((new, ours): (&Image, Place), (old, theirs): (&Image, Place)) -> Result<Pair> {
    let (Some(new_fs), Some(old_fs)) = (new.open_at(ours)?, old.open_at(theirs)?) else {
        let first = first_difference(&new.bytes_of(ours)?, &old.bytes_of(theirs)?, new.cancel())?;
        return Ok(Pair::Whole(first.map(WholeChange::Changed)));
    };

    let root = |fs: &Rc<dyn FileSystem>, label: Vec<u8>| -> Result<Option<Node>> {
        Ok(Some(Node::in_image(fs, fs.fetch_inode(fs.root())?, label)))
    };
    let label = [&host_path::with_slashes(old.named_path())[..], b":/"].concat();
    let (old, new) = (root(&old_fs, label)?, root(&new_fs, b"/".to_vec())?);
    Ok(Pair::Trees(Box::new(Tops { path: b"/".to_vec(), old, new })))
}

fn first_difference(one: &dyn Device, other: &dyn Device, cancel: &Cancel) -> Result<Option<u64>> {
    let (shared, mut at) = (one.size().min(other.size()), 0);
    while at < shared {
        cancel.check()?;
        at += other.known_zeros(ByteOffset(at), one.known_zeros(ByteOffset(at), shared - at));

        let length = MIB.min(shared - at);
        let (ours, theirs) =
            (one.read_up_to(ByteOffset(at), length)?, other.read_up_to(ByteOffset(at), length)?);
        if ours != theirs {
            return Ok(Some(
                at + ours.iter().zip(&theirs).take_while(|(a, b)| a == b).count() as u64,
            ));
        }
        at += length;
    }
    Ok((one.size() != other.size()).then_some(shared))
}
