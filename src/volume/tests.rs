//! The volume and its layers, on a device in memory.

use std::sync::atomic::Ordering;

use super::layer::Spill;
use super::*;
use crate::disk::Slice;

const SIZE: u64 = 512;

/// A volume of 16 blocks of ones.
fn volume(mode: Mode) -> Volume {
    let device = Rc::new(Memory::new(vec![1; 16 * SIZE as usize]));
    Volume::new(device, SIZE, mode, &Environment::for_tests())
}

fn set(volume: &Volume, block: u64, byte: u8) {
    volume.modify(BlockNo(block), Role::Raw, |bytes| bytes[0] = byte).unwrap();
}

fn seen(volume: &Volume, block: u64) -> u8 {
    volume.block(BlockNo(block), Role::Raw).unwrap()[0]
}

fn stored(volume: &Volume, block: u64) -> u8 {
    volume.device().read_up_to(BlockNo(block).start(SIZE), 1).unwrap()[0]
}

#[test]
fn a_roll_back_drops_only_the_running_command() {
    let volume = volume(Mode::Write);
    set(&volume, 5, 2);
    volume.finish("first").unwrap();
    set(&volume, 5, 3);
    set(&volume, 6, 3);
    assert_eq!(seen(&volume, 5), 3);

    volume.roll_back();
    assert_eq!([seen(&volume, 5), seen(&volume, 6)], [2, 1]);
}

#[test]
fn changes_reach_the_device_only_by_a_commit_in_write_mode() {
    for (mode, expected) in [(Mode::Write, 2), (Mode::Scratch, 1)] {
        let volume = volume(mode);
        set(&volume, 5, 2);
        volume.finish("set").unwrap();
        assert_eq!(stored(&volume, 5), 1);

        volume.commit().unwrap();
        assert_eq!([stored(&volume, 5), seen(&volume, 5)], [expected, 2]);
    }
    let refused = volume(Mode::ReadOnly).write(BlockNo(0), &[2], Role::Raw);
    assert!(matches!(refused, Err(Error::ReadOnly(_))));
}

#[test]
fn undo_takes_back_committed_commands_one_by_one() {
    let volume = volume(Mode::Write);
    for byte in [2, 3] {
        set(&volume, 5, byte);
        volume.finish(&format!("set {byte}")).unwrap();
        volume.commit().unwrap();
    }

    // An undo that is rolled back has not happened.
    volume.undo().unwrap();
    volume.roll_back();
    for (label, byte) in [("set 3", 2), ("set 2", 1)] {
        assert_eq!(volume.undo().unwrap().label, label);
        volume.finish("undo").unwrap();
        volume.commit().unwrap();
        assert_eq!(stored(&volume, 5), byte);
    }
    assert!(matches!(volume.undo(), Err(Error::Invalid(_))));
}

#[test]
fn the_environment_cancels_reads() {
    let volume = volume(Mode::ReadOnly);
    volume.environment().cancel.flag.store(true, Ordering::Relaxed);
    assert!(matches!(volume.block(BlockNo(0), Role::Raw), Err(Error::Interrupted)));
}

#[test]
fn a_patched_disk_shows_changes_where_the_volume_lies() {
    let disk = Rc::new(Memory::new(vec![1; 4096]));
    let start = ByteOffset(100);
    let slice = Rc::new(Slice::new(disk.clone(), start, Some(2 * SIZE)));
    let volume = Rc::new(Volume::new(slice, SIZE, Mode::Scratch, &Environment::for_tests()));
    set(&volume, 0, 2);
    assert!(matches!(volume.write(BlockNo(2), &[2], Role::Raw), Err(Error::Truncated(_))));
    volume.finish("set").unwrap();

    let patched = PatchedDisk { disk, volume, start, mapping: None };
    assert_eq!(patched.read_up_to(ByteOffset(99), 3).unwrap(), [1, 2, 1]);
}

#[test]
fn a_spool_gives_back_pieces_of_any_size_whether_or_not_they_have_reached_its_file() {
    let mut random = fastrand::Rng::with_seed(1);
    let spool = Spooler::new(Environment::for_tests()).current().unwrap();
    let mut model = Vec::new();

    for round in 1..=100 {
        let longest = if round % 10 == 0 { 600_000 } else { 60_000 };
        let piece = vec![round; random.usize(..longest)];
        spool.append(&piece).unwrap();
        model.extend(piece);
        assert_eq!(spool.length(), model.len() as u64);

        let start = model.len().saturating_sub(random.usize(..500_000));
        let mut read = vec![0; random.usize(..=model.len() - start)];
        spool.read(start as u64, &mut read).unwrap();
        assert!(read == model[start..][..read.len()], "round {round}");
    }
}

#[test]
fn a_layer_reads_like_a_plain_array() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut spooler = Spooler::new(Environment::for_tests());
    let mut layer = Layer::new(4);
    // Zeros stand for blocks that the layer lacks.
    let mut model = [0; 4 * 40];

    for _ in 0..500 {
        let run = Run::new(BlockNo(random.u64(..32)), random.u64(1..8));
        let bytes = &mut model[4 * run.start.0 as usize..4 * run.end().0 as usize];
        match random.u8(..5) {
            0 => {
                bytes[..4].fill(random.u8(1..));
                layer.put_block(run.start, bytes[..4].into());
            }
            1 => {
                bytes.fill_with(|| random.u8(1..));
                layer.put_run(run.start, bytes);
            }
            2 => {
                bytes.fill(0);
                layer.remove(run);
            }
            3 => layer.spill(Spill::Arena, &mut spooler).unwrap(),
            _ => layer.spill(Spill::All, &mut spooler).unwrap(),
        }

        let mut copy = Layer::new(4);
        copy.absorb(&layer);
        let start = random.usize(..model.len());
        let mut read = vec![9; random.usize(..=model.len() - start)];
        let zeros = |_, gap: &mut [u8]| {
            gap.fill(0);
            Ok(())
        };
        copy.read(ByteOffset(start as u64), &mut read, &zeros).unwrap();
        assert_eq!(read, model[start..][..read.len()]);
    }
}
