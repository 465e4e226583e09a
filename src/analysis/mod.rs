//! What can be worked out about any format, from the contract alone.

pub mod ownership;
