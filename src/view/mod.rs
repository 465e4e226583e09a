//! Everything that prints. Each view has two forms: text that reads well in 80 columns, with or
//! without colour, and JSON Lines. Some can also be drawn.

pub mod advice;
pub mod blockmap;
pub mod browse;
pub mod changes;
pub mod check;
pub mod compact;
pub mod compare;
mod crash;
mod deleted;
pub mod diagnostics;
pub mod diagram;
pub mod disk;
mod excerpt;
pub mod explain;
pub mod fields;
pub mod files;
pub mod handout;
mod held;
pub mod hex;
pub mod map;
pub mod marks;
mod output;
pub mod paint;
mod plain_text;
mod printer;
pub mod quiz;
pub mod repair;
mod report;
pub mod shell;
pub mod table;
pub mod text;
pub mod time;
pub mod trace;
pub mod watch;

pub use excerpt::Excerpt;
pub use held::Held;
pub use output::{Destination, Output};
pub use plain_text::{harmless, wrap};
pub use printer::Printer;
pub use report::{Concluding, Either, Report, Stream};
