//! The fast way, by the run, is held to the plain way, by the block.

use fastrand::Rng;

use crate::base::{BlockNo, FileBlock, InodeNo, KIB, Role};
use crate::fs::ext::Ext;
use crate::fs::ext::records::inode::ROOT;
use crate::fs::{Change, FileSystem, FileType, Name, NewNode, content};

/// The disk is small, so that most seeds fill it.
const BLOCKS: u64 = 900;

/// Where the single, double and triple trees start, and a boundary inside the last two.
const EDGES: [u64; 6] = [0, 12, 268, 268 + 256, 65_804, 65_804 + 65_536];

fn with_three_files() -> (Ext, [InodeNo; 3]) {
    let fs = Ext::for_tests(BLOCKS);
    let create = |name: &[u8]| {
        fs.create(Name { directory: ROOT, name }, &NewNode::of(FileType::File)).unwrap()
    };
    let files = [create(b"a"), create(b"b"), create(b"c")];
    (fs, files)
}

fn near_an_edge(rng: &mut Rng) -> u64 {
    (EDGES[rng.usize(..EDGES.len())] * KIB + rng.u64(..40 * KIB)).saturating_sub(20 * KIB)
}

/// What `work` returns, and the blocks that it reads and writes, in order.
fn traced<T>(fs: &Ext, work: impl FnOnce() -> T) -> (T, String) {
    fs.volume.start_trace();
    let outcome = work();
    (outcome, format!("{:?}", fs.volume.end_trace()))
}

fn all_blocks(fs: &Ext) -> Vec<u8> {
    let mut bytes = vec![0; (BLOCKS * KIB) as usize];
    fs.volume.read(BlockNo(0).start(KIB), &mut bytes, Role::Raw).unwrap();
    bytes
}

#[test]
fn both_ways_write_the_same_disk_in_the_same_order() {
    let mut short_writes = 0;
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let ((plain, files), (fast, _)) = (with_three_files(), with_three_files());

        for _ in 0..80 {
            let (file, offset) = (files[rng.usize(..3)], near_an_edge(&mut rng));
            if rng.u8(..12) == 0 {
                plain.truncate(file, offset).unwrap();
                fast.truncate(file, offset).unwrap();
                continue;
            }

            let bytes = vec![rng.u8(1..); rng.usize(1..90_000)];
            let by_block = traced(&plain, || plain.write_by_block(file, offset, &bytes).unwrap());
            let by_run = traced(&fast, || fast.write(file, offset, &bytes).unwrap());
            assert_eq!(by_block, by_run, "seed {seed}");
            short_writes += usize::from(by_run.0 < bytes.len());
        }
        assert!(all_blocks(&plain) == all_blocks(&fast), "seed {seed}");
    }
    assert!(short_writes > 100, "only {short_writes} writes met a full disk");
}

#[test]
fn both_ways_read_the_same_bytes() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let (fs, [number, ..]) = with_three_files();
        for _ in 0..12 {
            let mut bytes = vec![0; rng.usize(1..30_000)];
            rng.fill(&mut bytes);
            fs.write(number, near_an_edge(&mut rng), &bytes).unwrap();
        }

        let file = fs.fetch_inode(number).unwrap();
        for _ in 0..300 {
            let block = FileBlock::holding(near_an_edge(&mut rng), KIB);
            let mut by_run =
                content::read(&fs, &file, block.start(KIB)..(block + 1).start(KIB)).unwrap();
            by_run.resize(KIB as usize, 0);
            assert!(
                *super::fetch_block_from_file(&fs, &file, block).unwrap() == by_run,
                "seed {seed}, block {block}"
            );
        }
    }
}
