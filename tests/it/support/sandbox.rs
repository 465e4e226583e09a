//! A folder to work in, and ways to run fsdive and the host's shell there.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::support::tools::{self, Judge};

pub const FSDIVE: &str = env!("CARGO_BIN_EXE_fsdive");
pub const COURSE_FILE: usize = 95_415_684;

pub struct Sandbox {
    folder: tempfile::TempDir,
    /// The value of `FSDIVE_READ_BACK`.
    reads_back: &'static str,
}

#[derive(Debug)]
pub struct Ran {
    pub status: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Ran {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into_owned()
    }

    pub fn objects(&self) -> Vec<Value> {
        let parse = |line: &str| {
            serde_json::from_str(line)
                .ok()
                .filter(Value::is_object)
                .unwrap_or_else(|| panic!("not an object: {line}"))
        };
        self.text().lines().map(parse).collect()
    }
}

pub fn random_bytes(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn sha256(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Sandbox {
    pub fn new() -> Sandbox {
        Sandbox { folder: tempfile::tempdir().unwrap(), reads_back: "1" }
    }

    /// For tests that grow one directory by many thousands of commands, each of which would read
    /// all of it back.
    pub fn without_read_back() -> Sandbox {
        Sandbox { reads_back: "0", ..Sandbox::new() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn patch(&self, name: &str, offset: u64, bytes: &[u8]) {
        let file = fs::File::options().write(true).open(self.path(name)).unwrap();
        std::os::unix::fs::FileExt::write_all_at(&file, bytes, offset).unwrap();
    }

    /// Replaces the first place where `old` stands in a file.
    pub fn replace(&self, name: &str, old: &[u8], new: &[u8]) {
        self.patch(name, self.find(name, old), new);
    }

    /// Runs a host script that must succeed, and returns its output. `$fsdive` is the program.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        let variables = format!("FSDIVE_READ_BACK={} XDG_STATE_HOME=$PWD/state", self.reads_back);
        let prelude = format!("fsdive='{FSDIVE}'; export fsdive {variables}");
        let output = tools::shell(self.folder.path(), &format!("{prelude}; {script}"));
        assert!(output.status.success(), "{script}: {output:?}");
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    /// Boots Linux with `image` as `/dev/vda`, and returns what the script prints. It must succeed,
    /// and the kernel must not complain. `None` if there is no Linux to boot.
    #[track_caller]
    pub fn linux(&self, image: &str, script: &str) -> Option<String> {
        let boot = tools::linux()?;
        self.write("job", script);
        Some(self.sh(&format!("KJ_TIMEOUT=900 '{}' {image} \"$(cat job)\"", boot.display())))
    }

    /// `arguments` are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(FSDIVE);
        command.args(arguments.split_whitespace()).current_dir(self.folder.path());
        command
            .env("TZ", "EST5")
            .env("XDG_STATE_HOME", self.path("state"))
            .env_remove("SOURCE_DATE_EPOCH")
            .env("FSDIVE_READ_BACK", self.reads_back)
            .env("PAGER", "")
            .env_remove("NO_COLOR");
        command
    }

    pub fn feed(mut command: Command, script: &[u8]) -> Ran {
        // From a file, so that the whole script is there at once and batches are not left to chance.
        let mut input = tempfile::tempfile().unwrap();
        input.write_all(script).and_then(|()| std::io::Seek::rewind(&mut input)).unwrap();
        let output = command.stdin(input).stdout(Stdio::piped()).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        Ran {
            status: output.status.code().unwrap_or_else(|| panic!("killed: {stderr}")),
            stdout: output.stdout,
            stderr,
        }
    }

    pub fn run(&self, arguments: &str, script: impl AsRef<[u8]>) -> Ran {
        Sandbox::feed(self.command(arguments), script.as_ref())
    }

    #[track_caller]
    pub fn bytes(&self, arguments: &str, script: &str) -> Vec<u8> {
        let ran = self.run(arguments, script);
        assert_eq!(ran.status, 0, "{arguments}: {script:.300}: {}{:.2000}", ran.stderr, ran.text());
        ran.stdout
    }

    /// Runs a script that must succeed, and returns its output.
    #[track_caller]
    pub fn ok(&self, arguments: &str, script: &str) -> String {
        String::from_utf8(self.bytes(arguments, script)).unwrap()
    }

    #[track_caller]
    pub fn objects(&self, arguments: &str, script: &str) -> Vec<Value> {
        Ran {
            status: 0,
            stdout: self.bytes(&format!("--json {arguments}"), script),
            stderr: String::new(),
        }
        .objects()
    }

    /// The last object that a script prints.
    #[track_caller]
    pub fn json(&self, arguments: &str, script: &str) -> Value {
        self.objects(arguments, script).pop().unwrap()
    }

    #[track_caller]
    pub fn fails(&self, status: i32, arguments: &str, script: &str, cause: &str) -> Ran {
        let ran = self.run(arguments, script);
        assert!(
            ran.status == status && ran.stderr.contains(cause),
            "{arguments}: {script:.200}: {} {}",
            ran.status,
            ran.stderr
        );
        ran
    }

    /// Runs a script that must succeed, and returns its notices.
    #[track_caller]
    pub fn notices(&self, arguments: &str, script: &str) -> String {
        self.fails(0, arguments, script, "").stderr
    }

    /// Where these bytes first stand in a file.
    #[track_caller]
    pub fn find(&self, name: &str, bytes: &[u8]) -> u64 {
        self.read(name).windows(bytes.len()).position(|window| window == bytes).unwrap() as u64
    }

    /// The command fails, naming the cause, and no byte of the image changes.
    #[track_caller]
    pub fn refuses(&self, image: &str, script: &str, cause: &str) {
        let before = self.read(image);
        self.fails(1, &format!("-w {image}"), script, cause);
        assert!(self.read(image) == before, "{script} changed the image");
    }

    /// The codes of the errors that `check` finds after a script.
    pub fn errors(&self, arguments: &str, script: &str) -> Vec<String> {
        let found = self.run(&format!("--json {arguments}"), format!("{script}\ncheck")).objects();
        let errors = found.iter().filter(|finding| finding["severity"] == "error");
        errors.map(|finding| finding["code"].as_str().unwrap().to_owned()).collect()
    }

    /// Our checker and the format's outside one both find nothing.
    #[track_caller]
    pub fn is_clean(&self, format: &str, image: &str) {
        self.ok(image, "check");
        Judge::of(format).accepts(&self.path(image));
    }

    /// The most memory that a script used, in MiB, where the host can tell.
    pub fn peak_memory(&self, arguments: &str, script: &str) -> u64 {
        if !cfg!(target_os = "linux") {
            tools::skip("peak memory is read from Linux's /proc");
            return 0;
        }
        self.ok(arguments, &format!("{script}\n! grep VmHWM /proc/$PPID/status > peak"));
        self.sh("tr -dc 0-9 < peak").parse::<u64>().unwrap() / 1024
    }

    /// Each path under a folder, with its type, permissions and contents.
    pub fn tree(&self, name: &str) -> BTreeMap<PathBuf, String> {
        fn visit(root: &Path, folder: &Path, found: &mut BTreeMap<PathBuf, String>) {
            for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
                let metadata = path.symlink_metadata().unwrap();
                let contents = match metadata.file_type() {
                    kind if kind.is_symlink() => format!("{:?}", fs::read_link(&path).unwrap()),
                    kind if kind.is_file() => {
                        format!("{} {}", metadata.len(), sha256(&fs::read(&path).unwrap()))
                    }
                    kind if kind.is_dir() => {
                        visit(root, &path, found);
                        String::new()
                    }
                    _ => continue,
                };
                found.insert(
                    path.strip_prefix(root).unwrap().to_owned(),
                    format!("{:o} {contents}", metadata.mode() & 0o170777),
                );
            }
        }
        let mut found = BTreeMap::new();
        visit(&self.path(name), &self.path(name), &mut found);
        found.remove(Path::new("lost+found"));
        found
    }

    /// `get -r /` gives the same tree as this folder.
    #[track_caller]
    pub fn exports(&self, arguments: &str, expected: &str) {
        self.sh("rm -rf exported");
        self.ok(arguments, "get -r / exported");
        assert_eq!(self.tree("exported"), self.tree(expected), "{arguments}");
    }

    /// A folder `tree` with something of everything: holes, links, odd names and a large directory.
    pub fn make_tree(&self) {
        self.sh("mkdir -p tree/a/b/c tree/many tree/empty; cd tree; printf abc > tiny; : > nothing; seq 30 > inline
            ln tiny a/hard; ln -s ../tiny a/soft; ln -s $(printf %059d 0) a/l59; ln -s $(printf %060d 0) a/l60
            echo x > 'with space'; echo y > $(printf 'caf\\303\\251'); echo z > $(printf %0255d 0); chmod 600 inline");
        for (index, size) in [1023, 1024, 12_289, 300_000].into_iter().enumerate() {
            self.write(&format!("tree/a/b/c/{size}"), random_bytes(index as u64, size));
        }
        (0..300).for_each(|index| {
            self.write(
                &format!("tree/many/entry-é-{index}-{}", "x".repeat(index % 40)),
                index.to_string(),
            )
        });
        self.write("tree/holes", "");
        (0..400).for_each(|index| {
            self.patch("tree/holes", index * 16_384 + 8192, b"data between holes")
        });
    }
}
