//! Marks: one test as it is run, and a class's as a table, CSV, JSON or Gradescope's results.

use serde_json::{Value as Json, json};

use super::paint::Paint;
use super::table::{Object, insert_name};
use super::{Output, Printer, Report};
use crate::base::{Result, text};
use crate::tools::marks::{Marks, Points, Test};

/// What `--report` takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Gradescope,
    Csv,
    Json,
}

impl Form {
    pub const NAMES: [&str; 3] = ["gradescope", "csv", "json"];

    pub fn named(name: &[u8]) -> Result<Form> {
        match &name.to_ascii_lowercase()[..] {
            b"gradescope" => Ok(Form::Gradescope),
            b"csv" => Ok(Form::Csv),
            b"json" => Ok(Form::Json),
            _ => bail!(Invalid, "a report is gradescope, csv or json"),
        }
    }
}

/// A test that has just run, and the sums so far.
pub struct Scored {
    pub test: Test,
    pub points: Points,
    pub out_of: Points,
}

impl Report for Scored {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let (out, test) = (&mut printer.out, self.test);
        let (word, paint) =
            if test.is_passed { ("passed", Paint::Green) } else { ("FAILED", Paint::Red) };
        let lead = format!("{} {}/{} ", out.paint(paint, word), test.points, test.out_of);
        out.finish_line()?;
        writeln!(out, "{lead} {}  (so far {}/{})", test.title, self.points, self.out_of)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        printer.out.object(&test_json(&self.test))
    }
}

/// Prints the marks of one submission after another, and keeps none.
pub struct Gradebook {
    /// What a submission's name is called: "image" or "id".
    key: &'static str,
    form: Option<Form>,
    /// The tests that have a column in the CSV, once its header is out.
    columns: Option<Vec<String>>,
}

impl Gradebook {
    /// Without a form it is text, or JSON if the output is.
    pub fn new(key: &'static str, form: Option<Form>) -> Gradebook {
        Gradebook { key, form, columns: None }
    }

    pub fn add(&mut self, marks: &Marks, out: &mut Output) -> Result<()> {
        match self.form.or(out.json.then_some(Form::Json)) {
            None => show_line(marks, out),
            Some(Form::Json) => out.object(&self.marks_json(marks)),
            Some(Form::Gradescope) => out.object(&gradescope_json(marks)),
            Some(Form::Csv) => self.add_to_csv(marks, out),
        }
    }

    fn marks_json(&self, marks: &Marks) -> Json {
        let mut object = Object::new();
        insert_name(&mut object, self.key, &marks.name);
        object.insert("points".into(), marks.points().to_json());
        object.insert("out_of".into(), marks.out_of().to_json());
        object.insert("tests".into(), marks.tests.iter().map(test_json).collect());
        object.insert("remarks".into(), json!(marks.remarks));
        object.into()
    }

    fn add_to_csv(&mut self, marks: &Marks, out: &mut Output) -> Result<()> {
        let titles: Vec<String> = marks.tests.iter().map(|test| test.title.clone()).collect();
        if self.columns.is_none() {
            let names = [self.key, "points", "out_of"].into_iter();
            let names = names.chain(titles.iter().map(String::as_str)).chain(["remarks"]);
            show_csv_row(names.map(as_text).collect(), out)?;
        }
        let columns = self.columns.get_or_insert_with(|| titles.clone());

        let name = as_text(&text::escape(&marks.name));
        let mut cells = vec![name, marks.points().to_string(), marks.out_of().to_string()];
        let mut remarks = marks.remarks.clone();
        if *columns == titles {
            cells.extend(marks.tests.iter().map(|test| test.points.to_string()));
        } else {
            cells.extend(columns.iter().map(|_| String::new()));
            remarks.push("its tests were not those of the first row".into());
        }
        cells.push(as_text(&remarks.join("; ")));
        show_csv_row(cells, out)
    }
}

fn show_line(marks: &Marks, out: &mut Output) -> Result<()> {
    let score = format!("{}/{}", marks.points(), marks.out_of());
    let mut line = format!("{score:>9}  {}", text::escape(&marks.name));
    if !marks.remarks.is_empty() {
        line += &format!(": {}", marks.remarks.join("; "));
    }
    out.line(line)
}

fn test_json(test: &Test) -> Json {
    json!({
        "title": test.title,
        "points": test.points.to_json(),
        "out_of": test.out_of.to_json(),
        "passed": test.is_passed,
        "output": test.output,
    })
}

/// The results.json of one submission. Its texts are marked as plain, or they could be HTML.
fn gradescope_json(marks: &Marks) -> Json {
    let test = |test: &Test| {
        json!({
            "name": test.title,
            "score": test.points.to_json(),
            "max_score": test.out_of.to_json(),
            "status": if test.is_passed { "passed" } else { "failed" },
            "output": test.output,
        })
    };
    let name = text::escape(&marks.name).into_owned();
    json!({
        "score": marks.points().to_json(),
        "output": ([&[name], &marks.remarks[..]].concat().join("\n")),
        "output_format": "text",
        "test_output_format": "text",
        "test_name_format": "text",
        "tests": Vec::from_iter(marks.tests.iter().map(test)),
    })
}

/// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first. One that
/// splits at semicolons would start another cell after each.
fn as_text(cell: &str) -> String {
    let guard = |part: &str| {
        let is_formula = part.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']);
        format!("{}{part}", if is_formula { "'" } else { "" })
    };
    let cell = cell.replace(char::is_control, " ");
    cell.split(';').map(guard).collect::<Vec<_>>().join(";")
}

fn show_csv_row(cells: Vec<String>, out: &mut Output) -> Result<()> {
    let mut row = Vec::new();
    let mut writer = csv::Writer::from_writer(&mut row);
    writer.write_record(cells).map_err(std::io::Error::from)?;
    drop(writer);
    out.contents(&row)
}
