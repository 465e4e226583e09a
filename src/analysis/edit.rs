//! Raw edits: setting one field of an inode by its name, and overwriting bytes of a block. Nothing
//! else is brought into line, so they can leave a file system inconsistent on purpose.

use super::allocation;
use crate::base::record::{Encoding, Field, Record, short_name};
use crate::base::{BlockNo, InodeNo, Result, Role, text};
use crate::fs::Inspect;

errors! {
    enum Fault {
        Invalid NoSuchField { name: Vec<u8>, known: Vec<&'static str> }
            => "{} is not a field; they are {}", text::quoted(name), known.join(", ");
        Invalid NoSuchElement { name: String, last: usize }
            => "choose one of {name}[0] to {name}[{last}]";
        Invalid NotAnArray { name: String } => "{name} is not an array";
        Limit TooLong { name: &'static str, most: usize } => "{name} holds at most {most} bytes";
        Limit TooLarge { name: &'static str, format: &'static str, most: u64 }
            => "{name} on {format} is at most {most}";
        Limit OutOfRange { name: &'static str, most: u64 } => "{name} is from -{} to {most}", most + 1;
        Invalid BeforeImage { first: u64 }
            => "this layout's blocks are not aligned, and the image starts at byte {first} of block 0";
        Invalid PastEndOfBlock { size: u64 }
            => "that runs past the end of the block, which has {size} bytes";
    }
}

/// What to store in a field.
pub enum NewValue {
    Number(u64),
    Signed(i64),
    /// Seconds since 1970, or before it.
    SignedTime(i64),
    /// They are padded with zeros.
    Bytes(Vec<u8>),
}

/// Sets the field of an inode that has this name. How a value is written depends on its field, so
/// `value_for` is asked for it once the field is known.
pub fn set_inode_field(
    fs: &dyn Inspect,
    inode: InodeNo,
    name: &[u8],
    value_for: impl FnOnce(&Field) -> Result<NewValue>,
) -> Result<()> {
    let mut record = fs.inode_record(inode)?;
    let field = field_named(&record, name)?;

    match value_for(&field)? {
        NewValue::Number(number) => set_number(&mut record, field, number, fs.name())?,
        NewValue::Signed(number) => {
            let (stored, most) = (number.cast_unsigned() & field.largest(), field.largest() / 2);
            ensure!(
                field.as_signed(stored) == number,
                Fault::OutOfRange { name: field.short_name(), most }
            );
            field.set(&mut record.bytes, stored);
        }
        NewValue::SignedTime(seconds) => fs.set_signed_time(&mut record.bytes, field, seconds)?,
        NewValue::Bytes(bytes) => {
            let most = field.width();
            ensure!(bytes.len() <= most, Fault::TooLong { name: field.short_name(), most });
            field.set_bytes(&mut record.bytes, &bytes);
        }
    }
    fs.write_inode(inode, &mut |bytes| bytes.copy_from_slice(&record.bytes))
}

/// The field that a name such as `links`, `i_size` or `block[3]` stands for.
fn field_named(record: &Record, typed: &[u8]) -> Result<Field> {
    let lower_case = String::from_utf8_lossy(typed).to_ascii_lowercase();
    let (name, index) = split_index(&lower_case);

    let is_named = |field: &&Field| field.name.eq_ignore_ascii_case(name);
    let is_alike = |field: &&Field| field.short_name().eq_ignore_ascii_case(short_name(name));
    let Some(field) = record.present().find(is_named).or(record.present().find(is_alike)) else {
        let known = record.present().map(Field::short_name).collect();
        bail!(Fault::NoSuchField { name: typed.to_vec(), known });
    };
    let (Encoding::Array(count, _) | Encoding::BeArray(count, _)) = field.encoding else {
        ensure!(index.is_none(), Fault::NotAnArray { name: name.to_owned() });
        return Ok(*field);
    };

    match index.map(str::parse::<usize>) {
        Some(Ok(index)) if index < count => Ok(field.at(index)),
        _ => bail!(Fault::NoSuchElement { name: name.to_owned(), last: count.saturating_sub(1) }),
    }
}

/// Splits `block[3]` into `block` and `3`.
fn split_index(typed: &str) -> (&str, Option<&str>) {
    match typed.strip_suffix(']').and_then(|rest| rest.split_once('[')) {
        Some((name, index)) => (name, Some(index)),
        None => (typed, None),
    }
}

/// Stores a number, or fails if it does not fit.
fn set_number(record: &mut Record, field: Field, number: u64, format: &'static str) -> Result<()> {
    let high = high_part(record, &field);
    let bits = field.largest().count_ones() + high.map_or(0, |high| high.largest().count_ones());
    let most = u64::MAX >> (64 - bits.min(64));
    ensure!(number <= most, Fault::TooLarge { name: field.short_name(), format, most });

    field.set(&mut record.bytes, number);
    if let Some(high) = high {
        high.set(&mut record.bytes, number >> (8 * field.width()));
    }
    Ok(())
}

/// The field that holds the upper bits of a number which has outgrown its own, if there is one.
fn high_part(record: &Record, field: &Field) -> Option<Field> {
    let name = format!("{}_high", field.short_name());
    let is_whole = |field: &Field| matches!(field.encoding, Encoding::Le(..8) | Encoding::Be(..8));
    record
        .present()
        .find(|other| other.short_name() == name && is_whole(field) && is_whole(other))
        .copied()
}

/// Overwrites the bytes at `offset` in a block.
pub fn poke(fs: &dyn Inspect, block: BlockNo, offset: u64, bytes: &[u8]) -> Result<()> {
    allocation::check_block(fs, block)?;
    let size = fs.volume().block_size();
    ensure!(offset.saturating_add(bytes.len() as u64) <= size, Fault::PastEndOfBlock { size });
    let first = fs.volume().device().origin().min(0).unsigned_abs();
    ensure!(block > BlockNo(0) || offset >= first, Fault::BeforeImage { first });

    // The offset is within a block, so it fits.
    let start = offset as usize;
    fs.volume().modify(block, Role::Raw, |old| old[start..][..bytes.len()].copy_from_slice(bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    record! {
        mod sample {
            SIZE @ 0 "i_size" Le(2) => "size";
            POINTERS @ 2 "i_block" Array(2, 2) => "pointers";
            SIZE_HIGH @ 6 "i_size_high" Le(1) => "size, high 8 bits";
        }
    }

    fn blank() -> Record {
        Record::new("inode", &[0; 7], sample::FIELDS)
    }

    #[test]
    fn a_field_is_named_with_or_without_its_prefix() {
        let offset = |name: &str| field_named(&blank(), name.as_bytes()).map(|field| field.offset);
        assert_eq!(offset("SIZE").unwrap(), 0);
        assert_eq!(offset("i_block[1]").unwrap(), 4);

        let refusal = |name| offset(name).unwrap_err().to_string();
        assert_eq!(refusal("block[2]"), "choose one of block[0] to block[1]");
        assert_eq!(refusal("size[0]"), "size is not an array");
        assert_eq!(refusal("x"), "\"x\" is not a field; they are size, block, size_high");
    }

    #[test]
    fn a_large_number_spills_into_its_high_part() {
        let mut record = blank();
        set_number(&mut record, sample::SIZE, 0x03_02_01, "v6").unwrap();
        assert_eq!(record.bytes, [1, 2, 0, 0, 0, 0, 3]);

        let refusal = set_number(&mut record, sample::SIZE, 1 << 24, "v6").unwrap_err();
        assert_eq!(refusal.to_string(), "size on v6 is at most 16777215");
    }
}
