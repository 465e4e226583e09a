//! The text that describes a VMDK to a virtual machine: a setting or an extent on each line.
//!
//! ```text
//! CID=5a1f03c2                      changes whenever the disk is written
//! parentCID=ffffffff                the parent's CID when the snapshot was taken, or none
//! RW 4096 FLAT "disk-flat.vmdk" 0   access, sectors, type, file, and first sector in the file
//! ```

use encoding_rs::{EUC_KR, Encoding as Charset, UTF_8};

use super::layout::header;
use crate::base::clock::Clock;
use crate::base::device::Device;
use crate::base::record::{Encoding, Field, Record, Show};
use crate::base::{ByteOffset, MIB, Result, text};
use crate::disk::SECTOR;

pub const LONGEST: u64 = 4 * MIB;
const NO_PARENT: &[u8] = b"ffffffff";
const ACCESS_WORDS: [&[u8]; 3] = [b"RW", b"RDONLY", b"NOACCESS"];

/// The settings that `container` shows, and what they mean.
const SETTINGS: [(&str, &str); 5] = [
    ("encoding", "of this text"),
    ("CID", "changes when the disk is written"),
    ("parentCID", "the parent's CID, or ffffffff for none"),
    ("createType", "how the disk is laid out in files"),
    ("parentFileNameHint", "the disk that it is based on"),
];
/// The words of an extent's line.
const EXTENT_WORDS: [(&str, &str); 5] = [
    ("extent_access", "what a virtual machine may do"),
    ("extent_sectors", "its share of the disk"),
    ("extent_type", "how it is stored"),
    ("extent_file", "where it is stored"),
    ("extent_offset", "its first sector in that file"),
];

errors! {
    enum Fault {
        Unsupported Encrypted => "is an encrypted VMDK; VMware can decrypt it";
        Limit TooLong => "its VMDK descriptor is over the limit of {}", text::size(LONGEST);
        Corrupt BadLine { line: Vec<u8> }
            => "the VMDK descriptor has an impossible line, {}", text::quoted(line);
    }
}

/// The text, in UTF-8 if it says what it was in.
pub struct Descriptor(Vec<u8>);

/// What a line says of one extent.
pub struct ExtentLine {
    pub is_readable: bool,
    pub sectors: u64,
    /// In upper case, such as FLAT.
    pub kind: Vec<u8>,
    pub file: Vec<u8>,
    pub first_sector: u64,
}

/// Whether a file that begins so is a descriptor. The usual first line is only a comment.
pub fn starts_a_file(start: &[u8]) -> bool {
    for line in Descriptor::decode(start).lines() {
        let line = line.to_ascii_lowercase().into_iter().filter(|byte| *byte != b' ');
        match line.collect::<Vec<u8>>().as_slice() {
            b"#diskdescriptorfile" | b"version=1" | b"version=2" | b"version=3" => return true,
            [] | [b'#', ..] => {}
            _ => return false,
        }
    }
    false
}

/// The first byte and the length of the descriptor in the sparse extent with this header.
pub fn place_in(header: &[u8]) -> (u64, u64) {
    let start = header::DESCRIPTOR.get(header).saturating_mul(SECTOR);
    (start, header::DESCRIPTOR_SIZE.get(header).min(LONGEST / SECTOR) * SECTOR)
}

impl Descriptor {
    /// Reads the one inside a sparse extent, from where `header` says it is.
    pub fn embedded(file: &dyn Device, header: &[u8]) -> Result<Descriptor> {
        let (start, length) = place_in(header);
        Ok(Descriptor::decode(&file.read_up_to(ByteOffset(start), length)?))
    }

    /// Reads one that is a file of its own.
    pub fn read(file: &dyn Device) -> Result<Descriptor> {
        ensure!(file.size() <= LONGEST, Fault::TooLong);
        Ok(Descriptor::decode(&file.read_up_to(ByteOffset(0), LONGEST)?))
    }

    /// VMware writes in the host's code page, and names it. An editor may add a byte order mark.
    pub fn decode(bytes: &[u8]) -> Descriptor {
        let plain = Descriptor(text::until_nul(bytes).to_vec());
        let is_utf8 = str::from_utf8(&plain.0).is_ok();
        let charset = match (Charset::for_bom(bytes), plain.declared_charset()) {
            (Some((charset, _)), _) => charset,
            // Text in a one-byte code page is hardly ever valid UTF-8, so an editor has changed it.
            // Chinese often is, by chance.
            (None, Some(charset)) if !(charset.is_single_byte() && is_utf8) => charset,
            _ => return plain,
        };
        Descriptor(text::until_nul(charset.decode(bytes).0.as_bytes()).to_vec())
    }

