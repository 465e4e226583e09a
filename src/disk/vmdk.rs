//! VMware's single-file sparse disks, plain and stream-optimised. Offsets count sectors.
//!
//! ```text
//! guest offset ─▶ grain directory ─▶ grain table ─▶ a grain, compressed if stream-optimised
//! ```

use super::container::{Codec, Container, Extent, Kind, Packed, Place};
use super::export::Source;
use super::{SECTOR, Store};
use crate::base::record::{Field, Record};
use crate::base::{KIB, MIB, Notes, Result, text};

const MAGIC: &[u8] = b"KDMV";
const DESCRIPTOR_FILE: &[u8] = b"# Disk DescriptorFile";
const LINE_ENDS: &[u8] = b"\n \r\n";
const DIRECTORY_AT_END: u64 = u64::MAX;
const HAS_LINE_ENDS: u64 = 1;
const HAS_ZERO_GRAINS: u64 = 4;
const COMPRESSED: u64 = 1 << 16;
const HAS_MARKERS: u64 = 1 << 17;
const FLAG_NAMES: &[(u64, &str)] = &[
    (HAS_LINE_ENDS, "newline_test"),
    (2, "redundant_tables"),
    (HAS_ZERO_GRAINS, "zero_grains"),
    (COMPRESSED, "compressed"),
    (HAS_MARKERS, "markers"),
];

record! {
    mod header {
        SIGNATURE @ 0 "magic" Text(4) => "marks a sparse extent";
        VERSION @ 4 "version" Le(4) => "1 to 3";
        FLAGS @ 8 "flags" Le(4), Flags(FLAG_NAMES) => "how grains are stored";
        CAPACITY @ 12 "capacity" Le(8) => "sectors in the virtual disk";
        GRAIN @ 20 "grain_size" Le(8) => "sectors in a grain";
        DESCRIPTOR @ 28 "descriptor" Le(8) => "sector of the text descriptor";
        DESCRIPTOR_SIZE @ 36 "descriptor_size" Le(8) => "its sectors";
        TABLE_ENTRIES @ 44 "table_entries" Le(4) => "entries in a grain table";
        SPARE_DIRECTORY @ 48 "spare_directory" Le(8) => "sector of the second directory";
        DIRECTORY @ 56 "directory" Le(8) => "sector of the grain directory";
        OVERHEAD @ 64 "overhead" Le(8) => "sectors before the first grain";
        UNCLEAN @ 72 "unclean" Le(1) => "1 while in use";
        LINE_TEST @ 73 "line_ends" Bytes(4) => "shows a text-mode transfer";
        ALGORITHM @ 77 "compression" Le(2), Choice(&[(0, "none"), (1, "deflate")]) => "of grains";
    }
}
record! {
    mod table {
        ENTRIES @ 0 "grain table" Array(0, 4) => "sector numbers";
    }
}
record! {
    mod marker {
        GUEST_SECTOR @ 0 "grain marker" Le(8) => "which grain follows";
        LENGTH @ 8 "grain length" Le(4) => "its compressed bytes";
    }
}

pub struct Vmdk {
    header: Vec<u8>,
}

pub fn has_signature(start: &[u8]) -> bool {
    start.starts_with(MAGIC) || start.starts_with(DESCRIPTOR_FILE)
}

impl Vmdk {
    pub fn open(store: &Store) -> Result<Vmdk> {
        let mut start = store.read_up_to(0, SECTOR)?;
        ensure!(
            start.starts_with(MAGIC),
            Unsupported,
            "is only the descriptor of a VMDK in several files; open its -flat file, or join \
             them with qemu-img convert"
        );
        ensure!(start.len() as u64 == SECTOR, Truncated, "the file ends inside the VMDK header");
        if header::DIRECTORY.get(&start) == DIRECTORY_AT_END {
            // A stream learns where its directory is only at the end, and repeats the header there.
            let footer = (store.length() / SECTOR).saturating_sub(2) * SECTOR;
            start = store.read_up_to(footer, SECTOR)?;
            let found =
                start.starts_with(MAGIC) && header::DIRECTORY.get(&start) != DIRECTORY_AT_END;
            ensure!(found, Truncated, "the footer of the VMDK stream is missing");
        }
        let image = Vmdk { header: start };
        let version = image.get(header::VERSION);
        ensure!((1..=3).contains(&version), Unsupported, "VMDK version {version} is not supported");
        let intact =
            !image.has(HAS_LINE_ENDS) || header::LINE_TEST.bytes(&image.header) == LINE_ENDS;
        ensure!(intact, Corrupt, "the VMDK's line ends were changed by a text-mode transfer");
        ensure!(image.get(header::ALGORITHM) <= 1, Unsupported, "unknown VMDK compression");
        let grain = image.get(header::GRAIN);
        let sane = grain.is_power_of_two()
            && grain <= 16 * MIB / SECTOR
            && (1..=1 << 16).contains(&image.get(header::TABLE_ENTRIES))
            && (1..1 << 48).contains(&image.get(header::DIRECTORY))
            && image.get(header::CAPACITY) < 1 << 48;
        ensure!(sane, Corrupt, "the VMDK header has an impossible geometry");
        image.check_descriptor(store)?;
        Ok(image)
    }

