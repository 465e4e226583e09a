//! What the worker's TypeScript does for us. `worker/outside.ts` has the other side. Offsets are
//! doubles there, which are exact up to 8 PiB.

use std::cell::Cell;

use wasm_bindgen::prelude::wasm_bindgen;

use crate::base::clock::{Sources, Time};

/// Long loops ask so often whether to stop that only one ask in so many is passed on.
const ASKS_IN_ONE: u32 = 16;

#[wasm_bindgen(js_namespace = outside)]
extern "C" {
    /// Fills the buffer from a file, or returns why it could not.
    #[wasm_bindgen(js_name = readFile)]
    pub fn read_file(file: u32, offset: f64, buffer: &mut [u8]) -> Option<String>;

    /// Starts an empty file, and returns its number.
    #[wasm_bindgen(js_name = newFile)]
    pub fn new_file() -> u32;

    /// Adds so many zeros to a new file, and then these bytes. Returns why it could not.
    #[wasm_bindgen(js_name = appendToFile)]
    pub fn append_to_file(file: u32, zeros: f64, bytes: &[u8]) -> Option<String>;

    #[wasm_bindgen(js_name = forgetFile)]
    pub fn forget_file(file: u32);

    /// Sends a file to the page: to download, or else to put in a handout.
    #[wasm_bindgen(js_name = sendFile)]
    pub fn send_file(file: u32, path: &str, name: &str, is_download: bool);

    /// The request that is to be answered, as JSON.
    #[wasm_bindgen(js_name = takeRequest)]
    pub fn take_request() -> String;

    /// Sends the page an event or a reply, as JSON.
    pub fn post(event: &str);

    #[wasm_bindgen(js_name = wantsToStop)]
    fn has_heard_stop() -> bool;

    #[wasm_bindgen(js_name = mustPause)]
    fn must_pause() -> bool;

    #[wasm_bindgen(js_name = fillRandom)]
    fn fill_random(bytes: &mut [u8]);

    #[wasm_bindgen(js_name = notePanic)]
    pub fn note_panic(message: &str);
}

#[wasm_bindgen(raw_module = "stopping")]
extern "C" {
    /// Lets the worker's messages in. `worker/stopping.ts` explains it.
    fn pause();
}

pub fn wants_to_stop() -> bool {
    if must_pause() {
        pause();
    }
    has_heard_stop()
}

/// Milliseconds since 1970.
pub fn now() -> f64 {
    js_sys::Date::now()
}

pub fn time_at(milliseconds: f64) -> Time {
    Time {
        seconds: (milliseconds / 1e3).floor() as i64,
        nanos: (milliseconds.rem_euclid(1e3) * 1e6) as u32,
    }
}

pub const CLOCK: Sources = Sources {
    now: || time_at(now()),
    zone: jiff::tz::TimeZone::system,
    random: || {
        let mut bytes = [0; 16];
        fill_random(&mut bytes);
        Some(bytes)
    },
};

thread_local! {
    static ASKS: Cell<u32> = const { Cell::new(0) };
}

/// Whether it is time to ask the page again if the user wants to stop.
pub fn is_time_to_ask() -> bool {
    ASKS.set((ASKS.get() + 1) % ASKS_IN_ONE);
    ASKS.get() == 0
}
