//! `get --tar`: walking the sources, and making a member of an archive for each thing in them.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::build::name_of;
use super::tar::{self, ArchivePart, Kind, Member, Writer};
use crate::base::clock::Time;
use crate::base::{About, Advice, Attempt, Error, InodeNo, Result, Sink, text};
use crate::fs::salvage::salvage;
use crate::fs::{FileType, Inode, NewNode, content};
use crate::session::walk::{Event, Node, Walk};
use crate::session::{Files, Follow, ImagePath, is_spellable};

errors! {
    pub enum Fault {
        Invalid UnsafeName { inode: InodeNo } [Advice::GetByNumber(*inode)]
            => "its name is not safe on the host";
        Corrupt RepeatedName => "its directory has this name twice";
        Invalid SameMember => "another of the sources has this name in the archive";
    }
}

messages! {
    pub enum Notice {
        NotArchived { path: Vec<u8>, kind: FileType }
            => "skipped {}, a {}, which tar cannot hold", text::escape(path), kind.description();
    }
}

/// The name of the member for a directory whose contents are at the top of the archive.
const TOP: &[u8] = b"./";

/// How `get` reads the image, whatever it makes on the host.
#[derive(Clone, Copy)]
pub struct Reading {
    pub follow: Follow,
    /// Whether a damaged file is copied with gaps, in place of being left out.
    pub is_partial: bool,
}

/// Sends the sources to `sink` as an archive. What cannot go in is reported and left out.
pub fn pack(
    files: &Files,
    sources: &[ImagePath],
    reading: Reading,
    sink: &mut dyn Sink<ArchivePart>,
) -> Result<()> {
    // Look every source up first, so that a mistyped name fails before any output.
    let mut tops = Vec::new();
    for source in sources {
        tops.push(files.resolve(source, reading.follow)?);
    }

    let mut archiver = Archiver {
        files,
        reading,
        writer: Writer::new(sink),
        first_names: FxHashMap::default(),
        top_names: FxHashMap::default(),
        now: Time::from_seconds(files.environment().clock.now().seconds),
    };
    for (source, top) in sources.iter().zip(tops) {
        archiver.tree(top, source)?;
    }
    archiver.writer.finish()
}

/// A member with an inode's mode, owner and times. `now` is for a format that keeps no times.
pub fn plain_member(inode: &Inode, name: Vec<u8>, now: Time) -> Member {
    let mut member = Member::new(name, Kind::Inode(inode.kind));
    member.mode = inode.mode.or(NewNode::of(inode.kind).attributes.mode).unwrap_or_default();
    member.uid = inode.uid.unwrap_or_default();
    member.gid = inode.gid.unwrap_or_default();
    member.modified = inode.modified.unwrap_or(now);
    member.accessed = inode.accessed.unwrap_or(member.modified);
    member
}

struct Archiver<'a> {
    files: &'a Files,
    reading: Reading,
    writer: Writer<'a>,
    /// For each file with several names, the member that has its data.
    first_names: FxHashMap<InodeNo, Vec<u8>>,
    /// The names at the top of the archive, which two sources could both ask for.
    top_names: FxHashMap<Vec<u8>, InodeNo>,
    /// The time given to files whose format keeps no times.
    now: Time,
}

