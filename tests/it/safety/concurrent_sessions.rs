//! Readers, scratch sessions and writers, all on one image at once.
//!
//! Every writer replaces the files /a and /b together, with those of one generation. A reader that
//! succeeds must have seen both from the same generation.

use std::io::Read;
use std::process::Stdio;
use std::sync::RwLock;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::thread;
use std::time::Duration;

use fastrand::Rng;

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::have;

const GENERATIONS: u64 = 4;
const READS_EACH: u32 = 60;

struct Crowd {
    here: Sandbox,
    /// For each generation, /a and then /b.
    contents: Vec<Vec<u8>>,
    /// debugfs has no locks and no journal, so nobody can tell that it is half way. It may start
    /// while a reader is at work, but nobody starts while it is.
    debugfs: RwLock<()>,
    is_over: AtomicBool,
    whole_reads: AtomicU32,
    refused_reads: AtomicU32,
}

impl Crowd {
    fn write(&self, seed: u64) {
        let mut random = Rng::with_seed(seed);
        while !self.is_over.load(Ordering::Relaxed) {
            let generation = random.u64(..GENERATIONS);
            if random.u8(..4) == 0 {
                let _alone = self.debugfs.write().unwrap();
                let script =
                    format!("rm a\\nrm b\\nwrite {generation}/b b\\nwrite {generation}/a a\\n");
                self.here.sh(&format!("printf '{script}' | debugfs -w -f - a.img"));
            } else {
                let _shared = self.debugfs.read().unwrap();
                let ran = self.here.run("-w a.img", format!("put -r {generation}/. /"));
                let is_excused =
                    ["locked", "being changed"].iter().any(|why| ran.stderr.contains(why));
                assert!(ran.status == 0 || is_excused, "{}", ran.stderr);
            }
            thread::sleep(Duration::from_millis(random.u64(..60)));
        }
    }

    fn read(&self, seed: u64) {
        let mut random = Rng::with_seed(seed);
        for _ in 0..READS_EACH {
            let (mode, script) = match random.u8(..4) {
                0 => ("", "cat a b"),
                1 => ("-s", "echo mine > c; mkdir d; cat a b"),
                2 => ("-s", "cp a c; truncate a 5; undo; cat a b"),
                _ => ("", "check"),
            };
            let mut command = self.here.command(&format!("{mode} a.img -c"));
            command.arg(script).stdout(Stdio::piped()).stderr(Stdio::piped());

            let starting = self.debugfs.read().unwrap();
            let mut child = command.spawn().unwrap();
            let mut output = Vec::new();
            child.stdout.as_mut().unwrap().take(1).read_to_end(&mut output).unwrap();
            drop(starting);

            thread::sleep(Duration::from_millis(random.u64(..30)));
            let rest = child.wait_with_output().unwrap();
            output.extend(rest.stdout);
            let said = String::from_utf8_lossy(&rest.stderr);
            if rest.status.success() {
                assert!(
                    output.starts_with(b"consistent") || self.contents.contains(&output),
                    "{script}"
                );
                self.whole_reads.fetch_add(1, Ordering::Relaxed);
            } else {
                assert!(said.contains("another program"), "{script}: {said}");
                self.refused_reads.fetch_add(1, Ordering::Relaxed);
            }
        }
    }
}

#[test]
fn nobody_sees_a_mixture() {
    if !have("debugfs") {
        return;
    }
    let here = Sandbox::new();
    let mut contents = Vec::new();
    for generation in 0..GENERATIONS {
        let (a, b) = (random_bytes(generation, 1_500_000), random_bytes(generation + 9, 400_000));
        here.sh(&format!("mkdir {generation}"));
        here.write(&format!("{generation}/a"), &a);
        here.write(&format!("{generation}/b"), &b);
        contents.push([a, b].concat());
    }
    here.ok("", "mkfs ext2 a.img 16M; put -r 0/. /");

    let crowd = &Crowd {
        here,
        contents,
        debugfs: RwLock::new(()),
        is_over: AtomicBool::new(false),
        whole_reads: AtomicU32::new(0),
        refused_reads: AtomicU32::new(0),
    };
    thread::scope(|scope| {
        for seed in [1, 2] {
            scope.spawn(move || crowd.write(seed));
        }
        let readers = [3, 4, 5].map(|seed| scope.spawn(move || crowd.read(seed)));
        let outcomes = readers.map(|reader| reader.join());
        crowd.is_over.store(true, Ordering::Relaxed);
        assert!(outcomes.iter().all(Result::is_ok));
    });

    let counts =
        [&crowd.whole_reads, &crowd.refused_reads].map(|count| count.load(Ordering::Relaxed));
    assert!(counts[0] > 5 && counts[1] > 0, "whole and refused reads: {counts:?}");
    assert!(crowd.contents.contains(&crowd.here.bytes("a.img", "cat a b")));
    crowd.here.is_clean("ext2", "a.img");
}
