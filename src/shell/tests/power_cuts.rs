//! Cuts the power at every point of a script, and fails each of its writes in turn.
//!
//! The script runs once while every write and flush is recorded. Any state that a crash could
//! leave is then built from that record: all that was flushed, and any part of what was not.

use std::collections::HashSet;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use fastrand::Rng;

use super::crashed_files::{Sparse, after_crash};
use crate::disk::FileFormat;
use crate::disk::faults::{self, Fault, Operation};
use crate::{Outcome, run_captured};

#[path = "../../../tests/it/support/tools.rs"]
#[allow(dead_code)]
pub(super) mod tools;

#[path = "../../../tests/it/support/layouts.rs"]
#[allow(dead_code)]
mod layouts;

/// New blocks, growth, streaming, overwriting, reuse of freed blocks, and undo across a commit.
const SCRIPT: &str = "echo one > 1\nmkdir -p 5/6\nput SMALL 2\nsync\nput LARGE 3\nmv 1 4\n\
    sync\nopen 2; write 0 over; close 0\nrm 2\n\
    put OTHER 7\nsync\nundo\nundo\nsync\nput SMALL 3\ncp 4 5/6/8\n\
    sync\ntruncate 3 SHORTER\nrm -r 5\nput LARGE 9";

struct Rig {
    _folder: tempfile::TempDir,
    image: PathBuf,
    /// The arguments that open it.
    opening: Vec<String>,
    start: Sparse,
    script: String,
    /// What the file system holds before the script, and after each of its lines.
    states: Vec<u64>,
    judge: tools::Judge,
    judged: HashSet<u64>,
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

impl Rig {
    /// On a disk that we make ourselves.
    fn new(format: &str, container: FileFormat, size: Option<u64>) -> Rig {
        Rig::on(format, container, |image| {
            let size = size.map(|size| size.to_string()).unwrap_or_default();
            let script = format!("mkfs {format} '{}' {size}", image.display());
            assert_eq!(run_captured(["-k"], script.as_bytes()).status, 0);
        })
    }

    fn on(format: &str, container: FileFormat, make: impl FnOnce(&Path)) -> Rig {
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let base = folder.path().canonicalize().unwrap();
        let image = base.join("image").with_extension(container.kind().format());
        make(&image);

        let mut opening = vec!["--color=never".to_owned(), image.display().to_string()];
        let mut nested = matches!(format, "ext2" | "ext4" | "v6" | "minix" | "fat" | "xv6");
        let mut largest = usize::MAX;
        if let Some(layout) = layouts::ALL.iter().find(|layout| layout.name == format) {
            opening.push(format!("--layout={}", layout.path().display()));
            (nested, largest) = (layout.is_nested, layout.largest_file);
        }

        let lines: Vec<&str> = SCRIPT
            .lines()
            .filter(|line| nested || !line.contains("5/") && *line != "rm -r 5")
            .collect();
        let mut script = lines.join("\n").replace("SHORTER", &(largest / 5).min(5000).to_string());
        let mut random = Rng::with_seed(1);
        for (name, size) in [("SMALL", 60_000), ("OTHER", 70_000), ("LARGE", 1_100_000)] {
            let size = largest.min(size);
            fs::write(base.join(name), (0..size).map(|_| random.u8(..)).collect::<Vec<_>>())
                .unwrap();
            script = script.replace(name, &format!("'{}'", base.join(name).display()));
        }
        let mut start = Sparse::default();
        start.write(0, &fs::read(&image).unwrap(), || true);
        let mut rig = Rig {
            _folder: folder,
            image,
            opening,
            start,
            script,
            states: Vec::new(),
            judge: tools::Judge::of(format),
            judged: HashSet::new(),
        };
        let lines: Vec<&str> = rig.script.lines().collect();
        // `open; write; close` is one change, so a line is a command here.
        rig.states =
            (0..=lines.len()).map(|count| rig.state("-s", &lines[..count].join("\n"))).collect();
        rig
    }

    fn run(&self, mode: &str, script: &str) -> Outcome {
        run_captured(self.opening.iter().map(String::as_str).chain([mode]), script.as_bytes())
    }

