//! Reading a roster: an id on each line, or a table as a spreadsheet or a course site saves it.

use rustc_hash::FxHashMap;

use crate::base::{MIB, Result, host_path, text};

pub const LONGEST_ROSTER: u64 = 16 * MIB;
/// The header is among this many rows, since a title may come before it.
const FIRST_ROWS: usize = 10;
const LONGEST_ID: usize = 64;

/// What a column of ids may be called, in small letters and with nothing between the words. The
/// earlier wins.
const ID_COLUMNS: [&str; 16] = [
    "id",
    "studentid",
    "sid",
    "netid",
    "userid",
    "username",
    "login",
    "loginid",
    "sisloginid",
    "sisuserid",
    "idnumber",
    "studentnumber",
    "studentno",
    "user",
    "email",
    "emailaddress",
];
/// Other words that show a row to be a header.
const OTHER_COLUMNS: [&str; 9] =
    ["name", "names", "student", "students", "ids", "firstname", "lastname", "fullname", "section"];

errors! {
    enum Fault {
        Limit TooLong => "a roster has at most {}", text::size(LONGEST_ROSTER);
        Invalid NotText => "is not text; save it as CSV";
        Invalid Empty => "names no student";
        Invalid NoIdColumn { line: usize }
            => "line {line} looks like a header, but no column is called id; give one that name";
        Invalid BadId { line: usize, id: String }
            => "line {line}: {} cannot be an id, which names a file: it has up to {LONGEST_ID} \
                letters, digits and . _ - @ +; in a table, call the column of ids id",
                text::quoted(&id.as_bytes()[..id.len().min(2 * LONGEST_ID)]);
        Invalid Twice { line: usize, id: String, first: usize }
            => "line {line}: {id} is on line {first} too";
        Invalid Rounded { line: usize, id: String }
            => "line {line}: a spreadsheet has rounded an id to {id}; make that column text";
    }
}

pub struct Roster {
    pub ids: Vec<String>,
    /// The lines that have something in them, but no id.
    pub passed_over: Vec<usize>,
}

/// The cells of a line, and its number.
type Row = (usize, Vec<String>);

pub fn read(file: &[u8]) -> Result<Roster> {
    ensure!(file.len() as u64 <= LONGEST_ROSTER, Fault::TooLong);
    let text = text::decode_file(file)?;
    ensure!(!text.contains('\0'), Fault::NotText);

    let all = rows_of(&text)?;
    let is_header = |(_, cells): &Row| cells.len() > 1 && named_column(cells).is_some();
    let (titles, rows) = all.split_at(all.iter().take(FIRST_ROWS).position(is_header).unwrap_or(0));
    let (column, has_header) = id_column(rows)?;

    let passed_over = titles.iter().map(|(line, _)| *line).collect();
    let mut roster = Roster { ids: Vec::new(), passed_over };
    let mut lines: FxHashMap<String, usize> = FxHashMap::default();
    for (line, cells) in &rows[usize::from(has_header)..] {
        let line = *line;
        let Some(id) = cells.get(column).filter(|id| !id.is_empty()).cloned() else {
            roster.passed_over.push(line);
            continue;
        };
        ensure!(is_id(&id), Fault::BadId { line, id });
        ensure!(!(id.contains("E+") && id.parse::<f64>().is_ok()), Fault::Rounded { line, id });
        // Some hosts would give two that differ only in case one file.
        if let Some(first) = lines.insert(id.to_lowercase(), line) {
            bail!(Fault::Twice { line, id, first });
        }
        roster.ids.push(id);
    }
    ensure!(!roster.ids.is_empty(), Fault::Empty);
    Ok(roster)
}

/// The rows that have anything in them, but for comments and Excel's `sep=;`.
fn rows_of(text: &str) -> Result<Vec<Row>> {
    let is_remark = |line: &str| line.trim_start().starts_with('#') || line.starts_with("sep=");
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty() && !is_remark(line));
    let unquoted: Vec<String> =
        lines.take(FIRST_ROWS).map(|line| line.split('"').step_by(2).collect()).collect();

    // The delimiter is in most lines. A comma may also be in a name, so it loses a tie.
    let count = |mark: &u8| unquoted.iter().filter(|line| line.as_bytes().contains(mark)).count();
    let delimiter = [b',', b';', b'\t'].into_iter().max_by_key(count).unwrap_or(b',');

    let mut builder = csv::ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(delimiter);
    let mut rows = Vec::new();
    for record in builder.from_reader(text.as_bytes()).records() {
        let record = record.map_err(std::io::Error::from)?;
        // The position is that of any empty lines before the row.
        let (line, start) = record.position().map_or((0, 0), |at| (at.line(), at.byte()));
        let empty =
            text.as_bytes()[start as usize..].iter().take_while(|byte| **byte == b'\n').count();

        let cells: Vec<String> = record.iter().map(bare).collect();
        if cells.iter().any(|cell| !cell.is_empty()) && !is_remark(&cells[0]) {
            rows.push((line as usize + empty, cells));
        }
    }
    Ok(rows)
}

