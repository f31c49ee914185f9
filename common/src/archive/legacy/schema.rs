//! The schema of formats 1 and 2, in which word indexes and the pairing of objects are fields with reserved names.

use rkyv::{Archive, Deserialize};

use super::recipe::OldRecipe;
use crate::archive::error::ArchiveError;
use crate::archive::header::{Header, Identity};
use crate::archive::label::{Label, Recipe, deserialized};
use crate::archive::manifest;
use crate::index::{ColumnKinds, OBJECTS, OWNERS, VALUES};
use crate::schema::{self, FieldType, Metric, PairedList};
use crate::words::Analysis;

/// What the name of a word index begins with.
const WORDS: &str = "\0words\0";

#[derive(Archive, Deserialize)]
pub(super) struct Field {
    name: String,
    kind: FieldType,
    list: bool,
    pub(super) indexed: bool,
    present: u64,
}

#[derive(Archive, Deserialize)]
pub(super) struct Schema {
    dimensions: u32,
    metric: Metric,
    pub(super) fields: Vec<Field>,
}

/// The label of format 2. That of format 1 is the schema alone.
#[derive(Archive, Deserialize)]
struct StoredLabel {
    schema: Schema,
    recipe: OldRecipe,
    appendix_checksum: u32,
}

#[derive(Archive, Deserialize)]
struct Segment {
    key: String,
    identity: Identity,
    points: u32,
    deleted: u32,
    live: Vec<u8>,
}

#[derive(Archive, Deserialize)]
struct Manifest {
    schema: Schema,
    recipe: Option<OldRecipe>,
    shards: Vec<Vec<Segment>>,
    last_update: String,
}

impl Field {
    /// The part that its column plays, and for which field or list. A word index plays none, since its words were cut by
    /// another rule.
    pub(super) fn role(&self) -> Option<(&'static ColumnKinds, &str)> {
        if self.name.starts_with(WORDS) {
            return None;
        }
        let objects = self.name.strip_prefix("\0objects\0").map(|list| (&OBJECTS, list));
        let owners = || self.name.strip_prefix("\0owners\0").map(|field| (&OWNERS, field));
        objects.or_else(owners).or(Some((&VALUES, &self.name)))
    }
}

impl Schema {
    fn with_role(&self, wanted: &'static ColumnKinds) -> impl Iterator<Item = (&str, &Field)> {
        self.fields.iter().filter_map(move |field| {
            field.role().filter(|&(kinds, _)| std::ptr::eq(kinds, wanted)).map(|(_, name)| (name, field))
        })
    }

    fn converted(&self) -> schema::Schema {
        let with_words = Vec::from_iter(
            self.fields.iter().filter(|field| field.indexed).filter_map(|field| field.name.strip_prefix(WORDS)),
        );
        let fields = self.with_role(&VALUES).map(|(name, &Field { kind, list, indexed, present, .. })| {
            let words = (kind == FieldType::Text && indexed && with_words.contains(&name)).then_some(Analysis::Plain);
            schema::Field { name: name.to_owned(), kind, list, indexed, words, present }
        });
        let lists =
            self.with_role(&OBJECTS).map(|(name, list)| PairedList { name: name.into(), present: list.present });
        let Self { dimensions, metric, .. } = *self;
        schema::Schema { dimensions, metric, fields: fields.collect(), object_lists: lists.collect() }
    }
}

/// The schema in a label. Format 2 adds the build's flags and the checksum of the appendix.
pub(super) fn stored(header: &Header, label: &[u8]) -> Result<(Schema, Option<(Recipe, u32)>), ArchiveError> {
    if header.format == 1 {
        return Ok((deserialized(label)?, None));
    }
    let StoredLabel { schema, recipe, appendix_checksum } = deserialized(label)?;
    Ok((schema, Some((recipe.into(), appendix_checksum))))
}

pub(in crate::archive) fn label(header: &Header, bytes: &[u8]) -> Result<Label, ArchiveError> {
    let (schema, added) = stored(header, bytes)?;
    Ok(Label::new(header, schema.converted(), added.map(|(recipe, _)| recipe)))
}

pub(in crate::archive) fn manifest(bytes: &[u8]) -> Result<manifest::Manifest, ArchiveError> {
    let Manifest { schema, recipe, shards, last_update } = deserialized(bytes)?;
    let segment = |Segment { key, identity, points, deleted, live }| manifest::Segment {
        key,
        identity,
        points,
        deleted,
        live,
        patches: Vec::new(),
    };
    Ok(manifest::Manifest {
        schema: schema.converted(),
        recipe: recipe.map(Recipe::from),
        shards: shards.into_iter().map(|shard| shard.into_iter().map(segment).collect()).collect(),
        last_update,
        built_fields: None,
    })
}
