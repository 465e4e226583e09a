//! The values that `-D NAME=VALUE` gives. A value is only ever data: it goes into a word as if it
//! were quoted, and reaches the host's shell through the environment.

use std::collections::BTreeMap;

use super::quoting::{Quoted, Quoting};
use crate::base::{Result, text};

/// What a name has in front of it in the host's environment, so that `-D PATH=…` does no harm.
const HOST_PREFIX: &str = "FSDIVE_D_";

/// With none defined, `${NAME}` is ordinary text.
#[derive(Clone, Default)]
pub struct Variables(BTreeMap<String, Vec<u8>>);

impl Variables {
    /// Takes `NAME=VALUE`. Of two values for one name, the later counts.
    pub fn define(&mut self, definition: &[u8]) -> Result<()> {
        let Some((name, [b'=', value @ ..])) = leading_name(definition) else {
            bail!(
                Invalid,
                "-D takes NAME=VALUE, with letters, digits and _ in NAME, and not {}",
                text::quoted(definition)
            )
        };
        self.0.insert(name.to_owned(), value.to_vec());
        Ok(())
    }

    /// Whether `text` starts with something that is to be replaced.
    pub(super) fn starts(&self, text: &[u8]) -> bool {
        !self.0.is_empty() && text.starts_with(b"${")
    }

    /// The value of the `${NAME}` that `text` starts with, and the text after it.
    pub(super) fn take<'a>(&self, text: &'a [u8]) -> Result<(&[u8], &'a [u8])> {
        let Some((name, rest)) = leading_reference(text) else {
            bail!(Invalid, "only a name and }} may follow ${{; single quotes keep it as it is")
        };
        match self.0.get(name) {
            Some(value) => Ok((value, rest)),
            None => bail!(Invalid, "${{{name}}} has no value; give one with -D {name}=VALUE"),
        }
    }

    /// A host command in which each `${NAME}` has become one word from [`Self::environment`].
    pub(super) fn for_host(&self, command: &[u8]) -> Result<Vec<u8>> {
        let (mut rest, mut rewritten) = (command, Vec::new());
        let mut quoting = Quoting::default();
        while let Some((&byte, after)) = rest.split_first() {
            // To cmd.exe, only a double quote is special.
            let quoted = quoting.take(if cfg!(windows) && byte == b'\\' { b'/' } else { byte });
            let is_replaced = quoted != Quoted::Wholly && self.starts(rest);
            let Some((name, _)) = leading_reference(rest).filter(|_| is_replaced) else {
                rewritten.push(byte);
                rest = after;
                continue;
            };

            (_, rest) = self.take(rest)?;
            let quote = if quoted == Quoted::Doubly { "" } else { "\"" };
            let (open, close) = if cfg!(windows) { ("%", "%") } else { ("${", "}") };
            rewritten.extend(format!("{quote}{open}{HOST_PREFIX}{name}{close}{quote}").bytes());
        }
        Ok(rewritten)
    }

    /// The variables that a host command is to be given.
    #[cfg(feature = "terminal")]
    pub fn environment(&self) -> impl Iterator<Item = (String, &[u8])> {
        self.0.iter().map(|(name, value)| (format!("{HOST_PREFIX}{name}"), &value[..]))
    }
}

/// The name that `text` starts with, and the text after it.
fn leading_name(text: &[u8]) -> Option<(&str, &[u8])> {
    let length = text.iter().take_while(|it| it.is_ascii_alphanumeric() || **it == b'_').count();
    let (name, rest) = text.split_at(length);
    Some((str::from_utf8(name).ok().filter(|name| !name.is_empty())?, rest))
}

/// The same for `${NAME}`.
fn leading_reference(text: &[u8]) -> Option<(&str, &[u8])> {
    let (name, rest) = leading_name(text.strip_prefix(b"${")?)?;
    Some((name, rest.strip_prefix(b"}")?))
}
