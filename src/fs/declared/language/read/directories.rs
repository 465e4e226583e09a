//! Reading `[entry]`, `[directory]` and `[root]`.

use super::super::expression::{Names, Variable};
use super::super::fields::Member;
use super::super::layout::*;
use super::super::source::{FILE_KEYS, Item, Section};
use super::{Reader, assignments, expression, needed_place, number, text_field};
use crate::base::Result;
use crate::fs::FileType;

const DOTS: [(&str, StoredDots); 4] = [
    ("none", StoredDots::None),
    ("both", StoredDots::Both),
    ("dot", StoredDots::Dot),
    ("ignored", StoredDots::Ignored),
];

impl Reader<'_> {
    /// `of_file` are the fields of the record that describes a file.
    pub(super) fn directories(
        self,
        home: &Home,
        file: &FileRecord,
        of_file: &[Member],
        map: &Map,
    ) -> Result<Option<Directories>> {
        let Some(entry) = self.top.section("entry")? else {
            self.top.forbid(
                "directory root",
                "without an [entry] there are no directories; add one, or leave this out",
            )?;
            let can_tell = file.in_use.is_some()
                || file.signature.is_some()
                || self.top.get("inode_bitmap").is_some();
            ensure!(can_tell && matches!(home, Home::Table(_)), self.top.lacks("an [entry] section; or else inodes in a table, with `in_use` or an [inode_bitmap]"));
            return Ok(None);
        };

        let is_file = matches!(home, Home::Entries);
        let (members, row, inode) = if is_file {
            entry.forbid(
                "inode",
                "there is no [inode] section for this to lead to; add one, or leave this out",
            )?;
            entry.forbid("in_use", "for an entry, give the opposite test as `unused`")?;
            entry.forbid(
                "links",
                "an entry that describes its file is its only name; leave this out",
            )?;
            (of_file.to_vec(), file.row.clone(), None)
        } else {
            entry.forbid(FILE_KEYS, "this describes a file, so it belongs in [inode]")?;
            let (members, bytes) = self.members(entry)?;
            let row = self.row(entry, Names { own: &members, ..self.names }, bytes, &[])?;
            let inode = entry
                .need("inode", "the field with the inode's number, such as inode = \"inum\"")?;
            let inode = number(inode, &members)?;
            (members, row, Some(inode))
        };

        let own = Names { own: &members, ..self.names };
        let name = entry.need("name", "the field with the name, such as name = \"name\"")?;
        let mut directories = Directories {
            name: text_field(name, &members)?,
            name_length: entry.read("name_length", |item| number(item, &members))?,
            inode,
            unused: expression(entry, "unused", own)?,
            end: expression(entry, "end", own)?,
            new: if is_file { Vec::new() } else { assignments(entry, "new", own)? },
            root: self.root(is_file, map)?,
            is_nested: row.has_kind(FileType::Directory) || file.row.has_kind(FileType::Directory),
            row,
            dots: StoredDots::None,
            has_dots_in_root: true,
            length: None,
            size: None,
            growth: Growth::ByEntry,
            compacts: false,
            links: None,
        };
        if let Some(section) = self.top.section("directory")? {
            self.directory(section, of_file, &mut directories)?;
        }

        // With no way to mark a slot, the only way to remove an entry is to close the gap.
        if directories.unused.is_none() && directories.end.is_none() {
            let can_shrink = matches!(directories.growth, Growth::ByEntry)
                && matches!(directories.root, Root::Inode(_))
                && directories.inode.is_some()
                && (directories.length.is_some() || !matches!(map.kind, MapKind::Chain));
            ensure!(
                can_shrink,
                entry.lacks("the test for a slot with no file, such as unused = \"name[0] == 0\"")
            );
        }
        if directories.unused.is_none() {
            ensure!(
                !is_file,
                entry.lacks("the test for a slot with no file, such as unused = \"name[0] == 0\"")
            );
            directories.compacts = true;
        }
        Ok(Some(directories))
    }

    /// Fills in what `[directory]` says.
    fn directory(self, section: Section, of_file: &[Member], all: &mut Directories) -> Result<()> {
        if !all.is_nested && section.flag("nested", false)? {
            section.forbid("nested", "nothing tells a subdirectory from a file; add a test such as directory = \"type == 2\" to [inode] or [entry]")?;
        }
        all.is_nested = section.flag("nested", all.is_nested)?;

        all.dots = section.choice("dots", &DOTS)?;
        all.has_dots_in_root = section.flag("dots_in_root", true)?;
        let names_the_root =
            matches!(all.dots, StoredDots::Both | StoredDots::Dot) && all.inode.is_some();
        if names_the_root && !matches!(all.root, Root::Inode(_)) {
            section.forbid(
                "dots",
                "the root has no inode for a dot to name; use dots = \"ignored\"",
            )?;
        }

        all.growth = section
            .choice("grows", &[("entry", false), ("block", true)])
            .map(|by_block| if by_block { Growth::ByBlock } else { Growth::ByEntry })?;
        if let Some(slots) = expression(section, "slots", self.names)? {
            section.forbid(
                "grows",
                "a directory with so many `slots` never grows; keep one of the two",
            )?;
            all.growth = Growth::Never(slots);
        }
        all.compacts = section.flag("compact", false)?;
        if all.compacts && all.inode.is_none() {
            section.forbid(
                "compact",
                "an entry that describes its file cannot move; give it an `unused` test instead",
            )?;
        }

        let with = |variables| Names { variables, ..self.names };
        all.length = expression(section, "length", Names { own: of_file, ..self.names })?;
        all.size = expression(section, "size", with(&[Variable::Slots, Variable::Entries]))?;
        all.links = expression(
            section,
            "links",
            with(&[Variable::Entries, Variable::Subdirectories, Variable::IsRoot]),
        )?;
        Ok(())
    }

    fn root(self, has_no_inodes: bool, map: &Map) -> Result<Root> {
        const WANTED: &str = "one of `inode = N`, `entry = { byte = … }`, `chain = POINTER` and `region = { block = …, blocks = … }`";

        let section = self.top.section("root")?;
        let section = section
            .ok_or_else(|| self.top.lacks("a [root] section, such as one with inode = 1"))?;
        let [item] = section.items().collect::<Vec<Item>>()[..] else {
            return Err(section.lacks(WANTED));
        };
        Ok(match item.key {
            "inode" => {
                ensure!(!has_no_inodes, item.clash("there is no [inode] section; say where the root is with `entry`, `chain` or `region`"));
                Root::Inode(self.names.expression(item)?)
            }
            "entry" => {
                ensure!(
                    has_no_inodes,
                    item.clash(
                        "with an [inode] section, the root is an `inode`, a `chain` or a `region`"
                    )
                );
                Root::Entry(needed_place(
                    item.section()?.with_only(&["block", "byte"])?,
                    self.names,
                )?)
            }
            "chain" => {
                ensure!(
                    matches!(map.kind, MapKind::Chain),
                    item.clash("files are not chains here; give [map] a `first`, or use `region`")
                );
                Root::Chain(self.names.expression(item)?)
            }
            _ => {
                let region = item.section()?.with_only(&["block", "byte", "blocks", "slots"])?;
                let (place, slots) =
                    (needed_place(region, self.names)?, expression(region, "slots", self.names)?);
                ensure!(
                    place.blocks.is_some() || slots.is_some(),
                    region.lacks("`blocks = …` or `slots = …`, to say how long it is")
                );
                Root::Region(place, slots)
            }
        })
    }
}
