//! Small LVM disks, built without lvm2, which needs a block device.

pub const EXTENT: usize = 4096;
pub const AREA: usize = 4096;
const AREA_SIZE: usize = 8192;
pub const DATA: usize = AREA + AREA_SIZE;
const EXTENTS: usize = 256;
const ID: &str = "aaaaaabbbbccccddddeeeeffffgggggg";

/// A segment, from its first extent, its length and its list of stripes. A chunk is half an extent.
pub fn segment(start: usize, count: usize, stripes: &str) -> String {
    let stripe_count = stripes.matches("pv").count();
    format!(
        "segment{start} {{ start_extent = {start} extent_count = {count} type = \"striped\"
         stripe_count = {stripe_count} stripe_size = 4 stripes = [{stripes}] }}\n"
    )
}

pub fn volume(name: &str, segments: &[String]) -> String {
    let (count, segments) = (segments.len(), segments.concat());
    format!(
        "{name} {{ status = [\"READ\", \"WRITE\", \"VISIBLE\"] segment_count = {count}\n{segments}}}\n"
    )
}

/// A disk that is `pv0` of the group `vg`, whose `pv1` is missing. The text wraps round the ring.
pub fn disk(volumes: &str) -> Vec<u8> {
    let shape = format!("pe_start = {} pe_count = {EXTENTS}", DATA / 512);
    let text = format!(
        "vg {{ id = \"group\" seqno = 7 extent_size = 8 # a comment
         physical_volumes {{ pv0 {{ id = \"{ID}\" {shape} }} pv1 {{ id = \"lost\" {shape} }} }}
         logical_volumes {{ {volumes} }} }}\n\0"
    );
    let mut disk = vec![0; DATA + EXTENTS * EXTENT];
    let size = disk.len();
    let numbers = |list: &[usize]| -> Vec<u8> {
        list.iter().flat_map(|number| (*number as u64).to_le_bytes()).collect()
    };
    let mut put = |at: usize, bytes: &[u8]| disk[at..][..bytes.len()].copy_from_slice(bytes);

    put(512, b"LABELONE\x01\0\0\0\0\0\0\0\0\0\0\0\x20\0\0\0LVM2 001");
    put(544, ID.as_bytes());
    put(576, &numbers(&[size, DATA, 0, 0, 0, AREA, AREA_SIZE]));
    put(AREA + 4, b" LVM2 x[5A%r0N*>\x01");
    put(AREA + 24, &numbers(&[AREA, AREA_SIZE, AREA_SIZE - 100, text.len()]));
    put(DATA - 100, &text.as_bytes()[..100]);
    put(AREA + 512, &text.as_bytes()[100..]);
    seal(&mut disk);
    disk
}

/// Sets the checksums of such a disk's first [`DATA`] bytes.
pub fn seal(disk: &mut [u8]) {
    let checksum = |bytes: &[u8]| {
        let mut sum: u32 = 0xf597_a6cf;
        for byte in bytes {
            sum ^= u32::from(*byte);
            for _ in 0..8 {
                sum = (sum >> 1) ^ ((sum & 1) * 0xedb8_8320);
            }
        }
        sum.to_le_bytes()
    };
    let length = usize::from(u16::from_le_bytes([disk[AREA + 48], disk[AREA + 49]]));
    let ring = disk[DATA - 100..DATA].iter().chain(&disk[AREA + 512..DATA]);
    let sum = checksum(&ring.take(length).copied().collect::<Vec<u8>>());
    disk[AREA + 56..][..4].copy_from_slice(&sum);

    for (at, end) in [(AREA, AREA + 512), (528, 1024)] {
        let sum = checksum(&disk[at + 4..end]);
        disk[at..][..4].copy_from_slice(&sum);
    }
}

/// A disk whose `vg/root` holds `image`, of 200 KiB: 10 linear extents, then 40 in two stripes.
pub fn disk_with_root(image: &[u8], other_volumes: &str) -> Vec<u8> {
    let segments = [segment(0, 10, r#""pv0", 100"#), segment(10, 40, r#""pv0", 50, "pv0", 10"#)];
    let mut disk = disk(&(volume("root", &segments) + other_volumes));
    for (at, chunk) in root_chunks().zip(image.chunks(EXTENT / 2)) {
        disk[at..][..chunk.len()].copy_from_slice(chunk);
    }
    disk
}

/// Where each chunk of that volume is.
pub fn root_chunks() -> impl Iterator<Item = usize> {
    let linear = 200..220;
    let striped = (0..40).flat_map(|row| [100 + row, 20 + row]);
    linear.chain(striped).map(|chunk| DATA + chunk * EXTENT / 2)
}
