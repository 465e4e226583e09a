//! What can be wrong with a description, whatever the image.

use crate::base::text::quoted;
use crate::base::{Error, Message};

errors! {
    pub enum Fault {
        Invalid OnLine { line: usize, mistake: Message } => "line {line}: {mistake}";
        Limit TooLong { most: u64 } => "it is longer than {most} bytes, which is the limit";
    }
}

messages! {
    pub enum Mistake {
        // The file.
        NotToml { cause: String, hint: &'static str } => "{cause}{hint}";
        NoVersion => "a layout must state its version; add `version = 1` at the top";
        OtherVersion { version: i128 }
            => "this is version {version}, and this fsdive reads only version 1; get a newer fsdive";
        UnknownKey { key: String, section: String, hint: String }
            => "{section} has no key {}; {hint}", quoted(key.as_bytes());
        Missing { section: String, what: &'static str } => "{section} needs {what}";
        WrongType { key: String, wanted: &'static str, found: &'static str }
            => "{key} must be {wanted}, but is a TOML {found}";
        NotAChoice { key: String, found: String, hint: String }
            => "{key} cannot be {}; {hint}", quoted(found.as_bytes());
        OutOfRange { key: String, found: i128, least: u64, most: u64 }
            => "{key} is {found}; it must be from {least} to {most}";
        ControlCharacter { key: String } => "{key} has a control character in it; take that out";
        TooMany { what: &'static str, most: usize } => "a layout can have at most {most} {what}";
        BadName { name: String }
            => "{} cannot be a name; use letters, digits and _", quoted(name.as_bytes());
        Clash { why: &'static str } => "{why}";

        // Fields.
        NotAField { found: String, wanted: &'static str }
            => "expected {wanted}, but found {found}; a field reads like \
                `8  u32  direct[12]  // its meaning`";
        NoSuchType { name: String, hint: String } => "there is no type `{name}`; {hint}";
        NamedTwice { name: String } => "the name `{name}` is already taken; choose another";
        BadBits { name: String, last: usize }
            => "`{name}` has bits 0 to {last}; give the lower first, as in `bits 0-3`";
        Overlap { one: String, other: String }
            => "{one} overlaps {other}; correct an offset, or use `bits` to share an integer";
        PastRecord { field: String, bytes: usize }
            => "{field} runs past the record's {bytes} bytes; correct its offset, or raise `bytes`";
        WrongField { name: String, wanted: &'static str }
            => "`{name}` will not do here: this must be {wanted}";
        UsedTwice { name: String } => "`{name}` is in the map twice; give each pointer one job";

        // Expressions.
        NoSuchName { name: String, hint: String } => "nothing here is called `{name}`; {hint}";
        NoSuchElement { name: String, count: usize }
            => "`{name}` has elements {name}[0] to {name}[{}]; choose among those", count - 1;
        Unexpected { found: String, wanted: &'static str } => "expected {wanted}, but found {found}";
        LoneText => "text can only be compared with a text field, as in name == \"\"";
        InCircle { name: String } => "`{name}` is worked out from itself; break the circle";
    }
}

impl Mistake {
    pub fn on_line(self, line: usize) -> Error {
        Fault::OnLine { line, mistake: self.into() }.into()
    }
}

/// The one of the `known` words that is a slip away from `typed`, if any is.
pub fn nearest<'a>(typed: &str, known: &[&'a str]) -> Option<&'a str> {
    let typed: String = typed.to_lowercase().chars().take(64).collect();
    let slips = |name: &&str| strsim::damerau_levenshtein(&typed, &name.to_lowercase());
    known.iter().copied().min_by_key(slips).filter(|name| slips(name) <= 1 + typed.len() / 6)
}

/// What to say after a word that is none of the `known` ones.
pub fn suggest(typed: &str, known: &[&str]) -> String {
    match nearest(typed, known) {
        Some(name) => format!("did you mean `{name}`?"),
        None if known.is_empty() => "there is none to choose from".to_owned(),
        None => format!("choose from {}", known.join(", ")),
    }
}
