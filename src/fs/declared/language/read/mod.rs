//! Reading a description, section by section. This file has the top of it and the superblock.

mod directories;
mod files;
mod space;

use super::expression::{Expression, Names, Variable};
use super::fields::{self, Dialect, LARGEST_RECORD, Member};
use super::layout::*;
use super::mistakes::Mistake;
use super::source::{Item, Section, Source};
use super::tokens::is_name;
use crate::base::Result;
use crate::base::record::{Field, Show};
pub use space::bit_orders;

const MOST_DEFINES: usize = 500;
const MOST_IN_A_LIST: usize = 100;
const LONGEST_WORDS: usize = 200;

/// What every section may refer to.
#[derive(Clone, Copy)]
struct Reader<'a> {
    top: Section<'a>,
    dialect: Dialect<'a>,
    names: Names<'a>,
}

/// Reads a description. Its names and meanings are kept for as long as the program runs.
pub fn read(text: &str) -> Result<Layout> {
    read_in_order(text, None)
}

/// The same, but big-endian or not whatever it says.
pub fn read_in_order(text: &str, is_big_endian: Option<bool>) -> Result<Layout> {
    let source = Source::parse(text)?;
    let top = source.top();
    check_version(top)?;
    top.with_own_keys()?;

    let defines = defines(top)?;
    let value_names: Vec<&str> =
        Values::BUILT_IN.into_iter().chain(defines.iter().map(|item| item.key)).collect();
    let length_of = |item: &Item<'_>| u64::try_from(item.integer().ok()?).ok();
    let lengths: Vec<_> =
        defines.iter().filter_map(|item| Some((item.key, length_of(item)?))).collect();
    let stated = top.choice("byte_order", &[("little", false), ("big", true)])?;
    let dialect = Dialect { is_big_endian: is_big_endian.unwrap_or(stated), lengths: &lengths };

    let superblock = match top.section("superblock")? {
        Some(section) => {
            dialect.fields(section.need("fields", FIELDS)?, LARGEST_RECORD as usize)?
        }
        None => Vec::new(),
    };
    if let Some(item) = defines.iter().find(|item| fields::named(&superblock, item.key).is_ok()) {
        bail!(item.fail(Mistake::NamedTwice { name: item.name() }));
    }
    let names = Names { superblock: &superblock, values: &value_names, ..Names::default() };
    Reader { top, dialect, names }.layout(&defines)
}

const FIELDS: &str =
    "fields = \"\"\"…\"\"\", with a line for each, such as `0  u32  size  // in bytes`";

fn check_version(top: Section) -> Result<()> {
    let item = top.get("version").ok_or_else(|| Mistake::NoVersion.on_line(1))?;
    let version = item.integer()?;
    ensure!(version == 1, item.fail(Mistake::OtherVersion { version }));
    Ok(())
}

fn defines(top: Section) -> Result<Vec<Item>> {
    let Some(section) = top.section("define")? else { return Ok(Vec::new()) };
    let items: Vec<Item> = section.items().collect();
    for (index, item) in items.iter().enumerate() {
        ensure!(
            index < MOST_DEFINES,
            item.fail(Mistake::TooMany { what: "names in [define]", most: MOST_DEFINES })
        );
        ensure!(is_name(item.key), item.fail(Mistake::BadName { name: item.key.to_owned() }));
        ensure!(
            !Values::BUILT_IN.contains(&item.key),
            item.fail(Mistake::NamedTwice { name: item.name() })
        );
    }
    Ok(items)
}

/// The elements of a list, which must not be absurdly many.
fn bounded<'a>(items: impl IntoIterator<Item = Item<'a>>) -> Result<Vec<Item<'a>>> {
    let items: Vec<Item> = items.into_iter().collect();
    match items.get(MOST_IN_A_LIST) {
        Some(item) => {
            Err(item.fail(Mistake::TooMany { what: "items in a list", most: MOST_IN_A_LIST }))
        }
        None => Ok(items),
    }
}

