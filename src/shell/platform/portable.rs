//! Terminals, signals and processes on any host. `unix.rs` says what each function is for.

use std::fs::File;
use std::io;
use std::process::{Child, Command};

use signal_hook::consts::SIGTERM;

use crate::view::Destination;

pub const TERMINAL: &str = if cfg!(windows) { "CONIN$" } else { "/dev/tty" };

pub fn pipe_destination(pipe: io::PipeWriter) -> Destination {
    Destination::Stream(Box::new(pipe))
}

pub fn standard_output() -> Option<File> {
    None
}

pub fn standard_input() -> Option<File> {
    None
}

pub fn shell_command(line: &[u8]) -> Command {
    let mut command = Command::new(if cfg!(windows) { "cmd" } else { "sh" });
    command.arg(if cfg!(windows) { "/C" } else { "-c" });
    command.arg(&*String::from_utf8_lossy(line));
    command
}

pub fn stop_child(child: &mut Child) {
    let _ = child.kill();
}

pub fn termination_signals() -> Vec<i32> {
    vec![SIGTERM]
}

pub fn save_terminal() -> impl Fn() + Send {
    || {}
}
