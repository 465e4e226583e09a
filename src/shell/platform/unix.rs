//! Terminals, signals and processes on any Unix.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::process::{Child, Command};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use rustix::{process, termios};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::flag;

/// The user's terminal, wherever the standard streams lead.
pub const TERMINAL: &str = "/dev/tty";
/// The editor to use if the user has chosen none.
pub const USUAL_EDITOR: &str = "vi";
/// The pagers to look for if the user has chosen none, best first.
pub const USUAL_PAGERS: &[&str] = &["less", "more"];
/// The statuses that the host's shell ends with if it cannot run a program.
pub const CANNOT_RUN: &[i32] = &[126, 127];

/// A pipe as a place for output. As a file, it can be asked whether it has room.
pub fn pipe_as_file(pipe: io::PipeWriter) -> File {
    OwnedFd::from(pipe).into()
}

/// The standard output as an unbuffered file.
pub fn standard_output() -> Option<File> {
    io::stdout().as_fd().try_clone_to_owned().ok().map(File::from)
}

/// The standard input as an unbuffered file.
pub fn standard_input() -> Option<File> {
    io::stdin().as_fd().try_clone_to_owned().ok().map(File::from)
}

/// Reads a line from the [`TERMINAL`].
pub fn read_typed_line(terminal: File, line: &mut Vec<u8>) -> io::Result<usize> {
    BufReader::new(terminal).read_until(b'\n', line)
}

/// The host's shell, ready to run `line`.
pub fn shell_command(line: &[u8]) -> Command {
    let mut command = Command::new("/bin/sh");
    command.arg("-c").arg(OsStr::from_bytes(line));
    command
}

/// The host's shell, ready to run an editor or a pager, which may come with arguments. The value of
/// `variable` is one more.
pub fn program_command(program: &[u8], variable: Option<&str>) -> Command {
    let argument = variable.map(|variable| format!(" \"${variable}\"")).unwrap_or_default();
    shell_command(&[program, argument.as_bytes()].concat())
}

/// Asks a host command to end.
pub fn stop_child(child: &mut Child) {
    let _ = process::kill_process(process::Pid::from_child(child), process::Signal::TERM);
}

/// Has Ctrl-C raise `cancel`, and a second end the process if there is a status for that. SIGTERM
/// and SIGHUP raise both flags, unless we were started ignoring them, as under `nohup`.
pub fn catch_signals(
    cancel: &Arc<AtomicBool>,
    terminating: &Arc<AtomicBool>,
    second_ends_with: Option<i32>,
) -> io::Result<()> {
    if let Some(status) = second_ends_with {
        flag::register_conditional_shutdown(SIGINT, status, cancel.clone())?;
    }
    flag::register(SIGINT, cancel.clone())?;

    let ignored = ignored_signals().unwrap_or(0);
    for signal in [SIGTERM, SIGHUP] {
        if ignored & (1 << (signal - 1)) == 0 {
            flag::register(signal, terminating.clone())?;
            flag::register(signal, cancel.clone())?;
        }
    }
    Ok(())
}

/// A mask in which bit 0 stands for signal 1. Only Linux tells it without `unsafe`.
fn ignored_signals() -> Option<u64> {
    // With room from the start, it takes one read and not seven.
    let mut status = String::with_capacity(4096);
    File::open("/proc/self/status").ok()?.read_to_string(&mut status).ok()?;
    let digits = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    u64::from_str_radix(digits.trim(), 16).ok()
}

/// Returns a way to put the terminal back as it is now.
pub fn save_terminal() -> impl Fn() + Send {
    const END_BRACKETED_PASTE: &str = "\x1b[?2004l";

    let settings = termios::tcgetattr(io::stdin()).ok();
    move || {
        if let Some(settings) = &settings {
            let _ = termios::tcsetattr(io::stdin(), termios::OptionalActions::Now, settings);
        }
        if let Ok(mut terminal) = File::options().write(true).open(TERMINAL) {
            let _ = writeln!(terminal, "{END_BRACKETED_PASTE}");
        }
    }
}
