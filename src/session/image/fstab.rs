//! Noticing a write beneath a mount point. When the image's own system runs, its `/etc/fstab` puts
//! another partition there, which hides what was written.

use rustc_hash::FxHashSet;

use super::{Image, Place, Selector, Site};
use crate::base::{InodeNo, KIB, Message, Result, Role, text};
use crate::fs::{FileType, Inode, content};
use crate::session::walk::{Event, Walk};
use crate::session::{Files, Follow, ImagePath};

const LONGEST_FSTAB: u64 = 64 * KIB;
/// A mount point is nearly always empty. Past so many files in one, the rest are not watched.
const MOST_FILES: usize = 100_000;

/// The folders of `/dev/disk`, and the tag that each stands for.
const LINKS: [(&str, &str); 4] = [
    ("/dev/disk/by-label/", "LABEL="),
    ("/dev/disk/by-uuid/", "UUID="),
    ("/dev/disk/by-partlabel/", "PARTLABEL="),
    ("/dev/disk/by-partuuid/", "PARTUUID="),
];

messages! {
    enum Notice {
        Hidden { path: Vec<u8>, site: Site, selector: String }
            => "/etc/fstab mounts {site}on {}, which will hide this change; `mount -p {selector}` \
                opens that", text::escape(path);
    }
}

/// The mount points, as of one text of the fstab.
#[derive(Default)]
pub(super) struct Covered {
    fstab: Vec<u8>,
    points: Vec<MountPoint>,
}

struct MountPoint {
    path: Vec<u8>,
    site: Site,
    /// Its own inode and those of all that is beneath it, once it has been seen to exist.
    inodes: Option<(InodeNo, FxHashSet<InodeNo>)>,
}

impl Image {
    /// A notice for each mount point beneath which the running command is the first to write.
    pub(in crate::session) fn covered_writes(&self) -> Vec<Message> {
        let is_divided = self.partition.is_some() || self.logical_volume.is_some();
        let Some(mounted) = self.mounted.as_ref().ok().filter(|_| is_divided) else {
            return Vec::new();
        };
        let (files, volume) = (Files::at_root(mounted.fs.clone()), &mounted.volume);

        // An fstab that cannot be read is no reason to refuse the change.
        let found = volume.untraced(|| volume.without_notices(|| self.find_covered_writes(&files)));
        found.unwrap_or_default()
    }

    fn find_covered_writes(&self, files: &Files) -> Result<Vec<Message>> {
        let file = files.resolve(&ImagePath::plain(b"/etc/fstab"), Follow::Yes)?;
        let length = if file.kind == FileType::File { file.size.min(LONGEST_FSTAB) } else { 0 };
        let fstab = content::read(&*files.fs, &file, 0..length)?;

        let mut covered = self.covered.borrow_mut();
        if covered.fstab != fstab {
            let lines = fstab.split(|byte| *byte == b'\n');
            let points = lines.filter_map(|line| self.mount_point(line)).collect();
            *covered = Covered { fstab, points };
        }

        let written = files.fs.volume().roles_to_read_back();
        let mut notices = Vec::new();
        covered.points.retain_mut(|point| {
            let is_written = point.is_written(files, &written).unwrap_or(false);
            if is_written {
                let MountPoint { path, site, .. } = point;
                let selector =
                    site.to_string().split_whitespace().last().unwrap_or_default().to_owned();
                notices.push(
                    Notice::Hidden { path: path.clone(), site: site.clone(), selector }.into(),
                );
            }
            !is_written
        });
        Ok(notices)
    }

    /// What a line mounts, if that is another part of this disk.
    fn mount_point(&self, line: &[u8]) -> Option<MountPoint> {
        let line = String::from_utf8_lossy(line);
        let mut fields = line.split_ascii_whitespace().map(|field| field.replace("\\040", " "));
        let (device, path) = (fields.next()?.replace('"', ""), fields.next()?);
        let is_wanted = path.starts_with('/') && path.len() > 1 && !device.starts_with('#');

        let place: Place = self.place_called(&selector_for(&device).filter(|_| is_wanted)?).ok()?;
        (!self.is_open_at(place)).then(|| MountPoint {
            path: path.into(),
            site: place.site(),
            inodes: None,
        })
    }
}

/// How `-p` would name a device. Which disk `/dev/sda2` is on cannot be known, so it is taken to
/// be this one.
fn selector_for(device: &str) -> Option<Selector> {
    let named = |name: String| Some(Selector::Name(name.into_bytes()));
    if let Some((folder, tag)) = LINKS.iter().find(|(folder, _)| device.starts_with(folder)) {
        return named(device.replacen(folder, tag, 1));
    }
    let Some(name) = device.strip_prefix("/dev/") else {
        return named(device.to_owned()).filter(|_| device.contains('='));
    };

    // The mapper joins a group and a volume with a dash, and doubles the dashes in their names.
    if let Some(joined) = name.strip_prefix("mapper/") {
        let parts: Vec<String> = joined.split("--").map(|part| part.replace('-', "/")).collect();
        return named(parts.join("-"));
    }
    if name.contains('/') {
        return named(name.to_owned());
    }
    let disk = name.trim_end_matches(|letter: char| letter.is_ascii_digit());
    let is_first_disk = matches!(disk, "sda" | "vda" | "xvda" | "hda" | "mmcblk0p" | "nvme0n1p");
    name[disk.len()..].parse().ok().filter(|_| is_first_disk).map(Selector::Number)
}

impl MountPoint {
    fn is_written(&mut self, files: &Files, written: &[Role]) -> Result<bool> {
        let top = files.resolve_directory(&ImagePath::plain(&self.path))?;
        let is_new = self.inodes.as_ref().is_none_or(|(known, _)| *known != top.number);
        if is_new {
            self.inodes = Some((top.number, inodes_beneath(files, &top)?));
        }
        let Some((top, beneath)) = &self.inodes else { return Ok(false) };

        // Making the mount point itself writes its first block, and is as it should be.
        let is_just_made = is_new && beneath.is_empty();
        Ok(written.iter().any(|role| match role {
            Role::Directory(inode) if inode == top => !is_just_made,
            Role::InodeTable(Some(inode)) => beneath.contains(inode),
            other => other.owner().is_some_and(|inode| beneath.contains(&inode)),
        }))
    }
}

fn inodes_beneath(files: &Files, top: &Inode) -> Result<FxHashSet<InodeNo>> {
    let mut inodes = FxHashSet::default();
    let mut walk = Walk::new(&*files.fs, top.clone(), b"");
    while let Some(event) = walk.advance()?.filter(|_| inodes.len() < MOST_FILES) {
        if let Event::Node(node) = event {
            inodes.extend(Some(node.inode.number).filter(|_| node.depth > 0));
        }
    }
    Ok(inodes)
}
