//! `File`, beside `std::io::Cursor`, and as its file is renamed, removed or rolled back.

use std::io::{Cursor, Read, Seek, SeekFrom, Write};

use fastrand::Rng;
use fsdive::ErrorKind;

use super::{open_to_write, with_disk};
use crate::support::sandbox::random_bytes;

const FORMATS: [(&str, &str); 8] = [
    ("ext2", "2M"),
    ("ext4", "8M"),
    ("fat", "4M"),
    ("minix", "2M"),
    ("xv6", "2M"),
    ("v6", "2M"),
    ("ecs150", "--blocks 200"),
    ("ifile", ""),
];

#[test]
fn a_file_reads_writes_and_seeks_as_a_cursor_does() {
    for (format, size) in FORMATS {
        let here = with_disk(format, size);
        let mut image = open_to_write(&here);
        let mut file = image.create_file("1").unwrap();
        let mut model = Cursor::new(Vec::new());
        let mut random = Rng::with_seed(2);

        for step in 0..100 {
            let to = match random.u8(..3) {
                0 => SeekFrom::Start(random.u64(..30_000)),
                1 => SeekFrom::Current(random.i64(-9000..100)),
                _ => SeekFrom::End(random.i64(-9000..100)),
            };
            assert_eq!(file.seek(to).ok(), model.seek(to).ok(), "{format}: {to:?}");

            let length = random.usize(1..3000);
            if random.bool() {
                let bytes = random_bytes(step, length);
                file.write_all(&bytes).unwrap();
                model.write_all(&bytes).unwrap();
            } else {
                let (mut ours, mut theirs) = (vec![0; length], vec![0; length]);
                assert_eq!(file.read(&mut ours).unwrap(), model.read(&mut theirs).unwrap());
                assert!(ours == theirs, "{format}: step {step}");
            }
        }

        image.close().unwrap();
        assert!(here.bytes("disk", "cat 1") == model.into_inner(), "{format}");
        here.is_clean(format, "disk");
    }
}

#[test]
fn a_file_follows_a_rename_and_never_reaches_the_file_that_takes_its_place() {
    for (format, size) in FORMATS {
        let here = with_disk(format, size);
        let mut image = open_to_write(&here);
        let mut moved = image.create_file("1").unwrap();
        let mut replaced = image.create_file("2").unwrap();
        let mut removed = image.create_file("3").unwrap();

        image.rename("1", "2").unwrap();
        let swap = |image: &mut fsdive::Image| image.remove_file("3").and(image.write("3", "new"));
        image.transaction(swap).unwrap();

        moved.write_all(b"moved").unwrap();
        assert!(replaced.write_all(b"x").is_err(), "{format}");
        assert!(removed.write_all(b"x").is_err(), "{format}");
        image.close().unwrap();

        assert!(moved.write_all(b"x").is_err(), "{format}");
        assert_eq!(here.ok("disk", "cat 2 3"), "movednew", "{format}");
    }
}

#[test]
fn a_file_that_was_rolled_back_is_closed() {
    let here = with_disk("ext2", "1M");
    let mut image = open_to_write(&here);
    let mut escaped = None;
    let outcome = image.transaction(|image| {
        escaped = Some(image.create_file("/f")?);
        image.remove_file("/missing")
    });
    assert!(outcome.is_err());

    // This gets the same inode.
    image.write("/other", "safe").unwrap();
    assert!(escaped.unwrap().write_all(b"x").is_err());
    assert_eq!(image.read("/other").unwrap(), b"safe");

    let refused = image.open_file("/other").unwrap().write(b"x").unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::PermissionDenied);
}
