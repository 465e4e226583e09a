//! Makes every command of a random script fail, in several ways, before it is let through.
//!
//! After each failure the whole session must look as it did before. The commands that succeed are
//! compared with the model, whose `undo` would show a history that had gained or lost a step.

use std::path::Path;

use fastrand::Rng;

use super::{Ran, Rig};
use crate::base::{Notes, Role};
use crate::disk::faults::{self, Fault};

#[path = "../../../tests/it/support/model.rs"]
#[allow(dead_code)]
mod model;

use model::{Format, Model, Op, SIZES};

/// Prints all that a user can see of the session. `cd -` shows the previous directory too.
const SURVEY: &str =
    "fds; pwd; df; changes; find / --json; cat /[1-4] /[1-4]/[1-4]; cd -; pwd; cd -";

impl Rig {
    fn run_with(&mut self, line: &str, fault: Fault) -> Ran {
        if let (Fault::Read(_), Some(volume)) = (fault, self.runner.cx.session.volume()) {
            volume.empty_cache();
        }
        faults::watch(fault, || self.run(line)).0
    }

    fn survey(&mut self) -> Vec<u8> {
        self.run(SURVEY).printed
    }

    /// Runs `line` with one fault after another, until it is not the fault that decides how it
    /// ends. Counts the failures of each kind in `failures`.
    fn run_past_faults(&mut self, line: &str, random: &mut Rng, failures: &mut [u32; 4]) -> Ran {
        let before = self.survey();
        let mut attempts = [
            (0, format!("{line} > /no/such/directory"), Fault::None),
            (1, line.to_owned(), Fault::NoSpace(random.usize(..12).saturating_sub(4))),
            (2, line.to_owned(), Fault::Read(random.usize(..3))),
            (3, line.to_owned(), Fault::Write(0)),
        ];
        // Only these write to the image before they end.
        if line.starts_with("sync") {
            attempts.swap(0, 3);
        } else if line.starts_with("put") {
            attempts.swap(1, 3);
        } else {
            random.shuffle(&mut attempts[1..3]);
        }

        for (kind, line, fault) in attempts {
            let ran = self.run_with(&line, fault);
            let is_ours = |error: &String| kind == 0 || error.contains("injected fault");
            if !ran.error.as_ref().is_some_and(is_ours) {
                assert!(kind != 0, "{line} succeeded");
                return ran;
            }
            // A short write is the one failure that keeps what it did.
            if ran.error.as_ref().is_some_and(|error| error.contains("no space left"))
                && line.starts_with("write")
            {
                return ran;
            }
            assert!(self.survey() == before, "{line} with {fault:?} left something behind");
            failures[kind] += 1;
        }
        self.run(line)
    }
}

fn line_for(op: &Op, folder: &Path) -> String {
    let folder = folder.display();
    match op {
        Op::Put(data, path) => format!("put {folder}/{data} {path}"),
        Op::Write(fd, data) => format!("write {fd} --quiet --from {folder}/{data}"),
        other => other.line(),
    }
}

