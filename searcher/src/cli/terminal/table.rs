//! Columns that line up.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use crate::cli::terminal::escape;

#[derive(Clone, Copy, PartialEq)]
pub enum Align {
    Left,
    Right,
}

/// Every cell is escaped.
pub struct Table {
    aligns: Vec<Align>,
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new<'a>(columns: impl IntoIterator<Item = (&'a str, Align)>) -> Self {
        let (heads, aligns) = columns.into_iter().map(|(head, align)| (escape(head), align)).unzip();
        Self { aligns, rows: vec![heads] }
    }

    /// Takes one cell for each column.
    pub fn push(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(cells.into_iter().map(|cell| escape(&cell)).collect());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let widest = |column: usize| self.rows.iter().map(|row| row[column].width()).max().unwrap_or(0);
        let widths: Vec<_> = (0..self.aligns.len()).map(widest).collect();
        for row in &self.rows {
            let mut line = String::new();
            for ((cell, width), align) in row.iter().zip(&widths).zip(&self.aligns) {
                let padding = " ".repeat(width - cell.width());
                line.extend(if *align == Align::Left { [cell, &*padding, "  "] } else { [&*padding, cell, "  "] });
            }
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wide_and_escaped_cells_line_up() {
        let mut table = Table::new([("id", Align::Left), ("n", Align::Right)]);
        table.push(["東京".into(), "1".into()]);
        table.push(["a\n".into(), "22".into()]);
        assert_eq!(table.to_string(), "id     n\n東京   1\na\\n   22\n");
    }
}
