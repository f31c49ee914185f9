//! Gives an empty location an index without points, so that searchers have something to answer from.

use std::path::Path;
use std::time::SystemTime;

use fiber_common::archive::{Manifest, Recipe};
use fiber_common::index::Precision;
use fiber_common::quoted::Quoted;
use fiber_common::schema::{Field, Metric, Schema, covers};
use fiber_common::store::{Changed, Store, StoreError};
use fiber_proto::v1::Row;

use crate::input::{InputArgs, Messages};
use crate::outcome::Outcome;
use crate::update::{race, with_values};

/// What `build` would be told. Its first upsert sets the length of its vectors.
pub struct NewIndex {
    /// Cosine by default.
    pub metric: Option<Metric>,
    /// The label of its vectors.
    pub model: Option<String>,
    /// How those are stored.
    pub precision: Precision,
    /// At least one.
    pub shards: usize,
    /// Its `--type` and `--field`.
    pub reading: InputArgs,
}

impl NewIndex {
    /// Fails if the location's index has another metric or model than was asked for, or lacks a word index.
    pub(super) fn create_or_check(&self, store: &Store) -> Outcome {
        if matches!(store.current(), Err(StoreError::Empty(_))) {
            let version = race::new_name();
            let _hold = store.hold(&[&version])?;
            // It has had no build, so none is older. Another replica may come first.
            let began = Some(SystemTime::UNIX_EPOCH);
            if race::publish_manifest(store, "", &version, &self.manifest()?, began, Changed::default())? {
                tracing::info!(%version, "created an index without points");
            }
        }
        let current = race::on_current(store, |version| Ok(store.outline(version)?.manifest))?;
        let (place, metric) = (store.place_of(""), current.schema.metric);
        if let Some(given) = self.metric.filter(|&given| given != metric) {
            return Err(format!(
                "--metric is {given}, and the index at {place:?} has {metric}: give that, or another location"
            )
            .into());
        }
        if let Some((given, held)) = self.model.as_deref().zip(current.model()).filter(|(given, held)| given != held) {
            let (given, held) = (Quoted(given), Quoted(held));
            return Err(format!(
                "--model is {given}, and the index at {place:?} has {held}: give that, or another location"
            )
            .into());
        }
        let lacks_words =
            |field: &&Field| field.words.is_none() && field.present > 0 && self.reading.asks_for_words(&field.name);
        if let Some(field) = current.schema.fields.iter().find(lacks_words) {
            let name = Quoted(&field.name);
            return Err(format!(
                "the field {name} of the index at {place:?} has no word index, and a writer gives one only to a new field: \
                 `fiber-indexer export` the index and `build` that file with this --type, or leave the type out"
            )
            .into());
        }
        Ok(())
    }

    /// Adds to a version's flags the types of those fields that it has yet to get.
    pub(super) fn add_types(&self, version: &mut Manifest) {
        let Manifest { schema, recipe: Some(recipe), .. } = version else { return };
        let is_new = |flag: &String| {
            flag.rsplit_once('=').is_some_and(|(name, _)| !schema.fields.iter().any(|field| covers(name, &field.name)))
        };
        for flag in self.reading.of(Path::new("")).type_flags().filter(is_new) {
            recipe.types.retain(|earlier| *earlier != flag);
            recipe.types.push(flag);
        }
    }

    fn manifest(&self) -> Outcome<Manifest> {
        let reading = self.reading.of(Path::new(""));
        let mut recipe = Recipe {
            has_ids: true,
            types: reading.type_flags().collect(),
            model: self.model.clone(),
            precision: self.precision,
            ..Recipe::default()
        };
        recipe.conventions.has_whole_ids = Some(false);
        let metric = self.metric.unwrap_or(Metric::Cosine);
        let schema = Schema { dimensions: 0, metric, fields: Vec::new(), object_lists: Vec::new() };
        let shards = vec![Vec::new(); self.shards];
        let mut manifest =
            Manifest { schema, recipe: Some(recipe), shards, last_update: String::new(), built_fields: None };

        // The declared fields are those of a point that holds nothing.
        let mut declaring = InputArgs::default();
        declaring.fields = reading.fields;
        let rows = [Ok(Row { id: "id".into(), vector: vec![1.0], ..Row::default() })].into_iter();
        let (args, schema) = (&declaring.after(&manifest), &manifest.schema);
        let (point, _) = Messages { name: "--field", rows, is_typed: false, args, schema }.upsert()?;
        manifest.schema = Schema { dimensions: 0, ..with_values(manifest.schema, &point)? };
        manifest.built_fields = Some(manifest.schema.fields.len() as u32);
        Ok(manifest)
    }
}
