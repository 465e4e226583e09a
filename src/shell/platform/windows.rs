//! Terminals, signals and processes on Windows. `unix.rs` says what each function is for.

use std::env;
use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal};
use std::os::windows::io::{AsHandle, OwnedHandle};
use std::os::windows::process::CommandExt;
use std::path::Path;
use std::process::{self, Child, Command};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

pub const TERMINAL: &str = "CONIN$";
pub const USUAL_EDITOR: &str = "notepad";
/// The `more` of Windows garbles UTF-8.
pub const USUAL_PAGERS: &[&str] = &["less.exe"];
pub const CANNOT_RUN: &[i32] = &[9009];

pub fn pipe_as_file(pipe: io::PipeWriter) -> File {
    OwnedHandle::from(pipe).into()
}

pub fn standard_output() -> Option<File> {
    io::stdout().as_handle().try_clone_to_owned().ok().map(File::from)
}

pub fn standard_input() -> Option<File> {
    io::stdin().as_handle().try_clone_to_owned().ok().map(File::from)
}

/// Read as a file, the console gives bytes in its code page. The standard input gives Unicode.
pub fn read_typed_line(terminal: File, line: &mut Vec<u8>) -> io::Result<usize> {
    if io::stdin().is_terminal() {
        io::stdin().lock().read_until(b'\n', line)
    } else {
        BufReader::new(terminal).read_until(b'\n', line)
    }
}

/// cmd.exe has its own rules for quotes. With `/S` it takes off the outer pair and no other.
pub fn shell_command(line: &[u8]) -> Command {
    let mut command = Command::new(env::var_os("ComSpec").unwrap_or("cmd.exe".into()));
    command.raw_arg(format!("/D /S /C \"{}\"", String::from_utf8_lossy(line)));
    command
}

/// The variable may hold a path with spaces and no quotes. And cmd.exe would look for the program
/// in the current directory first, where `get` may have put a file of that name.
pub fn program_command(program: &[u8], variable: Option<&str>) -> Command {
    let mut line = String::from_utf8_lossy(program).into_owned();
    if Path::new(&line).is_absolute() && Path::new(&line).is_file() {
        line = format!("\"{line}\"");
    }
    if let Some(variable) = variable {
        line += &format!(" \"%{variable}%\"");
    }

    let mut command = shell_command(line.as_bytes());
    command.env("NoDefaultCurrentDirectoryInExePath", "1");
    command
}

pub fn stop_child(child: &mut Child) {
    let _ = child.kill();
}

/// Ctrl-Break counts as Ctrl-C. Closing the window ends the process, as a kill does.
pub fn catch_signals(
    cancel: &Arc<AtomicBool>,
    _terminating: &Arc<AtomicBool>,
    second_ends_with: Option<i32>,
) -> io::Result<()> {
    /// A process sets its handler only once, but may run fsdive many times.
    static LATEST: Mutex<Option<(Arc<AtomicBool>, Option<i32>)>> = Mutex::new(None);
    let latest = || LATEST.lock().unwrap_or_else(PoisonError::into_inner);

    if latest().replace((cancel.clone(), second_ends_with)).is_some() {
        return Ok(());
    }
    let handler = move || {
        if let Some((cancel, second_ends_with)) = &*latest()
            && cancel.swap(true, Ordering::Relaxed)
            && let Some(status) = second_ends_with
        {
            process::exit(*status);
        }
    };
    ctrlc::set_handler(handler).map_err(io::Error::other)
}

/// cmd.exe and PowerShell set the console up afresh before each prompt.
pub fn save_terminal() -> impl Fn() + Send {
    || {}
}
