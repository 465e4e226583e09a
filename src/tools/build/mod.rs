//! Building a tree in the image.

pub mod extended;
pub mod faults;
pub mod keeper;
pub mod received;

pub mod stream;
