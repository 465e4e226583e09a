//! VirtualBox disk images.
//!
//! ```text
//! | header | block map: a u32 for each block of the disk | slot 0 | slot 1 | …
//! ```
//! A map entry is the slot that holds the block. Slots are handed out in the order of first
//! writes, so they are in no order on the disk.

use rangemap::RangeSet;

use super::container::{Container, Extent, Kind, ParentLink, Place, only_read};
use super::{SECTOR, Store, parents};
use crate::base::record::Record;
use crate::base::{MIB, Notes, Result, text};

const SIGNATURE: u64 = 0xbeda_107f;
const VERSION_1_1: u64 = 0x0001_0001;
const HEADER_START: u64 = 0x48;
const UNALLOCATED: u64 = 0xffff_ffff;
const ZEROED: u64 = 0xffff_fffe;
const TYPES: &[(u64, &str)] = &[(1, "dynamic"), (2, "fixed"), (3, "undo"), (4, "differencing")];

record! {
    pub mod header {
        BANNER @ 0x000 "banner" Text(64) => "says who wrote it; ignored";
        MAGIC @ 0x040 "signature" Le(4), Hex => "marks a VDI";
        VERSION @ 0x044 "version" Le(4), Hex => "major and minor, 16 bits each";
        HEADER_SIZE @ 0x048 "header_size" Le(4) => "bytes of header from here";
        TYPE @ 0x04c "image_type" Le(4), Choice(TYPES) => "how blocks are allocated";
        FLAGS @ 0x050 "flags" Le(4), Hex => "image flags";
        COMMENT @ 0x054 "comment" Text(256) => "free text";
        MAP_OFFSET @ 0x154 "map_offset" Le(4) => "where the block map starts";
        DATA_OFFSET @ 0x158 "data_offset" Le(4) => "where slot 0 starts";
        SECTOR_SIZE @ 0x168 "sector_size" Le(4) => "bytes in a sector";
        DISK_SIZE @ 0x170 "disk_size" Le(8) => "bytes in the virtual disk";
        BLOCK_SIZE @ 0x178 "block_size" Le(4) => "bytes in a block";
        EXTRA @ 0x17c "block_extra" Le(4) => "bytes before each block";
        BLOCKS @ 0x180 "block_count" Le(4) => "entries in the map";
        ALLOCATED @ 0x184 "allocated" Le(4) => "slots in the file";
        UUID @ 0x188 "uuid" Guid => "names this image";
        MODIFIED @ 0x198 "modify_uuid" Guid => "names its contents";
        PARENT @ 0x1a8 "parent_uuid" Guid => "the image below a snapshot";
        PARENT_MODIFIED @ 0x1b8 "parent_modify" Guid => "its contents at that time";
    }
}
record! {
    /// The parts of the header that describe the drive to a virtual machine's BIOS.
    mod hardware {
        LEGACY_GEOMETRY @ 0x15c "legacy_geometry" Bytes(12) => "cylinders, heads and sectors";
        GEOMETRY @ 0x1c8 "geometry" Bytes(16) => "the same, and the sector size";
    }
}
record! {
    mod map {
        ENTRIES @ 0 "block map" Array(0, 4) => "the slot of each block";
    }
}

pub struct Vdi {
    header: Vec<u8>,
    kind: Kind,
    block_size: u64,
    extra: u64,
}

pub fn has_signature(start: &[u8]) -> bool {
    header::MAGIC.get(start) == SIGNATURE
}

impl Vdi {
    pub fn open(start: &[u8]) -> Result<Vdi> {
        let whole = start.len() >= header::PARENT_MODIFIED.end();
        ensure!(whole, Truncated, "the file ends inside the VDI header");
        let version = header::VERSION.get(start);
        let (major, minor) = (version >> 16, version & 0xffff);
        ensure!(major == 1, Unsupported, "VDI version {major}.{minor} is not supported");
        let kind = match header::TYPE.get(start) {
            1 => Kind::DynamicVdi,
            2 => Kind::FixedVdi,
            3 | 4 => Kind::SnapshotVdi,
            other => bail!(Corrupt, "the VDI header has the unknown image type {other}"),
        };
        let (block_size, extra) = (header::BLOCK_SIZE.get(start), header::EXTRA.get(start));
        let sane = block_size.is_power_of_two() && (SECTOR..=64 * MIB).contains(&block_size);
        ensure!(sane, Corrupt, "the VDI header has a block size of {block_size}");
        ensure!(extra <= MIB, Corrupt, "the VDI header has {extra} extra bytes a block");
        let (size, blocks) = (header::DISK_SIZE.get(start), header::BLOCKS.get(start));
        let mapped = size <= blocks * block_size;
        ensure!(mapped, Corrupt, "the VDI's {blocks} blocks cannot hold its {size} bytes");
        let (map, data) = (header::MAP_OFFSET.get(start), header::DATA_OFFSET.get(start));
        let header_size = header::HEADER_SIZE.get(start);
        let apart =
            header_size >= 384 && map >= HEADER_START + header_size && data >= map + 4 * blocks;
        ensure!(apart, Corrupt, "the VDI's header, block map and data overlap");
        Ok(Vdi { header: start.to_vec(), kind, block_size, extra })
    }

