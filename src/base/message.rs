//! What the core has to tell the user, as data.
//!
//! Each part of the core declares what it can say with [`messages!`] or [`errors!`]: an enum whose
//! fields are the places and values involved. The sentence that stands beside each variant is
//! filled in only when the top layer prints it, and advice about shell commands is worded there
//! too.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use super::advice::Advice;
use super::numbers::InodeNo;
use super::words::Words;

/// One typed thing to say. [`messages!`] implements it.
pub trait Statement: Any + fmt::Display + fmt::Debug + Send + Sync {
    /// What the user could do about it.
    fn advice(&self) -> Option<Advice> {
        None
    }
}

/// The shell's own messages are written where they are shown, so they can be plain text.
impl Statement for String {}

/// Any [`Statement`]: the cause of an error, a notice, or a finding of `check`.
#[derive(Clone, Debug)]
pub struct Message {
    statement: Arc<dyn Statement>,
    /// The inode that the statement's "it" stands for.
    subject: Option<InodeNo>,
    /// What its format calls an inode.
    noun: &'static str,
}

impl<S: Statement> From<S> for Message {
    fn from(statement: S) -> Message {
        Message { statement: Arc::new(statement), subject: None, noun: Words::UNIX.inode }
    }
}

impl Message {
    /// Says which inode the message is about.
    pub fn in_inode(self, inode: InodeNo) -> Message {
        Message { subject: Some(inode), ..self }
    }

    /// Has the inode that it is about named in a format's own words.
    pub fn in_words(self, words: Words) -> Message {
        Message { noun: words.inode, ..self }
    }

    /// The message for a reader who already knows that it is about `inode`.
    pub fn within(self, inode: InodeNo) -> Message {
        Message { subject: self.subject.filter(|subject| *subject != inode), ..self }
    }

    /// The statement with its values, if it is one of this type.
    pub fn get<S: Statement>(&self) -> Option<&S> {
        (&*self.statement as &dyn Any).downcast_ref()
    }

    pub fn advice(&self) -> Option<Advice> {
        self.statement.advice()
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some(inode) = self.subject {
            write!(f, "{} {inode}: ", self.noun)?;
        }
        fmt::Display::fmt(&self.statement, f)
    }
}

/// Declares an enum of things to say. Each row reads: variant, its fields, optionally advice in
/// square brackets, and its wording as for `format!`, where the fields are references.
///
/// ```text
/// messages! {
///     enum Notice {
///         Skipped { inode: InodeNo, size: u64 } [Advice::RunCheck]
///             => "skipped inode {inode}, of {}", text::size(*size);
///     }
/// }
/// ```
macro_rules! messages {
    ($(#[$doc:meta])* $vis:vis enum $name:ident {
        $($variant:ident $({ $($field:ident: $type:ty),* $(,)? })? $([$advice:expr])?
            => $text:literal $(, $argument:expr)*;)+
    }) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        $vis enum $name {
            $($variant $({ $($field: $type),* })?),+
        }

        impl std::fmt::Display for $name {
            #[allow(unused_variables)]
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                match self {
                    $($name::$variant $({ $($field),* })? => write!(f, $text $(, $argument)*)),+
                }
            }
        }

        #[allow(unused_variables)]
        impl $crate::base::Statement for $name {
            fn advice(&self) -> Option<$crate::base::Advice> {
                match self {
                    $($name::$variant $({ $($field),* })? => messages!(@advice $($advice)?)),+
                }
            }
        }
    };
    (@advice) => { None };
    (@advice $advice:expr) => { Option::from($advice) };
}

/// [`messages!`] for things that go wrong. Each row starts with its kind of [`super::Error`], and
/// the enum converts into that error.
macro_rules! errors {
    ($(#[$doc:meta])* $vis:vis enum $name:ident {
        $($kind:ident $variant:ident $({ $($field:ident: $type:ty),* $(,)? })? $([$advice:expr])?
            => $text:literal $(, $argument:expr)*;)+
    }) => {
        messages! {
            $(#[$doc])*
            $vis enum $name {
                $($variant $({ $($field: $type),* })? $([$advice])? => $text $(, $argument)*;)+
            }
        }

        impl From<$name> for $crate::base::Error {
            fn from(fault: $name) -> $crate::base::Error {
                match fault {
                    $($name::$variant { .. } => $crate::base::Error::$kind(fault.into())),+
                }
            }
        }
    };
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::{BlockNo, Error};

    errors! {
        enum Fault {
            Corrupt Stray { block: BlockNo, count: u64 } [Advice::RunCheck]
                => "it points at block {block}, {} times", count + 1;
            Limit TooDeep => "is too deep";
        }
    }

    #[test]
    fn a_fault_keeps_its_kind_place_and_advice() {
        let error = Error::from(Fault::Stray { block: BlockNo(7), count: 1 }).in_inode(InodeNo(12));
        assert_eq!(error.to_string(), "corrupt: inode 12: it points at block 7, 2 times");
        assert!(matches!(error.advice(), Some(Advice::RunCheck)));
        assert!(matches!(Error::from(Fault::TooDeep), Error::Limit(_)));
    }
}
