//! Labelled values and tables, in which a format describes its own structures to the views.

use std::borrow::Cow;

#[derive(Clone, Debug)]
pub enum Value {
    Number(u64),
    /// A size in bytes.
    Size(u64),
    /// Text that is safe to print as it is.
    Text(String),
    /// A name read from an image, which must be escaped before it is printed.
    Name(Vec<u8>),
    HostPath(std::path::PathBuf),
    Time(i64),
    Flag(bool),
    Absent,
}

impl From<u64> for Value {
    fn from(number: u64) -> Value {
        Value::Number(number)
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Value {
        Value::Flag(flag)
    }
}

impl From<String> for Value {
    fn from(text: String) -> Value {
        Value::Text(text)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Value {
        Value::Text(text.to_owned())
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Value {
        value.map_or(Value::Absent, Into::into)
    }
}

/// A labelled value. In JSON the label becomes a key in snake case.
pub struct Fact(pub Cow<'static, str>, pub Value);

impl Fact {
    pub fn new(label: impl Into<Cow<'static, str>>, value: impl Into<Value>) -> Fact {
        Fact(label.into(), value.into())
    }
}

/// A table. In JSON each row is an object whose keys are the columns in snake case.
pub struct Grid {
    pub columns: &'static [&'static str],
    pub rows: Vec<Vec<Value>>,
}
