//! Terminals, signals and processes on any Unix.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::process::{Child, Command};

use rustix::{process, termios};
use signal_hook::consts::{SIGHUP, SIGTERM};

use crate::view::Destination;

/// The user's terminal, wherever the standard streams lead.
pub const TERMINAL: &str = "/dev/tty";

/// A pipe as a place for output. As a file, it can be asked whether it has room.
pub fn pipe_destination(pipe: io::PipeWriter) -> Destination {
    Destination::File(OwnedFd::from(pipe).into())
}

/// The standard output as an unbuffered file.
pub fn standard_output() -> Option<File> {
    io::stdout().as_fd().try_clone_to_owned().ok().map(File::from)
}

/// The standard input as an unbuffered file.
pub fn standard_input() -> Option<File> {
    io::stdin().as_fd().try_clone_to_owned().ok().map(File::from)
}

/// The host's shell, ready to run `line`.
pub fn shell_command(line: &[u8]) -> Command {
    let mut command = Command::new("/bin/sh");
    command.arg("-c").arg(OsStr::from_bytes(line));
    command
}

/// Asks a host command to end.
pub fn stop_child(child: &mut Child) {
    let _ = process::kill_process(process::Pid::from_child(child), process::Signal::TERM);
}

/// The signals besides Ctrl-C that ask us to stop, less any that we were started ignoring, as
/// under `nohup`.
pub fn termination_signals() -> Vec<i32> {
    let ignored = ignored_signals().unwrap_or(0);
    [SIGTERM, SIGHUP].into_iter().filter(|signal| ignored & (1 << (signal - 1)) == 0).collect()
}

/// A mask in which bit 0 stands for signal 1. Only Linux tells it without `unsafe`.
fn ignored_signals() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let digits = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    u64::from_str_radix(digits.trim(), 16).ok()
}

/// Returns a way to put the terminal back as it is now.
pub fn save_terminal() -> impl Fn() + Send {
    let settings = termios::tcgetattr(io::stdin()).ok();
    move || {
        if let Some(settings) = &settings {
            let _ = termios::tcsetattr(io::stdin(), termios::OptionalActions::Now, settings);
        }
    }
}
