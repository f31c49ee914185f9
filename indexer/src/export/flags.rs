//! What an exported file cannot say of its index. It is kept in a small file beside it, which `build` reads.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::{fs, io};

use clap::ValueEnum;
use fiber_common::archive::Manifest;
use fiber_common::index::Precision;
use fiber_common::quoted::quoted;
use fiber_common::schema::{Field, Metric};
use fiber_common::words::Analysis;
use serde_json::{Value, json};

use super::layout::Layout;
use crate::input::{InputArgs, declared};

/// Flags of `build`, as they would be typed.
#[derive(Debug, Default)]
pub struct Flags {
    /// `--metric`.
    pub metric: Option<Metric>,
    /// `--precision`.
    pub precision: Option<Precision>,
    /// `--model`.
    pub model: Option<String>,
    id: Option<String>,
    vector: Option<String>,
    fields: Vec<String>,
    types: Vec<String>,
}

fn declaration(field: &Field) -> String {
    let words = match field.words {
        None => String::new(),
        Some(Analysis::Plain) => ":words".into(),
        Some(analysis) => format!(":words:{analysis}"),
    };
    let list = if field.list { ":list" } else { "" };
    format!("{}={}{list}{words}{}", field.name, field.kind, stored(field))
}

fn stored(field: &Field) -> &str {
    if field.indexed { "" } else { ":stored" }
}

impl Flags {
    /// Its name starts with `_`, so that those who read the whole folder as one table pass over it.
    pub fn path_beside(file: &Path) -> Option<PathBuf> {
        Some(file.with_file_name([OsStr::new("_"), file.file_name()?, OsStr::new(".flags.json")].join(OsStr::new(""))))
    }

    pub(super) fn of(manifest: &Manifest, layout: &Layout) -> Self {
        let (schema, recipe) = (&manifest.schema, manifest.recipe.clone().unwrap_or_default());
        let lists = schema.object_lists.iter().filter(|list| layout.pairs(&list.name));
        let lists = lists.filter(|list| schema.names().any(|name| name.starts_with(&format!("{}.", list.name))));
        let json = layout.json_fields().map(|id| schema.field(id));
        let json = json.map(|field| format!("{}=json{}", field.name, stored(field)));
        let ids_as_written = (recipe.conventions.has_whole_ids == Some(false)).then(|| format!("{}=text", layout.id));
        Self {
            metric: Some(schema.metric),
            precision: Some(recipe.precision),
            model: recipe.model,
            id: Some(layout.id.clone()),
            vector: Some(layout.vector.clone()),
            fields: lists
                .map(|list| format!("{}=list", list.name))
                .chain(schema.fields.iter().map(declaration))
                .collect(),
            types: json.chain(ids_as_written).collect(),
        }
    }

    pub(super) fn write_beside(&self, file: &Path) -> io::Result<()> {
        fn name(value: Option<impl ValueEnum>) -> Option<String> {
            Some(value?.to_possible_value()?.get_name().to_owned())
        }
        let Self { model, id, vector, fields, types, .. } = self;
        let (metric, precision) = (name(self.metric), name(self.precision));
        let flags = json!({
            "metric": metric, "precision": precision, "model": model, "id": id, "vector": vector, "field": fields, "type": types
        });
        fs::write(Self::path_beside(file).ok_or(io::ErrorKind::InvalidFilename)?, format!("{flags:#}\n"))
    }

    /// Those beside an input, if it has any. They are added to `reading` wherever that says nothing else.
    pub fn read_beside(input: &Path, reading: &mut InputArgs) -> Result<Self, String> {
        let Some(path) = Self::path_of(input)? else { return Ok(Self::default()) };
        tracing::info!("{path:?} gives the flags that are not given here");
        let mut read = || {
            let flags = Self::parse(&fs::read(&path).map_err(|error| error.to_string())?)?;
            let each = |texts: &[String], parse: fn(&str) -> Result<_, String>| -> Result<Vec<_>, String> {
                texts.iter().map(|text| parse(text).map_err(|problem| format!("{}: {problem}", quoted(text)))).collect()
            };
            reading.fields.splice(..0, each(&flags.fields, declared)?);
            reading.types.splice(..0, each(&flags.types, str::parse)?);
            reading.id = reading.id.take().or(flags.id.clone());
            reading.vector = reading.vector.take().or(flags.vector.clone());
            Ok(flags)
        };
        read().map_err(|problem: String| format!("{path:?}: {problem}; correct the file, or remove it"))
    }

    /// The exports in a folder must have the same flags.
    fn path_of(input: &Path) -> Result<Option<PathBuf>, String> {
        // A folder that cannot be listed is reported when its points are read.
        let parts = fs::read_dir(input).into_iter().flatten().flatten().map(|entry| entry.path());
        let files = parts.chain([input.to_owned()]).filter_map(|file| Self::path_beside(&file));
        let mut paths = Vec::from_iter(files.filter(|path| path.is_file()));
        paths.sort();
        match paths.iter().find(|path| fs::read(path).ok() != fs::read(&paths[0]).ok()) {
            Some(other) => Err(format!("{:?} and {other:?} give different flags: remove one of them", paths[0])),
            None => Ok(paths.into_iter().next()),
        }
    }

    fn parse(bytes: &[u8]) -> Result<Self, String> {
        let given: serde_json::Map<String, Value> = serde_json::from_slice(bytes).map_err(|error| error.to_string())?;
        let mut flags = Self::default();
        for (key, value) in given.iter().filter(|(_, value)| !value.is_null()) {
            let misfit = || format!("{} cannot be {}", quoted(key), quoted(&value.to_string()));
            let text = |value: &Value| value.as_str().map(str::to_owned).ok_or_else(misfit);
            let texts = || value.as_array().ok_or_else(misfit)?.iter().map(text).collect::<Result<_, _>>();
            match key.as_str() {
                "metric" => flags.metric = Some(Metric::from_str(&text(value)?, true).map_err(|_| misfit())?),
                "precision" => flags.precision = Some(Precision::from_str(&text(value)?, true).map_err(|_| misfit())?),
                "model" => flags.model = Some(text(value)?),
                "id" => flags.id = Some(text(value)?),
                "vector" => flags.vector = Some(text(value)?),
                "field" => flags.fields = texts()?,
                "type" => flags.types = texts()?,
                _ => {
                    return Err(format!(
                        "{} is none of metric, precision, model, id, vector, field and type",
                        quoted(key)
                    ));
                }
            }
        }
        Ok(flags)
    }
}
