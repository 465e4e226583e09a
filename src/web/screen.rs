//! The page as the place where output goes. It is sent in batches, and a flood is cut short, so
//! that the page never has more to lay out than it can.

use std::cell::RefCell;
use std::io::{self, Write};

use super::messages::{Event, Piece, in_pieces};
use super::outside;
use crate::base::{KIB, text};
use crate::view::diagnostics::Gauge;
use crate::view::paint::Paint;

const BATCH_MILLISECONDS: f64 = 50.0;
/// Of one line's output, so many bytes from the start and from the end are shown.
const HEAD: usize = 256 * KIB as usize;
const TAIL: usize = 16 * KIB as usize;
const CLEAR: &str = "\x1b[2J";

thread_local! {
    /// A long command must be able to send this from its innermost loop.
    static PENDING: RefCell<Pending> = RefCell::default();
}

#[derive(Default)]
struct Pending {
    batch: Vec<u8>,
    progress: Option<(u64, Option<u64>)>,
    /// When the batch was begun.
    since: f64,
    /// How many bytes the running line has printed.
    printed: u64,
    /// The latest of those that came after the first [`HEAD`].
    tail: Vec<u8>,
    /// How many of its bytes have been sent, and how many whole lines never will be.
    shown: u64,
    lines_left_out: u64,
}

fn post(event: &Event) {
    outside::post(&serde_json::to_string(event).unwrap_or_default());
}

/// Where the first line after `from` starts, or else the next character.
fn next_line(bytes: &[u8], from: usize) -> usize {
    let rest = &bytes[from.min(bytes.len())..];
    let end = memchr::memchr(b'\n', &rest[..rest.len().min(KIB as usize)]).map(|end| end + 1);
    let letter = || rest.iter().position(|byte| byte & 0xc0 != 0x80).unwrap_or(rest.len());
    bytes.len() - rest.len() + end.unwrap_or_else(letter)
}

impl Pending {
    fn add(&mut self, bytes: &[u8]) {
        let room =
            if self.printed > self.shown { 0 } else { HEAD.saturating_sub(self.shown as usize) };
        let (head, rest) = bytes.split_at(if room == 0 { 0 } else { next_line(bytes, room) });
        self.batch.extend_from_slice(head);
        self.shown += head.len() as u64;
        self.printed += bytes.len() as u64;

        self.tail.extend_from_slice(rest);
        if self.tail.len() > 4 * TAIL {
            let end = next_line(&self.tail, self.tail.len() - TAIL);
            self.lines_left_out += memchr::memchr_iter(b'\n', &self.tail[..end]).count() as u64;
            self.tail.drain(..end);
        }
    }

    fn send(&mut self) {
        let batch = String::from_utf8_lossy(&self.batch);
        let after_clear = batch.rsplit(CLEAR).next().unwrap_or_default();
        if after_clear.len() < batch.len() {
            post(&Event::Clear);
        }
        if !after_clear.is_empty() {
            post(&Event::Output { pieces: in_pieces(after_clear) });
        }
        if let Some((done, total)) = self.progress.take() {
            let of = total.map(|total| format!(" of {}", text::size(total))).unwrap_or_default();
            post(&Event::Progress { text: text::size(done) + &of });
        }
        self.batch.clear();
        self.since = outside::now();
    }
}

/// Sends what has been printed.
pub fn send() {
    PENDING.with_borrow_mut(Pending::send);
}

/// The same, if that has waited for a while.
pub fn send_if_due() {
    if PENDING.with_borrow(|pending| (outside::now() - pending.since).abs() > BATCH_MILLISECONDS) {
        send();
    }
}

/// Ends one line's output. If that was cut short, says so and shows its end.
pub fn end_line() {
    PENDING.with_borrow_mut(|pending| {
        let left_out = pending.printed - pending.shown - pending.tail.len() as u64;
        if left_out > 0 {
            pending.send();
            let amount = match pending.lines_left_out {
                0 | 1 => text::size(left_out),
                lines => text::counted(lines, "line"),
            };
            let remark = format!(
                "\n… {amount} are not shown; `COMMAND > FILE` and `get FILE` keep it all …\n\n"
            );
            post(&Event::Output { pieces: vec![Piece(Paint::Gold, remark)] });
        }
        pending.batch.append(&mut pending.tail);
        (pending.printed, pending.shown, pending.lines_left_out) = (0, 0, 0);
    });
}

/// Both results and messages are written to this.
pub struct Screen;

impl Write for Screen {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        PENDING.with_borrow_mut(|pending| pending.add(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The page takes its progress down by itself when the request is answered.
impl Gauge for Screen {
    fn update(&mut self, done: u64, total: Option<u64>) {
        PENDING.with_borrow_mut(|pending| pending.progress = Some((done, total)));
    }

    fn erase(&mut self) {}

    fn end(&mut self) {}
}
