//! What a journal makes of each state that a crash can leave its image in.

use std::path::PathBuf;

use super::*;

const IMAGE_SIZE: u64 = 2048;

/// An image of ones, and a sealed journal that writes twos over parts of its first two sectors.
struct Crash {
    _folder: tempfile::TempDir,
    image: DurableFile,
    journal: PathBuf,
}

impl Crash {
    fn new() -> Crash {
        let folder = tempfile::tempdir().unwrap();
        let image = DurableFile::create(&folder.path().join("image")).unwrap();
        image.write(0, &[1; IMAGE_SIZE as usize]).unwrap();

        let journal = folder.path().join("journal");
        let mut writer = Writer::create(&journal, &image.file).unwrap();
        writer.add(&image, 500, &[2; 100]).unwrap();
        writer.seal(IMAGE_SIZE).unwrap();
        writer.into_journal();
        Crash { _folder: folder, image, journal }
    }

    fn examine(&self) -> Found {
        Journal::examine(&self.journal, &self.image.file, IMAGE_SIZE).unwrap()
    }
}

#[test]
fn a_write_splits_where_sectors_end() {
    assert_eq!(sectors(500, 600).collect::<Vec<_>>(), [0..12, 12..524, 524..600]);
}

#[test]
fn half_a_batch_is_shown_whole_and_then_completed() {
    let crash = Crash::new();
    assert!(matches!(crash.examine(), Found::Unapplied));

    crash.image.write(500, &[2; 12]).unwrap();
    let Found::HalfApplied(journal) = crash.examine() else { panic!("not half applied") };
    let mut bytes = [1; 4];
    journal.overlay(598, &mut bytes).unwrap();
    assert_eq!(bytes, [2, 2, 1, 1]);

    journal.apply(&crash.image).unwrap();
    assert!(matches!(crash.examine(), Found::Needless));
}

#[test]
fn a_sector_that_is_neither_old_nor_new_means_another_image() {
    let crash = Crash::new();
    crash.image.write(550, &[9]).unwrap();
    assert!(matches!(crash.examine(), Found::Mismatched));
}

#[test]
fn an_unfinished_journal_is_never_used() {
    let crash = Crash::new();
    crash.image.write(500, &[2; 12]).unwrap();
    let whole = std::fs::read(&crash.journal).unwrap();
    for length in 0..whole.len() {
        std::fs::write(&crash.journal, &whole[..length]).unwrap();
        assert!(matches!(crash.examine(), Found::Needless), "cut to {length} bytes");
    }
}
