//! Works out what a change does to a version. It reads only the parts of the archives that it must, and writes nothing.

use std::collections::BTreeSet;

use fiber_common::archive::{ArchiveError, Manifest, Present, Segment};
use fiber_common::filter::{Filter, Predicate};
use fiber_common::schema::Schema;
use fiber_common::shard::shard_of;
use fiber_common::store::Store;

use super::{UpdateError, fields};
use crate::dataset::{Dataset, Texts};

/// What a user asks of an update. The deletes come first.
#[derive(Debug, Default)]
pub struct Change {
    /// Ids, which may repeat.
    pub delete: Texts,
    /// Every point that satisfies it is deleted.
    pub delete_where: Option<Filter>,
    /// Each point takes the place of the one with its id, whole.
    pub upsert: Option<Dataset>,
}

/// What a change comes to.
#[derive(Clone, Debug, Default)]
pub struct Counts {
    /// Upserted points whose ids were new, or had just been deleted.
    pub added: u64,
    /// The other upserted points.
    pub replaced: u64,
    /// By id or by the filter.
    pub deleted: u64,
    /// The ids to delete that no point had, in order.
    pub unknown: BTreeSet<String>,
}

/// A version whose points have been deleted, and whose new segments are yet to be built.
pub struct Plan<'a> {
    /// Its schema counts the upserted points already.
    pub manifest: Manifest,
    /// What was found.
    pub counts: Counts,
    /// The ids of the points that the filter deletes.
    pub filtered: Vec<String>,
    /// The upserted ids that no stored point has, whether live or not.
    pub new_ids: BTreeSet<&'a str>,
    pub(super) upsert: Option<&'a Dataset>,
    /// For each shard, its rows of the upsert.
    pub(super) rows: Vec<Vec<usize>>,
}

/// What the segments so far have shown. Each part is as in a [`Plan`].
struct Found<'a> {
    counts: Counts,
    filtered: Vec<String>,
    new_ids: BTreeSet<&'a str>,
}

/// What a change does to one shard.
struct ShardChange<'a> {
    delete: Vec<&'a str>,
    filter: Option<&'a Predicate>,
    upsert: Vec<&'a str>,
}

/// The positions of the ids that fall to each of so many shards.
fn by_shard<'a>(ids: impl Iterator<Item = &'a str>, shards: usize) -> Vec<Vec<usize>> {
    let mut rows = vec![Vec::new(); shards];
    ids.enumerate().for_each(|(row, id)| rows[shard_of(id, shards as u32) as usize].push(row));
    rows
}

impl<'a> Plan<'a> {
    /// Applies a change to the manifest of the current version.
    pub fn new(store: &Store, mut manifest: Manifest, change: &'a Change) -> Result<Self, UpdateError> {
        let before = manifest.schema.clone();
        let filter = change.delete_where.as_ref().map(|filter| filter.bind(&before)).transpose()?;
        let upsert = change.upsert.as_ref();
        upsert.map_or(Ok(()), |upsert| fields::add_upsert(&mut manifest.schema, upsert))?;
        for (field, _) in before
            .fields
            .iter()
            .zip(&manifest.schema.fields)
            .filter(|(old, new)| old.kind != new.kind && old.is_read_as(new))
        {
            for segment in manifest.segments() {
                let range = store.excerpt(segment)?.integer_range(&field.name);
                fields::check_widening(
                    &field.name,
                    range.map_err(|error| store.blame(&segment.key, error))?.into_iter().flatten(),
                )?;
            }
        }
        let upserted = Vec::from_iter(upsert.iter().flat_map(|upsert| upsert.ids.iter()));
        let rows = by_shard(upserted.iter().copied(), manifest.shards.len());
        let deleted = by_shard(change.delete.iter(), manifest.shards.len());

        let counts = Counts { unknown: change.delete.iter().map(str::to_owned).collect(), ..Counts::default() };
        let mut found = Found { counts, filtered: Vec::new(), new_ids: upserted.iter().copied().collect() };
        for ((segments, rows), deleted) in manifest.shards.iter_mut().zip(&rows).zip(deleted) {
            let change = ShardChange {
                delete: deleted.into_iter().map(|row| change.delete.get(row)).collect(),
                filter: filter.as_ref(),
                upsert: rows.iter().map(|&row| upserted[row]).collect(),
            };
            for segment in segments.iter_mut() {
                let lost = change.apply(store, segment, &before, &mut found)?;
                for (field, lost) in manifest.schema.fields.iter_mut().zip(lost.fields) {
                    field.present = field.present.saturating_sub(lost);
                }
                for (list, lost) in manifest.schema.object_lists.iter_mut().zip(lost.object_lists) {
                    list.present = list.present.saturating_sub(lost);
                }
            }
            segments.retain(|segment| segment.live_points() > 0);
        }
        let Found { mut counts, filtered, new_ids } = found;
        counts.added = upserted.len() as u64 - counts.replaced;
        Ok(Self { manifest, counts, filtered, new_ids, upsert, rows })
    }

    /// The live points once it has been written.
    pub fn points(&self) -> u64 {
        self.manifest.points() + self.counts.added + self.counts.replaced
    }

    /// Whether the new version would hold just what the current one does.
    pub fn changes_nothing(&self) -> bool {
        self.counts.added + self.counts.replaced + self.counts.deleted == 0
    }
}

impl ShardChange<'_> {
    /// Deletes points from one segment, and gives how many of them had a value in each field.
    fn apply(
        &self,
        store: &Store,
        segment: &mut Segment,
        schema: &Schema,
        Found { counts, filtered, new_ids }: &mut Found<'_>,
    ) -> Result<Present, UpdateError> {
        if self.delete.is_empty() && self.upsert.is_empty() && self.filter.is_none() {
            return Ok(Present::default());
        }
        let key = segment.key.clone();
        let blame = |error: ArchiveError| store.blame(&key, error);
        let mut live = segment.live().map_err(blame)?;
        let mut excerpt = store.excerpt(segment)?;
        let mut removed = Vec::new();
        for (id, point) in self.delete.iter().zip(excerpt.find(&self.delete).map_err(blame)?) {
            if let Some(point) = point.filter(|&point| live.remove(point)) {
                removed.push(point);
                counts.unknown.remove(*id);
            }
        }
        if let Some(filter) = self.filter {
            let matching = store.excerpt(segment)?.matching(segment, schema, filter).map_err(blame)?;
            let matching = Vec::from_iter(matching.into_iter().filter(|&point| live.remove(point)));
            filtered.extend(excerpt.ids_of(&matching).map_err(blame)?);
            removed.extend(matching);
        }
        let deleted = removed.len();
        for (id, point) in self.upsert.iter().zip(excerpt.find(&self.upsert).map_err(blame)?) {
            if point.is_some() {
                new_ids.remove(*id);
            }
            removed.extend(point.filter(|&point| live.remove(point)));
        }
        counts.deleted += deleted as u64;
        counts.replaced += (removed.len() - deleted) as u64;

        segment.set_live(&live).map_err(|error| blame(error.into()))?;
        Ok(excerpt.count_present(schema, &removed).map_err(blame)?)
    }
}