fn failures_leave_nothing_behind(format: &Format) {
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    let mut random = Rng::with_seed(3);
    let mut data = Vec::new();
    for (index, size) in SIZES.into_iter().enumerate() {
        data.push((0..size).map(|_| random.u8(..)).collect::<Vec<u8>>());
        std::fs::write(folder.path().join(index.to_string()), &data[index]).unwrap();
    }

    let mut failures = [0; 4];
    for mode in ["-w", "-s"] {
        let mut rig = Rig::on_this_computer();
        let image = folder.path().join(format.image);
        let (name, options) = (format.name, format.options);
        let start = format!("mkfs {name} {} {options} -f; mount {mode}; cd /", image.display());
        assert_eq!(rig.run(&start).error, None);

        let mut model = Model::new(format, &data);
        for step in 0..250 {
            if step % 5 == 0 {
                let line = format!("cd /{}", random.u8(1..=4));
                rig.run_past_faults(&line, &mut random, &mut failures);
            }
            let op = Op::random(&mut random, format.directories);
            let table_before = rig.run("fds").printed;
            let ran =
                rig.run_past_faults(&line_for(&op, folder.path()), &mut random, &mut failures);
            if ran.error.as_ref().is_some_and(|error| error.contains("no space left")) {
                // The model cannot know how much of a short write fitted, so that is taken back.
                if rig.run("fds").printed != table_before {
                    assert_eq!(rig.run("undo").error, None);
                }
                continue;
            }

            let mut next = model.clone();
            let expected = next.apply(&op, None);
            assert_eq!(ran.error.is_none(), expected.is_some(), "{op:?}: {:?}", ran.error);
            if let Some(expected) = expected {
                let printed = String::from_utf8(ran.printed).unwrap();
                assert!(matches!(op, Op::Write(..)) || printed.trim() == expected, "{op:?}");
                model = next;
            }
        }

        assert_eq!(rig.run("sync; check").error, None);
        for (path, file) in &model.tree.names {
            if let Some(file) = file {
                let contents = rig.run(&format!("cat {path}")).printed;
                assert!(contents == *model.tree.files[file], "{path}");
            }
        }
    }
    let [redirected, spooled, read, written] = failures;
    assert!(redirected > 500 && spooled > 10 && read > 5 && written > 0, "{failures:?}");
}

#[test]
fn failures_leave_nothing_behind_on_ext2() {
    failures_leave_nothing_behind(&model::EXT2);
}

#[test]
fn failures_leave_nothing_behind_on_v6() {
    failures_leave_nothing_behind(&model::V6);
}

#[test]
fn failures_leave_nothing_behind_on_ecs150() {
    failures_leave_nothing_behind(&model::ECS150);
}

#[test]
fn failures_leave_nothing_behind_on_ifile() {
    failures_leave_nothing_behind(&model::IFILE);
}

#[test]
fn failures_leave_nothing_behind_on_ext4() {
    failures_leave_nothing_behind(&model::EXT4);
}

#[test]
fn failures_leave_nothing_behind_on_fat() {
    failures_leave_nothing_behind(&model::FAT12);
}

#[test]
fn failures_leave_nothing_behind_on_minix() {
    failures_leave_nothing_behind(&model::MINIX3);
}

#[test]
fn failures_leave_nothing_behind_on_xv6() {
    failures_leave_nothing_behind(&model::XV6_STOCK);
}

#[test]
fn a_block_that_cannot_be_read_back_is_not_committed() {
    let mut rig = Rig::on_this_computer();
    assert_eq!(rig.run("mount --sample ext4").error, None);
    let session = &mut rig.runner.cx.session;
    let fs = session.files().unwrap().fs;
    let root = fs.fetch_inode(fs.root()).unwrap();

    let mut written = vec![(
        fs.as_inspect().unwrap().inode_place(root.number, &mut Notes::silent()).unwrap().block,
        Role::InodeTable(Some(root.number)),
    )];
    fs.as_inspect()
        .unwrap()
        .walk_held(&root, &mut |step| {
            written.push((step.block, Role::Directory(root.number)));
            Ok(())
        })
        .unwrap();
    let has_checksum =
        |role: &Role| matches!(role, Role::Superblock | Role::Descriptors | Role::BlockBitmap(_));
    for (run, role) in fs
        .as_inspect()
        .unwrap()
        .layout()
        .unwrap()
        .into_iter()
        .filter(|(_, role)| has_checksum(role))
        .take(3)
    {
        written.push((run.start, role));
    }

    assert_eq!(written.len(), 5);
    for (block, role) in written {
        fs.volume()
            .modify(block, role, |bytes| bytes.iter_mut().for_each(|byte| *byte ^= 0x10))
            .unwrap();
        let error = session.finish("a faulty writer").expect_err(&role.to_string());
        assert!(error.to_string().contains("cannot read back"), "{role}: {error}");
        session.roll_back();
    }
}
