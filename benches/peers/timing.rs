//! Running the programs: once to verify the result, and then in turns against the clock.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use crate::FSDIVE;
use crate::rows::Contender;

/// A folder of inputs, at one size. The inputs are kept for the next run.
pub struct Bench {
    pub folder: PathBuf,
    pub scale: usize,
}

/// The median time and the peak memory.
pub struct Measured {
    pub millis: f64,
    pub mebibytes: f64,
}

/// Measures the contenders. They take turns, so that drift hits all alike.
pub fn take_turns(contenders: &[(&Bench, &Contender)], rounds: usize) -> Vec<Measured> {
    let peaks: Vec<f64> = contenders.iter().map(|(bench, one)| bench.verify(one)).collect();

    let mut times = vec![Vec::new(); contenders.len()];
    for _ in 0..rounds {
        for ((bench, contender), times) in contenders.iter().zip(&mut times) {
            times.push(bench.time(contender));
        }
    }

    // The copies that were set aside are emptied, since deleting them would slow the next row.
    for (bench, _) in contenders {
        let full_files =
            "find . -maxdepth 1 -name 'old.*' -exec find {} -type f -size +0 -print0 ';'";
        bench.shell(&format!("{full_files} | xargs -0r truncate -s 0"), Stdio::null());
    }

    let mut results = Vec::new();
    for (mut times, mebibytes) in times.into_iter().zip(peaks) {
        times.sort_by(f64::total_cmp);
        results.push(Measured { millis: times[rounds / 2], mebibytes });
    }
    results
}

impl Bench {
    pub fn new(scale: usize) -> Bench {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("peers-{scale}"));
        fs::create_dir_all(&folder).unwrap();
        Bench { folder, scale }
    }

    fn command(&self, program: &str) -> Command {
        let path = std::env::var("PATH").unwrap_or_default() + ":/sbin:/usr/sbin";
        let mut command = Command::new(program);
        command.current_dir(&self.folder).env("PATH", path).env("fsdive", &*FSDIVE);
        command.stdin(Stdio::null());
        command
    }

    /// Runs a script that must succeed. `$fsdive` is our program.
    pub fn shell(&self, script: &str, input: Stdio) {
        let output = self.command("sh").args(["-ec", script]).stdin(input).output().unwrap();
        assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
    }

    /// The program's whole path, so that no contender pays for the search.
    fn locate(&self, program: &str) -> String {
        let found = self.command("sh").args(["-c", "command -v \"$0\"", program]).output().unwrap();
        assert!(found.status.success(), "{program} is not installed");
        String::from_utf8(found.stdout).unwrap().trim_end().to_owned()
    }

    /// Milliseconds for one run, with `cat` emptying its output.
    fn time(&self, contender: &Contender) -> f64 {
        if !contender.prepare.is_empty() {
            self.shell(&format!("{}; sync", contender.prepare), Stdio::null());
        }
        let mut command = self.command(&self.locate(&contender.run[0]));
        let mut drain =
            self.command("cat").stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
        command.args(&contender.run[1..]).stdout(drain.stdin.take().unwrap()).stderr(Stdio::null());

        // A run of a millisecond would otherwise be timed with the start of `cat`.
        std::thread::sleep(std::time::Duration::from_millis(3));
        let start = Instant::now();
        let status = command.status().unwrap();
        let elapsed = start.elapsed();

        drop(command);
        drain.wait().unwrap();
        assert_eq!(status.code(), Some(contender.status), "{:?}", contender.run);
        elapsed.as_secs_f64() * 1000.0
    }

    /// Runs once, verifies the result, and returns the peak memory in MiB.
    fn verify(&self, contender: &Contender) -> f64 {
        self.shell(&contender.prepare, Stdio::null());
        let output = self.folder.join("output");
        let mut command = self.command("time");
        command.args(["-q", "-f", "%M", "-o", "peak"]).args(&contender.run);
        let ran = command.stdout(File::create(&output).unwrap()).output().unwrap();
        assert_eq!(ran.status.code(), Some(contender.status), "{:?}: {ran:?}", contender.run);

        self.shell(&contender.verify, File::open(&output).unwrap().into());
        self.shell("rm output; sync", Stdio::null());
        let peak = fs::read_to_string(self.folder.join("peak")).unwrap();
        peak.trim().parse::<f64>().unwrap() / 1024.0
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        let _ = self.command("sh").args(["-c", "rm -rf out out.img old.* back"]).status();
    }
}