    /// A digest of the names and contents after `script`, which must leave them consistent.
    fn state(&self, mode: &str, script: &str) -> u64 {
        let ran = self.run(
            &format!("-k{}", &mode[1..]),
            &format!("{script}\necho STATE; check; find /; df; cat [1-4789] 5/6/8"),
        );
        let start = ran
            .stdout
            .windows(6)
            .position(|window| window == b"STATE\n")
            .unwrap_or_else(|| panic!("{ran:?}"));
        assert!(
            ran.stdout[start..].starts_with(b"STATE\nconsistent: 0 errors"),
            "{:.600}",
            String::from_utf8_lossy(&ran.stdout)
        );
        hash(&ran.stdout[start..])
    }

    fn journal(&self) -> PathBuf {
        self.image.with_added_extension("fsdive-journal")
    }

    /// Opens what is on disk, for reading and then for writing, and returns the state it shows.
    fn recover(&mut self, what: &str) -> u64 {
        let seen = self.state("-", "");
        assert!(self.states.contains(&seen), "{what}: the state is that after no command");
        assert_eq!(self.state("-w", ""), seen, "{what}: a reader and a writer disagree");
        assert!(!self.journal().exists(), "{what}");
        if self.judged.insert(hash((seen, self.image.metadata().unwrap().len()))) {
            self.judge.accepts(&self.image);
        }
        seen
    }

