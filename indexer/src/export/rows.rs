//! The rows of an export, and their cells as JSON.

use std::io;

use fiber_common::schema::Value;
use fiber_common::timestamp;
use serde::ser::{Serialize, Serializer};

/// The type of a column's values.
pub(super) enum Kind {
    Text,
    Integer,
    Real,
    Boolean,
    /// In units of so many nanoseconds.
    Timestamp(i128),
    Geo,
    Objects(Vec<Column>),
}

pub(super) struct Column {
    pub name: String,
    pub kind: Kind,
    pub is_list: bool,
}

/// What a row or an object holds in one column.
pub(super) enum Cell {
    Missing,
    One(Value),
    List(Vec<Cell>),
    /// A cell for each member.
    Object(Vec<Cell>),
}

pub(super) struct Row {
    pub id: String,
    pub vector: Vec<f32>,
    pub cells: Vec<Cell>,
}

pub(super) trait Writer {
    fn write(&mut self, rows: &[Row]) -> io::Result<()>;
    fn finish(self: Box<Self>) -> io::Result<()>;
}

/// One cell as JSON.
pub(super) fn spelled(column: &Column, cell: &Cell) -> String {
    serde_json::to_string(&Json(column, cell)).expect("every key is text")
}

/// Whether `--type FIELD=json` takes a text.
pub(super) fn is_list_or_object(text: &str) -> bool {
    text.trim_start().starts_with(['[', '{']) && serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok()
}

pub(super) struct Json<'a>(&'a Column, &'a Cell);

pub(super) fn present<'a>(columns: &'a [Column], cells: &'a [Cell]) -> impl Iterator<Item = (&'a str, Json<'a>)> {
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
