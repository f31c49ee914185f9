//! Stores what an update has pending: patched columns, and a new segment for each shard that has new points.

use std::sync::Arc;

use fiber_common::archive::{self, Manifest, Parts, Recipe, Segment};
use fiber_common::index::{Index, PointId};
use fiber_common::memory;
use fiber_common::schema::{Metric, Schema};
use fiber_common::shard::shard_of;
use fiber_common::store::{Hold, Store};
use foldhash::HashSet;

use super::columns::write_patch;
use super::error::UpdateError;
use super::excerpts::Excerpts;
use super::fields::recount;
use super::lookup;
use super::merging::{Merging, SMALL};
use super::pending::{Added, Edit, Pending};
use super::rows::Rows;
use crate::build::{Settings, build};
use crate::dataset::Dataset;
use crate::finish::{Measured, finish};
use crate::peak::peak_bytes;

/// Patched columns are written anew if they take no more than the first number of bytes, and the second times those of the
/// patched points. A point in a new segment is merged several times, and hastens a compaction.
const REWRITTEN: (u64, u64) = (1 << 20, 8);
/// A later segment of no more points is scanned about as fast as it would be walked, and is soon merged.
const SCANNED: u64 = 1 << 14;
/// What a column is taken to cost for each point at least, in bytes, and where its archive does not tell.
const COLUMN_BYTES: (u64, u64) = (8, 24);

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
pub(super) fn queries_of(excerpts: &mut Excerpts, manifest: &Manifest) -> Result<Vec<f32>, UpdateError> {
    let Some(largest) = manifest.segments().max_by_key(|segment| segment.points) else { return Ok(Vec::new()) };
    Ok(excerpts.ask_archive(largest, |excerpt| excerpt.queries())?)
}

/// The recipe of a segment that is not all of its shard. The clusters that the user asked for were meant for all the points.
pub(super) fn recipe_of_part(manifest: &Manifest) -> Recipe {
    Recipe { clusters: None, has_regions: false, ..manifest.recipe.clone().unwrap_or_default() }
}

/// What is worth measuring on a segment of so many points, which may be the first of its shard.
pub(super) fn worth_measuring(points: u64, is_first: bool) -> Measured {
    match points {
        ..=SMALL => Measured::Nothing,
        ..=SCANNED if !is_first => Measured::Scans,
        _ => Measured::All,
    }
}

/// Builds and stores a segment. `built` is shown its index.
pub(super) fn write_segment(
    store: &Store,
    key: String,
    dataset: Dataset,
    queries: &[f32],
    metric: Metric,
    (recipe, measured): (Recipe, Measured),
    built: impl FnOnce(&Index),
) -> Result<Segment, UpdateError> {
    let draft = store.draft_segment(&key)?;
    let sections = build(dataset, queries, Settings::of(&recipe, metric));
    let calibrated = |index: &Index| {
        built(index);
        finish(index, queries, &recipe, measured)
    };
    let label = draft.finish(|file| archive::write(file, sections?, recipe.clone(), None, calibrated))?;
    Ok(Segment::whole(key, &label))
}

/// Deletes some distinct live points of a segment, and takes their values off a version's counts. Its fields were as
/// `before` says.
pub(super) fn remove_points(
    excerpts: &mut Excerpts,
    segment: &mut Segment,
    points: &[u32],
    before: &Schema,
    version: &mut Schema,
) -> Result<(), UpdateError> {
    if points.is_empty() {
        return Ok(());
    }
    let lost = excerpts.count_present(segment, before, points)?;
    recount(version, &Default::default(), &[lost.fields, lost.object_lists]);
    let removed = segment.live().and_then(|mut live| {
        for &point in points {
            live.remove(point);
        }
        Ok(segment.set_live(&live)?)
    });
    Ok(removed.map_err(|error| excerpts.store.blame(&segment.key, error))?)
}

pub(super) struct Writer<'a> {
    pub excerpts: &'a mut Excerpts,
    pub hold: &'a Hold,
    pub merging: Merging,
}

