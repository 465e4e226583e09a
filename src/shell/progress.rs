//! A line on the terminal that shows how far long work has come.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use crate::base::text;
use crate::view::diagnostics::Gauge;

/// Work that ends sooner than this never shows a bar. It is also the time between two drawings.
const PATIENCE: Duration = Duration::from_millis(150);
const CELLS: u64 = 20;

/// It goes straight to the terminal, past any pager.
#[derive(Default)]
pub struct ProgressBar {
    /// When it was last drawn, or else when the work began. `None` between pieces of work.
    last_drawn: Option<Instant>,
    /// The columns that it takes now.
    width: usize,
}

impl Gauge for ProgressBar {
    fn update(&mut self, done: u64, total: Option<u64>) {
        if self.last_drawn.get_or_insert_with(Instant::now).elapsed() >= PATIENCE {
            self.draw(&line(done, total));
        }
    }

    fn erase(&mut self) {
        if self.width > 0 {
            self.draw("");
        }
    }

    fn end(&mut self) {
        self.erase();
        self.last_drawn = None;
    }
}

impl ProgressBar {
    fn draw(&mut self, line: &str) {
        let over_the_last = format!("\r{line:0$}\r", self.width);
        let _ = io::stderr().write_all(over_the_last.as_bytes());
        (self.last_drawn, self.width) = (Some(Instant::now()), line.len());
    }
}

fn line(done: u64, total: Option<u64>) -> String {
    let Some(total) = total else { return format!("{} copied", text::size(done)) };
    let full = (done / total.div_ceil(CELLS).max(1)).min(CELLS);
    let cells = "=".repeat(full as usize) + &" ".repeat((CELLS - full) as usize);
    format!("[{cells}] {} of {}", text::size(done), text::size(total))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bar_fills_and_never_overflows() {
        assert_eq!(line(1000, Some(4000)), "[=====               ] 1000 B of 3.9 KiB");
        assert_eq!(line(u64::MAX, Some(0)), "[====================] 16 EiB of 0 B");
        assert_eq!(line(2048, None), "2 KiB copied");
    }
}
