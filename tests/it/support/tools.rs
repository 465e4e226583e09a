//! Outside tools and data. A test that lacks one says so and passes, unless `CI` is set.

use std::env;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::thread;

const PROJECT: &str = env!("CARGO_MANIFEST_DIR");

fn is_ci() -> bool {
    env::var_os("CI").is_some()
}

/// Says that the test leaves something out. With `CI` set, that fails it.
pub fn skip(why: &str) {
    assert!(!is_ci(), "{why}");
    say_skipped(why);
}

pub fn say_skipped(why: &str) {
    // Straight to stderr, since the test runner hides what a passing test prints.
    let test = thread::current().name().unwrap_or_default().to_owned();
    io::stderr().write_all(format!("skipped in {test}: {why}\n").as_bytes()).unwrap();
}

/// Runs a script in the host's shell, which stops at the first command that fails.
pub fn shell(folder: &Path, script: &str) -> Output {
    let script = format!("PATH=$PATH:/sbin:/usr/sbin; set -e; {script}");
    Command::new("sh").arg("-c").arg(script).current_dir(folder).output().unwrap()
}

fn succeeds(script: &str) -> bool {
    shell(Path::new("/"), script).status.success()
}

/// A path as one word of a script.
fn quoted(path: &Path) -> String {
    format!("'{}'", path.display().to_string().replace('\'', r"'\''"))
}

/// Whether all these programs are installed.
pub fn have(programs: &str) -> bool {
    for program in programs.split(' ') {
        if !succeeds(&format!("command -v {program}")) {
            skip(&format!("{program} is not installed"));
            return false;
        }
    }
    true
}

/// Whether we may mount things, make loop devices and give files away.
pub fn is_root() -> bool {
    let is_root = succeeds("[ $(id -u) = 0 ] && unshare -m true");
    if !is_root {
        skip("only root can do this");
    }
    is_root
}

/// The folder that a variable names. These are not part of the project, so even CI may lack them.
/// But where a `shared` folder stands beside the project, CI has them and must use them.
pub fn folder_from(variable: &str) -> Option<PathBuf> {
    if let Some(folder) = env::var_os(variable) {
        return Some(folder.into());
    }

    let why = format!("{variable} is not set");
    if Path::new(PROJECT).join("../shared").is_dir() {
        skip(&why);
    } else {
        say_skipped(&why);
    }
    None
}

/// The script that boots Linux on an image.
pub fn linux() -> Option<PathBuf> {
    let judges = folder_from("FSDIVE_JUDGES")?;
    have("qemu-system-x86_64").then(|| judges.join("linux.sh"))
}

/// The independent checker for a format.
#[derive(Clone)]
pub enum Judge {
    /// A command, and words that must not be in what it prints.
    Outside(String, &'static [&'static str]),
    /// It is not installed, and the test has said so.
    Missing,
}

impl Judge {
    /// Every format must have a judge, so an unknown one fails the test.
    #[track_caller]
    pub fn of(format: &str) -> Judge {
        let theirs = || folder_from("FSDIVE_JUDGES");
        match format {
            "ext2" | "ext3" | "ext4" if have("e2fsck qemu-img") => {
                Judge::Outside("e2fsck -fn".to_owned(), &["? no", "WARNING"])
            }
            "ext2" | "ext3" | "ext4" => Judge::Missing,
            "v6" => Judge::python(theirs(), "v6ref.py check", &["warning", "error"]),
            "ecs150" => Judge::python(theirs(), "ecs150check.py", &["error", "non-zero"]),
            "xv6" => Judge::python(theirs(), "xv6check.py", &[]),
            "ifile" if have("qemu-img") => {
                let ours = Path::new(PROJECT).join("tests/judges");
                Judge::python(Some(ours), "ifile.py", &["error"])
            }
            "ifile" => Judge::Missing,
            "fat" | "fat12" | "fat16" | "fat32" if have("fsck.fat") => {
                Judge::Outside("fsck.fat -n".to_owned(), &["Wrong", "Orphaned", "Unfinished"])
            }
            "fat" | "fat12" | "fat16" | "fat32" => Judge::Missing,
            "minix" | "minix1" | "minix2" | "minix3" if have("fsck.minix") => {
                Judge::Outside("fsck.minix -f".to_owned(), &["marked", "bad", "Bad", "Zone"])
            }
            "minix" | "minix1" | "minix2" | "minix3" => Judge::Missing,
            "minix with large zones" => {
                say_skipped("fsck.minix and Linux refuse large zones, so only `check` judges them");
                Judge::Missing
            }
            "simplefs" | "ufs" | "ufs-davis" | "wfs" | "easyfs" | "jos" | "pintos" | "nachos"
            | "os161" | "ucore" | "uvic" | "pennfat" => {
                let ours = Path::new(PROJECT).join("tests/judges");
                Judge::python(Some(ours), &format!("layouts.py {format}"), &[])
            }
            // These are made up, so nothing but `check` and the model can judge them.
            _ if Path::new(PROJECT).join(format!("tests/layouts/{format}.toml")).exists() => {
                Judge::Missing
            }
            _ => panic!("there is no judge for the format {format}"),
        }
    }

    /// A script in `folder`, with any arguments that go before the image.
    fn python(folder: Option<PathBuf>, script: &str, complaints: &'static [&'static str]) -> Judge {
        match folder {
            Some(folder) if have("python3") => {
                Judge::Outside(format!("python3 {}/{script}", quoted(&folder)), complaints)
            }
            _ => Judge::Missing,
        }
    }

    /// What it holds against an image, if anything. A `.vdi` or `.qcow2` is checked as such first,
    /// and the judge is then given a raw copy.
    pub fn objection(&self, image: &Path) -> Option<String> {
        let Judge::Outside(command, complaints) = self else { return None };

        let name = quoted(image);
        let script = match image.extension().and_then(|extension| extension.to_str()) {
            Some("vdi" | "qcow2") => format!(
                "qemu-img check -q {name}; qemu-img convert {name} {name}.raw; skip=0
                 if sfdisk -d {name}.raw 2>&- | grep -q 'start= *2048'; then skip=1048576; fi
                 {command} {name}.raw$([ $skip = 0 ] || echo ?offset=$skip)"
            ),
            _ => format!("{command} {name}"),
        };
        let output = shell(Path::new("/"), &script);

        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        let complains = complaints.iter().any(|word| said.contains(word));
        if complains || !output.status.success() { Some(said) } else { None }
    }

    /// Fails the test if the judge objects.
    #[track_caller]
    pub fn accepts(&self, image: &Path) {
        assert_eq!(self.objection(image), None, "{}", image.display());
    }
}

/// Options for `mke2fs -t ext4` that between them use every feature that changes how we write.
pub const EXT4_VARIANTS: [&str; 8] = [
    "-b 4096",
    "-b 1024 -g 1024 -O metadata_csum_seed,orphan_file",
    "-b 1024 -O inline_data",
    "-b 4096 -I 1024 -O inline_data,^has_journal,^metadata_csum",
    "-b 2048 -g 512 -O ^metadata_csum,uninit_bg,^flex_bg,^has_journal",
    "-b 1024 -g 256 -O meta_bg,^resize_inode,^has_journal",
    "-b 1024 -I 128 -O ^extent,^64bit,^huge_file",
    "-b 16384 -O ^has_journal,large_dir,sparse_super2",
];