    /// Makes `store` an empty VDI.
    pub fn create(store: &Store, size: u64, fixed: bool) -> Result<()> {
        let blocks = size.div_ceil(MIB);
        ensure!(blocks <= 1 << 24, Limit, "a new VDI holds at most 16 TiB");
        // Data on a page boundary lets the host write whole pages.
        let data = (SECTOR + 4 * blocks).next_multiple_of(4096);
        let mut start = vec![0; SECTOR as usize];
        header::BANNER.set_bytes(&mut start, b"<<< Oracle VM VirtualBox Disk Image >>>\n");
        let allocated = if fixed { blocks } else { 0 };
        for (field, value) in [
            (header::MAGIC, SIGNATURE),
            (header::VERSION, VERSION_1_1),
            (header::HEADER_SIZE, 384),
            (header::TYPE, if fixed { 2 } else { 1 }),
            (header::MAP_OFFSET, SECTOR),
            (header::DATA_OFFSET, data),
            (header::SECTOR_SIZE, SECTOR),
            (header::DISK_SIZE, size.next_multiple_of(SECTOR)),
            (header::BLOCK_SIZE, MIB),
            (header::BLOCKS, blocks),
            (header::ALLOCATED, allocated),
        ] {
            field.set(&mut start, value);
        }
        for field in [header::UUID, header::MODIFIED] {
            field.set_bytes(
                &mut start,
                &text::swap_guid(&crate::base::interrupt::global().clock.new_uuid()),
            );
        }
        let slot = |block| if fixed { block } else { UNALLOCATED } as u32;
        start.extend((0..blocks).flat_map(|block| slot(block).to_le_bytes()));
        store.write_unreferenced(0, &start)?;
        store.set_length(data + allocated * MIB)
    }

    /// Gives a new VDI the comment and the two drive geometries of the one that it is a copy of.
    pub fn copy_settings(original: &Store, copy: &Store) -> Result<()> {
        let start = original.read_up_to(0, SECTOR)?;
        let mut settings = vec![header::COMMENT, hardware::LEGACY_GEOMETRY];
        if HEADER_START + header::HEADER_SIZE.get(&start) >= hardware::GEOMETRY.end() as u64 {
            let size = hardware::GEOMETRY.end() as u64 - HEADER_START;
            copy.set_entry(0, &header::HEADER_SIZE, size)?;
            settings.push(hardware::GEOMETRY);
        }
        for field in settings {
            copy.set_entry_bytes(0, &field, field.bytes(&start))?;
        }
        Ok(())
    }

    fn slot_of(&self, store: &Store, block: u64) -> Result<u64> {
        store.entry(header::MAP_OFFSET.get(&self.header), &map::ENTRIES.at(block as usize))
    }

    fn slot_start(&self, slot: u64) -> u64 {
        header::DATA_OFFSET.get(&self.header) + slot * (self.block_size + self.extra)
    }

    /// Two blocks in one slot, or a slot past the count, would make a write land on other data.
    fn check_map(&self, store: &Store) -> Result<()> {
        let (blocks, allocated) =
            (header::BLOCKS.get(&self.header), header::ALLOCATED.get(&self.header));
        let mut taken = RangeSet::new();
        for block in 0..blocks {
            let slot = self.slot_of(store, block)?;
            if slot >= ZEROED {
                let room = allocated < blocks;
                ensure!(room, Corrupt, "the VDI counts {allocated} of {blocks} blocks allocated");
                continue;
            }
            let counted = slot < allocated;
            ensure!(counted, Corrupt, "the VDI map uses slot {slot}, of {allocated} allocated");
            ensure!(!taken.contains(&slot), Corrupt, "the VDI map uses slot {slot} twice");
            taken.insert(slot..slot + 1);
            let used = self.block_size.min(self.size().saturating_sub(block * self.block_size));
            let present = self.slot_start(slot) + self.extra + used <= store.length();
            ensure!(present, Truncated, "the VDI's slot {slot} is past the end of the file");
        }
        Ok(())
    }
}

