//! Results that were costly to work out, kept within a bound.

use std::cell::{Cell, RefCell};
use std::hash::Hash;

use rustc_hash::FxHashMap;

use super::Result;

/// When it is full it forgets everything, which is simple and seldom happens.
pub struct Memo<K, V> {
    known: RefCell<FxHashMap<K, V>>,
    weight: Cell<u64>,
    most: u64,
}

impl<K: Hash + Eq, V: Clone> Memo<K, V> {
    /// It holds values whose weights add up to `most`, or else just one.
    pub fn holding(most: u64) -> Memo<K, V> {
        Memo { known: RefCell::default(), weight: Cell::new(0), most }
    }

    pub fn get(&self, key: &K) -> Option<V> {
        self.known.borrow().get(key).cloned()
    }

    pub fn insert(&self, key: K, value: V, weight: u64) {
        if self.weight.get() + weight > self.most {
            self.clear();
        }
        if self.known.borrow_mut().insert(key, value).is_none() {
            self.weight.set(self.weight.get() + weight);
        }
    }

    /// The known value, or else the one that `make` gives along with its weight.
    pub fn get_or(&self, key: K, make: impl FnOnce() -> Result<(V, u64)>) -> Result<V> {
        if let Some(value) = self.get(&key) {
            return Ok(value);
        }
        let (value, weight) = make()?;
        self.insert(key, value.clone(), weight);
        Ok(value)
    }

    pub fn clear(&self) {
        self.known.borrow_mut().clear();
        self.weight.set(0);
    }
}
