//! Rebuilds each shard as one segment, from the stored points alone.
//!
//! That takes as long as a build, and updates may be published meanwhile. They are carried over to the rebuilt segments.

use fiber_common::archive::{Manifest, Recipe, Segment};
use fiber_common::index::{Live, PointId};
use fiber_common::memory;
use fiber_common::schema::Schema;
use fiber_common::store::{Hold, Store, StoreError, segment_key};

use super::UpdateError;
use super::fields::erase_unused;
use super::rows::Rows;
use super::write::{queries_of, write_segment};
use crate::peak::peak_bytes;

/// The rebuilt shards of a version.
pub struct Compaction {
    base: Manifest,
    /// Absent where a shard was left as it is.
    shards: Vec<Option<Rebuilt>>,
}

struct Rebuilt {
    segment: Segment,
    /// The new number of each point that was live, in the order of the old segments and of their points.
    moved_to: Vec<u32>,
}

fn live_of(store: &Store, segment: &Segment) -> Result<Live, StoreError> {
    segment.live().map_err(|error| store.blame(&segment.key, error))
}

/// Whether a shard is more than one archive without deleted points, lacks short codes, or has a name that its schema has lost.
fn has_work(store: &Store, schema: &Schema, segments: &[Segment]) -> Result<bool, StoreError> {
    let [only] = segments else { return Ok(!segments.is_empty()) };
    if only.live_points() < u64::from(only.points) {
        return Ok(true);
    }
    let excerpt = store.excerpt(only)?;
    let Schema { fields, object_lists, .. } = excerpt.schema();
    Ok(excerpt.lacks_short_codes()
        || fields.iter().any(|field| schema.find(&field.name).is_none())
        || object_lists.iter().any(|list| schema.find_list(&list.name).is_none()))
}

impl Compaction {
    /// Rebuilds one shard after another, and stores the segments under a hold's token. There is no compaction if the
    /// version is compact already.
    pub fn run(store: &Store, hold: &Hold, mut base: Manifest) -> Result<Option<Self>, UpdateError> {
        let before = base.schema.clone();
        erase_unused(&mut base);
        let recipe = base.recipe.clone().unwrap_or_default();
        let rebuild = |(shard, segments): (usize, &Vec<Segment>)| {
            let key = segment_key(hold.token(), shard);
            let is_due = has_work(store, &base.schema, segments)?;
            is_due.then(|| Rebuilt::new(store, key, &base, segments, &recipe)).transpose()
        };
        let shards: Vec<_> = base.shards.iter().enumerate().map(rebuild).collect::<Result<_, _>>()?;
        let changes = base.schema != before || shards.iter().any(Option::is_some);
        Ok(changes.then_some(Self { base, shards }))
    }

    /// A manifest with the rebuilt segments, and just the points of the `current` one. There is none if that version
    /// does not come from the compacted one by updates.
    pub fn carried_over(&self, store: &Store, mut current: Manifest) -> Result<Option<Manifest>, UpdateError> {
        let is_shared = |segment: &Segment| self.base.segments().any(|old| old.key == segment.key);
        let are_empty = current.segments().chain(self.base.segments()).next().is_none();
        if current.shards.len() != self.shards.len() || !(are_empty || current.segments().any(is_shared)) {
            return Ok(None);
        }
        for ((segments, old), rebuilt) in current.shards.iter_mut().zip(&self.base.shards).zip(&self.shards) {
            let Some(rebuilt) = rebuilt else { continue };
            let Some(live) = rebuilt.still_live(store, old, segments)? else { return Ok(None) };
            segments.retain(|segment| !is_shared(segment));
            if live.count() > 0 {
                let mut segment = rebuilt.segment.clone();
                segment.set_live(&live).map_err(|error| store.blame(&rebuilt.segment.key, error.into()))?;
                segments.insert(0, segment);
            }
        }
        current.built_fields = current.built_fields.or(self.base.built_fields);
        erase_unused(&mut current);
        Ok(Some(current))
    }
}

impl Rebuilt {
    fn new(
        store: &Store,
        key: String,
        base: &Manifest,
        segments: &[Segment],
        recipe: &Recipe,
    ) -> Result<Self, UpdateError> {
        let points = segments.iter().map(Segment::live_points).sum();
        let dimensions = u64::from(base.schema.dimensions);
        // An old archive is in memory beside the vectors that are taken from it, and is gone before the build.
        let largest = segments.iter().map(|segment| segment.identity.bytes).max().unwrap_or(0);
        let bytes = peak_bytes(points, dimensions, recipe.precision, 0).max(largest + 4 * dimensions * points);
        if let Some(room) = memory::room().filter(|&room| room < bytes) {
            return Err(UpdateError::TooLarge { points, bytes, room });
        }
        let mut rows = Rows::new(&base.schema, points as usize);
        for segment in segments {
            rows.add_segment(&store.view(base, segment, &store.load(segment)?)?)?;
        }
        let dataset = rows.finish();
        let ids = dataset.ids.clone();
        let mut moved_to = Vec::new();
        let segment = write_segment(
            store,
            key,
            dataset,
            &queries_of(store, base)?,
            base.schema.metric,
            recipe.clone(),
            |index| {
                moved_to.extend(ids.iter().filter_map(|id| index.find(id)).map(|PointId(point)| point));
            },
        )?;
        Ok(Self { segment, moved_to })
    }

    /// Its points that are still live in the old segments. One that an update has merged into a new segment is not.
    /// There is no such set if a point that it lacks has come back, as after a rollback.
    fn still_live(&self, store: &Store, old: &[Segment], current: &[Segment]) -> Result<Option<Live>, StoreError> {
        let mut live = Live::all(self.segment.points as usize);
        let mut moved_to = self.moved_to.iter();
        for segment in old {
            let then = live_of(store, segment)?;
            let same = current.iter().find(|other| other.key == segment.key);
            if same.is_some_and(|same| same.identity != segment.identity) {
                return Ok(None);
            }
            let now = same.map(|same| live_of(store, same)).transpose()?;
            for point in 0..segment.points {
                let is_live = now.as_ref().is_some_and(|now| now.contains(point));
                match then.contains(point).then(|| moved_to.next()).flatten() {
                    Some(&moved) if !is_live => drop(live.remove(moved)),
                    None if is_live => return Ok(None),
                    _ => {}
                }
            }
        }
        Ok(Some(live))
    }
}
