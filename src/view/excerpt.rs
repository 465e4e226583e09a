//! A stream of which only the start is kept.

use std::cell::RefCell;
use std::io::{self, Write};
use std::rc::Rc;

/// Clones share the bytes.
#[derive(Clone)]
pub struct Excerpt {
    bytes: Rc<RefCell<Vec<u8>>>,
    most: usize,
    /// Whether more than that is refused, as by a pipe whose reader has gone, or only dropped.
    closes: bool,
}

impl Excerpt {
    pub fn of_first(most: usize) -> Excerpt {
        Excerpt { bytes: Rc::default(), most, closes: false }
    }

    pub fn ending_after(most: usize) -> Excerpt {
        Excerpt { closes: true, ..Excerpt::of_first(most) }
    }

    /// What has been kept since the last call.
    pub fn take(&self) -> Vec<u8> {
        self.bytes.take()
    }
}

impl Write for Excerpt {
    fn write(&mut self, new: &[u8]) -> io::Result<usize> {
        let mut bytes = self.bytes.borrow_mut();
        let room = self.most - bytes.len();
        bytes.extend(&new[..new.len().min(room)]);
        if self.closes && new.len() > room {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        Ok(new.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
