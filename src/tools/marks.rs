//! Marks: what a rubric's tests, or a homework's questions, have given one student.

use std::fmt;
use std::iter::Sum;
use std::ops::AddAssign;

use crate::base::{Result, text};

const MOST_POINTS: u64 = 1_000_000;

errors! {
    enum Fault {
        Invalid NotPoints { typed: Vec<u8> }
            => "{} is not a number of points, such as 5 or 2.5", text::quoted(typed);
    }
}

/// Points, counted in hundredths so that sums are exact.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Points(u64);

impl Points {
    pub fn whole(points: u64) -> Points {
        Points(points * 100)
    }

    /// Reads a number with at most two decimals.
    pub fn parse(typed: &[u8]) -> Result<Points> {
        let text = String::from_utf8_lossy(typed);
        let (whole, decimals) = text.split_once('.').unwrap_or((&text, ""));
        let is_plain = decimals.len() <= 2 && whole.len() + decimals.len() > 0;
        match format!("0{whole}{decimals:0<2}").parse() {
            Ok(hundredths) if is_plain && hundredths <= MOST_POINTS * 100 => Ok(Points(hundredths)),
            _ => bail!(Fault::NotPoints { typed: typed.to_vec() }),
        }
    }

    pub fn to_json(self) -> serde_json::Value {
        if self.0.is_multiple_of(100) {
            (self.0 / 100).into()
        } else {
            (self.0 as f64 / 100.0).into()
        }
    }
}

impl fmt::Display for Points {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&self.to_json().to_string())
    }
}

impl AddAssign for Points {
    fn add_assign(&mut self, more: Points) {
        self.0 += more.0;
    }
}

impl Sum for Points {
    fn sum<I: Iterator<Item = Points>>(all: I) -> Points {
        Points(all.map(|points| points.0).sum())
    }
}

/// One thing that was marked.
#[derive(Clone)]
pub struct Test {
    pub title: String,
    pub points: Points,
    pub out_of: Points,
    pub is_passed: bool,
    /// Why it did not get all of its points.
    pub output: String,
}

impl Test {
    /// A test that gets all or nothing, with the reason why it failed, if it did.
    pub fn judged(title: impl Into<String>, out_of: Points, failure: Option<String>) -> Test {
        let is_passed = failure.is_none();
        let points = if is_passed { out_of } else { Points::default() };
        Test { title: title.into(), points, out_of, is_passed, output: failure.unwrap_or_default() }
    }
}

/// All that one submission has got.
pub struct Marks {
    /// Its image's path, or its student's id.
    pub name: Vec<u8>,
    pub tests: Vec<Test>,
    /// What the marker should know of it as a whole, such as that it would not open.
    pub remarks: Vec<String>,
}

impl Marks {
    pub fn points(&self) -> Points {
        self.tests.iter().map(|test| test.points).sum()
    }

    pub fn out_of(&self) -> Points {
        self.tests.iter().map(|test| test.out_of).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn points_have_up_to_two_decimals() {
        let shown = |typed: &str| Points::parse(typed.as_bytes()).ok().map(|it| it.to_string());
        for (typed, points) in
            [("5", "5"), ("2.5", "2.5"), (".25", "0.25"), ("0", "0"), ("3.", "3")]
        {
            assert_eq!(shown(typed).as_deref(), Some(points));
        }
        for typed in ["", ".", "-1", "+1", "1.234", "1e3", "1.-2", "1000001"] {
            assert_eq!(shown(typed), None, "{typed}");
        }
    }
}
