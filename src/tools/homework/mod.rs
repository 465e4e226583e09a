//! `homework`: a disk with faults and a sheet for each student, and the marking of both.
//!
//! No key is stored. A student's exercise is worked out from the secret, their id and the open
//! image, so marking simply sets it again.
//!
//! ```text
//! roster.rs     the students' ids
//! secret.rs     what the keys come from
//! exercise.rs   one student's disk
//! planting.rs   one fault on it
//! contents.rs   what files hold, whatever they are called
//! sheet.rs      the sheet as it is handed out
//! answers.rs    the sheet as it comes back
//! marking.rs    the points
//! ```

mod answers;
mod contents;
mod exercise;
mod marking;
mod planting;
pub mod roster;
mod secret;
mod sheet;

pub use exercise::{Course, MOST_FAULTS, State, USUAL_FAULTS};
pub use marking::Marker;
pub use secret::Secret;
pub use sheet::sheet_for;