    /// The text that describes the disk to a virtual machine.
    fn descriptor(&self, store: &Store) -> Result<String> {
        let start = self.get(header::DESCRIPTOR).saturating_mul(SECTOR);
        let length = self.get(header::DESCRIPTOR_SIZE).min(2 * KIB) * SECTOR;
        let bytes = store.read_up_to(start, length)?;
        Ok(String::from_utf8_lossy(text::until_nul(&bytes)).into_owned())
    }

    /// The descriptor's lines about the hardware, such as the adapter and the geometry. A copy
    /// keeps these, and gets UUIDs of its own in place of the original's.
    fn settings_for_copy(&self, store: &Store) -> Result<String> {
        let mut settings = String::new();
        for line in self.descriptor(store)?.lines().map(str::trim) {
            let key = line.split('=').next().unwrap_or_default().trim();
            match key.to_ascii_lowercase().as_str() {
                "ddb.uuid.image" | "ddb.uuid.modification" => {
                    settings += &format!(
                        "{key}=\"{}\"\n",
                        text::uuid(&crate::base::interrupt::global().clock.new_uuid())
                    );
                }
                "ddb.uuid" | "ddb.longcontentid" => {}
                other if other.starts_with("ddb.") => settings += &format!("{line}\n"),
                _ => {}
            }
        }
        Ok(settings)
    }

    /// A snapshot or one part of a split disk would show zeros where the others have data.
    fn check_descriptor(&self, store: &Store) -> Result<()> {
        let descriptor = self.descriptor(store)?.to_ascii_lowercase();
        let lines = || descriptor.lines().map(str::trim);
        let parent = lines().find_map(|line| line.strip_prefix("parentcid"));
        // VirtualBox names the parent in a field of its own.
        let by_uuid = lines().filter_map(|line| line.split_once('=')).any(|(key, value)| {
            key.trim() == "ddb.uuid.parent"
                && value.contains(|c: char| c.is_ascii_hexdigit() && c != '0')
        });
        let alone = parent.is_none_or(|value| value.contains("ffffffff")) && !by_uuid;
        ensure!(alone, Unsupported, "is a VMDK snapshot; join it with qemu-img convert");
        let extents = lines().filter(|line| line.starts_with("rw ") || line.starts_with("rdonly "));
        let whole = extents.count() == 1;
        ensure!(whole, Unsupported, "is one part of a split VMDK; join them with qemu-img convert");
        Ok(())
    }

    fn get(&self, field: Field) -> u64 {
        field.get(&self.header)
    }

    fn has(&self, flag: u64) -> bool {
        self.get(header::FLAGS) & flag != 0
    }

    fn packed(&self, store: &Store, at: u64, grain: u64) -> Result<Packed> {
        let most = 2 * self.unit() + SECTOR;
        if !self.has(HAS_MARKERS) {
            return Ok(Packed { offset: at, length: most, codec: Codec::Zlib });
        }
        let length = store.entry(at, &marker::LENGTH)?;
        let right = store.entry(at, &marker::GUEST_SECTOR)? == grain * self.get(header::GRAIN);
        ensure!(right && length <= most, Corrupt, "VMDK grain {grain} has a wrong marker");
        Ok(Packed { offset: at + marker::LENGTH.end() as u64, length, codec: Codec::Zlib })
    }

