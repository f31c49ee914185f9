//! What a version holds, learned from the labels of its archives without fetching their contents.

use std::thread;

use super::{Store, StoreError};
use crate::archive::Label;
use crate::schema::{Field, Schema};
use crate::shard::Shard;

/// Labels fetched at once. In a bucket each takes two round trips.
const PARALLEL: usize = 16;

/// A version whose archives are all there and belong together.
#[derive(Clone, Debug)]
pub struct Outline {
    /// With each field's points counted over all shards.
    pub schema: Schema,
    /// One for each shard in order, or the only one.
    pub archives: Vec<Label>,
}

impl Outline {
    /// Of one archive, as if it were all.
    pub fn of_one(label: Label) -> Self {
        Self { schema: label.schema.clone(), archives: vec![label] }
    }

    /// In all shards.
    pub fn points(&self) -> u64 {
        self.archives.iter().map(|archive| u64::from(archive.points)).sum()
    }

    /// Of all archives.
    pub fn bytes(&self) -> u64 {
        self.archives.iter().map(|archive| archive.bytes).sum()
    }
}

impl Store {
    /// Refuses a version that lacks a shard, or whose shards are not of one build.
    pub fn outline(&self, version: &str) -> Result<Outline, StoreError> {
        let archives = match self.label(version, None) {
            Err(missing @ StoreError::Missing(..)) => {
                let listed = self.version(version)?.filter(|listed| !listed.shards.is_empty()).ok_or(missing)?;
                listed.check_complete()?;
                self.labels(version, &listed.shards)?
            }
            whole => vec![whole?],
        };
        let mut schema = archives[0].schema.clone();
        for other in &archives[1..] {
            check_siblings(version, &archives[0], other)?;
            schema.fields.iter_mut().zip(&other.schema.fields).for_each(|(sum, field)| {
                sum.present = sum.present.saturating_add(field.present);
            });
        }
        Ok(Outline { schema, archives })
    }

    fn labels(&self, version: &str, shards: &[Shard]) -> Result<Vec<Label>, StoreError> {
        let mut labels: Vec<_> = shards.iter().map(|_| None).collect();
        for (shards, labels) in shards.chunks(PARALLEL).zip(labels.chunks_mut(PARALLEL)) {
            thread::scope(|scope| {
                for (&shard, label) in shards.iter().zip(labels) {
                    // What gets no thread is fetched below.
                    let _ = thread::Builder::new()
                        .spawn_scoped(scope, move || *label = Some(self.label(version, Some(shard))));
                }
            });
        }
        labels
            .into_iter()
            .zip(shards)
            .map(|(label, &shard)| label.unwrap_or_else(|| self.label(version, Some(shard))))
            .collect()
    }
}

fn check_siblings(version: &str, first: &Label, other: &Label) -> Result<(), StoreError> {
    let Some((a, b)) = first.stamp.zip(other.stamp) else { return Ok(()) };
    let shape = |label: &Label| {
        let fields = label.schema.fields.iter().map(|field| Field { present: 0, ..field.clone() });
        Schema { fields: fields.collect(), ..label.schema }
    };
    let other_fields = || (shape(first) != shape(other)).then_some("with other field types");
    match a.difference(&b).or_else(other_fields) {
        Some(cause) => Err(StoreError::Mismatch { version: version.to_owned(), shards: [a.shard, b.shard], cause }),
        None => Ok(()),
    }
}
