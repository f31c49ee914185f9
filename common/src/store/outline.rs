//! What a version holds, learned from the labels of its archives without fetching their contents.

use std::thread;

use super::layout::{ARCHIVE, Folder, token_of_key, version_of_key};
use super::{Store, StoreError};
use crate::archive::{ArchiveError, Described, Label, Manifest, Segment};
use crate::schema::{Field, PairedList, Schema};
use crate::shard::Shard;

/// Labels fetched at once. In a bucket each takes two round trips.
const PARALLEL: usize = 16;

/// A version whose archives are all there and belong together.
#[derive(Clone, Debug)]
pub struct Outline {
    /// As an update stored it, or as a build would.
    pub manifest: Manifest,
    /// For a build, the label of each shard in order, or the only one. An update has none.
    pub labels: Vec<Label>,
    /// The format version that a program must know to read it.
    pub format: u32,
}

impl Outline {
    /// Of some archives of a build, as if they were all. There is at least one.
    pub fn of_build(version: &str, labels: Vec<Label>) -> Self {
        let mut schema = labels[0].schema.clone();
        for other in &labels[1..] {
            schema.fields.iter_mut().zip(&other.schema.fields).for_each(|(sum, field)| {
                sum.present = sum.present.saturating_add(field.present);
            });
            schema.object_lists.iter_mut().zip(&other.schema.object_lists).for_each(|(sum, list)| {
                sum.present = sum.present.saturating_add(list.present);
            });
        }
        let key = |label: &Label| Folder { version: version.to_owned(), shard: label.shard() }.key(ARCHIVE);
        let shards = labels.iter().map(|label| vec![Segment::whole(key(label), label)]).collect();
        let recipe = labels[0].recipe.clone();
        let built_fields = Some(schema.fields.len() as u32);
        let format = labels.iter().map(|label| label.format).fold(0, u32::max);
        Self { manifest: Manifest { schema, recipe, shards, last_update: String::new(), built_fields }, labels, format }
    }
}

impl Store {
    /// Refuses a version that lacks a shard, or whose shards are not of one build.
    pub fn outline(&self, version: &str) -> Result<Outline, StoreError> {
        let labels = match self.describe(version, None) {
            Ok(Described::Archive(label)) => vec![label],
            Ok(Described::Manifest(manifest, format)) => return self.outline_of_update(version, manifest, format),
            Err(missing @ StoreError::Missing(..)) => {
                let listed = self.version(version)?.filter(|listed| !listed.shards.is_empty()).ok_or(missing)?;
                listed.check_complete()?;
                self.labels(version, &listed.shards)?
            }
            Err(error) => return Err(error),
        };
        labels[1..].iter().try_for_each(|other| check_siblings(version, &labels[0], other))?;
        Ok(Outline::of_build(version, labels))
    }

    fn outline_of_update(&self, version: &str, manifest: Manifest, format: u32) -> Result<Outline, StoreError> {
        let is_archive = |key: &str| token_of_key(key).is_some() || version_of_key(key).is_some();
        if manifest.keys().all(is_archive) {
            return Ok(Outline { manifest, labels: Vec::new(), format });
        }
        let damage = ArchiveError::Damaged("it names a file that is no archive of its location".into());
        Err(self.blame(&Folder::new(version, None)?.key(ARCHIVE), damage))
    }

    fn labels(&self, version: &str, shards: &[Shard]) -> Result<Vec<Label>, StoreError> {
        let mut labels: Vec<_> = shards.iter().map(|_| None).collect();
        for (shards, labels) in shards.chunks(PARALLEL).zip(labels.chunks_mut(PARALLEL)) {
            thread::scope(|scope| {
                for (&shard, label) in shards.iter().zip(labels) {
                    // What gets no thread is fetched below.
                    let _ =
                        thread::Builder::new().spawn_scoped(scope, move || *label = Some(self.label(version, shard)));
                }
            });
        }
        labels
            .into_iter()
            .zip(shards)
            .map(|(label, &shard)| label.unwrap_or_else(|| self.label(version, shard)))
            .collect()
    }
}

fn check_siblings(version: &str, first: &Label, other: &Label) -> Result<(), StoreError> {
    let Some((a, b)) = first.stamp.zip(other.stamp) else { return Ok(()) };
    let shape = |label: &Label| {
        let fields = label.schema.fields.iter().map(|field| Field { present: 0, ..field.clone() });
        let lists = label.schema.object_lists.iter().map(|list| PairedList { present: 0, ..list.clone() });
        Schema { fields: fields.collect(), object_lists: lists.collect(), ..label.schema }
    };
    let other_fields = || (shape(first) != shape(other)).then_some("with other field types");
    let model = |label: &Label| label.recipe.as_ref().and_then(|recipe| recipe.model.clone());
    let other_model = || (model(first) != model(other)).then_some("with another --model");
    match a.difference(&b).or_else(other_fields).or_else(other_model) {
        Some(cause) => Err(StoreError::Mismatch { version: version.to_owned(), shards: [a.shard, b.shard], cause }),
        None => Ok(()),
    }
}
