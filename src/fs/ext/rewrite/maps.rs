//! Having a file's block map lead to where its blocks now are.

use super::Rewriter;
use crate::base::{BlockNo, Result, Role, Run};
use crate::fs::ext::records::extent::{self, Entry, Extent};
use crate::fs::ext::records::inode::{self, SHAPE};
use crate::fs::{FileSystem, Inode, StepKind, WHOLE_FILE, disk_full};

errors! {
    enum Fault {
        Limit OutOfReach => "a file without extents would get a block that its pointers cannot reach";
    }
}

impl Rewriter<'_> {
    pub(super) fn rewrite_pointers(&self, file: &Inode, record: &mut [u8]) -> Result<()> {
        if self.blocks.is_empty() {
            return Ok(());
        }
        for (slot, &level) in SHAPE.levels.iter().enumerate() {
            let field = inode::BLOCK.at(slot);
            field.set(record, self.follow_pointer(file, BlockNo(field.get(record)), level)?.0);
        }
        Ok(())
    }

    /// Rewrites all that is under a pointer, and returns what that must now be.
    fn follow_pointer(&self, file: &Inode, old: BlockNo, level: u8) -> Result<BlockNo> {
        let new = self.place_of(old);
        ensure!(new.0 <= u32::MAX.into(), Fault::OutOfReach);
        if level == 0 || old.0 == 0 {
            return Ok(new);
        }

        let role = Role::Indirect(file.number, level);
        let original = self.old.volume.block(old, role)?;
        let mut pointers = original.to_vec();
        for slot in (0..pointers.len() / 4).map(|slot| SHAPE.slot(slot)) {
            let below = self.follow_pointer(file, BlockNo(slot.get(&pointers)), level - 1)?;
            slot.set(&mut pointers, below.0);
        }
        if *pointers != *original {
            self.new.volume.write(new, &pointers, role)?;
        }
        Ok(new)
    }

    /// An extent may have moved in pieces, so the tree is built afresh, in its own old blocks.
    pub(super) fn rewrite_extents(
        &mut self,
        file: &Inode,
        record: &mut [u8],
        is_resealed: bool,
    ) -> Result<()> {
        let (mut extents, mut nodes) = (Vec::<Extent>::new(), Vec::new());
        let mut has_moved = false;
        self.old.walk(file, WHOLE_FILE, &mut |step| {
            let Some(run) = step.run() else { return step.check_sound(file.number) };
            has_moved |= self.blocks.touches(&run.range());
            if let StepKind::Index(_) = step.kind {
                nodes.push(self.place_of(step.block));
                return Ok(());
            }

            for (part, start) in self.blocks.pieces(run.range()) {
                let piece = Extent {
                    first: step.first + (part.start - run.start.0),
                    run: Run::new(BlockNo(start), part.end - part.start),
                    is_unwritten: !step.is_data(),
                };
                if !extents.last_mut().is_some_and(|last| last.absorb(piece)) {
                    extents.push(piece);
                }
            }
            Ok(())
        })?;

        if has_moved || is_resealed && !nodes.is_empty() {
            self.build_tree(
                file,
                record,
                extents.into_iter().map(Extent::encode).collect(),
                nodes,
            )?;
        }
        Ok(())
    }

    /// Builds each level from the one below, until one fits in the inode.
    fn build_tree(
        &mut self,
        file: &Inode,
        record: &mut [u8],
        mut entries: Vec<Entry>,
        mut spare: Vec<BlockNo>,
    ) -> Result<()> {
        let (new, number) = (self.new, self.number_of(file.number));
        let seed = new.geometry.checksums.inode_seed(number, record);
        let (mut height, mut gained) = (0, 0);

        while entries.len() > extent::room_in(inode::BLOCK.width()) {
            let mut pointers = Vec::new();
            for node in entries.chunks(extent::room_in(new.geometry.block_size as usize)) {
                if spare.is_empty() {
                    spare.push(new.allocate_blocks(BlockNo(0), 1)?.ok_or_else(disk_full)?.start);
                    gained += 1;
                }
                let block = spare.swap_remove(0);
                let fill = |bytes: &mut [u8]| extent::encode_node(bytes, height, node, seed);
                new.volume.initialise(block, Role::ExtentNode(number), fill)?;
                pointers.push(extent::pointer(extent::first_block(&node[0]), block));
            }
            entries = pointers;
            height += 1;
        }
        let root = &mut record[inode::BLOCK.offset..inode::BLOCK.end()];
        extent::encode_node(root, height, &entries, None);

        for block in spare {
            new.free_blocks(block.into())?;
            gained -= 1;
        }
        if gained != 0 {
            self.gains.push((number, gained));
        }
        Ok(())
    }
}