    /// Writes `source` into the empty `store` as a sparse VMDK, with the settings of `original`.
    pub fn export(store: &Store, source: &dyn Source, original: &Store) -> Result<()> {
        const GRAIN: u64 = 128;
        const ENTRIES: u64 = 512;
        const LEAST_DESCRIPTOR_SECTORS: u64 = 20;
        let capacity = source.size().div_ceil(SECTOR);
        ensure!(capacity < 0xfff0_0000, Limit, "a sparse VMDK holds less than 2 TiB");

        let id = text::hex(&crate::base::interrupt::global().clock.new_uuid()[..4]);
        let name = text::quoted(store.path.file_name().unwrap_or_default().as_encoded_bytes());
        let settings = Vmdk::open(original)?.settings_for_copy(original)?;
        let descriptor = format!(
            "# Disk DescriptorFile\nversion=1\nCID={id}\nparentCID=ffffffff\n\
             createType=\"monolithicSparse\"\n\nRW {capacity} SPARSE {name}\n\n{settings}"
        );

        let directory = 1 + LEAST_DESCRIPTOR_SECTORS.max(descriptor.len() as u64 / SECTOR + 1);
        let tables = capacity.div_ceil(GRAIN * ENTRIES);
        let first_table = directory + (4 * tables).div_ceil(SECTOR);
        let overhead = (first_table + 4 * tables).next_multiple_of(GRAIN);
        let mut start = vec![0; (first_table * SECTOR) as usize];
        header::SIGNATURE.set_bytes(&mut start, MAGIC);
        header::LINE_TEST.set_bytes(&mut start, LINE_ENDS);
        for (field, value) in [
            (header::VERSION, 1),
            (header::FLAGS, HAS_LINE_ENDS),
            (header::CAPACITY, capacity),
            (header::GRAIN, GRAIN),
            (header::DESCRIPTOR, 1),
            (header::DESCRIPTOR_SIZE, directory - 1),
            (header::TABLE_ENTRIES, ENTRIES),
            (header::DIRECTORY, directory),
            (header::OVERHEAD, overhead),
        ] {
            field.set(&mut start, value);
        }
        for index in 0..tables {
            let entries = &mut start[(directory * SECTOR) as usize..];
            table::ENTRIES.at(index as usize).set(entries, first_table + 4 * index);
        }
        store.write_unreferenced(0, &start)?;
        store.write_unreferenced(SECTOR, descriptor.as_bytes())?;
        store.set_length(overhead * SECTOR)?;
        source.each_unit(GRAIN * SECTOR, &mut |grain, bytes| {
            let at = store.length();
            store.write_unreferenced(at, bytes)?;
            store.set_entry(first_table * SECTOR, &table::ENTRIES.at(grain as usize), at / SECTOR)
        })
    }
}

impl Container for Vmdk {
    fn kind(&self) -> Kind {
        if self.has(COMPRESSED) { Kind::StreamVmdk } else { Kind::SparseVmdk }
    }

    fn size(&self) -> u64 {
        self.get(header::CAPACITY) * SECTOR
    }

    fn unit(&self) -> u64 {
        self.get(header::GRAIN) * SECTOR
    }

    fn locate(&self, store: &Store, offset: u64, notes: &mut Notes) -> Result<Extent> {
        let (size, entries) = (self.unit(), self.get(header::TABLE_ENTRIES));
        let (grain, within) = (offset / size, offset % size);
        let (outer, inner) = (grain / entries, grain % entries);
        notes.say(|| format!("VMDK grain = {offset} / {size} = {grain}, remainder {within}"));
        let entry =
            |sector, index| store.entry(sector * SECTOR, &table::ENTRIES.at(index as usize));
        let grain_table = entry(self.get(header::DIRECTORY), outer)?;
        notes.say(|| format!("directory[{grain} / {entries} = {outer}] = sector {grain_table}"));
        if grain_table <= u64::from(self.has(HAS_ZERO_GRAINS)) {
            return Ok(Extent { place: Place::Zeros, length: (entries - inner) * size - within });
        }
        let sector = entry(grain_table, inner)?;
        notes.say(|| format!("grain table[{grain} % {entries} = {inner}] = sector {sector}"));
        let place = match sector {
            0 | 1 => Place::Zeros,
            _ if self.has(COMPRESSED) => {
                Place::Packed(self.packed(store, sector * SECTOR, grain)?)
            }
            _ => {
                let at = sector * SECTOR + within;
                notes.say(|| format!("file byte = {sector} × {SECTOR} + {within} = {at}"));
                Place::Stored(at)
            }
        };
        Ok(Extent { place, length: size - within })
    }

    fn headers(&self, _store: &Store) -> Result<Vec<Record>> {
        let bytes = &self.header[..header::ALGORITHM.end()];
        Ok(vec![Record::new("VMDK header", bytes, header::FIELDS)])
    }
}
