//! `worker.rs` for WebAssembly, which has one thread. The sessions live in a table of that thread's.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::sync::Arc;

use super::core::Core;
use super::error::{Error, Result};
use crate::base;

thread_local! {
    static CORES: RefCell<BTreeMap<u64, Core>> = const { RefCell::new(BTreeMap::new()) };
    static LAST_KEY: Cell<u64> = const { Cell::new(0) };
}

/// The way to a session. That is dropped with the last clone.
#[derive(Clone)]
pub struct Worker(Arc<Key>);

struct Key(u64);

impl Worker {
    pub fn start(make_core: impl FnOnce() -> Core + Send + 'static) -> Result<Worker> {
        let key = LAST_KEY.get() + 1;
        LAST_KEY.set(key);
        CORES.with_borrow_mut(|cores| cores.insert(key, make_core()));
        Ok(Worker(Arc::new(Key(key))))
    }

    /// Runs `work` on the session. That leaves the table meanwhile, since it may read another image.
    pub fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Core) -> base::Result<T> + Send + 'static,
    ) -> Result<T> {
        let Key(key) = *self.0;
        let Some(mut core) = CORES.with_borrow_mut(|cores| cores.remove(&key)) else {
            return Err(Error::new(ErrorKind::ResourceBusy, "the image is in use by another call"));
        };

        let outcome = work(&mut core);
        CORES.with_borrow_mut(|cores| cores.insert(key, core));
        outcome.map_err(Error::of)
    }
}

impl Drop for Key {
    fn drop(&mut self) {
        drop(CORES.with_borrow_mut(|cores| cores.remove(&self.0)));
    }
}