impl Archiver<'_> {
    fn tree(&mut self, top: Inode, source: &ImagePath) -> Result<()> {
        let mut walk = Walk::with_links(self.files, top, &source.text, self.reading.follow);
        let top_name =
            if source.means_contents() { None } else { Some(name_of(self.files, source)) };
        // The members' names for the directories that the walk is inside, each with its slash.
        let mut parents: Vec<Vec<u8>> = Vec::new();

        while let Some(event) = walk.advance()? {
            match event {
                Event::Damage(error) => self.writer.sink.problem(error),
                Event::Leave(_) => drop(parents.pop()),
                Event::Node(node) => {
                    let member = match (parents.last(), &top_name) {
                        (Some(parent), _) => self.named(&node, parent, node.name),
                        (None, Some(name)) => self.named(&node, TOP, name),
                        (None, None) => self.member(&node, TOP.to_vec()).map(Some),
                    };
                    let Some(Some(member)) = self.writer.sink.attempt(member.about(node.path))?
                    else {
                        walk.skip_children();
                        continue;
                    };

                    self.write(&member, &node)?;
                    if node.inode.is_directory() {
                        parents.push(member.name);
                    }
                }
            }
        }
        Ok(())
    }

    /// Makes the member for a node called `name` in `parent`. Returns `None` if tar cannot hold the
    /// node's type, or if the same source was named twice.
    fn named(&mut self, node: &Node, parent: &[u8], name: &[u8]) -> Result<Option<Member>> {
        let inode = node.inode;
        ensure!(is_spellable(name), Fault::UnsafeName { inode: inode.number });
        ensure!(!node.is_repeat, Fault::RepeatedName);
        if matches!(inode.kind, FileType::Socket | FileType::Unknown) {
            let notice = Notice::NotArchived { path: node.path.to_vec(), kind: inode.kind };
            self.writer.sink.note(notice.into());
            return Ok(None);
        }

        let slash: &[u8] = if inode.is_directory() { b"/" } else { b"" };
        if parent != TOP {
            return self.member(node, [parent, name, slash].concat()).map(Some);
        }
        if let Some(first) = self.top_names.get(name) {
            // Overlapping patterns may name one file twice, which is no clash.
            ensure!(*first == inode.number, Fault::SameMember);
            return Ok(None);
        }
        self.top_names.insert(name.to_vec(), inode.number);
        self.member(node, [name, slash].concat()).map(Some)
    }

    /// Builds a member from an inode. All but the file's data is read now, so that damage is found
    /// while the member can still be left out.
    fn member(&mut self, node: &Node, name: Vec<u8>) -> Result<Member> {
        let inode = node.inode;
        ensure!(!inode.encrypted, Error::Encrypted);
        let mut member = plain_member(inode, name, self.now);

        if let Some(first) = self.first_names.get(&inode.number) {
            return Ok(Member { kind: Kind::HardLink, target: first.clone(), ..member });
        }
        match inode.kind {
            FileType::File => {
                member.size = inode.size;
                member.stretches = self.stretches(node)?;
            }
            FileType::Symlink => member.target = content::read_link(&*self.files.fs, inode)?,
            _ => member.device = inode.device.unwrap_or_default(),
        }

        let extended = self.files.fs.portable_attributes(inode).about(&member.name);
        member.extended = self.writer.sink.attempt(extended)?.unwrap_or_default();
        if inode.links > Some(1) && !inode.is_directory() {
            self.first_names.insert(inode.number, member.name.clone());
        }
        Ok(member)
    }

    /// The parts of a file that are not holes. Only its block map is read, unless gaps are to be
    /// found. Those become holes.
    fn stretches(&mut self, node: &Node) -> Result<Vec<Range<u64>>> {
        let (inode, mut map) = (node.inode, Vec::new());
        if self.reading.is_partial {
            let gaps = salvage(&*self.files.fs, inode, &mut |offset, bytes| {
                tar::add_stretch(&mut map, offset..offset + bytes.len() as u64, inode.size);
                Ok(())
            })?;
            gaps.report(node.path, self.writer.sink);
            return Ok(map);
        }

        content::segments(&*self.files.fs, inode, 0..inode.size, &mut |segment| {
            if !segment.is_hole() {
                let bytes = segment.offset..segment.offset + segment.length;
                tar::add_stretch(&mut map, bytes, inode.size);
            }
            Ok(())
        })?;
        Ok(map)
    }

    /// Writes a member and its data. A header cannot be taken back, so a block that cannot be read
    /// ends the archive: otherwise other bytes would pass for the file's.
    fn write(&mut self, member: &Member, node: &Node) -> Result<()> {
        let fs = &*self.files.fs;
        self.writer.begin(member)?;

        for stretch in &member.stretches {
            content::segments(fs, node.inode, stretch.clone(), &mut |segment| {
                self.writer.write_with(segment.length, |done, space| {
                    segment.read(fs, done, space).about(node.path)
                })
            })?;
        }
        Ok(())
    }
}