/// A few words for messages, or else the usual ones.
fn words(section: Section, key: &str, usual: &'static str) -> Result<&'static str> {
    let Some(item) = section.get(key) else { return Ok(usual) };
    let text = item.text()?;
    ensure!(
        (1..=LONGEST_WORDS).contains(&text.len()),
        item.clash("this must have from 1 to 200 letters")
    );
    Ok(text.to_owned().leak())
}

fn expression(section: Section, key: &str, names: Names) -> Result<Option<Expression>> {
    section.read(key, |item| names.expression(item))
}

fn place(section: Section, names: Names) -> Result<Place> {
    let read = |key| expression(section, key, names);
    Ok(Place { block: read("block")?, byte: read("byte")?, blocks: read("blocks")? })
}

/// A place that must be given.
fn needed_place(section: Section, names: Names) -> Result<Place> {
    let place = place(section, names)?;
    ensure!(place.is_given(), section.lacks("`block = …` or `byte = …`, to say where it is"));
    Ok(place)
}

/// The numbers that an item names: fields, elements or whole arrays, alone or in a list.
fn numbers(item: Item, members: &[Member]) -> Result<Vec<Member>> {
    let mut all = Vec::new();
    for item in bounded(item.each())? {
        all.extend(fields::numbers(members, item.text()?).map_err(|mistake| item.fail(mistake))?);
        ensure!(
            all.len() as u64 <= LARGEST_RECORD,
            item.clash("this names more numbers than a record has")
        );
    }
    Ok(all)
}

/// The one number that an item names.
fn number(item: Item, members: &[Member]) -> Result<Member> {
    match numbers(item, members)?[..] {
        [member] => Ok(member),
        _ => Err(item
            .clash("this must name a single number; of an array, choose one element, as in a[0]")),
    }
}

fn text_field(item: Item, members: &[Member]) -> Result<Member> {
    let member = fields::named(members, item.text()?).map_err(|mistake| item.fail(mistake))?;
    let wanted = "a `char` or `text` array";
    ensure!(member.is_text(), item.fail(Mistake::WrongField { name: member.name(), wanted }));
    Ok(member)
}

/// A table of `field = value`, for the fields in `names.own`.
fn assignments(section: Section, key: &str, names: Names) -> Result<Vec<Assignment>> {
    let Some(table) = section.read(key, Item::section)? else { return Ok(Vec::new()) };
    let mut all = Vec::new();
    for item in bounded(table.items())? {
        if let Ok(member) = fields::named(names.own, item.key)
            && member.is_text()
        {
            ensure!(
                key != "always",
                item.clash("`always` is for numbers; set a text with `new`, or in [mkfs]")
            );
            let room = member.field.width() - usize::from(member.needs_nul);
            ensure!(item.text()?.len() <= room, item.clash("this text is longer than its field"));
            all.push(Assignment { member, value: Content::Text(item.text()?.to_owned()) });
            continue;
        }

        let value = names.expression(item)?;
        for member in
            fields::numbers(names.own, &item.name()).map_err(|mistake| item.fail(mistake))?
        {
            all.push(Assignment { member, value: Content::Number(value.clone()) });
            ensure!(
                all.len() <= 10 * MOST_IN_A_LIST,
                item.fail(Mistake::TooMany { what: "numbers to set", most: 10 * MOST_IN_A_LIST })
            );
        }
    }
    Ok(all)
}

/// A record's fields for the views. Those that are named in `shows` are shown in that way.
fn shown(members: &[Member], shows: &[(&str, Show)]) -> &'static [Field] {
    let mut fields: Vec<Field> = members.iter().map(|member| member.field).collect();
    for field in fields.iter_mut().filter(|field| field.is_number()) {
        if let Some((_, show)) = shows.iter().find(|(name, _)| *name == field.name) {
            field.show = *show;
        }
    }
    fields.sort_by_key(|field| field.offset);
    fields.leak()
}

/// A signature's fields read best in hex.
fn in_hex(signature: Option<&Expression>) -> Vec<(&'static str, Show)> {
    let members = signature.into_iter().flat_map(Expression::fields_used);
    members.map(|member| (member.field.name, Show::Hex)).collect()
}

