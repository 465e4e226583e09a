//! Logs that only a crash leaves behind, built by hand.

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

/// Where qemu-img puts things in a small VHDX.
pub const HEADERS: [usize; 2] = [64 * KIB, 128 * KIB];
pub const LOG: usize = MIB;
pub const BAT: usize = 2 * MIB;
pub const LOG_GUID: [u8; 16] = [7; 16];

pub fn put(bytes: &mut [u8], at: usize, new: &[u8]) {
    bytes[at..at + new.len()].copy_from_slice(new);
}

/// Sets the checksum of a VHDX's header, table or log entry.
pub fn seal(record: &mut [u8]) {
    put(record, 4, &[0; 4]);
    put(record, 4, &crc32c::crc32c(record).to_le_bytes());
}

/// A VHDX log entry that zeroes the BAT's first sector, or with `sector` writes that there.
pub fn log_entry(number: u64, tail: usize, sector: Option<&[u8]>, file_size: usize) -> Vec<u8> {
    let mut entry = vec![0; if sector.is_some() { 8 * KIB } else { 4 * KIB }];
    let words = [0, entry.len() as u32, tail as u32].map(u32::to_le_bytes);
    put(&mut entry, 0, &[b"loge", words.as_flattened()].concat());
    put(&mut entry, 16, [number, 1].map(u64::to_le_bytes).as_flattened());
    put(&mut entry, 32, &LOG_GUID);
    put(&mut entry, 48, [(file_size as u64).to_le_bytes(); 2].as_flattened());
    put(&mut entry, 64, b"zero\0\0\0\0\0\x10");
    put(&mut entry, 80, [BAT as u64, number].map(u64::to_le_bytes).as_flattened());
    if let Some(sector) = sector {
        put(&mut entry, 64, &[b"desc", &sector[4092..], &sector[..8]].concat());
        let low = (number as u32).to_le_bytes();
        put(&mut entry, 4 * KIB, &[b"data\0\0\0\0", &sector[8..4092], &low].concat());
    }
    seal(&mut entry);
    entry
}

/// One fast commit of ext4's, for a block of 1 KiB. Each tag is a kind and a value.
pub fn fast_commit(transaction: u32, tags: &[(u16, Vec<u8>)]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (kind, value) in tags {
        bytes.extend([kind.to_le_bytes(), (value.len() as u16).to_le_bytes()].as_flattened());
        bytes.extend(value);
    }
    let rest = (KIB - bytes.len() - 4) as u16;
    bytes.extend([8_u16.to_le_bytes(), rest.to_le_bytes()].as_flattened());
    bytes.extend(transaction.to_le_bytes());

    let sum = !crc32c::crc32c_append(!0, &bytes);
    [bytes, sum.to_le_bytes().into()].concat()
}

/// Little-endian numbers, and then some bytes.
pub fn words(numbers: &[u32], rest: &[u8]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_le_bytes()).chain(rest.iter().copied()).collect()
}

/// One of our crash journals, of two writes. `image` has only the first.
pub fn crash_journal(image: &[u8]) -> Vec<u8> {
    let mut journal = b"FSDIVEJL\x01\0\0\0\0\0\0\0".to_vec();
    let writes = [(1024, &[7; 512][..], &image[1024..1536]), (0, &image[..512], &[9; 512][..])];
    for (offset, old, new) in writes {
        journal.extend(words(&[offset, 0, 512, crc32c::crc32c(old)], new));
    }
    journal.extend(words(&[image.len() as u32, 0, 0], b""));
    journal.extend(crc32c::crc32c(&journal).to_le_bytes());
    journal
}