impl Writer<'_> {
    /// The manifest's counts are then exact.
    pub(super) fn write(mut self, manifest: &mut Manifest, mut pending: Pending) -> Result<(), UpdateError> {
        let Manifest { schema, shards, recipe, .. } = manifest;
        recount(schema, &Default::default(), &pending.promised);
        for segments in shards {
            for segment in segments.iter_mut() {
                if let Some(edits) = pending.edits.remove(&segment.key) {
                    self.patch(segment, edits, schema, &recipe.clone().unwrap_or_default(), &mut pending)?;
                }
            }
            segments.retain(|segment| segment.live_points() > 0);
        }
        let mut by_shard = Vec::from_iter(manifest.shards.iter().map(|_| Vec::new()));
        for added in pending.added.into_iter().flatten() {
            by_shard[shard_of(added.source.ids.get(added.row), manifest.shards.len() as u32) as usize].push(added);
        }
        let mut shards = by_shard.iter().enumerate().filter(|(_, added)| !added.is_empty());
        shards.try_for_each(|(shard, added)| self.add_segment(manifest, shard, added))
    }

    /// Writes the touched columns anew. Where those are far larger than the patched points, it moves the points instead.
    fn patch(
        &mut self,
        segment: &mut Segment,
        mut edits: Vec<(u32, Edit)>,
        schema: &mut Schema,
        recipe: &Recipe,
        pending: &mut Pending,
    ) -> Result<(), UpdateError> {
        let store = &self.excerpts.store.clone();
        let live = segment.live().map_err(|error| store.blame(&segment.key, error))?;
        edits.retain(|&(point, _)| live.contains(point));
        edits.sort_by_key(|&(point, _)| point);
        let mut seen = HashSet::default();
        let distinct = edits
            .iter()
            .map(|(_, edit)| edit)
            .filter(|edit| seen.insert((Arc::as_ptr(&edit.patch), edit.patch.kind_of(edit.row))));
        let distinct = Vec::from_iter(distinct);
        let touched = schema.narrowed(|name| distinct.iter().any(|edit| edit.patch.touches(edit.row, name)));
        if touched.names().next().is_none() {
            return Ok(());
        }
        let of_points = Vec::from_iter(edits.chunk_by(|a, b| a.0 == b.0));
        let point_bytes = of_points.len() as u64 * (segment.identity.bytes / u64::from(segment.points));
        if self.column_bytes(segment, &touched)? > REWRITTEN.0 + REWRITTEN.1 * point_bytes {
            let points = Vec::from_iter(of_points.iter().map(|edits| edits[0].0));
            let mut rows = Rows::new(schema, points.len());
            rows.add_stored(store, segment, &points)?;
            let source = Arc::new(rows.finish());
            for (row, edits) in of_points.into_iter().enumerate() {
                let edits = edits.iter().map(|(_, edit)| edit.clone()).collect();
                pending.add(Added { source: Arc::clone(&source), row, edits });
            }
            return remove_points(self.excerpts, segment, &points, &schema.clone(), schema);
        }
        let view = self.excerpts.view(segment, &touched, &Parts::of_patch(&touched))?;
        let mut rows = Rows::new(&touched, 0);
        rows.add_values(Some(&view), (0..segment.points).map(PointId))?;
        let before = rows.present(schema);
        rows.patch(&edits)?;
        let after = rows.present(schema);
        recount(schema, &after, &before);
        let order = Vec::from_iter(0..segment.points);
        write_patch((store, self.hold), segment, &view, rows.finish(), &order, recipe)
    }

    fn column_bytes(&mut self, segment: &Segment, columns: &Schema) -> Result<u64, UpdateError> {
        let points = u64::from(segment.points);
        let mut bytes = 0;
        for name in columns.names() {
            let stored = self.excerpts.ask(segment.file_of(name), |excerpt| {
                Ok(excerpt
                    .sections()
                    .iter()
                    .filter(|entry| entry.subject == name)
                    .map(|entry| entry.bytes)
                    .sum::<Option<u64>>())
            })?;
            bytes += stored.unwrap_or(COLUMN_BYTES.1 * points).max(COLUMN_BYTES.0 * points);
        }
        Ok(bytes)
    }

    fn add_segment(&mut self, manifest: &mut Manifest, shard: usize, added: &[Added]) -> Result<(), UpdateError> {
        let store = &self.excerpts.store.clone();
        let recipe = recipe_of_part(manifest);
        let bytes_per_point = peak_bytes(1 << 20, manifest.schema.dimensions.into(), recipe.precision, 0) >> 20;
        // Half of the memory is left for the fields and the old archives.
        let fitting = memory::room().map_or(u64::MAX, |room| room / 2 / bytes_per_point);
        let first = self.merging.first(&manifest.shards[shard], added.len() as u64, fitting);
        let kept = manifest.shards[shard][first..].iter().map(Segment::live_points).sum::<u64>() as usize;
        let points = kept + added.len();
        // A small segment is searched on its rows, so it has no use for the sample.
        let queries =
            if points as u64 > SMALL || first == 0 { queries_of(self.excerpts, manifest)? } else { Vec::new() };
        let mut rows = Rows::new(&manifest.schema, points);
        for segment in manifest.shards[shard].split_off(first) {
            rows.add_segment(&store.load_view(&manifest.schema, &segment)?)?;
        }
        let before = rows.present(&manifest.schema);
        for same in added.chunk_by(|a, b| Arc::ptr_eq(&a.source, &b.source)) {
            rows.add_upserted(&same[0].source, &Vec::from_iter(same.iter().map(|added| added.row)))?;
        }
        let edits =
            (kept as u32..).zip(added).flat_map(|(row, added)| added.edits.iter().map(move |edit| (row, edit.clone())));
        rows.patch(&Vec::from_iter(edits))?;
        let after = rows.present(&manifest.schema);
        recount(&mut manifest.schema, &after, &before);
        let how = (recipe, worth_measuring(points as u64, first == 0));
        let segment =
            write_segment(store, self.hold.new_key(), rows.finish(), &queries, manifest.schema.metric, how, |_| ())?;
        manifest.shards[shard].push(segment);
        Ok(())
    }
}
