//! Reading a sheet that has come back, as people really fill one in.

use std::sync::LazyLock;

use regex::Regex;

use super::exercise::MOST_FAULTS;
use crate::tools::quiz::letter;

/// What was written about one fault, in small letters. Each may be empty.
#[derive(Default)]
pub struct Answer {
    pub what: String,
    pub which: String,
    pub place: String,
    pub why: String,
}

#[derive(Default)]
pub struct Returned {
    /// As the sheet was handed out with it.
    pub code: Option<String>,
    pub answers: Vec<Answer>,
    /// It describes more faults than any disk has.
    pub has_more: bool,
}

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the patterns are constants, and the tests use each")
}

static CODE: LazyLock<Regex> = LazyLock::new(|| pattern(r"sheet\s+code:\s*([1-9]-[0-9a-f]{8})"));
static HEADING: LazyLock<Regex> = LazyLock::new(|| pattern(r"^\W*fault\W*\d+\W*$"));
static QUESTION: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"^[\W\d]*(what|which|where|why)\b[\s:=*?\u{ff1a}]*(.*)$"));
static LETTER: LazyLock<Regex> = LazyLock::new(|| pattern(r"^[\W_]*([a-z])($|\s*[^\w\s])"));
static NUMBER: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"\b(?:0x([0-9a-f]+)|(\d[0-9a-f]*)h|(\d{1,3}(?:,\d{3})+|\d+))\b"));

impl Returned {
    pub fn read(text: &str) -> Returned {
        let text = text.to_lowercase();
        let code = CODE.captures(&text).map(|found| found[1].to_owned());
        let mut returned = Returned { code, ..Returned::default() };

        // The question that was left empty, whose answer may be on the next line.
        let mut open: Option<&str> = None;
        for line in text.lines().map(str::trim) {
            if HEADING.is_match(line) {
                returned.start_fault();
                open = None;
            } else if line.is_empty() || line.starts_with('#') {
                continue;
            } else if let Some(found) = QUESTION.captures(line) {
                let (_, [question, answer]) = found.extract();
                returned.fill_in(question, answer);
                open = answer.is_empty().then_some(question);
            } else if let Some(question) = open.take() {
                returned.fill_in(question, line);
            }
        }
        returned.answers.retain(|answer| !answer.is_blank());
        returned
    }

    fn start_fault(&mut self) {
        if self.answers.last().is_none_or(|last| !last.is_blank()) {
            self.has_more |= self.answers.len() as u64 > MOST_FAULTS;
            self.answers.truncate(MOST_FAULTS as usize);
            self.answers.push(Answer::default());
        }
    }

    /// A question that has been answered already starts the next fault.
    fn fill_in(&mut self, question: &str, text: &str) {
        if self.answers.last_mut().is_none_or(|last| !last.to(question).is_empty()) {
            self.start_fault();
        }
        if let Some(last) = self.answers.last_mut() {
            *last.to(question) = text.to_owned();
        }
    }
}

impl Answer {
    fn to(&mut self, question: &str) -> &mut String {
        match question {
            "what" => &mut self.what,
            "which" => &mut self.which,
            "where" => &mut self.place,
            _ => &mut self.why,
        }
    }

    fn is_blank(&self) -> bool {
        [&self.what, &self.which, &self.place, &self.why].iter().all(|text| text.is_empty())
    }
}

/// The index of the choice that an answer gives, by its words or by its letter.
pub fn choice_in(answer: &str, choices: &[&str]) -> Option<usize> {
    let squeeze = |text: &str| text.replace(|c: char| !c.is_alphanumeric(), "");
    let squeezed = squeeze(answer);
    if let Some(index) = choices.iter().position(|choice| squeezed == squeeze(choice)) {
        return Some(index);
    }

    let is_letter = |index: &usize| {
        let (letter, words) = (letter(*index).to_string(), squeeze(choices[*index]));
        LETTER.captures(answer).is_some_and(|found| found[1] == letter)
            || squeezed == letter + &words
    };
    (0..choices.len()).find(is_letter)
}

/// The first number in an answer, such as "block 0x1F", "1Fh", "<12>" or "8,194".
pub fn number_in(answer: &str) -> Option<u64> {
    let found = NUMBER.captures(answer)?;
    match found.get(1).or(found.get(2)) {
        Some(hex) => u64::from_str_radix(hex.as_str(), 16).ok(),
        None => found.get(3)?.as_str().replace(',', "").parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_and_letters_are_read_as_they_are_typed() {
        for typed in ["8194", "block 8,194.", "0x2002", "2002h", "<8194> i think", "#08194"] {
            assert_eq!(number_in(typed), Some(8194), "{typed}");
        }
        assert_eq!(number_in("ext2"), None);

        let choices = ["a link is wrong", "a block is lost"];
        for typed in
            ["b", "(b)", "b.", "b) whatever", "b - lost", "a block is lost.", "b a block is lost"]
        {
            assert_eq!(choice_in(typed, &choices), Some(1), "{typed}");
        }
        for typed in ["", "c", "a guess", "ab"] {
            assert_eq!(choice_in(typed, &choices), None, "{typed}");
        }
    }

    #[test]
    fn answers_are_found_however_they_are_laid_out() {
        for sheet in [
            "# what: z\nFault 1\nwhat: a\nwhere: 7\n\nFault 2\nwhat: b\nFault 3\nwhat:\n",
            "## FAULT #1:\n- **What** = A\n WHERE\n\n  7\n1. what B",
        ] {
            let answers = Returned::read(sheet).answers;
            let found: Vec<_> = answers.iter().map(|it| (&it.what[..], &it.place[..])).collect();
            assert_eq!(found, [("a", "7"), ("b", "")], "{sheet}");
        }
        assert_eq!(Returned::read("# Sheet code: 3-00ABcdef").code.unwrap(), "3-00abcdef");
    }
}
