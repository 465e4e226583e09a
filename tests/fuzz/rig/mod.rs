//! The fuzz targets, shared by libFuzzer and by the seeded mutation tests.
//!
//! An image is far larger than a fuzzer's input, so the input is a list of patches to a sound image,
//! its *seed*. The first byte picks the seed and the second a short script. A run writes only the
//! sectors that it patches, and that and the short scripts are what make it fast.

mod commands;
pub mod logs;
pub mod lvm;
mod seed;
mod seeds;
mod sums;
mod targets;
mod texts;

use std::fs;

use fsdive::Outcome;
use seed::Seed;
pub use targets::{Kind, TARGETS, Target};

/// What a script prints each time that `check` finds no error.
const SOUND: &str = "@sound";

/// One target, ready to run.
pub struct Rig {
    target: &'static Target,
    folder: tempfile::TempDir,
    seeds: Vec<Seed>,
    /// A layout file or a header for each seed, if the target has those.
    texts: Vec<Vec<u8>>,
    /// The scripts of the seeds that could not be made, for want of an outside tool.
    pub missing_seeds: Vec<String>,
}

/// How to run fsdive on one input.
pub struct Case {
    pub arguments: Vec<String>,
    pub script: Vec<u8>,
}

/// How much of its target's work a case does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Depth {
    OneScript,
    EveryScript,
}

impl Rig {
    pub fn new(target: &'static Target) -> Rig {
        // In memory, a flush costs nothing.
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let mut maker = seeds::Maker::new(folder.path());
        (target.seeds)(&mut maker);

        let texts = std::mem::take(&mut maker.texts);
        let (made, missing_seeds) = maker.finish();
        let path = |index| folder.path().join(format!("seed-{index}"));
        let seeds =
            made.into_iter().enumerate().map(|(index, bytes)| Seed::new(path(index), bytes));
        Rig { target, seeds: seeds.collect(), texts, folder, missing_seeds }
    }

    pub fn seed_count(&self) -> usize {
        self.seeds.len()
    }

    /// Puts in place the files that `input` describes, and says how to run fsdive on them.
    pub fn prepare(&mut self, input: &[u8], depth: Depth) -> Case {
        let Target { kind, scripts, other_way, .. } = *self.target;
        let (&[seed_choice, script_choice], rest) =
            input.split_first_chunk().unwrap_or((&[0; 2], &[]));
        let is_other_way = seed_choice >= 128;
        let index = usize::from(seed_choice & 127) % self.seeds.len();
        let seed = &mut self.seeds[index];

        let is_written = is_other_way && other_way == ["-w"];
        let patches =
            if matches!(kind, Kind::Image | Kind::Journal | Kind::Archive) { rest } else { &[] };
        seed.patch(patches, is_written);

        let text_file = self.folder.path().join("text");
        if let Some(text) = self.texts.get(index) {
            let changes = if kind == Kind::Image { &[] } else { rest };
            fs::write(&text_file, texts::mutate(text, &self.texts, changes)).unwrap();
        }

        let mut image = seed.path.clone();
        let mut script = match depth {
            Depth::OneScript => scripts[usize::from(script_choice) % scripts.len()].to_owned(),
            Depth::EveryScript => scripts.join("\n"),
        };
        script = script.replace("SOUND", &format!("check && echo {SOUND}"));
        match kind {
            Kind::Image | Kind::Lines => {}
            Kind::Layout | Kind::Header => {
                script = script.replace("TEXT", &format!("'{}'", text_file.display()));
                script = script.replace("MADE", &format!("'{}.img'", text_file.display()));
            }
            Kind::Patterns => script = script.replace("PATTERN", &commands::quoted(rest)),
            Kind::Commands => script = script.replace("COMMANDS", &commands::from_bytes(rest)),
            Kind::Archive => {
                script = script.replace("ARCHIVE", &format!("'{}'", seed.path.display()));
                image = self.folder.path().join("raw");
            }
            Kind::Journal => {
                image = self.folder.path().join("image");
                fs::copy(self.folder.path().join("raw"), &image).unwrap();
                fs::copy(&seed.path, image.with_extension("fsdive-journal")).unwrap();
            }
        }

        let mut arguments = vec!["-k"];
        if !matches!(kind, Kind::Archive | Kind::Layout | Kind::Header) {
            arguments.push("--no-host");
        }
        if !self.texts.is_empty() && kind != Kind::Header {
            arguments.extend(["--layout", text_file.to_str().unwrap()]);
        }
        arguments.extend((!is_written).then_some("-s"));
        arguments.extend(if is_other_way { other_way } else { &[] });
        arguments.push(image.to_str().unwrap());
        Case {
            arguments: arguments.into_iter().map(String::from).collect(),
            script: if kind == Kind::Lines { input.to_vec() } else { script.into_bytes() },
        }
    }

    /// Returns the exit status. Besides what is asserted, a panic, a hang or a huge allocation fails.
    pub fn run(&mut self, input: &[u8]) -> u8 {
        let case = self.prepare(input, Depth::OneScript);
        if self.target.kind == Kind::Lines && may_print_for_ever(&case.script) {
            return 0;
        }
        let outcome = fsdive::run_captured(&case.arguments, &case.script);
        if self.target.kind != Kind::Lines {
            judge(self.target.kind, &case, &outcome);
        }
        outcome.status
    }
}

/// A script that makes a sparse file and then reads it may honestly go through terabytes.
fn may_print_for_ever(script: &[u8]) -> bool {
    let mut letters = String::from_utf8_lossy(script).to_lowercase();
    letters.retain(|c| c.is_ascii_alphabetic());
    let mentions = |names: &[&str]| names.iter().any(|name| letters.contains(name));

    mentions(&["trunc", "lseek", "iset", "poke"])
        && mentions(&["cat", "read", "hex", "sum", "head", "tail", "less", "wc", "tar", "grep"])
}

fn judge(kind: Kind, case: &Case, outcome: &Outcome) {
    let (stdout, stderr) = (String::from_utf8_lossy(&outcome.stdout), &outcome.stderr);
    let report = || {
        let (script, stderr) =
            (String::from_utf8_lossy(&case.script), String::from_utf8_lossy(stderr));
        format!("{:?}\n{script}\n{stdout:.3000}\n{stderr:.3000}", case.arguments)
    };
    assert!(outcome.status <= 2, "status {}: {}", outcome.status, report());
    assert!(!stderr.contains(&0x1b), "an escape reached the terminal: {}", report());
    if kind == Kind::Archive {
        assert!(!stdout.contains("/outside\n"), "it wrote outside its directory: {}", report());
    }

    // A script checks twice or not at all.
    let is_sound_at_end = stdout.ends_with(&format!("{SOUND}\n"));
    let was_sound = kind != Kind::Patterns && stdout.contains(SOUND);
    assert!(is_sound_at_end || !was_sound, "a sound disk was damaged: {}", report());
}
