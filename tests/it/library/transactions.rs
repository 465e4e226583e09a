//! The library has the shell's safety: transactions, modes, the lock and the journal.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use fsdive::{ErrorKind, Image, Mode};

use super::{kind_of, open_to_write, with_disk};
use crate::support::sandbox::{Sandbox, random_bytes};

#[test]
fn a_transaction_that_fails_or_panics_changes_no_byte() {
    let here = with_disk("ext4", "8M");
    here.ok("-w disk", "echo old > kept");
    let before = here.read("disk");

    let mut image = open_to_write(&here);
    let change = |image: &mut Image| {
        image.write("/kept", "new")?;
        image.create_dir("/d")
    };
    assert!(image.transaction(|image| change(image).and(image.remove_file("/missing"))).is_err());
    let panics = |image: &mut Image| change(image).map(|()| panic!("the caller's own fault"));
    assert!(catch_unwind(AssertUnwindSafe(|| image.transaction::<()>(panics))).is_err());

    assert_eq!(image.read("/kept").unwrap(), b"old\n");
    image.close().unwrap();
    assert!(here.read("disk") == before);
}

#[test]
fn a_transaction_goes_on_after_a_refusal_but_not_after_half_a_call() {
    let here = with_disk("ext2", "1M");
    let mut image = open_to_write(&here);

    let refused = image.transaction(|image| {
        image.create_dir("/a")?;
        assert_eq!(kind_of(image.create_dir("/a")), ErrorKind::AlreadyExists);
        assert!(image.sync_all().is_err());
        image.transaction(|image| image.create_dir("/b"))
    });
    refused.unwrap();

    let ignored = image.transaction(|image| {
        image.create_dir("/c")?;
        assert_eq!(kind_of(image.write("/big", vec![1; 2 << 20])), ErrorKind::StorageFull);
        Ok(())
    });
    assert!(ignored.unwrap_err().to_string().contains("rolled back"));

    drop(image);
    assert_eq!(here.ok("disk", "ls"), "a\nb\nlost+found\n");
    here.is_clean("ext2", "disk");
}

#[test]
fn a_large_transaction_that_fails_leaves_the_old_files() {
    let here = with_disk("ext4", "200M");
    let mut image = open_to_write(&here);
    let old = random_bytes(1, 30_000_000);
    image.write("/old", &old).unwrap();

    let outcome = image.transaction(|image| {
        image.remove_file("/old")?;
        image.write("/new", vec![7; 100_000_000])?;
        image.remove_file("/missing")
    });
    assert_eq!(kind_of(outcome), ErrorKind::NotFound);

    image.close().unwrap();
    assert!(here.bytes("disk", "cat old") == old);
    here.is_clean("ext4", "disk");
}

#[test]
fn a_writer_keeps_out_other_writers_until_it_is_closed() {
    let here = with_disk("ext2", "1M");
    let mut image = open_to_write(&here);
    let _outlives_the_image = image.create_file("/f").unwrap();

    assert!(Image::options().mode(Mode::Write).open(here.path("disk")).is_err());
    assert_eq!(here.run("-w disk", "ls").status, 2);

    image.close().unwrap();
    here.ok("-w disk", "rm f");
}

#[test]
fn a_reader_sees_what_a_writer_has_synced() {
    let here = with_disk("ext2", "1M");
    let reader = Image::open(here.path("disk")).unwrap();
    assert!(!reader.exists("/f").unwrap());

    let mut writer = open_to_write(&here);
    writer.write("/f", "seen").unwrap();
    writer.sync_all().unwrap();
    assert_eq!(reader.read("/f").unwrap(), b"seen");
}

#[test]
fn scratch_changes_reach_only_a_saved_copy() {
    let here = with_disk("fat", "4M");
    let before = here.read("disk");
    let mut image = Image::options().mode(Mode::Scratch).open(here.path("disk")).unwrap();
    image.write("/A long name", "text").unwrap();

    image.save(here.path("copy")).unwrap();
    assert!(image.save(here.path("disk")).is_err());
    image.close().unwrap();

    assert!(here.read("disk") == before);
    assert_eq!(here.ok("copy", "cat 'A long name'"), "text");
    here.is_clean("fat", "copy");
}

#[test]
fn the_journal_of_a_killed_writer_is_completed() {
    let here = Sandbox::new();
    for name in ["disk", "by-the-shell"] {
        here.write(name, include_bytes!("../../journal-1/killed.img"));
        let journal = include_bytes!("../../journal-1/killed.img.fsdive-journal");
        here.write(&format!("{name}.fsdive-journal"), journal);
    }

    let image = open_to_write(&here);
    assert!(image.check().unwrap().is_consistent());
    assert_eq!(image.notices().unwrap().len(), 1);
    image.close().unwrap();

    here.ok("-w by-the-shell", "ls");
    here.sh("cmp disk by-the-shell; test ! -e disk.fsdive-journal");
    assert!(here.read("disk") != include_bytes!("../../journal-1/killed.img"));
}

#[test]
fn an_image_and_its_files_can_move_to_other_threads() {
    let here = with_disk("ext2", "1M");
    let mut image = open_to_write(&here);
    let mut file = image.create_file("/f").unwrap();

    thread::spawn(move || file.set_len(5).unwrap()).join().unwrap();
    thread::spawn(move || image.rename("/f", "/g").unwrap()).join().unwrap();
    assert_eq!(here.bytes("disk", "cat g"), [0; 5]);
}
