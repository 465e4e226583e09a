//! What the other tests are built from.

pub mod layouts;
pub mod model;
pub mod sandbox;
pub mod tools;