    fn survives_everything(mut self) {
        let (_, log) = faults::watch(Fault::None, || self.run("-w", &self.script));
        assert_eq!(self.recover("no fault"), self.states[self.states.len() - 1]);
        let (mut random, mut tried, mut reached) =
            (Rng::with_seed(2), HashSet::new(), HashSet::new());
        let syncs: Vec<usize> = self
            .script
            .lines()
            .enumerate()
            .filter(|(_, line)| *line == "sync")
            .map(|(index, _)| index)
            .collect();
        for cut in 0..=log.len() {
            // A kill loses nothing; a power cut may lose all that is unflushed, or any part of it.
            for chance in [1.0, 0.0, 0.5, 0.5, 0.95] {
                let (disk, journal) =
                    after_crash(&self.start, &self.image, &log[..cut], || random.f64() < chance);
                if !tried.insert(hash((&disk, &journal))) {
                    continue;
                }
                disk.store(&self.image);
                journal.inspect(|journal| journal.store(&self.journal()));
                let seen = self.recover(&format!("cut at {cut} of {}", log.len()));
                let synced = log[..cut]
                    .iter()
                    .filter(|(_, done)| matches!(done, Operation::Remove))
                    .count()
                    .min(syncs.len());
                let earliest = synced.checked_sub(1).map_or(0, |last| syncs[last]);
                assert!(
                    self.states[earliest..].contains(&seen),
                    "cut at {cut}: a finished sync was lost"
                );
                reached.insert(seen);
            }
        }
        assert!(reached.len() >= 6, "only {} states were met", reached.len());

        for failing in 0..log.len() {
            self.start.store(&self.image);
            let (ran, _) = faults::watch(Fault::Write(failing), || self.run("-w", &self.script));
            assert!(
                ran.status == 1 && String::from_utf8_lossy(&ran.stderr).contains("injected fault"),
                "{failing}: {ran:?}"
            );
            self.recover(&format!("failing operation {failing}"));
        }
    }
}

#[test]
fn ext2_in_a_growing_vdi_survives() {
    Rig::new("ext2", FileFormat::Vdi, Some(5 << 20)).survives_everything();
}

#[test]
#[ignore = "slow"]
fn ext2_in_a_growing_qcow2_survives() {
    Rig::new("ext2", FileFormat::Qcow2, Some(5 << 20)).survives_everything();
}

fn ext4_survives(variants: &[&str]) {
    if !tools::have("mke2fs") {
        return;
    }
    for options in variants {
        let rig = Rig::on("ext4", FileFormat::Raw, |image| {
            let script = format!("mke2fs -qF -t ext4 {options} '{}' 8M", image.display());
            assert!(tools::shell(Path::new("/"), &script).status.success());
        });
        rig.survives_everything();
    }
}

// Two tests, so that they run side by side.
#[test]
#[ignore = "slow"]
fn ext4_survives_with_the_usual_features() {
    ext4_survives(&tools::EXT4_VARIANTS[..4]);
}

#[test]
#[ignore = "slow"]
fn ext4_survives_with_other_features() {
    ext4_survives(&tools::EXT4_VARIANTS[4..]);
}

#[test]
fn recovering_ext4_is_all_or_nothing() {
    if !tools::have("mke2fs debugfs") {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let make = "mkdir tree; seq 9000 > tree/f; mke2fs -q -t ext4 -b 1024 -d tree image 4M
        printf 'unlink f\nsif <12> links_count 0\nssv last_orphan 12\n' | debugfs -w -f - image
        printf 'jo -c\njw -b 4000,4001 tree/f\njc\n' | debugfs -w -f - image";
    assert!(tools::shell(folder.path(), make).status.success());
    let image = folder.path().canonicalize().unwrap().join("image");
    let open = || run_captured(["-w", &image.display().to_string()], b"");

    let mut start = Sparse::default();
    start.write(0, &fs::read(&image).unwrap(), || true);
    let (ran, log) = faults::watch(Fault::None, open);
    assert!(String::from_utf8_lossy(&ran.stderr).contains("1 orphan"), "{ran:?}");
    assert_eq!(log.iter().filter(|(_, done)| matches!(done, Operation::Create)).count(), 1);

    let (judge, mut random) = (tools::Judge::of("ext2"), Rng::with_seed(3));
    for cut in 0..=log.len() {
        let (disk, journal) = after_crash(&start, &image, &log[..cut], || random.bool());
        disk.store(&image);
        journal.inspect(|journal| journal.store(&image.with_added_extension("fsdive-journal")));
        assert_eq!(open().status, 0, "cut at {cut}");
        assert!(fs::read(&image).unwrap()[4000 * 1024..].starts_with(b"1\n2\n"), "cut at {cut}");
        judge.accepts(&image);
    }
}

#[test]
#[ignore = "slow"]
fn v6_survives() {
    Rig::new("v6", FileFormat::Raw, Some(3 << 20)).survives_everything();
}

#[test]
fn minix_survives() {
    Rig::new("minix", FileFormat::Raw, Some(3 << 20)).survives_everything();
}

#[test]
fn fat_survives() {
    Rig::new("fat", FileFormat::Raw, Some(3 << 20)).survives_everything();
}

#[test]
#[ignore = "slow"]
fn xv6_survives() {
    // Blocks this large let a file hold the script's largest.
    let make = |image: &Path| {
        let script = format!("mkfs xv6 '{}' 3M --block-size 4096", image.display());
        assert_eq!(run_captured(["-k"], script.as_bytes()).status, 0);
    };
    Rig::on("xv6", FileFormat::Raw, make).survives_everything();
}

#[test]
#[ignore = "slow"]
fn ecs150_survives() {
    Rig::new("ecs150", FileFormat::Raw, Some(3 << 20)).survives_everything();
}

#[test]
#[ignore = "slow"]
fn ifile_survives() {
    Rig::new("ifile", FileFormat::Vdi, None).survives_everything();
}

fn layouts_survive(all: &[layouts::Declared]) {
    for layout in all {
        let make = |image: &Path| {
            let (file, image) = (layout.path(), image.display());
            let script = format!("mkfs --layout '{}' '{image}' 5M", file.display());
            assert_eq!(run_captured(["-k"], script.as_bytes()).status, 0);
        };
        println!("{}", layout.name);
        Rig::on(layout.name, FileFormat::Raw, make).survives_everything();
    }
}

#[test]
#[ignore = "slow"]
fn the_built_in_layouts_survive() {
    layouts_survive(layouts::BUILT_IN);
}

#[test]
#[ignore = "slow"]
fn every_other_kind_of_layout_survives() {
    layouts_survive(&layouts::ALL[layouts::BUILT_IN.len()..]);
}
