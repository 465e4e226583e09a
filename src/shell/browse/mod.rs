//! The loop of `browse`: draw, then take a key, or else do a chore.

mod keyboard;
mod keys;
mod screen;
mod window;

use std::env;
use std::io::{self, IsTerminal};
use std::time::Duration;

use crate::base::{Error, Result};
use crate::runner::Runner;
use crate::tools::browse::Browser;

use keyboard::{Keyboard, is_control};
use keys::Then;
use screen::FullScreen;
use window::Window;

/// How often the size of the window and the signals are looked at while no key comes.
const TICK: Duration = Duration::from_millis(100);

/// Gives the terminal to the browser until the user leaves.
pub(super) fn run_browser(runner: &mut Runner, mut browser: Browser) -> Result<()> {
    ensure!(!runner.cx.printer.out.json, Invalid, "has no JSON; `block --fields` has");
    ensure!(
        runner.is_on_screen() && io::stdin().is_terminal() && !runner.stdin_is_script,
        Invalid,
        "needs a terminal; in a script, use `inode --fields`, `block --fields` and `map`"
    );
    let is_dumb = env::var_os("TERM").is_some_and(|name| name == "dumb");
    ensure!(!is_dumb, Invalid, "needs a terminal that can move its cursor, and TERM is dumb");

    runner.cx.printer.out.finish_line()?;
    runner.commit_and_flush()?;

    let mut screen = FullScreen::take()?;
    let mut keyboard = Keyboard::listen(runner.signals.clone())?;
    let mut window = Window::new(runner.lesson_color);
    let mut is_stale = true;
    let mut wait = Duration::ZERO;

    loop {
        // The terminal may also go away without a signal.
        ensure!(io::stdin().is_terminal(), Error::Interrupted);
        let is_behind = browser.has_fallen_behind(&runner.cx.session);
        if is_stale || is_behind || screen.has_been_resized() {
            screen.draw(|picture| window.draw(&browser, picture))?;
        }

        let key = keyboard.next(wait)?;
        if key.is_none() {
            keyboard.check_signals()?;
        }
        (is_stale, wait) = (true, Duration::ZERO);

        if let Some(key) = key {
            ensure!(!runner.signals.is_terminating(), Error::Interrupted);
            if is_control(key, 'l') {
                screen.forget();
            }
            if keys::press(key, &mut browser, &mut window) == Then::Leave {
                if browser.watcher.is_some() {
                    // That the writer has gone on since the last look is no failure.
                    runner.cx.session.begin();
                }
                return Ok(());
            }
        } else if let Some(chore) = browser.next_chore().filter(|_| !is_behind) {
            keyboard.until_a_key(|| browser.do_chore(chore));
        } else {
            (is_stale, wait) = (browser.follow_image(&mut runner.cx.session)?, TICK);
        }
    }
}
