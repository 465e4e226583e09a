//! The front for a web page. This half is WebAssembly, and runs in a worker. The other half is
//! TypeScript: `worker/` gives it files to read, and `page/` shows what it sends.
//!
//! ```text
//! messages.rs   what the page asks and is told; `messages.ts` is its twin
//! program.rs    answers each request
//! outside.rs    the few calls that go the other way
//! screen.rs     output, in batches
//! shelf/        the dropped and the made files, which stand for the host
//! panel/        `browse`'s model, as data to draw
//! journal.rs    the statements that led to the session as it is
//! sharing.rs    links and handouts
//! ```

mod journal;
mod messages;
mod outside;
mod panel;
mod program;
mod screen;
mod sharing;
mod shelf;

use std::cell::RefCell;

use serde_json::json;
use wasm_bindgen::prelude::wasm_bindgen;

use program::Program;

thread_local! {
    static PROGRAM: RefCell<Option<Program>> = const { RefCell::new(None) };
}

/// With an `epoch`, the clock stands still at that second, as under SOURCE_DATE_EPOCH.
#[wasm_bindgen]
pub fn start(epoch: Option<f64>) {
    std::panic::set_hook(Box::new(|panic| outside::note_panic(&panic.to_string())));
    PROGRAM.set(Some(Program::new(epoch.map(|seconds| seconds as i64))));
}

/// Fetches the worker's request, and posts the reply. It takes and returns nothing, so that the
/// worker can call it in a way that lets it pause.
#[wasm_bindgen]
pub fn answer() {
    let request = serde_json::from_str(&outside::take_request());
    let message = PROGRAM.with_borrow_mut(|program| match (program, request) {
        (Some(program), Ok(request)) => {
            json!({ "kind": "reply", "reply": program.handle(request) })
        }
        (_, Err(why)) => json!({ "kind": "crash", "why": why.to_string() }),
        (None, _) => json!({ "kind": "crash", "why": "it was never started" }),
    });
    outside::post(&message.to_string());
}