/// A cell without what keeps a spreadsheet from dropping its zeros, as in `="007"` and `'007`.
fn bare(cell: &str) -> String {
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}');
    let cell = cell.trim_matches(is_padding);
    let cell = cell.strip_prefix("=\"").or(cell.strip_prefix('\'')).unwrap_or(cell);
    let cell = cell.trim_matches('"');

    // Some programs save a whole number as 1001.0.
    let whole = cell.strip_suffix(".0").filter(|digits| digits.parse::<u64>().is_ok());
    whole.unwrap_or(cell).to_owned()
}

/// Which column has the ids, and whether the first row is a header.
fn id_column(rows: &[Row]) -> Result<(usize, bool)> {
    let Some(((line, first), rest)) = rows.split_first() else { bail!(Fault::Empty) };
    if let Some(column) = named_column(first) {
        return Ok((column, true));
    }

    // A word above a column of numbers is a header in any language.
    let is_number = |cell: &String| cell.bytes().all(|byte| byte.is_ascii_digit());
    let heads_numbers = rest.len() > 1
        && !first[0].contains(|c: char| c.is_ascii_digit())
        && rest.iter().all(|(_, cells)| is_number(&cells[0]));
    let is_header = first.iter().any(|cell| OTHER_COLUMNS.contains(&squeezed(cell).as_str()));
    let is_alone = first[1..].iter().all(String::is_empty);
    ensure!(!is_header || is_alone || heads_numbers, Fault::NoIdColumn { line: *line });
    Ok((0, is_header || heads_numbers))
}

/// The column that is called as one of ids is.
fn named_column(cells: &[String]) -> Option<usize> {
    ID_COLUMNS.iter().find_map(|name| cells.iter().position(|cell| squeezed(cell) == *name))
}

fn squeezed(cell: &str) -> String {
    cell.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "")
}

fn is_id(id: &str) -> bool {
    id.starts_with(char::is_alphanumeric)
        && id.chars().count() <= LONGEST_ID
        && id.chars().all(|c| c.is_alphanumeric() || ".-_@+".contains(c))
        && host_path::is_plain_name(id.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_are_found_however_the_roster_was_saved() {
        for file in [
            "007\nab12\n",
            "\u{feff}ID\r\n007\r\n\r\nab12",
            "# Section 2\n 007 \t\nab12 \n,,\n",
            "Name,Student ID,Email\n\"Doe, J\",007,j@x\n\"Roe, \"\"R\"\"\",ab12,r@x\n",
            "sep=;\nName;SID\nDoe, J;\"=\"\"007\"\"\"\nRoe;ab12\n",
            "Student\tSIS Login ID\nPoints Possible\t\nDoe\t'007\nRoe\tab12\n",
            "007,Doe\nab12,Roe\n",
            "Class list, autumn\n\nName;ID\nDoe;007.0\nRoe;ab12\n",
        ] {
            assert_eq!(read(file.as_bytes()).unwrap().ids, ["007", "ab12"], "{file}");
        }
        assert_eq!(read(b"Matrikel\n1\n2\n").unwrap().ids, ["1", "2"]);
    }

    #[test]
    fn mistakes_get_their_line() {
        for (file, cause) in [
            ("a\n\n../b\n", "line 3: \"../b\" cannot be"),
            ("ab\nAB\n", "line 2: AB is on line 1 too"),
            ("id\n=1+1\n", "line 2"),
            ("id\n1.23E+11\n", "rounded"),
            ("Name,Section\nDoe,1\n", "no column is called id"),
            ("id\n", "names no student"),
            ("PK\x03\x04\x14\0\0\0", "save it as CSV"),
        ] {
            let complaint = read(file.as_bytes()).err().unwrap().to_string();
            assert!(complaint.contains(cause), "{complaint}");
        }
    }
}