impl Reader<'_> {
    fn layout(self, defines: &[Item]) -> Result<Layout> {
        let Reader { top, names, .. } = self;
        let item = top.need("name", "a name, such as name = \"myfs\"")?;
        let name = words(top, "name", "")?;
        ensure!(
            is_name(&format!("_{}", name.replace(['-', '.'], "_"))),
            item.fail(Mistake::BadName { name: name.to_owned() })
        );

        let header = top.section("header")?.map(|section| self.header(section)).transpose()?;
        let values = self.values(defines, header.as_ref().map_or(0, |header| header.bytes))?;
        let requires = bounded(top.get("requires").map(Item::each).unwrap_or_default())?;
        let superblock =
            top.section("superblock")?.map(|section| self.superblock(section)).transpose()?;
        let data = top.section("data")?.ok_or_else(|| {
            top.lacks("a [data] section, with the first `block` that files can have")
        })?;
        let files::Files { home, file, members, words } = self.files()?;
        let map = self.map(&members)?;

        Ok(Layout {
            name,
            title: self::words(top, "title", name)?.to_owned(),
            is_big_endian: self.dialect.is_big_endian,
            words,
            values,
            has_block_count: top.get("block_count").is_some(),
            requires: requires
                .into_iter()
                .map(|item| names.expression(item))
                .collect::<Result<_>>()?,
            header,
            superblock,
            data: needed_place(data, names)?,
            reserved: self.reserved()?,
            table: self.table(&map)?,
            block_bitmap: self.bitmap("block_bitmap", &home)?,
            inode_bitmap: self.bitmap("inode_bitmap", &home)?,
            directories: self.directories(&home, &file, &members, &map)?,
            mkfs: self.mkfs()?,
            home,
            file,
            map,
        })
    }

    fn values(self, defines: &[Item], header_bytes: u64) -> Result<Values> {
        let size = self.top.need("block_size", "the bytes in a block, such as block_size = 512")?;
        let count = self.top.get("block_count");
        let whole_image = format!("(image_bytes - {header_bytes}) / block_size");
        let block_count = match count {
            Some(item) => self.names.expression(item)?,
            None => Names { superblock: &[], ..self.names }.parse(
                &whole_image,
                "block_count",
                size.line,
            )?,
        };

        let mut expressions = vec![Some(self.names.expression(size)?), Some(block_count), None];
        for item in defines {
            expressions.push(Some(self.names.expression(*item)?));
        }

        // Each round takes the values that need nothing which is still to come.
        let mut order = Vec::new();
        let mut is_placed = vec![false; expressions.len()];
        let needs = |index: usize| expressions[index].iter().flat_map(Expression::values_used);
        while let Some(mut waiting) = is_placed.iter().position(|is_placed| !is_placed) {
            let placed_before = order.len();
            for index in 0..expressions.len() {
                if !is_placed[index] && needs(index).all(|used| is_placed[used]) {
                    is_placed[index] = true;
                    order.push(index);
                }
            }
            if order.len() == placed_before {
                // Following what each waits for ends up inside the circle.
                for _ in 0..expressions.len() {
                    waiting = needs(waiting).find(|used| !is_placed[*used]).unwrap_or(waiting);
                }
                let lines = [size, count.unwrap_or(size), size];
                let item = lines.iter().chain(defines).nth(waiting).unwrap_or(&size);
                bail!(item.fail(Mistake::InCircle { name: self.names.values[waiting].to_owned() }));
            }
        }
        Ok(Values { expressions, order })
    }

    fn header(self, section: Section) -> Result<Header> {
        let bytes = section
            .need("bytes", "its length, such as bytes = 512")?
            .integer_in(1..=LARGEST_RECORD)?;
        let own = section
            .read("fields", |item| self.dialect.fields(item, bytes as usize))?
            .unwrap_or_default();
        let names = Names { own: &own, superblock: &[], ..self.names };
        Ok(Header { bytes, signature: expression(section, "signature", names)? })
    }

    fn superblock(self, section: Section) -> Result<Superblock> {
        let members = self.names.superblock;
        let Some(bytes) = members.iter().map(|member| member.field.end()).max() else {
            return Err(section.lacks(FIELDS));
        };
        let own = Names { own: members, ..self.names };
        let signature = expression(section, "signature", own)?;
        let variables = &[Variable::FreeBlocks, Variable::FreeInodes];

        Ok(Superblock {
            place: place(section, self.names)?,
            bytes,
            fields: shown(members, &in_hex(signature.as_ref())),
            label: section
                .read("label", |item| text_field(item, members))?
                .map(|member| member.field),
            always: assignments(section, "always", Names { variables, ..own })?,
            signature,
        })
    }

    fn reserved(self) -> Result<Vec<(String, Place)>> {
        let Some(section) = self.top.section("reserved")? else { return Ok(Vec::new()) };
        let mut regions = Vec::new();
        for item in bounded(section.items())? {
            let region = item.section()?.with_only(&["block", "byte", "blocks"])?;
            region.need("blocks", "its length, such as blocks = 30")?;
            regions.push((item.name(), needed_place(region, self.names)?));
        }
        Ok(regions)
    }

    fn mkfs(self) -> Result<Mkfs> {
        use Variable::{NewBlockSize, NewBlocks, NewBytes, NewInodes};

        let Some(section) = self.top.section("mkfs")? else { return Ok(Mkfs::default()) };
        // Each choice may use those before it.
        let variables = [NewBytes, NewBlockSize, NewBlocks, NewInodes];
        let after = |count| Names { variables: &variables[..count], superblock: &[], ..self.names };
        let superblock = Names { variables: &variables, own: self.names.superblock, ..self.names };
        let partition_type = section.read("partition_type", |item| item.integer_in(1..=255))?;

        Ok(Mkfs {
            bytes: expression(section, "bytes", after(0))?,
            block_size: expression(section, "block_size", after(1))?,
            inodes: expression(section, "inodes", after(3))?,
            partition_type: partition_type.map(|byte| byte as u8),
            superblock: assignments(section, "superblock", superblock)?,
        })
    }
}
