//! An export as JSON Lines.

use std::io::{self, Write};

use fiber_common::schema::Value;
use fiber_common::timestamp;
use serde::ser::{Serialize, SerializeMap, Serializer};

use super::Writer;
use super::layout::{Cell, Column, Kind, Layout, Row};

pub(super) struct JsonLines<'a, W> {
    pub layout: &'a Layout,
    pub file: W,
}

impl<W: Write> Writer for JsonLines<'_, W> {
    fn write(&mut self, rows: &[Row]) -> io::Result<()> {
        for row in rows {
            let mut json = serde_json::Serializer::new(&mut self.file);
            let mut object = json.serialize_map(None)?;
            object.serialize_entry(&self.layout.id, &row.id)?;
            present(&self.layout.columns, &row.cells)
                .try_for_each(|(name, cell)| object.serialize_entry(name, &cell))?;
            object.serialize_entry(&self.layout.vector, &row.vector)?;
            object.end()?;
            self.file.write_all(b"\n")?;
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.file.flush()
    }
}

/// One cell as JSON.
pub(super) fn spelled(column: &Column, cell: &Cell) -> String {
    serde_json::to_string(&Json(column, cell)).expect("every key is text")
}

/// Whether `--type FIELD=json` takes a text.
pub(super) fn is_list_or_object(text: &str) -> bool {
    text.trim_start().starts_with(['[', '{']) && serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok()
}

struct Json<'a>(&'a Column, &'a Cell);

fn present<'a>(columns: &'a [Column], cells: &'a [Cell]) -> impl Iterator<Item = (&'a str, Json<'a>)> {
    let held = columns.iter().zip(cells).filter(|(_, cell)| !matches!(cell, Cell::Missing));
    held.map(|(column, cell)| (column.name.as_str(), Json(column, cell)))
}

impl Serialize for Json<'_> {
    fn serialize<S: Serializer>(&self, json: S) -> Result<S::Ok, S::Error> {
        match (self.1, &self.0.kind) {
            (Cell::List(cells), _) => json.collect_seq(cells.iter().map(|cell| Json(self.0, cell))),
            (Cell::Object(cells), Kind::Objects(members)) => json.collect_map(present(members, cells)),
            (Cell::One(Value::Text(text)), _) => json.serialize_str(text),
            (Cell::One(Value::Integer(integer)), _) => json.serialize_i64(*integer),
            (Cell::One(Value::Real(real)), _) if real.is_finite() => json.serialize_f64(*real),
            (Cell::One(Value::Real(real)), _) => json.serialize_str(if *real > 0.0 { "Infinity" } else { "-Infinity" }),
            (Cell::One(Value::Boolean(boolean)), _) => json.serialize_bool(*boolean),
            (Cell::One(Value::Timestamp(nanos)), _) => json.serialize_str(&timestamp::format(*nanos)),
            (Cell::One(Value::Geo(place)), _) => json.collect_map([("lat", place.lat), ("lon", place.lon)]),
            (Cell::Missing | Cell::Object(_) | Cell::One(Value::List(_)), _) => json.serialize_none(),
        }
    }
}