impl Container for Vdi {
    fn kind(&self) -> Kind {
        self.kind
    }

    fn size(&self) -> u64 {
        header::DISK_SIZE.get(&self.header)
    }

    fn unit(&self) -> u64 {
        self.block_size
    }

    fn locate(&self, store: &Store, offset: u64, notes: &mut Notes) -> Result<Extent> {
        let size = self.block_size;
        let (block, within) = (offset / size, offset % size);
        notes.say(|| format!("VDI block = {offset} / {size} = {block}, remainder {within}"));
        let slot = self.slot_of(store, block)?;
        let place = match slot {
            UNALLOCATED => Place::Parent,
            ZEROED => Place::Zeros,
            _ => Place::Stored(self.slot_start(slot) + self.extra + within),
        };
        if let Place::Stored(at) = place {
            let (data, stride) = (self.slot_start(0) + self.extra, size + self.extra);
            notes.say(|| format!("block map[{block}] = slot {slot}; slot 0 is at byte {data}"));
            notes.say(|| format!("file byte = {data} + {slot} × {stride} + {within} = {at}"));
        } else {
            notes.say(|| format!("block map[{block}] = {slot:#x}: this file has no slot for it"));
        }
        Ok(Extent { place, length: size - within })
    }

    fn headers(&self, store: &Store) -> Result<Vec<Record>> {
        let bytes = store.read_up_to(0, header::PARENT_MODIFIED.end() as u64)?;
        Ok(vec![Record::new("VDI header", &bytes, header::FIELDS)])
    }

    fn parent(&self) -> Option<ParentLink> {
        (self.kind == Kind::SnapshotVdi).then(|| ParentLink::Uuid {
            own: text::swap_guid(header::PARENT.bytes(&self.header)),
            modification: text::swap_guid(header::PARENT_MODIFIED.bytes(&self.header)),
        })
    }

    fn check_writable(&self, store: &Store) -> Result<()> {
        if self.kind == Kind::SnapshotVdi {
            return Err(only_read("VirtualBox snapshot"));
        }
        if let Some(child) =
            parents::snapshot_of(&store.real_path(), header::UUID.bytes(&self.header))
        {
            let child = text::host_path(&child);
            bail!(
                ReadOnly,
                "writing would ruin the snapshot {child}, which is based on it; use -s"
            );
        }
        let aligned = (self.slot_start(0) | self.extra).is_multiple_of(SECTOR);
        ensure!(aligned, ReadOnly, "cannot write a VDI whose blocks are not on sector boundaries");
        self.check_map(store)
    }

    /// VirtualBox compares this UUID to tell whether a snapshot's parent has changed.
    fn note_modified(&self, store: &Store) -> Result<()> {
        let new =
            crate::base::interrupt::global().clock.uuid_after(header::MODIFIED.bytes(&self.header));
        store.set_entry_bytes(0, &header::MODIFIED, &text::swap_guid(&new))
    }

    fn allocate(&self, store: &Store, offset: u64, contents: Option<&[u8]>) -> Result<()> {
        let slot = store.entry(0, &header::ALLOCATED)?;
        let room = slot < header::BLOCKS.get(&self.header);
        ensure!(room, Corrupt, "the VDI counts every block as allocated, yet lacks one");
        let start = self.slot_start(slot);
        if store.length() > start {
            // A crash can leave data past the last slot, and a new block must read as zeros.
            store.set_length(start)?;
        }
        store.set_length(self.slot_start(slot + 1))?;
        if let Some(contents) = contents {
            store.write_unreferenced(start + self.extra, contents)?;
        }
        let entry = map::ENTRIES.at((offset / self.block_size) as usize);
        store.set_entry(header::MAP_OFFSET.get(&self.header), &entry, slot)?;
        store.set_entry(0, &header::ALLOCATED, slot + 1)
    }
}
