//! What the browser looks at.

use super::changed::Changed;
use crate::analysis::{allocation, ownership};
use crate::base::record::{Record, Title};
use crate::base::{BlockNo, Error, InodeNo, Result, Role, Run, Words};
use crate::fs::{Fact, Inspect, Value, holdings};
use crate::session::image::Image;
use crate::session::{Files, Session};

/// The open image, from its container down to its files. Any part may be unreadable.
pub struct Source {
    /// The image's name, escaped so that it is safe to print.
    pub name: String,
    files: Result<Files>,
    /// The file system's own structures, in the order of the disk.
    pub(super) layout: Result<Vec<(Run, Role)>>,
    pub(super) container_facts: Vec<(&'static str, Value)>,
    pub(super) container: Result<Vec<Record>>,
    /// The records of the partition table and of LVM.
    pub(super) partitions: Vec<Record>,
    /// The title of the record in `partitions` that describes the open file system.
    pub(super) open_partition: Option<Title>,
    pub changed: Changed,
}

impl Source {
    /// Describes the session's image. Only headers are read, so a large disk opens quickly.
    pub fn of(session: &mut Session) -> Result<Source> {
        let files = session.files();
        let image = session.image()?;
        let fs = files.as_ref().map_err(Error::clone).and_then(|files| files.fs.as_inspect());

        let mut layout = fs.clone().and_then(|fs| fs.layout());
        if let Ok(runs) = &mut layout {
            runs.retain(|(run, _)| run.count > 0);
            runs.sort_by_key(|(run, _)| run.start);
        }

        Ok(Source {
            name: image.name.clone(),
            layout,
            container_facts: container_facts(image),
            container: image.container_headers(),
            partitions: image.partition_records().unwrap_or_default(),
            open_partition: image.partition.as_ref().map(|open| open.entry.title.clone()),
            changed: fs.map(Changed::of).unwrap_or_default(),
            files,
        })
    }

    /// The files, or why the disk has none.
    pub fn files(&self) -> Result<&Files> {
        self.files.as_ref().map_err(Error::clone)
    }

    pub fn fs(&self) -> Result<&dyn Inspect> {
        self.files()?.fs.as_inspect()
    }

    pub fn words(&self) -> Words {
        self.fs().map_or(Words::UNIX, |fs| fs.words())
    }

    /// The structures that can be read.
    pub(super) fn structures(&self) -> &[(Run, Role)] {
        self.layout.as_deref().unwrap_or_default()
    }

    /// The block with the superblock, or on FAT the boot sector, which does that job.
    pub fn superblock(&self) -> Option<BlockNo> {
        let first = |wanted| self.structures().iter().find(|(_, role)| *role == wanted);
        first(Role::Superblock).or(first(Role::Boot)).map(|(run, _)| run.start)
    }

    /// What a block is for. Asking its likely owner first saves walking every file's block map.
    pub(super) fn role_of(&self, block: BlockNo, likely: Option<InodeNo>) -> Result<Role> {
        let fs = self.fs()?;
        allocation::check_block(fs, block)?;
        if let Some((_, role)) = self.structures().iter().find(|(run, _)| run.contains(block)) {
            return Ok(*role);
        }

        let mut found = None;
        if let Some(inode) = likely.and_then(|number| fs.fetch_inode(number).ok())
            && inode.in_use
        {
            holdings::file_blocks(fs, &inode, &mut |run, role| {
                if run.contains(block) {
                    found.get_or_insert(role);
                }
            })?;
        }
        found.map_or_else(|| ownership::role_of(fs, block), Ok)
    }

    pub(super) fn facts_of_container(&self) -> impl Iterator<Item = Fact> {
        self.container_facts.iter().map(|(label, value)| Fact::new(*label, value.clone()))
    }
}

fn container_facts(image: &Image) -> Vec<(&'static str, Value)> {
    let summary = image.container();
    let mut facts = vec![("kind", summary.kind.description().into())];
    facts.extend(summary.compression.map(|name| ("compression", name.into())));
    facts.push(("disk size", Value::Size(summary.disk_size)));
    facts.push(("file size", Value::Size(summary.file_size)));
    facts
}
