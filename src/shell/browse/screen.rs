//! Taking the whole terminal, and giving it back whatever happens.

use std::io::{self, BufWriter, Stdout};
use std::panic;
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};

use crossterm::{cursor, execute, style, terminal};
use ratatui::backend::{Backend, CrosstermBackend};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use crate::shell::streams::{terminal_height, terminal_width};

/// No more of a window is used than this many columns and rows.
const LARGEST_SIDE: usize = 1000;

/// A panic must be able to find this out, wherever it happens.
static IS_TAKEN: AtomicBool = AtomicBool::new(false);

/// The terminal in raw mode, showing its alternate screen. Dropping it puts both back.
pub struct FullScreen {
    backend: CrosstermBackend<BufWriter<Stdout>>,
    /// What is on it, so that only differences need be sent.
    shown: Buffer,
}

impl FullScreen {
    pub fn take() -> io::Result<FullScreen> {
        give_back_on_panic();
        // Whether to use colour has been decided already, from NO_COLOR and --color.
        style::force_color_output(true);

        terminal::enable_raw_mode()?;
        IS_TAKEN.store(true, Ordering::SeqCst);
        let backend = CrosstermBackend::new(BufWriter::new(io::stdout()));
        let mut screen = FullScreen { backend, shown: Buffer::default() };
        execute!(screen.backend, terminal::EnterAlternateScreen, cursor::Hide)?;
        Ok(screen)
    }

    pub fn has_been_resized(&self) -> bool {
        self.shown.area != window()
    }

    /// Has the next picture sent in full.
    pub fn forget(&mut self) {
        self.shown = Buffer::default();
    }

    /// Shows what `paint` puts in a blank picture of the window's size.
    pub fn draw(&mut self, paint: impl FnOnce(&mut Buffer)) -> io::Result<()> {
        let mut next = Buffer::empty(window());
        if next.area != self.shown.area {
            self.backend.clear()?;
            self.shown = next.clone();
        }

        paint(&mut next);
        self.backend.draw(self.shown.diff(&next).into_iter())?;
        self.shown = next;
        Backend::flush(&mut self.backend)
    }
}

impl Drop for FullScreen {
    fn drop(&mut self) {
        let _ = Backend::flush(&mut self.backend);
        give_back();
    }
}

fn window() -> Rect {
    let side = |cells: usize| cells.min(LARGEST_SIDE) as u16;
    Rect::new(0, 0, side(terminal_width()), side(terminal_height()))
}

/// A terminal that has gone away cannot be put back, so failures are passed over.
fn give_back() {
    if IS_TAKEN.swap(false, Ordering::SeqCst) {
        let _ = terminal::disable_raw_mode();
        let _ =
            execute!(io::stdout(), style::ResetColor, terminal::LeaveAlternateScreen, cursor::Show);
    }
}

/// A panic ends the program without dropping anything, and its message must be seen.
fn give_back_on_panic() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            give_back();
            report(panic);
        }));
    });
}
