//! Rebuilds several segments as one, from the stored points alone.
//!
//! That takes as long as a build, and updates may be published meanwhile. They are carried over to the rebuilt segments.

use std::collections::BTreeSet;

use fiber_common::archive::{Manifest, Parts, Recipe, Segment};
use fiber_common::index::{Live, PointId};
use fiber_common::memory;
use fiber_common::schema::{Schema, covers};
use fiber_common::store::{Changed, Hold, Store, StoreError};

use super::columns::write_patch;
use super::error::UpdateError;
use super::excerpts::Excerpts;
use super::fields::erase_unused;
use super::race::{self, ATTEMPTS};
use super::rows::Rows;
use super::write::{queries_of, recipe_of_part, worth_measuring, write_segment};
use crate::finish::Measured;
use crate::outcome::Outcome;
use crate::peak::peak_bytes;

/// The rebuilt segments of a version.
pub struct Compaction {
    base_name: String,
    base: Manifest,
    rebuilt: Vec<Rebuilt>,
    /// Whether it erases the added fields that no point holds.
    erases: bool,
}

struct Rebuilt {
    shard: usize,
    /// What it was made of, as the base had them.
    old: Vec<Segment>,
    segment: Segment,
    /// The new number of each point that was live, in the order of the old segments and of their points.
    moved_to: Vec<u32>,
}

/// How a compaction ends.
pub enum Compacted {
    /// As this version.
    Published(String, Box<Manifest>),
    /// This version came meanwhile, and is no update of the base, or has other segments in place of the old ones.
    Overtaken(String),
}

fn live_of(store: &Store, segment: &Segment) -> Result<Live, StoreError> {
    segment.live().map_err(|error| store.blame(&segment.key, error))
}

/// Whether a shard is more than one whole archive, lacks a section, or has a name that its schema has lost.
fn has_work(store: &Store, schema: &Schema, segments: &[Segment]) -> Result<bool, StoreError> {
    let [only] = segments else { return Ok(!segments.is_empty()) };
    if only.live_points() < u64::from(only.points) || !only.patches.is_empty() {
        return Ok(true);
    }
    let excerpt = store.excerpt(only)?;
    let Schema { fields, object_lists, .. } = excerpt.schema();
    Ok(excerpt.is_outdated(schema)
        || fields.iter().any(|field| schema.find(&field.name).is_none())
        || object_lists.iter().any(|list| schema.find_list(&list.name).is_none()))
}

impl Compaction {
    /// Rebuilds one shard after another, and stores the segments under a hold's token. There is no compaction if the
    /// version is compact already.
    pub fn of_all(store: &Store, hold: &Hold, name: &str, mut base: Manifest) -> Result<Option<Self>, UpdateError> {
        let before = base.schema.clone();
        erase_unused(&mut base);
        let mut rebuilt = Vec::new();
        for (shard, segments) in base.shards.iter().enumerate() {
            if has_work(store, &base.schema, segments)? {
                rebuilt.push(Rebuilt::new(store, hold, &base, shard, segments.clone())?);
            }
        }
        let changes = base.schema != before || !rebuilt.is_empty();
        Ok(changes.then(|| Self { base_name: name.to_owned(), base, rebuilt, erases: true }))
    }

    /// The same for some segments of one shard, in their order. Every field stays, since an application may filter on it.
    pub fn of_some(
        store: &Store,
        hold: &Hold,
        name: &str,
        base: Manifest,
        shard: usize,
        segments: Vec<Segment>,
    ) -> Result<Self, UpdateError> {
        let rebuilt = vec![Rebuilt::new(store, hold, &base, shard, segments)?];
        Ok(Self { base_name: name.to_owned(), base, rebuilt, erases: false })
    }

    /// Publishes the rebuilt segments with the points of the current version. A service gives the seconds for which its
    /// records are kept.
    pub fn publish(&self, store: &Store, kept_for: Option<u64>) -> Outcome<Compacted> {
        for lost in 0..ATTEMPTS {
            let _turn = (lost > 0).then(|| store.take_turn()).transpose()?;
            if let Some(outcome) = race::on_current(store, |current| self.publish_over(store, current, kept_for))? {
                return Ok(outcome);
            }
        }
        Err(format!("other versions were published first {ATTEMPTS} times, so nothing was compacted: run it again")
            .into())
    }

    /// It gives nothing if the pointer moves meanwhile.
    fn publish_over(&self, store: &Store, current: &str, kept_for: Option<u64>) -> Outcome<Option<Compacted>> {
        let version = race::new_name();
        let hold = store.hold(&[current, &version])?;
        let manifest = store.outline(current)?.manifest;
        let build_began = store.build_began(current, &manifest)?;
        let history = store.known_history(current, &store.since_version(&self.base_name)?)?;
        // Where records are gone, the points themselves tell whether the compaction still fits.
        let is_rolled_back = !history.is_from_the_version && history.unrecorded.is_none();
        let carried = (!is_rolled_back).then(|| self.carried_over(store, &hold, manifest)).transpose()?;
        let Some(manifest) = carried.flatten() else { return Ok(Some(Compacted::Overtaken(current.to_owned()))) };
        let is_published = race::publish_manifest(
            store,
            current,
            &version,
            &manifest,
            build_began,
            Changed { kept_for, ..Changed::default() },
        )?;
        Ok(is_published.then(|| Compacted::Published(version, manifest.into())))
    }

