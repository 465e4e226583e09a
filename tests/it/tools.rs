//! Outside tools and data. A test that lacks one says so and passes, unless `CI` is set.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

pub fn skip(why: &str) {
    assert!(std::env::var_os("CI").is_none(), "{why}");
    say_skipped(why);
}

fn say_skipped(why: &str) {
    // Straight to stderr, since the test runner hides what a passing test prints.
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    std::io::stderr().write_all(format!("skipped in {test}: {why}\n").as_bytes()).unwrap();
}

pub fn shell(folder: &Path, script: &str) -> Output {
    let script = format!("PATH=$PATH:/sbin:/usr/sbin; set -e; {script}");
    Command::new("sh").arg("-c").arg(script).current_dir(folder).output().unwrap()
}

/// Whether all these programs are installed.
pub fn have(programs: &str) -> bool {
    let installed =
        |program: &&str| shell(Path::new("/"), &format!("command -v {program}")).status.success();
    let missing = programs.split(' ').find(|program| !installed(program));
    missing.inspect(|program| skip(&format!("{program} is not installed"))).is_none()
}

/// Whether we may mount things, make loop devices and give files away.
pub fn is_root() -> bool {
    let is_root = shell(Path::new("/"), "[ $(id -u) = 0 ] && unshare -m true").status.success();
    if !is_root {
        skip("only root can do this");
    }
    is_root
}

/// The folder that a variable names. These are not part of the project, so even CI may lack them.
pub fn folder_from(variable: &str) -> Option<PathBuf> {
    let found = std::env::var_os(variable).map(PathBuf::from);
    found.or_else(|| {
        say_skipped(&format!("{variable} is not set"));
        None
    })
}

/// The independent checker for a format.
#[derive(Clone)]
pub enum Judge {
    /// A command, and words that must not be in what it prints.
    Outside(String, &'static [&'static str]),
    Missing,
}

impl Judge {
    pub fn of(format: &str) -> Judge {
        let python = |script: &str| {
            Some(format!(
                "python3 {}/{script}",
                folder_from("FSDIVE_JUDGES").filter(|_| have("python3"))?.display()
            ))
        };
        let (command, complaints): (_, &[&str]) = match format {
            "ext2" => {
                (have("e2fsck qemu-img").then(|| "e2fsck -fn".to_owned()), &["? no", "WARNING"])
            }
            "v6" => (python("v6ref.py check"), &["warning", "error"]),
            "ecs150" => (python("ecs150check.py"), &["error", "non-zero"]),
            _ => (None, &[]),
        };
        command.map_or(Judge::Missing, |command| Judge::Outside(command, complaints))
    }

    /// What it holds against an image, if anything. A `.vdi` or `.qcow2` is checked as such first.
    pub fn objection(&self, image: &Path) -> Option<String> {
        let Judge::Outside(command, complaints) = self else { return None };
        let name = image.display();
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
        (!output.status.success() || complaints.iter().any(|word| said.contains(word)))
            .then_some(said)
    }

    #[track_caller]
    pub fn accepts(&self, image: &Path) {
        assert_eq!(self.objection(image), None, "{}", image.display());
    }
}
