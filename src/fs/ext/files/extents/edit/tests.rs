//! A tree is edited at random, beside a plain map of its blocks.

use std::collections::BTreeMap;

use super::*;
use crate::fs::ext::groups::FileAllocator;
use crate::fs::{FileSystem, Next, Step, StepKind, WHOLE_FILE};

/// Each block of the file with its disk block and whether that is unwritten, the blocks that the
/// tree holds in all, and its height.
fn survey(tree: &ExtentTree) -> (BTreeMap<FileBlock, (BlockNo, bool)>, u64, u8) {
    let (mut blocks, mut held, mut height) = (BTreeMap::new(), 0, 0);
    let visit = &mut |step: Step| {
        step.check_sound(tree.owner)?;
        held += step.run().map_or(0, |run| run.count);
        height = height.max(step.depth);
        if !matches!(step.kind, StepKind::Index(_)) {
            let pair = |n| (step.first + n, (step.block + n, !step.is_data()));
            blocks.extend((0..step.count).map(pair));
        }
        Ok(Next::GoOn)
    };
    tree.search(WHOLE_FILE, visit).unwrap();
    (blocks, held, height)
}

#[test]
fn a_tree_grows_and_shrinks_around_what_it_maps_and_leaks_nothing() {
    let fs = Ext::for_tests(12_000);
    let free = fs.usage().unwrap().free_blocks;
    let owner = InodeNo(12);
    let allocator = FileAllocator::new(&fs, owner);
    let (root, role) = (extent::EMPTY_ROOT, Role::Data(owner));
    let mut tree = ExtentTree { fs: &fs, root, owner, role, seed: Some(Crc::START) };

    let mut random = fastrand::Rng::with_seed(1);
    let mut model = BTreeMap::new();
    let mut tallest = 0;
    for round in 0..2400 {
        let first = FileBlock(random.u64(..6000));
        let count = random.u64(1..6);
        let is_hole = model.range(first..first + count).next().is_none();
        if round > 1800 || random.u8(..10) == 0 {
            let blocks = first..first + if round > 1800 { 20 * count } else { count };
            tree.remove(blocks.clone(), &allocator).unwrap();
            model.retain(|block, _| !blocks.contains(block));
        } else if is_hole && random.bool() {
            let run = allocator.allocate(count).unwrap().unwrap();
            assert!(tree.insert(Extent { first, run, is_unwritten: true }, &allocator).unwrap());
            model.extend((0..run.count).map(|n| (first + n, (run.start + n, true))));
        } else {
            let Mapped { run, is_fresh } = tree.bmap(first, count, &allocator).unwrap().unwrap();
            for n in 0..run.count {
                let old = model.insert(first + n, (run.start + n, false));
                assert!(old.is_none_or(|(block, _)| block == run.start + n));
                assert_eq!(is_fresh, old.is_none_or(|(_, was_unwritten)| was_unwritten));
            }
        }

        if round % 40 == 0 {
            let (blocks, held, height) = survey(&tree);
            assert_eq!(blocks, model);
            assert_eq!(held + fs.usage().unwrap().free_blocks, free);
            tallest = tallest.max(height);
        }
    }
    assert_eq!((tallest, survey(&tree).2 < 2), (2, true));

    tree.truncate(FileBlock(0), &allocator).unwrap();
    assert_eq!((tree.root, fs.usage().unwrap().free_blocks), (extent::EMPTY_ROOT, free));
}
