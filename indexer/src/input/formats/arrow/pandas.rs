//! pandas saves evenly spaced ids that were made the index as a note in the schema, with no column.

use std::sync::Arc;

use arrow_schema::Schema;
use jiter::JsonValue;

use crate::input::formats::json::member;

/// A column that a file describes but does not hold.
#[derive(Debug)]
pub struct RangeIndex {
    /// The column's name.
    pub name: String,
    start: i128,
    stop: i128,
    step: i128,
}

impl RangeIndex {
    /// The schema's, if it has one with a name that no column has.
    pub fn of(schema: &Schema) -> Option<Arc<Self>> {
        let note = JsonValue::parse(schema.metadata().get("pandas")?.as_bytes(), true).ok()?;
        let JsonValue::Array(levels) = member(&note, "index_columns")? else { return None };
        let [range] = &levels[..] else { return None };
        let JsonValue::Str(name) = member(range, "name")? else { return None };
        let number = |key| if let &JsonValue::Int(number) = member(range, key)? { Some(number.into()) } else { None };
        let index =
            Self { name: name.to_string(), start: number("start")?, stop: number("stop")?, step: number("step")? };
        (index.step != 0 && schema.index_of(name).is_err()).then(|| Arc::new(index))
    }

    /// How many rows it describes. A table that was filtered after it left pandas has a stale note.
    pub fn rows(&self) -> u64 {
        ((self.stop - self.start + self.step - self.step.signum()) / self.step).max(0) as u64
    }

    /// The value in a row, counted from 1.
    pub fn value(&self, row: u64) -> i128 {
        self.step.saturating_mul(i128::from(row) - 1).saturating_add(self.start)
    }
}
