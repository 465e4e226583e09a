//! Declared layouts: the language, the engine that runs it, and the courses' own images.

mod causes;
mod commands;
mod corpus;
mod headers;
mod language;
