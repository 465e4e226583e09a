//! Checking a file system.

use std::fmt;

use super::error::Result;
use super::image::Image;
use crate::analysis::check::{self, Severity};
use crate::view;

/// What [`Image::check`] has found.
#[derive(Clone, Debug)]
pub struct Check {
    findings: Vec<Finding>,
}

/// One thing that is wrong, or odd. It prints as the `check` command words it.
#[derive(Clone, Debug)]
pub struct Finding {
    is_error: bool,
    code: &'static str,
    inode: Option<u64>,
    path: Option<Vec<u8>>,
    text: String,
}

impl Image {
    /// Checks the whole file system, with its changes so far. Damage is a finding, and no error.
    ///
    /// ```
    /// let mut image = fsdive::Image::from_bytes(std::fs::read("sample-images/ext2.vdi")?)?;
    /// assert!(image.check()?.is_consistent());
    ///
    /// image.free_inode(image.metadata("/hello.txt")?.ino())?;
    /// assert_eq!(image.check()?.findings()[0].code(), "inode_marked_free");
    /// # Ok::<(), fsdive::Error>(())
    /// ```
    pub fn check(&self) -> Result<Check> {
        self.worker.run(|core| {
            core.read(|_, files| {
                let mut findings = Vec::new();
                for found in check::run_best(&*files.fs)?.findings {
                    let text = view::check::wording(&found, files.fs.words());
                    findings.push(Finding {
                        is_error: found.severity == Severity::Error,
                        code: found.code.name(),
                        inode: found.inode.map(|number| number.0),
                        path: found.path,
                        text,
                    });
                }
                Ok(Check { findings })
            })
        })
    }
}

impl Check {
    /// Whether no finding is an error.
    pub fn is_consistent(&self) -> bool {
        !self.findings.iter().any(Finding::is_error)
    }

    /// The findings. After 1,000 of one kind, a last one counts the rest.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }
}

impl Finding {
    /// False for what is odd but harmless.
    pub fn is_error(&self) -> bool {
        self.is_error
    }

    /// Its kind, as `check --json` names it, such as "link_count".
    pub fn code(&self) -> &str {
        self.code
    }

    /// The inode that it is about.
    pub fn inode(&self) -> Option<u64> {
        self.inode
    }

    /// A path to that inode.
    pub fn path(&self) -> Option<&[u8]> {
        self.path.as_deref()
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.text)
    }
}
