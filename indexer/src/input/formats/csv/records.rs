//! Cuts delimited text into rows of cells, and refuses the quoting that a lenient reader would swallow rows over.

use std::ops::Range;

use csv::StringRecord;
use fiber_common::quoted::quoted;

use crate::dataset::Texts;
use crate::input::InputError;
use crate::input::formats::decode::{Text, lines_in};
use crate::input::limits::{CHUNK_BYTES, MAX_CSV_BYTES, MAX_FIELDS};

/// Room for a vector that lacks its quotes, which deserves a better message than this limit's.
const MAX_CELLS: usize = MAX_FIELDS + fiber_common::schema::MAX_DIMENSIONS;

/// Whole rows. Cells without quotes have lost the space around them.
#[derive(Default)]
pub struct Records {
    cells: Texts,
    rows: Vec<Span>,
    /// The first row that could not be cut: its first byte, and why.
    broken: Option<(usize, String)>,
}

struct Span {
    line: u64,
    cells: Range<usize>,
    /// The byte after the row in the text.
    end: usize,
    unended: bool,
}

/// One row.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    all: &'a Texts,
    span: &'a Span,
    /// The line on which it starts.
    pub line: u64,
    /// Whether the file stops in it, with no line ending.
    pub unended: bool,
}

impl<'a> Row<'a> {
    /// Its cells.
    pub fn cells(self) -> impl Iterator<Item = &'a str> + Clone {
        self.span.cells.clone().map(|at| self.all.get(at))
    }

    /// How many cells it has.
    pub fn len(self) -> usize {
        self.span.cells.len()
    }

    /// Whether all of them are empty.
    pub fn is_blank(self) -> bool {
        self.cells().all(str::is_empty)
    }

    /// The byte after it in the text that it was cut from.
    pub fn end(self) -> usize {
        self.span.end
    }
}

impl Records {
    /// Takes at least one row from the text, or `None` at its end. `has_quoting` says whether a window's quotes are syntax.
    pub fn next(
        text: &mut Text,
        delimiter: u8,
        mut has_quoting: impl FnMut(&Text) -> bool,
    ) -> Result<Option<Self>, InputError> {
        loop {
            let (mut records, end) = Self::cut(text, delimiter, has_quoting(text), usize::MAX);
            if let Some((at, problem)) = records.broken.take().filter(|_| records.rows.is_empty()) {
                return Err(text.refuse(at, problem));
            }
            text.take(end);
            if !records.rows.is_empty() {
                return Ok(Some(records));
            }
            if text.is_complete() {
                return Ok(None);
            }
            widen(text)?;
        }
    }

    /// Up to `most` of the whole rows that start the window, and how many bytes they account for.
    pub fn cut(text: &Text, delimiter: u8, has_quoting: bool, most: usize) -> (Self, usize) {
        let window = text.unread();
        let mut records = Self::default();
        let mut start = 0;
        let mut line = text.line();
        // The reader would drop a byte-order mark here but not in mid-chunk, so it is always given a line break first.
        let source = std::io::Read::chain(&b"\n"[..], window.as_bytes());
        let mut reader =
            csv::ReaderBuilder::new().delimiter(delimiter).quoting(has_quoting).flexible(true).from_reader(source);
        // Given a header, the reader returns the first row like any other, and keeps no copies of it.
        reader.set_headers(StringRecord::new());
        let mut record = StringRecord::new();
        while records.rows.len() < most && reader.read_record(&mut record).unwrap_or(false) {
            let end = reader.position().byte() as usize - 1;
            if record.len() > MAX_CELLS {
                let problem = format!(
                    "the row has over {MAX_CELLS} cells, and the limit is {MAX_FIELDS} columns; look for missing line ends"
                );
                records.broken = Some((start + 1, problem));
                return (records, start);
            }
            if end == window.len() && !text.is_complete() {
                return (records, start);
            }
            let raw = window[start..end].trim_start_matches(['\r', '\n']);
            let first_line = line + lines_in(&window[start..end - raw.len()]);
            let first_cell = records.cells.len();
            if !has_quoting {
                record.iter().for_each(|cell| records.cells.push(trimmed(cell)));
            } else if let Err(problem) = records.push_cells(raw, &record, delimiter) {
                records.broken = Some((end - raw.len(), problem));
                return (records, start);
            }
            let unended = !raw.ends_with(['\r', '\n']);
            records.rows.push(Span { line: first_line, cells: first_cell..records.cells.len(), end, unended });
            (start, line) = (end, first_line + lines_in(raw));
        }
        let end = if records.rows.len() < most { window.len() } else { start };
        (records, end)
    }

    /// The rows.
    pub fn iter(&self) -> impl Iterator<Item = Row<'_>> + Clone {
        self.rows.iter().map(|span| Row { all: &self.cells, span, line: span.line, unended: span.unended })
    }

    /// Holds each parsed cell against the text that it came from.
    fn push_cells(&mut self, raw: &str, record: &StringRecord, delimiter: u8) -> Result<(), String> {
        let mut rest = raw;
        for cell in record {
            let written = if !rest.starts_with('"') {
                self.cells.push(unpadded(cell));
                cell.len()
            } else if let Some((length, padding)) = quoted_length(rest, cell) {
                self.cells.push(&cell[..cell.len() - padding]);
                length
            } else {
                // Tab-separated files often quote nothing, and then a value may well begin with a quote.
                let literal = rest.split([char::from(delimiter), '\r', '\n']).next().unwrap_or("");
                let unquoted = || literal.chars().filter(|&c| c != '"');
                if delimiter != b'\t' || !unquoted().eq(cell.chars().filter(|&c| c != '"')) {
                    return Err(format!(
                        "the quote that opens {} does not close at the end of its cell. Put the whole value in \
                         double quotes, and double each quote inside it",
                        quoted(rest.lines().next().unwrap_or(""))
                    ));
                }
                self.cells.push(unpadded(literal));
                literal.len()
            };
            rest = rest.get(written + 1..).unwrap_or("");
        }
        Ok(())
    }
}

/// Reads on until the window has doubled, so that a long row is not cut again for every block.
pub fn widen(text: &mut Text) -> Result<(), InputError> {
    let goal = (2 * text.unread().len()).min(MAX_CSV_BYTES);
    text.read_more(MAX_CSV_BYTES)?;
    while !text.is_complete() && text.unread().len() + CHUNK_BYTES < goal {
        text.read_more(MAX_CSV_BYTES)?;
    }
    Ok(())
}

/// The bytes that a soundly quoted cell takes up, and how many of them are spaces after its closing quote.
fn quoted_length(raw: &str, cell: &str) -> Option<(usize, usize)> {
    let mut quotes = memchr::memchr_iter(b'"', raw.as_bytes()).skip(1).peekable();
    let mut doubled = 0;
    let close = loop {
        let quote = quotes.next()?;
        match quotes.next_if_eq(&(quote + 1)) {
            Some(_) => doubled += 1,
            None => break quote,
        }
    };
    let padding = cell.get(close - 1 - doubled..)?;
    padding.bytes().all(|b| b == b' ').then_some((close + 1 + padding.len(), padding.len()))
}

fn trimmed(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{1a}')
}

/// A cell without the space around it, or the quotes that such space hid from the reader.
fn unpadded(cell: &str) -> &str {
    let cell = trimmed(cell);
    cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).filter(|inner| !inner.contains('"')).unwrap_or(cell)
}
