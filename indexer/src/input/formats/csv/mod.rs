//! Delimited text with a header: CSV, TSV, and what spreadsheets make of them.

mod dialect;
mod escapes;
mod quoting;
mod records;

use std::sync::Arc;

use fiber_common::quoted::quoted;

use super::chunk::{Chunk, Chunks, chunks_from};
use super::decode::Text;
use crate::input::error::warn;
use crate::input::rows::{Batch, Origin, Slot};
use crate::input::{Escapes, InputArgs, InputError};
use dialect::Dialect;
pub use escapes::unescaped;
use escapes::{Evidence, NULL, value_of};
use quoting::Quoting;
use records::Records;

/// Reads the header, and cuts the rest into chunks.
pub fn chunks(mut text: Text, args: &InputArgs) -> Result<Chunks, InputError> {
    let Some(dialect) = Dialect::read(&mut text)? else { return Ok(Box::new(std::iter::empty())) };
    let dialect = Arc::new(dialect);
    let earlier = Some(&args.earlier.conventions.text).filter(|earlier| earlier.delimiter == Some(dialect.delimiter));
    let had_escapes = earlier.and_then(|earlier| earlier.has_escapes);
    let escapes = args.escapes.or(had_escapes.map(|had| if had { Escapes::Copy } else { Escapes::None }));
    let mut evidence = Evidence::new(escapes, dialect.delimiter);
    let mut quoting =
        Quoting::new(&dialect, earlier.and_then(|earlier| earlier.has_quoting), escapes == Some(Escapes::Copy));
    text.shown.lock().delimiter = Some(dialect.delimiter);
    let mut warned = false;
    Ok(chunks_from(move || {
        let Some(records) = Records::next(&mut text, dialect.delimiter, |text| quoting.weigh(text))? else {
            return Ok(None);
        };
        let mut short = records.iter().filter(|row| row.len() < dialect.named && !row.is_blank());
        if !warned && let Some(row) = short.next() {
            warned = true;
            let remark = format!("the row has {} of the header's {} cells", row.len(), dialect.named);
            warn(format!("{}, line {}", text.name, row.line), format!("{remark}; such rows lack their last values"));
        }
        drop(short);
        let escapes = evidence.weigh(&records, &text.name);
        let mut shown = text.shown.lock();
        (shown.has_escapes, shown.has_quoting) = (evidence.shown(), quoting.shown());
        Ok(Some(Rows { dialect: dialect.clone(), escapes, records }))
    }))
}

struct Rows {
    dialect: Arc<Dialect>,
    escapes: Escapes,
    records: Records,
}

impl Chunk for Rows {
    fn parse(&self, batch: &mut Batch) -> Result<(), String> {
        let Dialect { names, header, named, delimiter, .. } = &*self.dialect;
        let slots = names.iter().map(|name| batch.slot(name)).collect::<Result<Vec<_>, _>>()?;
        batch.keep_columns();
        batch.semicolons = *delimiter == b';';
        for row in self.records.iter() {
            if batch.is_full() {
                break;
            }
            if row.is_blank() {
                batch.blank_row(row.line);
            } else if names.len() > 1 && row.cells().map(|cell| cell.trim_start_matches('\u{feff}')).eq(header) {
                // Joining files repeats their header.
                continue;
            } else if let Some(extra) = row.cells().skip(names.len()).find(|cell| !cell.is_empty()) {
                let problem = format!(
                    "the row has {} cells and the header has {}, so {} has no column. A value that holds {} needs \
                     double quotes around it",
                    row.len(),
                    names.len(),
                    quoted(extra),
                    quoted(&char::from(*delimiter).to_string())
                );
                batch.end_row(row.line, Err(problem));
            } else if row.unended && row.len() < *named {
                let problem = format!("the file ends after {} of the row's {named} cells, as if cut short", row.len());
                batch.end_row(row.line, Err(problem));
            } else {
                let parsed = row.cells().zip(&slots).try_for_each(|(cell, slot)| match *slot {
                    _ if cell.is_empty() || cell == NULL => Ok(()),
                    Slot::Vector => batch.push_vector_text(&value_of(cell, self.escapes)?),
                    Slot::Ignored => Ok(()),
                    Slot::Field(field) => batch.push(field, Origin::Cell, &value_of(cell, self.escapes)?, false),
                });
                batch.end_row(row.line, parsed);
            }
        }
        Ok(())
    }
}
