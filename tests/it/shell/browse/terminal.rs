//! A pseudo-terminal with a screen that tests can read.

use std::fs::File;
use std::io::{Read, Write};
use std::process::Command;
use std::time::{Duration, Instant};

use rexpect::process::{PtyProcess, Signal, WaitStatus};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::termios::{LocalModes, Winsize, tcgetattr, tcsetwinsize};

use crate::support::sandbox::Sandbox;

pub const BACKSPACE: &str = "\x7f";
pub const END: &str = "\x1b[F";

/// After this long, what is waited for is taken never to come.
const PATIENCE: Duration = Duration::from_secs(60);
/// At 80 columns, where the bytes start, and where the fields do.
const BYTES_COLUMN: u16 = 20;
const FIELDS_COLUMN: u16 = 49;

pub struct Terminal {
    process: PtyProcess,
    line: File,
    parser: vt100::Parser,
}

impl Terminal {
    /// Runs a program in a window of 80 by 24.
    pub fn start(mut command: Command) -> Terminal {
        command.env("TERM", "xterm");
        let mut process = PtyProcess::new(command).unwrap();
        process.set_kill_timeout(Some(1000));
        let line = process.get_file_handle().unwrap();
        let parser = vt100::Parser::default();
        let mut terminal = Terminal { process, line, parser };
        terminal.resize(80, 24);
        terminal
    }

    /// Runs a script that ends in `browse`, and waits for the screen.
    pub fn browse(here: &Sandbox, arguments: &str, script: &str) -> Terminal {
        let mut command = here.command(arguments);
        command.args(["-c", script]);
        let mut terminal = Terminal::start(command);
        terminal.expect("q leave");
        terminal
    }

    pub fn resize(&mut self, columns: u16, rows: u16) {
        self.parser.screen_mut().set_size(rows.try_into().unwrap(), columns.try_into().unwrap());
        let size = Winsize { ws_row: rows, ws_col: columns, ws_xpixel: 0, ws_ypixel: 0 };
        tcsetwinsize(&self.line, size).unwrap();
    }

    pub fn press(&mut self, keys: &str) {
        self.line.write_all(keys.as_bytes()).unwrap();
    }

    pub fn signal(&mut self, signal: Signal) {
        self.process.signal(signal).unwrap();
    }

    /// Takes in what has been sent. False once the program has ended.
    fn receive(&mut self) -> bool {
        let moment = Timespec { tv_sec: 0, tv_nsec: 50_000_000 };
        if poll(&mut [PollFd::new(&self.line, PollFlags::IN)], Some(&moment)) != Ok(1) {
            return true;
        }
        let mut bytes = [0; 65536];
        let length = self.line.read(&mut bytes).unwrap_or(0);
        self.parser.process(&bytes[..length]);
        length > 0
    }

    pub fn wait_until(&mut self, what: &str, test: impl Fn(&Terminal) -> bool) {
        let started = Instant::now();
        while !test(self) {
            assert!(self.receive() && started.elapsed() < PATIENCE, "no {what}:\n{}", self.text());
        }
    }

    pub fn expect(&mut self, text: &str) {
        self.wait_until(text, |terminal| terminal.text().contains(text));
    }

    /// Moves down the fields to the one with this name.
    pub fn move_to(&mut self, name: &str) {
        self.settle();
        for _ in 0..40 {
            if self.selected_row().contains(name) {
                return;
            }
            self.press("j");
            self.settle();
        }
        panic!("no field {name}:\n{}", self.text());
    }

    /// Waits until every key so far has been drawn, by opening a question and closing it.
    pub fn settle(&mut self) {
        self.press("/");
        self.expect("Find a name");
        self.press("\r");
        self.expect("q leave");
    }

    pub fn text(&self) -> String {
        let lines = self.parser.screen().rows(0, u16::MAX);
        lines.map(|line| line.trim_end().to_owned() + "\n").collect()
    }

    fn cells(&self, columns: std::ops::Range<u16>) -> impl Iterator<Item = &vt100::Cell> {
        let places = (0..24).flat_map(move |row| columns.clone().map(move |column| (row, column)));
        places.filter_map(|(row, column)| self.parser.screen().cell(row, column))
    }

    fn lit(&self, columns: std::ops::Range<u16>) -> String {
        self.cells(columns).filter(|cell| cell.inverse()).map(vt100::Cell::contents).collect()
    }

    pub fn selected_row(&self) -> String {
        self.lit(FIELDS_COLUMN..80)
    }

    /// In hex, without spaces.
    pub fn lit_bytes(&self) -> String {
        self.lit(BYTES_COLUMN..FIELDS_COLUMN).replace(' ', "")
    }

    pub fn has_colour(&self) -> bool {
        self.cells(0..80).any(|cell| cell.fgcolor() != vt100::Color::Default)
    }

    /// Presses keys, waits for the end, and sees that the terminal is as it was. Gives the status.
    pub fn leave(mut self, keys: &str) -> Option<i32> {
        self.press(keys);
        let started = Instant::now();
        while self.receive() {
            assert!(started.elapsed() < PATIENCE, "it does not end:\n{}", self.text());
        }

        let screen = self.parser.screen();
        assert!(!screen.alternate_screen() && !screen.hide_cursor());
        assert!(tcgetattr(&self.line).unwrap().local_modes.contains(LocalModes::ICANON));
        assert!(!self.text().contains("panicked"), "{}", self.text());
        match self.process.wait().unwrap() {
            WaitStatus::Exited(_, status) => Some(status),
            _ => None,
        }
    }
}
