//! A file of ids to delete, with one on each line.
//!
//! A line is first of all an id as it stands. But the file may be an export of one column, so each line also has the
//! reading that a build would give it: without its quotes, its padding or its fraction of zeros.

use std::path::Path;

use super::fields::json_member;
use super::load::is_id_name;
use super::remote::Local;
use super::rows::{Origin, without_fraction};
use super::{Escapes, InputArgs, InputError, formats};
use crate::dataset::Texts;

const DELIMITERS: [u8; 4] = [b'\t', b';', b',', b'|'];

/// The lines of such a file.
#[derive(Debug, Default)]
pub struct IdList {
    /// Those that can be read in only one way.
    pub plain: Texts,
    /// The others, each with its reading. A header has none.
    pub doubtful: Vec<(String, Option<String>)>,
}

fn cells(line: &str, delimiter: u8) -> Vec<String> {
    if !line.contains('"') {
        return line.split(char::from(delimiter)).map(|cell| cell.trim().to_owned()).collect();
    }
    let mut reader =
        csv::ReaderBuilder::new().has_headers(false).delimiter(delimiter).from_reader(line.trim().as_bytes());
    reader.records().flatten().next().iter().flatten().map(str::to_owned).collect()
}

impl IdList {
    /// Empty lines are passed over. `args` are an update's.
    pub fn read(path: &Path, args: &InputArgs) -> Result<Self, InputError> {
        let lines = formats::read_lines(&Local::of(path)?.source, args)?;
        let is_named = |name: &str| is_id_name(name, args);
        let is_header = |line: &str| DELIMITERS.iter().any(|&each| cells(line, each).iter().any(|name| is_named(name)));
        // Excel's `sep=` line may stand above a header.
        let header = lines.iter().take(2).position(is_header).filter(|&at| at == 0 || lines.get(0).starts_with("sep="));
        let column = header.and_then(|at| {
            let columns =
                DELIMITERS.map(|each| Some((each, cells(lines.get(at), each).iter().position(|name| is_named(name))?)));
            columns.into_iter().flatten().next()
        });
        let (delimiter, column) = column.unwrap_or((b'\n', 0));
        let earlier = &args.earlier.conventions;
        let has_escapes = args.escapes.map_or(earlier.text.has_escapes == Some(true), |given| given == Escapes::Copy);
        let reading = |line: &str| {
            let cell = json_member(line.trim(), is_named).or_else(|| cells(line, delimiter).into_iter().nth(column))?;
            let cell = has_escapes.then(|| formats::unescaped(&cell)).flatten().unwrap_or(cell);
            let whole = without_fraction((Origin::Cell, &cell)).filter(|_| earlier.has_whole_ids == Some(true));
            Some(whole.unwrap_or(&cell).to_owned()).filter(|id| !id.is_empty())
        };
        let mut list = Self::default();
        for (at, line) in lines.iter().enumerate() {
            match reading(line).filter(|_| header.is_none_or(|header| at > header)) {
                Some(id) if id == line => list.plain.push(line),
                id => list.doubtful.push((line.to_owned(), id)),
            }
        }
        Ok(list)
    }
}
