//! Finds a delimited file's delimiter and header, under whatever stands above them.

use fiber_common::quoted::quoted;

use super::records::{Records, Row, widen};
use crate::input::InputError;
use crate::input::error::warn;
use crate::input::formats::decode::Text;
use crate::input::limits::MAX_FIELDS;
use crate::input::rows::vector;

/// In order of preference, where several fit equally.
const DELIMITERS: [u8; 4] = [b'\t', b';', b',', b'|'];
const SAMPLED_ROWS: usize = 100;

/// How a file's rows are to be read.
pub struct Dialect {
    /// What parts the cells.
    pub delimiter: u8,
    /// The header's cells, as written.
    pub header: Vec<String>,
    /// The columns' names. One without is named as pandas would: `Unnamed: 3`.
    pub names: Vec<String>,
    /// The columns up to the last that has a name.
    pub named: usize,
    /// Whether a quote stands in the header.
    pub has_quoted_header: bool,
}

impl Dialect {
    /// Takes everything up to the end of the header from the text; `None` if it has no row at all.
    pub fn read(text: &mut Text) -> Result<Option<Self>, InputError> {
        let declared = declared_delimiter(text);
        let candidates = declared.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref);
        let (delimiter, sample) = loop {
            let samples =
                candidates.iter().map(|&delimiter| (delimiter, Records::cut(text, delimiter, true, SAMPLED_ROWS).0));
            let best = samples.rev().max_by_key(|(_, sample)| fitness(sample));
            match best.filter(|(_, sample)| sample.iter().any(|row| !row.is_blank())) {
                Some(best) => break best,
                // Taking rows as usual skips the blank ones, and reports a broken or endless one.
                None if text.is_complete() || text.unread().trim_start().len() < text.unread().len() / 2 => {
                    if Records::next(text, candidates[0], |_| true)?.is_none() {
                        return Ok(None);
                    }
                }
                None => widen(text)?,
            }
        };
        let Some(row) = header_of(&sample) else { return Ok(None) };
        let place = format!("{}, line {}", text.name, row.line);
        if let Some(title) = sample.iter().find(|title| !title.is_blank()).filter(|title| title.line < row.line) {
            let title = quoted(title.cells().find(|cell| !cell.is_empty()).unwrap_or(""));
            warn(&place, format!("this is read as the header; what stands above it, from {title} on, is passed over"));
        }
        let header: Vec<String> = row.cells().map(str::to_owned).collect();
        let names = names(&header).map_err(|problem| InputError::at(place, problem))?;
        let named = header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        let has_quoted_header = text.take(row.end()).lines().last().is_some_and(|line| line.contains('"'));
        Ok(Some(Self { delimiter, header, names, named, has_quoted_header }))
    }
}

/// Takes Excel's `sep=;` line, if the text starts with one.
fn declared_delimiter(text: &mut Text) -> Option<u8> {
    let line = text.unread().lines().next()?;
    let (key, rest) = line.trim_start_matches('"').split_at_checked(4)?;
    let delimiter = rest.bytes().next().filter(|b| b.is_ascii() && key.eq_ignore_ascii_case("sep="))?;
    text.take(line.len());
    Some(delimiter)
}

/// Orders the readings of a file under different delimiters. Tabs win where nothing parts the header.
fn fitness(sample: &Records) -> Option<(bool, bool, usize, usize)> {
    let header = header_of(sample)?;
    let rows = || sample.iter().filter(|row| row.line > header.line && !row.is_blank());
    let width =
        |row: Row| row.cells().enumerate().filter(|(_, cell)| !cell.is_empty()).last().map_or(0, |(at, _)| at + 1);
    let matching = rows().filter(|&row| row.len() >= width(header) && width(row) <= header.len()).count();
    let parted = header.len() > 1;
    Some((
        parted && could_name(header),
        parted,
        (100 * matching).checked_div(rows().count()).unwrap_or(0),
        header.len(),
    ))
}

/// The first row that fills most of the table's width and is no title, unless that makes a header of data.
fn header_of(sample: &Records) -> Option<Row<'_>> {
    let is_remark = |row: &Row| row.cells().next().is_some_and(|cell| cell.starts_with("# ") && cell.contains(':'));
    let rows = || sample.iter().filter(|row| !row.is_blank()).skip_while(is_remark);
    let widest = rows().map(filled).max()?;
    let is_title = |row: Row| {
        let set_apart = rows().all(|other| other.line != row.line + 1);
        filled(row) < widest && (set_apart || row.cells().any(|cell| cell.ends_with(':')))
    };
    let wide = rows().find(|&row| 2 * filled(row) > widest && !is_title(row))?;
    if could_name(wide) {
        return Some(wide);
    }
    let above = || rows().take_while(|row| row.line < wide.line);
    above().find(|&row| filled(row) > 1).or_else(|| above().find(|row| row.len() == 1)).or(Some(wide))
}

/// How many cells hold something. A dataframe's index counts, though it has no name.
fn filled(row: Row) -> usize {
    let index = row.cells().next() == Some("") && row.cells().nth(1).is_some_and(|cell| !cell.is_empty());
    row.cells().filter(|cell| !cell.is_empty()).count() + usize::from(index)
}

/// Whether the cells read as names: no fraction, no piece of a list, and integers only after a name, as years are.
fn could_name(row: Row) -> bool {
    let is_data = |cell: &str| {
        let number = cell.trim_matches(['[', ']', '{', '}', '"']).parse::<f64>().is_ok_and(f64::is_finite);
        number && cell.parse::<u16>().is_err() || is_vector(cell)
    };
    !row.cells().any(is_data)
        && row.cells().find(|cell| !cell.is_empty()).is_some_and(|first| first.parse::<u16>().is_err())
}

fn is_vector(cell: &str) -> bool {
    let mut numbers = Vec::new();
    vector::parse(cell, &mut numbers).is_ok() && numbers.len() > 1
}

fn names(header: &[String]) -> Result<Vec<String>, String> {
    if header.len() > MAX_FIELDS {
        return Err(format!("the header has {} columns, and the limit is {MAX_FIELDS}; remove some", header.len()));
    }
    if let Some(cell) = header.iter().find(|cell| is_vector(cell)) {
        return Err(format!(
            "the first row holds {}, which is no name; add a header that names the columns",
            quoted(cell)
        ));
    }
    let mut names: Vec<String> = Vec::new();
    for (at, cell) in header.iter().enumerate() {
        let name = cell.trim_start_matches('\u{feff}').trim();
        if let Some(earlier) = names.iter().position(|earlier| earlier == name) {
            return Err(format!("columns {} and {} are both named {}; rename one", earlier + 1, at + 1, quoted(name)));
        }
        names.push(if name.is_empty() { format!("Unnamed: {at}") } else { name.to_owned() });
    }
    Ok(names)
}
