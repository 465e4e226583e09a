//! The host's half of `edit`: a private copy of the file, and the editor or filter that changes it.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;
use std::{env, thread};

use super::programs::{host_command, wait_for};
use tempfile::TempDir;

use crate::base::{About, Error, Result, host_path, text};
use crate::host;
use crate::runner::Runner;
use crate::shell::platform;
use crate::tools::edit::Original;

/// The editor gets the copy's path through this variable, so that no name from an image ever
/// becomes part of a command.
const PATH_VARIABLE: &str = "FSDIVE_COPY";

/// How much of the end of a file's name its copy keeps.
const LONGEST_NAME: usize = 100;

/// Runs `edit PATH`, or with a filter `edit PATH --with COMMAND`.
pub(super) fn run_edit(
    runner: &mut Runner,
    original: &Original,
    filter: Option<&[u8]>,
) -> Result<()> {
    runner.commit_and_flush()?;
    let copy = PrivateCopy::new(original)?;

    let ran = match filter {
        Some(command) => run_filter(runner, command, original, &copy.path),
        None => run_editor(runner, original, &copy.path),
    };
    let stored = match ran {
        Ok(()) => store_edit(runner, original, &copy.path),
        // A signal is no decision to throw away what was typed.
        Err(Error::Interrupted) if filter.is_none() => Err(Error::Interrupted),
        Err(error) => return Err(error),
    };

    if stored.is_err() && copy.path.exists() {
        let kept = copy.keep();
        runner.note(&format!("the edited copy is kept as {}", text::host_path(&kept)));
    }
    stored
}

fn run_editor(runner: &mut Runner, original: &Original, copy: &Path) -> Result<()> {
    let mut editor = platform::program_command(&chosen_editor(runner)?, Some(PATH_VARIABLE));
    host::edit::copy_out(&runner.cx.session.files()?, original, &File::create(copy).about(copy)?)?;

    // It must not swallow the rest of a piped script.
    let input = if runner.stdin_is_script {
        File::open(platform::TERMINAL).map_or(Stdio::null(), Stdio::from)
    } else {
        Stdio::inherit()
    };
    let started = editor.env(PATH_VARIABLE, copy).stdin(input).spawn();
    wait_for(runner, started.about("the host's shell")?).about(&original.path)
}

/// The command that starts the user's editor. It may have arguments.
fn chosen_editor(runner: &Runner) -> Result<Vec<u8>> {
    for variable in ["VISUAL", "EDITOR"] {
        if let Some(editor) = env::var_os(variable)
            && !editor.as_encoded_bytes().trim_ascii().is_empty()
        {
            return Ok(editor.into_encoded_bytes());
        }
    }
    let is_at_prompt = runner.cx.printer.err.interactive;
    ensure!(is_at_prompt, Invalid, "set VISUAL or EDITOR, or give --with COMMAND");
    Ok(platform::USUAL_EDITOR.into())
}

/// Runs a command with the original as its input, and its output going to `copy`.
fn run_filter(runner: &mut Runner, command: &[u8], original: &Original, copy: &Path) -> Result<()> {
    let files = runner.cx.session.files()?;
    let mut input = tempfile::tempfile().about("a temporary file")?;
    host::edit::copy_out(&files, original, &input)?;
    input.rewind()?;

    // A command that never stops printing must not fill the host's disk.
    let disk_size = files.fs.block_count().saturating_mul(files.fs.volume().block_size());
    let room = disk_size.saturating_add(input.metadata()?.len());
    let mut output = File::create(copy).about(copy)?;
    let (reader, writer) = io::pipe()?;

    let started = host_command(runner, command).stdin(input).stdout(writer).spawn();
    let child = started.about("the host's shell")?;
    let copier = thread::Builder::new()
        .spawn(move || io::copy(&mut reader.take(room.saturating_add(1)), &mut output))?;
    let ended = wait_for(runner, child);

    // Something that the command started may still be printing.
    while !copier.is_finished() {
        runner.signals.cancel.check()?;
        thread::sleep(Duration::from_millis(1));
    }
    let Ok(copied) = copier.join() else { bail!(Invalid, "the output could not be read") };
    ensure!(copied.about(copy)? <= room, Full, "the output is larger than the disk");
    ended.about(&original.path)
}

/// Writes the copy back, all the way to the image: only then is it safe to delete.
fn store_edit(runner: &mut Runner, original: &Original, copy: &Path) -> Result<()> {
    // Much may have happened to the image while the editor ran.
    runner.cx.session.note_idle();
    runner.cx.session.begin();

    host::edit::copy_back(&runner.cx.session.changeable_files()?, original, copy)?;
    runner.cx.session.finish(&runner.cx.label)?;
    runner.cx.session.commit()
}

/// A path in a new folder that only the user can enter. Both go when this is dropped.
struct PrivateCopy {
    folder: TempDir,
    path: PathBuf,
}

impl PrivateCopy {
    fn new(original: &Original) -> Result<PrivateCopy> {
        let mut builder = tempfile::Builder::new();
        builder.prefix("fsdive-edit-");
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));

        let folder = builder.tempdir().about("a temporary folder")?;
        let path = folder.path().join(name_for_copy(original.path.last_name()));
        Ok(PrivateCopy { folder, path })
    }

    fn keep(self) -> PathBuf {
        let _ = self.folder.keep();
        self.path
    }
}

/// The file's name as far as any host takes it, since an editor goes by the name's ending.
fn name_for_copy(name: &[u8]) -> OsString {
    let mut plain = String::new();
    for byte in &name[name.len().saturating_sub(LONGEST_NAME)..] {
        let is_plain = byte.is_ascii_alphanumeric() || b".-".contains(byte);
        plain.push(if is_plain { char::from(*byte) } else { '_' });
    }
    if !host_path::is_plain_name(plain.as_bytes()) {
        return "file".into();
    }
    host::platform::name_on_host(plain.as_bytes()).into_owned()
}
