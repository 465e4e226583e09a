//! The source and the documents, held to their own rules.

mod architecture;
mod documents;
