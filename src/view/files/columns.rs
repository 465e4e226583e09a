//! Fitting names into columns, down and then across, as `ls` does on a terminal.

/// The spaces between one column and the next.
pub const GAP: usize = 2;

/// How cells are arranged: the first `rows` of them make the first column, and so on.
#[derive(Debug, PartialEq, Eq)]
pub struct Layout {
    /// At least 1.
    pub rows: usize,
    /// Each column is as wide as its widest cell.
    pub widths: Vec<usize>,
}

impl Layout {
    /// The arrangement with the most columns that fits in `line_width`, or else a single column.
    pub fn fit(cell_widths: &[usize], line_width: usize) -> Layout {
        let most_columns = line_width / (1 + GAP);
        for columns in (2..=most_columns).rev() {
            let layout = Layout::in_columns(cell_widths, columns);
            if layout.line_width() < line_width {
                return layout;
            }
        }
        Layout::in_columns(cell_widths, 1)
    }

    fn in_columns(cell_widths: &[usize], columns: usize) -> Layout {
        let rows = cell_widths.len().div_ceil(columns).max(1);
        let widest = |column: &[usize]| column.iter().copied().max().unwrap_or(0);
        Layout { rows, widths: cell_widths.chunks(rows).map(widest).collect() }
    }

    fn line_width(&self) -> usize {
        let gaps = self.widths.len().saturating_sub(1);
        self.widths.iter().sum::<usize>() + gaps * GAP
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_take_as_few_rows_as_leave_the_last_place_of_a_line_empty() {
        let cells = [5, 3, 8, 2];
        assert_eq!(Layout::fit(&cells, 25), Layout { rows: 1, widths: vec![5, 3, 8, 2] });
        assert_eq!(Layout::fit(&cells, 24), Layout { rows: 2, widths: vec![5, 8] });
        assert_eq!(Layout::fit(&cells, 15), Layout { rows: 4, widths: vec![8] });
        assert_eq!(Layout::fit(&[], 80), Layout { rows: 1, widths: vec![] });
    }
}
