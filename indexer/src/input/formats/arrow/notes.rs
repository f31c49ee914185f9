//! What a file says of its columns beside their Arrow types.

use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema};
use fiber_common::quoted::quoted;
use jiter::JsonValue;

use super::pandas::RangeIndex;
use crate::input::formats::json::member;

/// Columns are given by their dotted names.
#[derive(Debug, Default)]
pub struct Notes {
    /// A column of ids that the file only describes.
    pub index: Option<Arc<RangeIndex>>,
    /// Those whose text is JSON.
    pub json: Vec<String>,
    /// Those that are geometries: well-known binary, or native points.
    pub geometries: Vec<String>,
    /// Those of them whose coordinates are not degrees.
    projected: Vec<String>,
}

impl Notes {
    /// From the extension types of a schema, and the notes of pandas and GeoParquet.
    pub fn of(schema: &Schema) -> Self {
        let mut notes = Self { index: RangeIndex::of(schema), ..Self::default() };
        schema.fields().iter().for_each(|field| notes.add_extensions(field, field.name()));
        let geo = schema.metadata().get("geo").and_then(|note| JsonValue::parse(note.as_bytes(), true).ok());
        if let Some(JsonValue::Object(columns)) = geo.as_ref().and_then(|geo| member(geo, "columns")) {
            columns.iter().for_each(|(name, about)| notes.add_geometry(name, Some(about)));
        }
        notes
    }

    fn add_extensions(&mut self, field: &Field, name: &str) {
        match (field.extension_type_name(), field.data_type()) {
            (Some("arrow.json"), _) => self.json.push(name.to_owned()),
            (Some("geoarrow.wkb" | "geoarrow.point"), _) => {
                let about =
                    field.extension_type_metadata().and_then(|note| JsonValue::parse(note.as_bytes(), true).ok());
                self.add_geometry(name, about.as_ref());
            }
            (_, DataType::Struct(members)) => {
                members.iter().for_each(|inner| self.add_extensions(inner, &format!("{name}.{}", inner.name())));
            }
            _ => {}
        }
    }

    fn add_geometry(&mut self, name: &str, about: Option<&JsonValue>) {
        self.geometries.push(name.to_owned());
        let system = about.and_then(|about| member(member(about, "crs")?, "type"));
        if matches!(system, Some(JsonValue::Str(kind)) if kind == "ProjectedCRS") {
            self.projected.push(name.to_owned());
        }
    }

    /// Fails if a column's coordinates would be taken for degrees, and are not.
    pub fn check_degrees(&self, name: &str) -> Result<(), String> {
        if self.projected.iter().all(|other| other != name) {
            return Ok(());
        }
        Err(format!(
            "{} is in a projected system; save it after .to_crs(4326), or pass --type {name}=skip",
            quoted(name)
        ))
    }
}