    /// A manifest with the rebuilt segments, and just the points of the `current` one. There is none if that version
    /// does not come from the compacted one by updates.
    fn carried_over(&self, store: &Store, hold: &Hold, mut current: Manifest) -> Result<Option<Manifest>, UpdateError> {
        let is_shared = |segment: &Segment| match self.erases {
            true => self.base.segments().any(|old| old.key == segment.key),
            false => self.rebuilt.iter().any(|rebuilt| rebuilt.replaces(segment)),
        };
        let are_empty = current.segments().chain(self.base.segments()).next().is_none();
        if current.shards.len() != self.base.shards.len() || !(are_empty || current.segments().any(is_shared)) {
            return Ok(None);
        }
        for rebuilt in &self.rebuilt {
            let Some(live) = rebuilt.still_live(store, &current.shards[rebuilt.shard])? else { return Ok(None) };
            let mut segment = rebuilt.segment.clone();
            segment.set_live(&live).map_err(|error| store.blame(&rebuilt.segment.key, error.into()))?;
            if live.count() > 0 {
                rebuilt.carry_patches(store, hold, &current, &mut segment)?;
            }
            let segments = &mut current.shards[rebuilt.shard];
            let first = segments.iter().position(|segment| rebuilt.replaces(segment)).unwrap_or(0);
            segments.retain(|segment| !rebuilt.replaces(segment));
            segments.splice(first..first, (live.count() > 0).then_some(segment));
        }
        current.built_fields = current.built_fields.or(self.base.built_fields);
        if self.erases {
            erase_unused(&mut current);
        }
        Ok(Some(current))
    }
}

impl Rebuilt {
    fn new(store: &Store, hold: &Hold, base: &Manifest, shard: usize, old: Vec<Segment>) -> Result<Self, UpdateError> {
        let has_first = old.first().map(|first| &first.key) == base.shards[shard].first().map(|first| &first.key);
        let recipe: Recipe = if has_first { base.recipe.clone().unwrap_or_default() } else { recipe_of_part(base) };
        let points = old.iter().map(Segment::live_points).sum();
        let dimensions = u64::from(base.schema.dimensions);
        // An old archive is in memory beside the vectors that are taken from it, and is gone before the build.
        let largest = old.iter().map(|segment| segment.identity.bytes).max().unwrap_or(0);
        let bytes = peak_bytes(points, dimensions, recipe.precision, 0).max(largest + 4 * dimensions * points);
        if let Some(room) = memory::room().filter(|&room| room < bytes) {
            return Err(UpdateError::TooLarge { points, bytes, room });
        }
        let mut rows = Rows::new(&base.schema, points as usize);
        for segment in &old {
            rows.add_segment(&store.load_view(&base.schema, segment)?)?;
        }
        let dataset = rows.finish();
        let ids = dataset.ids.clone();
        let queries = queries_of(&mut Excerpts::new(store), base)?;
        let mut moved_to = Vec::new();
        let how = (recipe, if has_first { Measured::All } else { worth_measuring(points, false) });
        let segment = write_segment(store, hold.new_key(), dataset, &queries, base.schema.metric, how, |index| {
            moved_to.extend(ids.iter().filter_map(|id| index.find(id)).map(|PointId(point)| point));
        })?;
        Ok(Self { shard, old, segment, moved_to })
    }

    fn replaces(&self, segment: &Segment) -> bool {
        self.old.iter().any(|old| old.key == segment.key)
    }

    /// Each old segment, and the same as a shard has it now.
    fn pairs<'a>(&'a self, now: &'a [Segment]) -> impl Iterator<Item = (&'a Segment, Option<&'a Segment>)> {
        self.old.iter().map(|old| (old, now.iter().find(|other| other.key == old.key)))
    }

    /// Its points that are still live in the old segments. One that an update has merged into a new segment is not.
    /// There is no such set if a point that it lacks has come back, as after a rollback.
    fn still_live(&self, store: &Store, current: &[Segment]) -> Result<Option<Live>, StoreError> {
        let mut live = Live::all(self.segment.points as usize);
        let mut moved_to = self.moved_to.iter();
        for (segment, same) in self.pairs(current) {
            let then = live_of(store, segment)?;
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

    /// Gives its `segment` the columns that have been patched in the old ones meanwhile.
    fn carry_patches(
        &self,
        store: &Store,
        hold: &Hold,
        current: &Manifest,
        segment: &mut Segment,
    ) -> Result<(), UpdateError> {
        let pairs = || self.pairs(&current.shards[self.shard]);
        let mut names = BTreeSet::new();
        for (old, now) in pairs().filter_map(|(old, now)| Some((old, now?))) {
            let patched = old.patches.iter().chain(&now.patches).flat_map(|patch| &patch.names);
            names.extend(patched.map(String::as_str).filter(|name| old.file_of(name) != now.file_of(name)));
        }
        if names.is_empty() {
            return Ok(());
        }
        // The members of a list are written together, or they would lose their owners.
        let lists = current.schema.object_lists.iter().filter(|list| names.contains(&*list.name));
        let changed =
            current.schema.narrowed(|name| names.contains(name) || lists.clone().any(|list| covers(&list.name, name)));
        let excerpts = &mut Excerpts::new(store);
        let mut rows = Rows::new(&changed, 0);
        for (old, now) in pairs() {
            let then = live_of(store, old)?;
            let view = now.map(|now| excerpts.view(now, &changed, &Parts::of_patch(&changed))).transpose()?;
            rows.add_values(view.as_ref(), (0..old.points).filter(|&point| then.contains(point)).map(PointId))?;
        }
        let mut order = vec![0; self.moved_to.len()];
        self.moved_to.iter().zip(0..).for_each(|(&point, row)| order[point as usize] = row);
        let nothing = changed.narrowed(|_| false);
        let layout = excerpts.view(segment, &nothing, &Parts::of_patch(&nothing))?;
        write_patch((store, hold), segment, &layout, rows.finish(), &order, &current.recipe.clone().unwrap_or_default())
    }
}
