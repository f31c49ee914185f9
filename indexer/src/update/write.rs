//! Builds an update's segments, and merges small ones into them.

use fiber_common::archive::{self, Manifest, Recipe, Segment};
use fiber_common::index::Index;
use fiber_common::memory;
use fiber_common::schema::Metric;
use fiber_common::store::{Hold, Store, segment_key};

use super::rows::Rows;
use super::{Plan, UpdateError, lookup};
use crate::build::{Settings, build};
use crate::dataset::Dataset;
use crate::finish::finish;
use crate::peak::peak_bytes;

/// A segment is merged into the next one unless it is this many times as large. A larger ratio leaves a query fewer
/// segments to search, and rebuilds each point more often.
const RATIO: u64 = 4;
/// A smaller segment is always merged, since it is built in no time.
const SMALL: u64 = 256;

/// The position from which a shard's segments are rebuilt with so many new points. The first is left to `compact`,
/// and so is one that would bring the merged points past the `most`.
fn first_merged(sizes: &[u64], added: u64, most: u64) -> usize {
    let mut first = sizes.len();
    let mut merged = added;
    while first > 1 && sizes[first - 1] <= SMALL.max(RATIO * merged) && merged + sizes[first - 1] <= most {
        first -= 1;
        merged += sizes[first];
    }
    first
}

/// A manifest with what its version did not note filled in, as far as its archives tell: the flags of the build, the
/// fields that it had, and the form of its ids.
pub fn completed(store: &Store, mut manifest: Manifest) -> Result<Manifest, UpdateError> {
    let is_complete = manifest.recipe.is_some() && manifest.built_fields.is_some();
    let oldest = manifest.segments().next().filter(|_| !is_complete).cloned();
    if let Some(segment) = oldest {
        let mut excerpt = store.excerpt(&segment)?;
        manifest.built_fields.get_or_insert(excerpt.schema().fields.len() as u32);
        manifest.recipe.get_or_insert(excerpt.recipe().map_err(|error| store.blame(&segment.key, error))?);
    }
    manifest.built_fields.get_or_insert(manifest.schema.fields.len() as u32);
    if manifest.recipe.get_or_insert_default().conventions.has_whole_ids.is_none() {
        let has_whole_ids = Some(lookup::has_whole_ids(store, &manifest)?);
        manifest.recipe.get_or_insert_default().conventions.has_whole_ids = has_whole_ids;
    }
    Ok(manifest)
}

/// The sample of queries that a version was built with, or none.
pub(super) fn queries_of(store: &Store, manifest: &Manifest) -> Result<Vec<f32>, UpdateError> {
    let Some(largest) = manifest.segments().max_by_key(|segment| segment.points) else { return Ok(Vec::new()) };
    Ok(store.excerpt(largest)?.queries().map_err(|error| store.blame(&largest.key, error))?)
}

/// Builds and stores a segment. `built` is shown its index.
pub(super) fn write_segment(
    store: &Store,
    key: String,
    dataset: Dataset,
    queries: &[f32],
    metric: Metric,
    recipe: Recipe,
    built: impl FnOnce(&Index),
) -> Result<Segment, UpdateError> {
    let draft = store.draft_segment(&key)?;
    let sections = build(dataset, queries, Settings::of(&recipe, metric));
    let calibrated = |index: &Index| {
        built(index);
        finish(index, queries, &recipe)
    };
    let label = draft.finish(|file| archive::write(file, sections?, recipe.clone(), None, calibrated))?;
    Ok(Segment::whole(key, &label))
}

impl Plan<'_> {
    /// Stores the new segments under a hold's token, and gives the finished manifest. If it `is_hurried`, it merges
    /// only small segments.
    pub fn write(self, store: &Store, hold: &Hold, is_hurried: bool) -> Result<Manifest, UpdateError> {
        let Self { mut manifest, upsert, rows, .. } = self;
        let Some(upsert) = upsert else { return Ok(manifest) };
        // The clusters that the user asked for were meant for all the points.
        let recipe = Recipe { clusters: None, has_regions: false, ..manifest.recipe.clone().unwrap_or_default() };
        let bytes_per_point = peak_bytes(1 << 20, manifest.schema.dimensions.into(), recipe.precision, 0) >> 20;
        // Half of the memory is left for the fields and the old archives.
        let fitting = memory::room().map_or(u64::MAX, |room| room / 2 / bytes_per_point);
        let most = if is_hurried { fitting.min(RATIO * SMALL) } else { fitting };
        for (shard, rows) in rows.iter().enumerate().filter(|(_, rows)| !rows.is_empty()) {
            let sizes = Vec::from_iter(manifest.shards[shard].iter().map(Segment::live_points));
            let first = first_merged(&sizes, rows.len() as u64, most);
            let points = sizes[first..].iter().sum::<u64>() as usize + rows.len();
            // A small segment is searched on its rows, so it has no use for the sample.
            let queries = if points as u64 > SMALL || first == 0 { queries_of(store, &manifest)? } else { Vec::new() };
            let merged = manifest.shards[shard].split_off(first);
            let mut gathered = Rows::new(&manifest.schema, points);
            for segment in &merged {
                gathered.add_segment(&store.view(&manifest, segment, &store.load(segment)?)?)?;
            }
            gathered.add_upserted(upsert, rows)?;
            let key = segment_key(hold.token(), shard);
            let segment =
                write_segment(store, key, gathered.finish(), &queries, manifest.schema.metric, recipe.clone(), |_| ())?;
            manifest.shards[shard].push(segment);
        }
        Ok(manifest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thousand_updates_leave_few_segments_and_rebuild_each_point_a_few_times() {
        for (added, most_segments) in [(1, 3), (1000, 6)] {
            let mut sizes = vec![1_000_000];
            let mut rebuilt = 0;
            for _ in 0..1000 {
                let merged = sizes.split_off(first_merged(&sizes, added, u64::MAX)).iter().sum::<u64>() + added;
                sizes.push(merged);
                rebuilt += merged;
                assert!(sizes.len() <= most_segments && sizes[0] == 1_000_000, "{sizes:?}");
            }
            assert!(rebuilt < 1000 * SMALL.max(20 * added), "{rebuilt}");
        }
    }
}
