//! What to say to someone who types a command that does not exist.

use crate::base::Error;

/// How much of a mistyped name is compared with the real ones.
const LONGEST_COMPARED: usize = 32;

/// What people type from habit, in other shells and in debugfs, and what to type here.
const HABITS: [(&str, &str); 22] = [
    ("dir", "ls"),
    ("ll", "ls -l"),
    ("less", "cat PATH | less"),
    ("more", "cat PATH | less"),
    ("head", "cat PATH | head"),
    ("tail", "cat PATH | tail"),
    ("grep", "cat PATH | grep"),
    ("type", "cat"),
    ("dump", "get"),
    ("rdump", "get -r"),
    ("fsck", "check"),
    ("stats", "super"),
    ("xxd", "hex"),
    ("hexdump", "hex"),
    ("seek", "lseek"),
    ("copy", "cp"),
    ("del", "rm"),
    ("icheck", "owner"),
    ("ncheck", "find -inum"),
    ("man", "help"),
    ("clear", "! clear"),
    ("q", "quit"),
];

/// The error for `name`, which is none of the `known` commands, with a guess at what was meant.
pub fn no_such_command(name: &[u8], known: impl Iterator<Item = &'static str>) -> Error {
    let typed = String::from_utf8_lossy(&name[..name.len().min(LONGEST_COMPARED)]).to_lowercase();

    // Text pasted from a web page often has one.
    if let Some(space) = typed.chars().find(|c| !c.is_ascii() && c.is_whitespace()) {
        let code = u32::from(space);
        return error!(
            Invalid,
            "no such command; it has a special space (U+{code:04X}) where a plain one belongs"
        );
    }

    match from_habit(name).or_else(|| nearest(&typed, known)) {
        Some(suggestion) => error!(Invalid, "no such command; did you mean `{suggestion}`?"),
        None => error!(Invalid, "no such command; `help` lists them"),
    }
}

fn from_habit(name: &[u8]) -> Option<&'static str> {
    let (_, ours) = HABITS.iter().find(|(habit, _)| habit.as_bytes().eq_ignore_ascii_case(name))?;
    Some(ours)
}

/// The name that is fewest slips away, if that is at most one slip in three letters.
fn nearest(typed: &str, known: impl Iterator<Item = &'static str>) -> Option<&'static str> {
    let slips = |name: &str| strsim::damerau_levenshtein(typed, name);
    let best = known.min_by_key(|name| slips(name))?;
    if slips(best) <= typed.len().div_ceil(3) { Some(best) } else { None }
}
