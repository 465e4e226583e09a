//! Cuts the power at every point of a change to the whole disk. What is left must be the old disk
//! or the new: its size, its table and its files together.

use std::collections::HashSet;
use std::fs;
use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;

use fastrand::Rng;

use super::crashed_files::{Sparse, after_crash};
use super::power_cuts::tools;
use crate::disk::faults::{self, Fault};
use crate::run_captured;

/// A FAT and an ext4, each with files at its far end.
const DISK: &str = "mkpart 2M --type fat; mkpart 6M
    mkfs fat -p 1; put PAD /pad; mkdir /d; put DATA /d/data; rm /pad
    mkfs ext4 -p 2 -o features=^has_journal; put PAD /1; put PAD /2; put PAD /3; put PAD /4
    mkdir /d; put DATA /d/data; rm /1 /2 /3 /4";

const STATE: &str = "parts --json; hex --disk 0 1024; check --all; sha256sum /d/data";

struct Rig {
    folder: tempfile::TempDir,
    image: PathBuf,
}

impl Rig {
    fn new(ending: &str, scheme: &str) -> Rig {
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let base = folder.path().canonicalize().unwrap();
        let rig = Rig { folder, image: base.join("image").with_extension(ending) };

        let mut random = Rng::with_seed(1);
        let mut script = format!("mkdisk '{}' 10M {scheme}; {DISK}", rig.image.display());
        for (name, size) in [("PAD", 1_100_000), ("DATA", 40_000)] {
            let byte = |_| if name == "PAD" { 0xaa } else { random.u8(..) };
            fs::write(base.join(name), (0..size).map(byte).collect::<Vec<u8>>()).unwrap();
            script = script.replace(name, &format!("'{}'", base.join(name).display()));
        }
        let made = run_captured(["-k"], script.as_bytes());
        assert_eq!(made.status, 0, "{made:?}");
        rig
    }

    fn run(&self, mode: &str, script: &str) -> crate::Outcome {
        run_captured([mode, &self.image.display().to_string()], script.as_bytes())
    }

    fn state(&self, mode: &str) -> String {
        let info = String::from_utf8(self.run(mode, "info --json").stdout).unwrap();
        let info: serde_json::Value = serde_json::from_str(&info).unwrap();
        let said = String::from_utf8(self.run(mode, STATE).stdout).unwrap();
        assert!(said.contains("consistent") && !said.contains("INCONSISTENT"), "{said}");
        format!("{} {said}", info["disk_size"].as_u64().unwrap())
    }

    fn judge(&self) {
        let script = format!(
            "i='{}'; case $i in *.raw) ;; *) qemu-img check -q \"$i\";; esac
             qemu-img convert \"$i\" plain; sfdisk -V plain 2>&1",
            self.image.display()
        );
        let output = tools::shell(self.folder.path(), &script);
        let said = String::from_utf8_lossy(&output.stdout);
        assert!(
            output.status.success() && said.contains("No errors") && !said.contains("GPT "),
            "{output:?}"
        );
    }

    /// Tries every cut of each line, which is one change, or one and its `undo`.
    fn survives(&self, lines: &[&str]) {
        let journal = self.image.with_added_extension("fsdive-journal");
        let (mut random, hasher) = (Rng::with_seed(2), RandomState::new());
        for line in lines {
            let mut start = Sparse::default();
            start.write(0, &fs::read(&self.image).unwrap(), || true);
            let old = self.state("-k");
            assert_eq!(self.run("-w", line.trim_end_matches("; undo")).status, 0, "{line}");
            let states = [old, self.state("-k")];

            start.store(&self.image);
            let (_, log) = faults::watch(Fault::None, || self.run("-w", line));
            let end = fs::read(&self.image).unwrap();

            let (mut tried, mut reached) = (HashSet::new(), HashSet::new());
            let stride = log.len() / 40 + 1;
            let is_of_note = |cut: &usize| {
                cut.is_multiple_of(stride)
                    || log
                        .get(*cut)
                        .is_none_or(|(_, it)| !matches!(it, faults::Operation::Write(..)))
            };
            for cut in (0..=log.len()).filter(is_of_note) {
                for chance in [1.0, 0.0, 0.5, 0.95] {
                    let left =
                        after_crash(&start, &self.image, &log[..cut], || random.f64() < chance);
                    if !tried.insert(hasher.hash_one(&left)) {
                        continue;
                    }
                    left.0.store(&self.image);
                    left.1.inspect(|left| left.store(&journal));

                    let seen = self.state("-k");
                    assert!(states.contains(&seen), "{line}, cut at {cut}: {seen}");
                    assert_eq!(self.state("-kw"), seen, "{line}, cut at {cut}");
                    assert!(!journal.exists());
                    if reached.insert((seen, left.0.length)) {
                        self.judge();
                    }
                }
            }
            assert!(
                states.iter().all(|state| reached.iter().any(|(seen, _)| seen == state)),
                "{line}"
            );

            for failing in (0..log.len()).filter(is_of_note) {
                start.store(&self.image);
                let (ran, _) = faults::watch(Fault::Write(failing), || self.run("-w", line));
                assert_eq!(ran.status, 1, "{line}, failing {failing}: {ran:?}");
                assert!(states.contains(&self.state("-kw")), "{line}, failing {failing}");
            }
            fs::write(&self.image, end).unwrap();
        }
    }
}

const RESIZES: [&str; 4] = ["resize 2M; undo", "resize 3M", "resize +300M; undo", "rmpart 2"];

fn resizing_survives(ending: &str, scheme: &str) {
    if tools::have("qemu-img sfdisk") {
        let rig = Rig::new(ending, scheme);
        rig.survives(&RESIZES);
        rig.survives(&["resize 20M", "resize min"]);
    }
}

#[test]
fn resizing_a_raw_disk_survives() {
    resizing_survives("raw", "--gpt");
}

#[test]
#[ignore = "slow"]
fn resizing_a_vdi_survives() {
    resizing_survives("vdi", "--mbr");
}

#[test]
#[ignore = "slow"]
fn resizing_a_qcow2_survives() {
    resizing_survives("qcow2", "--gpt");
}

#[test]
#[ignore = "slow"]
fn editing_a_table_survives() {
    if tools::have("qemu-img sfdisk") {
        let edits = [
            "setpart 1 --name boot",
            "mkpart 512K --uuid 11111111-2222-4333-8444-555555555555; undo",
            "mkfs ext2 -p 2 --force --uuid 66666666-2222-4333-8444-555555555555; undo",
            "rmpart 1",
        ];
        Rig::new("raw", "--gpt").survives(&edits);
        let logical =
            ["rmpart 2", "mkpart rest --type extended", "mkpart 1M", "mkpart 1M", "rmpart 5"];
        Rig::new("raw", "--mbr").survives(&logical);
    }
}
