//! A bad image or an absurd argument gives an error, and never a panic.

use std::io::{self, Cursor, Read, Seek, SeekFrom, Write};

use fastrand::Rng;
use fsdive::{Image, Mode};

use crate::support::sandbox::{Sandbox, random_bytes};

/// The samples, as raw disks.
fn samples() -> Vec<Vec<u8>> {
    let here = Sandbox::new();
    let mut all = Vec::new();
    for name in ["ext2", "ext4", "fat", "minix", "xv6", "v6", "ecs150"] {
        here.ok(&format!("--sample {name}"), &format!("save --raw {name}"));
        all.push(here.read(name));
    }
    all
}

/// The library turns a panic of its own into an error, which must not pass for a proper one.
#[track_caller]
fn allow<T, E: ToString>(outcome: Result<T, E>) -> Option<T> {
    outcome.map_err(|error| assert!(!error.to_string().contains("a fault of its own"))).ok()
}

/// Reads and changes all that is in a directory, down to `depth` more levels.
fn try_everything(image: &mut Image, directory: &[u8], depth: u8) {
    for entry in allow(image.read_dir(directory)).into_iter().flatten().take(20) {
        let Some(entry) = allow(entry) else { continue };
        let path = entry.path();
        allow(entry.metadata()).map(|metadata| metadata.modified());
        allow(image.canonicalize(path));
        if let Some(file) = allow(image.open_file(path)) {
            allow(io::copy(&mut file.take(100_000), &mut io::sink()));
        }
        if depth > 0 {
            try_everything(image, path, depth - 1);
        }
        allow(image.write(path, "changed"));
        allow(image.remove_dir_all(path));
    }
}

#[test]
fn mutated_images_give_errors() {
    let mut random = Rng::with_seed(1);
    let mut inconsistent = 0;
    for sample in samples() {
        let used: Vec<usize> = (0..sample.len()).filter(|at| sample[*at] != 0).take(3000).collect();
        for _ in 0..30 {
            let mut mutant = sample.clone();
            for _ in 0..8 {
                mutant[used[random.usize(..used.len())] ^ random.usize(..4)] = random.u8(..);
            }

            let Some(mut image) = allow(Image::from_bytes(mutant)) else { continue };
            if allow(image.check()).is_some_and(|check| !check.is_consistent()) {
                inconsistent += 1;
            }
            try_everything(&mut image, b"/", 2);
        }
    }
    assert!(inconsistent > 30, "{inconsistent}");
}

#[test]
fn what_is_no_image_is_refused() {
    for bytes in [Vec::new(), vec![0; 100_000], random_bytes(1, 100_000)] {
        assert!(allow(Image::from_bytes(bytes.clone())).is_none());
        assert!(allow(Image::from_reader(Cursor::new(bytes))).is_none());
    }

    let sample = samples().remove(0);
    assert!(Image::options().mode(Mode::Write).open_bytes(sample.clone()).is_err());
    assert!(allow(Image::options().offset(u64::MAX).open_bytes(sample)).is_none());
}

#[test]
fn absurd_numbers_are_refused() {
    for sample in samples() {
        let mut image = Image::from_bytes(sample).unwrap();
        let mut file = image.create_file("/new").unwrap();
        let inode = file.metadata().unwrap().ino();

        for number in [u64::MAX, 1 << 63, (1 << 54) + 1, (1 << 40) + inode] {
            assert!(allow(image.fetch_inode(number)).is_none());
            assert!(allow(image.inode_bytes(number)).is_none());
            assert!(allow(image.inode_in_use(number)).is_none());
            assert!(allow(image.free_inode(number)).is_none());
            assert!(allow(image.fetch_block_from_file(inode, number)).is_none());
            assert!(allow(image.write_block_to_file(inode, number, b"x")).is_none());
        }
        assert!(allow(image.allocate_inode(Some(u32::MAX))).is_none());

        file.seek(SeekFrom::Start(u64::MAX)).unwrap();
        assert_eq!(file.read(&mut [0]).unwrap(), 0);
        assert!(allow(file.write(b"x")).is_none());
        assert!(allow(file.set_len(u64::MAX)).is_none());
        assert!(image.check().unwrap().is_consistent());
    }
}
