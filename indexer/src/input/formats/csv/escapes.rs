//! Backslashes, which PostgreSQL's and MySQL's tab-separated exports use as escapes, and other files as plain text.

use std::borrow::Cow;

use fiber_common::quoted::quoted;

use super::records::Records;
use crate::input::Escapes;
use crate::input::error::warn;

/// How those exports write a missing value.
pub const NULL: &str = "\\N";

/// The value that a cell spells.
pub fn value_of(cell: &str, escapes: Escapes) -> Result<Cow<'_, str>, String> {
    if escapes == Escapes::None || !cell.contains('\\') {
        return Ok(cell.into());
    }
    let misfit =
        || format!("{} has a backslash that is no escape of COPY; --escapes none keeps them all", quoted(cell));
    unescaped(cell).map(Cow::Owned).ok_or_else(misfit)
}

/// Absent if the cell holds what those exports never write.
pub fn unescaped(cell: &str) -> Option<String> {
    let mut value = String::with_capacity(cell.len());
    let mut rest = cell;
    while let Some((before, after)) = rest.split_once('\\') {
        value.push_str(before);
        value.push(match after.bytes().next()? {
            b'\\' => '\\',
            b'n' => '\n',
            b'r' => '\r',
            b't' => '\t',
            b'b' => '\u{8}',
            b'f' => '\u{c}',
            b'v' => '\u{b}',
            _ => return None,
        });
        rest = &after[1..];
    }
    Some(value + rest)
}

/// Settles the question for a file at its first rows that have a backslash within a value.
pub struct Evidence {
    settled: Option<Escapes>,
    has_null: bool,
}

impl Evidence {
    /// Only tab-separated text has escapes without a flag.
    pub fn new(given: Option<Escapes>, delimiter: u8) -> Self {
        Self { settled: given.or((delimiter != b'\t').then_some(Escapes::None)), has_null: false }
    }

    /// Whether the file has escapes, if its rows tell.
    pub fn shown(&self) -> Option<bool> {
        self.settled.map(|settled| settled == Escapes::Copy).or(self.has_null.then_some(true))
    }

    /// How to read the next rows of a file.
    pub fn weigh(&mut self, records: &Records, file: &str) -> Escapes {
        if let Some(settled) = self.settled {
            return settled;
        }
        let cells = || records.iter().flat_map(|row| row.cells().map(move |cell| (row.line, cell)));
        let escaped = || cells().filter(|&(_, cell)| cell != NULL && cell.contains('\\'));
        self.has_null |= cells().any(|(_, cell)| cell == NULL);
        let Some((line, cell)) = escaped().next() else { return Escapes::None };
        let place = format!("{file}, line {line}");
        // `C:\temp\new` fits too, so only a null shows who wrote the file.
        *self.settled.insert(match escaped().all(|(_, cell)| unescaped(cell).is_some()) {
            true if self.has_null => {
                warn(place, format!("{} is read with the escapes of COPY; --escapes none keeps them", quoted(cell)));
                Escapes::Copy
            }
            true => {
                warn(
                    place,
                    format!("{} keeps its backslashes; if COPY wrote the file, pass --escapes copy", quoted(cell)),
                );
                Escapes::None
            }
            false => Escapes::None,
        })
    }
}
