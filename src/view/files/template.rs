//! Text of the user's own, with a file's values in place of its `%` directives. This file has the
//! letters of `stat -c`, and `printf.rs` those of `find -printf`.

use std::collections::HashMap;
use std::rc::Rc;

use super::describe::mode_text;
use super::directive::{Directive, Value, take_while};
use crate::base::{DeviceNumber, Result, text};
use crate::fs::{FileType, Inode};
use crate::session::Files;
use crate::tools::query;
use crate::tools::query::{AccountKind, NamedFile, Status};
use crate::view::{Printer, Report, time};

/// The directives of GNU's `stat`. Those in the last row ask about the host, and get a `?`.
const NAMES: &str = "a A b B f F g G h i n N o r R Hr Lr s t T u U w W x X y Y z Z \
    C d D Hd Ld m";

/// The format, taken apart, with what it needs to know of the file system.
pub struct Template {
    pieces: Vec<Piece>,
    pub(super) users: HashMap<u32, Vec<u8>>,
    pub(super) groups: HashMap<u32, Vec<u8>>,
    block_size: u64,
}

pub(super) enum Piece {
    Literal(Vec<u8>),
    Directive(Directive),
}

/// One file's line. In JSON it is the same as any other [`Status`].
pub struct FilledIn {
    pub status: Status,
    pub template: Rc<Template>,
}

impl Report for FilledIn {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let mut line = self.template.fill_in(|name| self.template.value(name, self.status.file()));
        line.push(b'\n');
        printer.out.contents(&line)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.status.json(printer)
    }
}

impl Template {
    /// Reads a format of `stat`.
    pub fn of_stat(format: &[u8], files: &Files) -> Result<Template> {
        Template::new(parse(format)?, [b"U", b"G"], files)
    }

    /// The lists of users and groups are read only if it has the directive for their names.
    pub(super) fn new(
        pieces: Vec<Piece>,
        [user, group]: [&[u8]; 2],
        files: &Files,
    ) -> Result<Self> {
        let names = |wanted: &[u8], kind| -> Result<HashMap<u32, Vec<u8>>> {
            let asks = |piece: &Piece| matches!(piece, Piece::Directive(it) if it.name == wanted);
            if !pieces.iter().any(asks) {
                return Ok(HashMap::new());
            }
            // Of two names for one number, the first counts.
            let mut names = HashMap::new();
            for account in query::accounts(files, kind)? {
                names.entry(account.id).or_insert(account.name);
            }
            names.entry(0).or_insert(b"root".to_vec());
            Ok(names)
        };

        let (users, groups) = (names(user, AccountKind::User)?, names(group, AccountKind::Group)?);
        Ok(Template { pieces, users, groups, block_size: files.fs.volume().block_size() })
    }

    /// The text, with what `value_of` gives for each directive.
    pub(super) fn fill_in(&self, value_of: impl Fn(&[u8]) -> Option<Value>) -> Vec<u8> {
        let mut text = Vec::new();
        for piece in &self.pieces {
            match piece {
                Piece::Literal(bytes) => text.extend(bytes),
                Piece::Directive(directive) => {
                    let value = value_of(&directive.name).unwrap_or_else(|| Value::text("?"));
                    text.extend(directive.lay_out(value));
                }
            }
        }
        text
    }

    /// What a directive stands for, unless the format does not keep that.
    fn value(&self, name: &[u8], file: NamedFile) -> Option<Value> {
        let inode = file.inode;
        let device = inode.device.unwrap_or_default();
        let date = |moment| Value::text(time::to_the_nanosecond(moment));

        Some(match name {
            b"n" => Value::text(text::escape(file.path).into_owned()),
            b"N" => Value::text(match file.target() {
                Some(target) => format!("{} -> {}", in_quotes(file.path), in_quotes(&target)),
                None => in_quotes(file.path),
            }),
            b"F" => Value::text(type_in_words(inode).to_owned()),
            b"i" => Value::Decimal(inode.number.0),
            b"h" => Value::Decimal(inode.links?.into()),

            b"s" => Value::Decimal(inode.size),
            b"b" => Value::Decimal(file.sectors()?),
            b"B" => Value::Decimal(512),
            b"o" => Value::Decimal(self.block_size),

            b"a" => Value::Octal(inode.mode?.into()),
            b"A" => Value::text(mode_text(inode)),
            b"f" => Value::Hex(inode.kind.mode_bits() | u64::from(inode.mode?)),
            b"u" => Value::Decimal(inode.uid?.into()),
            b"g" => Value::Decimal(inode.gid?.into()),
            b"U" => account_name(&self.users, inode.uid?),
            b"G" => account_name(&self.groups, inode.gid?),

            b"t" => Value::Hex(device.major.into()),
            b"T" => Value::Hex(device.minor.into()),
            b"Hr" => Value::Decimal(device.major.into()),
            b"Lr" => Value::Decimal(device.minor.into()),
            b"r" => Value::Decimal(device_number(device)),
            b"R" => Value::Hex(device_number(device)),

            b"x" => date(inode.accessed?),
            b"y" => date(inode.modified?),
            b"z" => date(inode.changed?),
            b"w" => inode.born.map_or(Value::text("-".to_owned()), date),
            b"X" => Value::Seconds(inode.accessed?),
            b"Y" => Value::Seconds(inode.modified?),
            b"Z" => Value::Seconds(inode.changed?),
            b"W" => Value::Seconds(inode.born.unwrap_or_default()),
            _ => return None,
        })
    }
}

fn parse(mut rest: &[u8]) -> Result<Vec<Piece>> {
    let mut pieces = Vec::new();
    loop {
        pieces.push(Piece::Literal(take_while(&mut rest, |byte| *byte != b'%').to_vec()));
        let Some(after_percent) = rest.strip_prefix(b"%") else { return Ok(pieces) };
        rest = after_percent;

        let directive = Directive::parse(&mut rest, b"HL")?;
        if matches!(&directive.name[..], b"%" | b"") {
            pieces.push(Piece::Literal(b"%".to_vec()));
        } else if NAMES.split(' ').any(|name| name.as_bytes() == directive.name) {
            pieces.push(Piece::Directive(directive));
        } else {
            bail!(Invalid, "there is no %{}; see `help stat`", text::escape(&directive.name));
        }
    }
}

fn account_name(names: &HashMap<u32, Vec<u8>>, id: u32) -> Value {
    Value::text(names.get(&id).map_or("UNKNOWN".into(), |name| text::escape(name)).into_owned())
}

/// A name in single quotes, unless it has one or needs the escapes of double quotes.
pub(super) fn in_quotes(name: &[u8]) -> String {
    let escaped = text::escape(name);
    if escaped.contains(['\'', '\\']) { text::quoted(name) } else { format!("'{escaped}'") }
}

fn type_in_words(inode: &Inode) -> &'static str {
    match inode.kind {
        FileType::File if inode.size == 0 => "regular empty file",
        FileType::Char => "character special file",
        FileType::Block => "block special file",
        other => other.description(),
    }
}

/// Both numbers in one, as Linux packs them: the low bits of each, and then the high bits of each.
fn device_number(device: DeviceNumber) -> u64 {
    let (major, minor) = (u64::from(device.major), u64::from(device.minor));
    (minor & 0xff) | ((major & 0xfff) << 8) | ((minor >> 8) << 20) | ((major >> 12) << 44)
}
