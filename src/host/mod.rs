//! The host: the computer that fsdive runs on. Nothing below this layer opens a file or starts a
//! thread. It asks through a trait, and this layer answers.

mod computer;
mod environment;

#[cfg(test)]
pub use computer::Computer;
pub use environment::{check_clock, from_variables};
