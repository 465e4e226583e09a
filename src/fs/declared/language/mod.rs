//! The language of descriptions: from a page of TOML to a [`Layout`].
//!
//! `source` finds sections and keys, `fields` reads a record, and `expression` does the arithmetic.
//! `read` puts them together, section by section. `header` writes the start of a description from
//! a C header. A description is untrusted, so each of them has its limits.

mod expression;
mod fields;
pub mod header;
mod layout;
mod mistakes;
mod read;
mod source;
mod tokens;

pub use expression::{Expression, Outcome, Scope, Variable};
pub use fields::{Member, Number};
pub use layout::*;
pub use mistakes::Fault as LanguageFault;
pub use read::{bit_orders, read, read_in_order};
#[cfg(test)]
pub use source::SECTIONS;
pub use tokens::{Token, tokens};
