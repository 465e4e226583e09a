//! The loop of `browse`: draw, then take a key, or else do a chore.

mod keyboard;
mod keys;
mod screen;

use std::env;
use std::io::{self, IsTerminal};
use std::time::Duration;

use super::Shell;
use crate::base::{Error, Result};
use crate::tools::browse::Browser;
use crate::view::browse::Window;
use keyboard::{Keyboard, is_control};
use keys::Then;
use screen::FullScreen;

/// How often the size of the window and the signals are looked at while no key comes.
const TICK: Duration = Duration::from_millis(100);

impl Shell {
    /// Gives the terminal to the browser until the user leaves.
    pub(super) fn run_browser(&mut self, mut browser: Browser) -> Result<()> {
        ensure!(!self.cx.printer.out.json, Invalid, "has no JSON; `block --fields` has");
        ensure!(
            self.is_on_screen() && io::stdin().is_terminal() && !self.stdin_is_script,
            Invalid,
            "needs a terminal; in a script, use `inode --fields`, `block --fields` and `map`"
        );
        let is_dumb = env::var_os("TERM").is_some_and(|name| name == "dumb");
        ensure!(!is_dumb, Invalid, "needs a terminal that can move its cursor, and TERM is dumb");

        self.cx.printer.out.finish_line()?;
        self.commit_and_flush()?;

        let mut screen = FullScreen::take()?;
        let mut keyboard = Keyboard::listen(self.signals.clone())?;
        let mut window = Window::new(self.lesson_color);
        let mut is_stale = true;
        let mut wait = Duration::ZERO;

        loop {
            // The terminal may also go away without a signal.
            ensure!(io::stdin().is_terminal(), Error::Interrupted);
            if is_stale || screen.has_been_resized() {
                screen.draw(|picture| window.draw(&browser, picture))?;
            }

            let key = keyboard.next(wait)?;
            if key.is_none() {
                keyboard.check_signals()?;
            }
            (is_stale, wait) = (true, Duration::ZERO);

            if let Some(key) = key {
                ensure!(!self.signals.is_terminating(), Error::Interrupted);
                if is_control(key, 'l') {
                    screen.forget();
                }
                if keys::press(key, &mut browser, &mut window) == Then::Leave {
                    return Ok(());
                }
            } else if let Some(chore) = browser.next_chore() {
                keyboard.until_a_key(|| browser.do_chore(chore));
            } else {
                (is_stale, wait) = (false, TICK);
            }
        }
    }
}
