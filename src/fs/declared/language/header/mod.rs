//! `layout --from`: the start of a description, from the structs of a C header.
//!
//! `preprocess` drops comments and follows `#define`, `#if` and `#pragma pack`. `structs` reads the
//! declarations and lays each struct out as a compiler for x86-64 would. `print` writes the TOML.
//! What cannot be followed is named, and never guessed.

mod preprocess;
mod print;
mod structs;
mod types;

use crate::base::{MIB, Message, Result, text};

/// The most bytes that a header may have.
pub const LONGEST_HEADER: u64 = 4 * MIB;

errors! {
    enum Fault {
        Limit TooLong => "it is longer than {LONGEST_HEADER} bytes, which is the limit";
        Limit TooMuch => "its macros or its structs expand to more than fsdive will follow";
        Invalid NoStructs => "it has no struct with fields";
        Invalid NoneFollowed { first: Message } => "none of its structs could be followed; {first}";
    }
}

messages! {
    enum Unfollowed {
        At { line: usize, what: String } => "line {line}: cannot follow {what}";
    }
}

/// The text of a new description, and what was left out of it.
pub struct Draft {
    pub text: String,
    pub unfollowed: Vec<Message>,
}

/// Drafts a description from a header's bytes. `name` is what the layout is to be called.
pub fn draft(header: &[u8], name: &str) -> Result<Draft> {
    ensure!(header.len() as u64 <= LONGEST_HEADER, Fault::TooLong);
    let mut source = preprocess::run(&text::decode_file(header)?)?;
    let (structs, constants) = structs::read(&mut source)?;

    source.unfollowed.sort_by_key(|(line, _)| *line);
    let unfollowed: Vec<Message> = source
        .unfollowed
        .into_iter()
        .map(|(line, what)| Unfollowed::At { line, what }.into())
        .collect();
    if structs.is_empty() {
        bail!(
            unfollowed
                .first()
                .cloned()
                .map_or(Fault::NoStructs, |first| Fault::NoneFollowed { first })
        );
    }
    Ok(Draft { text: print::description(name, &structs, &constants, &unfollowed), unfollowed })
}
