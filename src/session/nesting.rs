//! Going into an image that is a file of the open one, and coming out again.

use super::image::Image;
use super::{Session, State};
use crate::base::Result;

const DEEPEST: usize = 16;

errors! {
    enum Fault {
        Limit TooDeep => "images are opened at most {DEEPEST} deep";
    }
}

/// An image that waits while one of its files is open.
pub(super) struct Outer {
    pub image: Image,
    state: State,
}

/// What the running command has done, which a failure must take back.
pub(super) enum Nesting {
    Entered,
    Left,
}

impl Session {
    /// Goes on in `inner`. Call [`Session::prepare_to_leave`] first.
    pub fn enter(&mut self, mut inner: Image) -> Result<()> {
        ensure!(self.outer.len() < DEEPEST, Fault::TooDeep);
        self.notices.append(&mut inner.notices);
        let state = std::mem::take(&mut self.state);
        self.outer.extend(self.image.replace(inner).map(|image| Outer { image, state }));
        self.nesting = Some(Nesting::Entered);
        Ok(())
    }

    /// Closes the image, and goes back to the one around it if there is one.
    pub fn leave(&mut self) {
        let Some(Outer { image, state }) = self.outer.pop() else { return self.unmount() };
        self.set_aside();
        (self.image, self.state) = (Some(image), state);
        self.nesting = Some(Nesting::Left);
        self.may_have_moved = true;
    }

    pub(super) fn take_back_nesting(&mut self) {
        match self.nesting.take() {
            Some(Nesting::Entered) => self.image = self.outer.pop().map(|outer| outer.image),
            Some(Nesting::Left) => {
                let state = self.state.clone();
                self.outer.extend(self.image.take().map(|image| Outer { image, state }));
            }
            None => {}
        }
    }
}
