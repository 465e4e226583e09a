//! What each key does. `shell/browse/window/help.rs` tells the user.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::keyboard::is_control;
use crate::base::{BlockNo, InodeNo};
use crate::session::ImagePath;
use crate::shell::browse::window::{Question, Window};
use crate::tools::browse::{Action, Browser, Place};

/// The longest answer that can be typed, in bytes.
const LONGEST_ANSWER: usize = 4096;

#[derive(PartialEq, Eq)]
pub enum Then {
    Stay,
    Leave,
}

pub fn press(key: KeyEvent, browser: &mut Browser, window: &mut Window) -> Then {
    if is_control(key, 'c') {
        return Then::Leave;
    }
    // Windows reports AltGr, which types such keys as `[`, as Ctrl and Alt together.
    if key.modifiers.contains(KeyModifiers::CONTROL) && !key.modifiers.contains(KeyModifiers::ALT) {
        return match key.code {
            KeyCode::Char('h') => press(KeyCode::Backspace.into(), browser, window),
            KeyCode::Char('j') => press(KeyCode::Enter.into(), browser, window),
            _ => Then::Stay,
        };
    }

    if window.question.is_some() {
        type_answer(key.code, browser, window);
    } else if key.code == KeyCode::Char('q') {
        return Then::Leave;
    } else if window.shows_help {
        window.shows_help = false;
    } else if let Some(action) = action_of(key.code, window) {
        browser.act(action);
    }
    Then::Stay
}

/// `None` for a key that only concerns the window, or means nothing.
fn action_of(key: KeyCode, window: &mut Window) -> Option<Action> {
    let page = window.lines_shown().cast_signed();
    Some(match key {
        KeyCode::Up | KeyCode::Char('k') => Action::Move(-1),
        KeyCode::Down | KeyCode::Char('j') => Action::Move(1),
        KeyCode::PageUp => Action::Move(-page),
        KeyCode::PageDown | KeyCode::Char(' ') => Action::Move(page),
        KeyCode::Home => Action::Move(isize::MIN),
        KeyCode::End => Action::Move(isize::MAX),
        KeyCode::Left | KeyCode::Char('h') => Action::Left,
        KeyCode::Right | KeyCode::Char('l') => Action::Right,
        KeyCode::Tab | KeyCode::BackTab => Action::SwitchSides,
        KeyCode::Enter => Action::Follow,
        KeyCode::Backspace | KeyCode::Esc => Action::Back,
        KeyCode::Char(']') => Action::NextBlock,
        KeyCode::Char('[') => Action::PreviousBlock,
        KeyCode::Char('n') => Action::NextMark,
        KeyCode::Char('s') => Action::Superblock,
        KeyCode::Char('d') => Action::Visit(Place::Layout(None)),
        KeyCode::Char('!') => Action::Visit(Place::Findings),
        KeyCode::Char('*') => Action::Visit(Place::Changes),
        _ => {
            match key {
                KeyCode::Char('?') => window.shows_help = true,
                KeyCode::Char('g') => window.question = Some((Question::GoTo, String::new())),
                KeyCode::Char('/') => window.question = Some((Question::Find, String::new())),
                _ => {}
            }
            return None;
        }
    })
}

fn type_answer(key: KeyCode, browser: &mut Browser, window: &mut Window) {
    let Some((question, mut answer)) = window.question.take() else { return };
    match key {
        KeyCode::Esc => return,
        KeyCode::Enter if answer.is_empty() => return,
        KeyCode::Enter if question == Question::GoTo => return browser.act(way_to(&answer)),
        KeyCode::Enter => return browser.act(Action::FindName(answer.into_bytes())),
        KeyCode::Backspace => _ = answer.pop(),
        KeyCode::Char(letter) if answer.len() < LONGEST_ANSWER => answer.push(letter),
        _ => {}
    }
    window.question = Some((question, answer));
}

/// A number is a block, `<N>` is an inode, and anything else is a path.
fn way_to(answer: &str) -> Action {
    let bracketed = answer.strip_prefix('<').and_then(|rest| rest.strip_suffix('>'));
    if let Ok(block) = answer.parse() {
        Action::Visit(Place::Block(BlockNo(block)))
    } else if let Some(Ok(inode)) = bracketed.map(str::parse) {
        Action::Visit(Place::Inode(InodeNo(inode)))
    } else {
        Action::GoToPath(ImagePath::plain(answer.as_bytes()))
    }
}