    /// The code page that it names, unless that is UTF-8 or cannot be right.
    fn declared_charset(&self) -> Option<&'static Charset> {
        let label = self.setting("encoding")?;
        let is_korean = label.eq_ignore_ascii_case(b"windows-949-2000");
        let charset = if is_korean { EUC_KR } else { Charset::for_label(label)? };
        (charset != UTF_8 && charset.is_ascii_compatible()).then_some(charset)
    }

    fn lines(&self) -> impl Iterator<Item = &[u8]> {
        self.0.split(|byte| matches!(byte, b'\n' | b'\r')).map(<[u8]>::trim_ascii)
    }

    /// The value of a setting, without its quotes.
    pub fn setting(&self, wanted: &str) -> Option<&[u8]> {
        let mut settings = self.lines().filter_map(split_setting);
        let (_, value) = settings.find(|(key, _)| key.eq_ignore_ascii_case(wanted.as_bytes()))?;
        Some(words(value).next().unwrap_or_default())
    }

    /// The extents, in the disk's order. A line that makes no sense is an error, since leaving out
    /// an extent would shift all those after it.
    pub fn extents(&self) -> Result<Vec<ExtentLine>> {
        self.check_not_encrypted()?;
        let mut extents = Vec::new();
        for line in self.lines() {
            if is_extent(line) {
                extents.push(parse_extent(line).ok_or_else(|| bad_line(line))?);
            } else {
                let is_harmless = matches!(line, [] | [b'#', ..]) || split_setting(line).is_some();
                ensure!(is_harmless, bad_line(line));
            }
        }
        Ok(extents)
    }

    pub fn check_not_encrypted(&self) -> Result<()> {
        ensure!(self.setting("encryption.keySafe").is_none(), Fault::Encrypted);
        Ok(())
    }

    pub fn extent_count(&self) -> usize {
        self.lines().filter(|line| is_extent(line)).count()
    }

    /// A content ID, which is written with or without its leading zeros.
    pub fn content_id(&self, key: &str) -> Option<u32> {
        u32::from_str_radix(str::from_utf8(self.setting(key)?).ok()?, 16).ok()
    }

    /// Whether it is a snapshot of VMware's kind.
    pub fn has_parent_id(&self) -> bool {
        match self.setting("parentCID") {
            Some(id) => !id.eq_ignore_ascii_case(NO_PARENT),
            None => self.setting("parentFileNameHint").is_some_and(|name| !name.is_empty()),
        }
    }

    /// What the parent's content ID was. VirtualBox's snapshots do not say.
    pub fn parent_content_id(&self) -> Option<u32> {
        self.content_id("parentCID").filter(|_| self.has_parent_id())
    }

    /// The settings as a record, in which each field is where its value is in the text.
    pub fn settings_record(&self) -> Record {
        let values = SETTINGS.iter().filter_map(|about| Some((*about, self.setting(about.0)?)));
        record_of("VMDK descriptor", &self.0, values)
    }

    /// The same for each extent's line.
    pub fn extent_records(&self) -> Vec<Record> {
        let record = |line| {
            record_of("VMDK extent", line, EXTENT_WORDS.into_iter().zip(words(line)))
                .at(position_in(&self.0, line))
        };
        self.lines().filter(|line| is_extent(line)).map(record).collect()
    }

    /// The lines about the hardware, such as the adapter and the geometry. A copy keeps these, and
    /// gets UUIDs of its own in place of the original's.
    pub fn settings_for_copy(&self, clock: &Clock) -> String {
        let mut settings = String::new();
        for line in self.lines().map(String::from_utf8_lossy) {
            let key = line.split('=').next().unwrap_or_default().trim();
            match key.to_ascii_lowercase().as_str() {
                "ddb.uuid.image" | "ddb.uuid.modification" => {
                    settings += &format!("{key}=\"{}\"\n", text::uuid(&clock.new_uuid()));
                }
                "ddb.uuid.parent" | "ddb.uuid.parentmodification" => {
                    settings += &format!("{key}=\"{}\"\n", text::uuid(&[0; 16]));
                }
                "ddb.uuid" | "ddb.longcontentid" => {}
                other if other.starts_with("ddb.") => settings += &format!("{line}\n"),
                _ => {}
            }
        }
        settings
    }
}

fn bad_line(line: &[u8]) -> Fault {
    Fault::BadLine { line: line[..line.len().min(200)].to_vec() }
}

fn split_setting(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let equals = line.iter().position(|byte| *byte == b'=')?;
    Some((line[..equals].trim_ascii(), &line[equals + 1..]))
}

/// The words of a line, up to any comment. One in quotes may have spaces.
fn words(mut rest: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (word, after) = match rest.trim_ascii_start() {
            [] | [b'#', ..] => return None,
            [b'"', quoted @ ..] => {
                let end = quoted.iter().position(|byte| *byte == b'"')?;
                (&quoted[..end], &quoted[end + 1..])
            }
            bare => {
                bare.split_at(bare.iter().position(u8::is_ascii_whitespace).unwrap_or(bare.len()))
            }
        };
        rest = after;
        Some(word)
    })
}

fn is_extent(line: &[u8]) -> bool {
    let first = words(line).next().unwrap_or_default();
    ACCESS_WORDS.iter().any(|access| first.eq_ignore_ascii_case(access))
}

fn parse_extent(line: &[u8]) -> Option<ExtentLine> {
    let number = |word| str::from_utf8(word).ok()?.parse::<u64>().ok().filter(|n| *n < 1 << 48);
    let mut words = words(line);
    let is_readable = !words.next()?.eq_ignore_ascii_case(b"NOACCESS");
    let sectors = number(words.next()?)?;
    let kind = words.next()?.to_ascii_uppercase();
    let file = if kind == b"ZERO" { Vec::new() } else { words.next()?.to_vec() };
    let first_sector = if file.is_empty() { 0 } else { words.next().map_or(Some(0), number)? };
    Some(ExtentLine { is_readable, sectors, kind, file, first_sector })
}

/// Where `part`, which is a slice of `whole`, starts in it.
fn position_in(whole: &[u8], part: &[u8]) -> usize {
    part.as_ptr().addr() - whole.as_ptr().addr()
}

/// A record of `text`, from the name and meaning of each of these slices of it.
fn record_of<'a>(
    title: &'static str,
    text: &[u8],
    values: impl Iterator<Item = ((&'static str, &'static str), &'a [u8])>,
) -> Record {
    let mut record = Record::new(title, text, &[]);
    for ((name, meaning), value) in values.filter(|(_, value)| !value.is_empty()) {
        let offset = position_in(text, value);
        let encoding = Encoding::Text(value.len());
        record.fields.to_mut().push(Field { name, offset, encoding, show: Show::Decimal, meaning });
    }
    record
}
