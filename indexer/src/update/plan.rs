//! Works out what changes do to a version, one after another. It reads only the parts of the archives that it must.

use std::sync::Arc;

use fiber_common::archive::{Manifest, Parts, Segment};
use fiber_common::filter::Predicate;
use fiber_common::schema::Schema;
use fiber_common::search::matching_in;
use fiber_common::shard::shard_of;
use fiber_common::store::Hold;
use foldhash::HashSet;

use super::change::{Applied, Change};
use super::error::UpdateError;
use super::excerpts::Excerpts;
use super::fields;
use super::merging::Merging;
use super::pending::{Added, Edit, Pending};
use super::scope::{self, Before};
use super::write::{Writer, remove_points};
use crate::dataset::Dataset;
use crate::patch::Patch;

/// A version whose points have been deleted, and whose new files are yet to be written.
pub struct Plan<'a> {
    /// Its schema counts the values of every upsert and patch already, as if each were added.
    pub manifest: Manifest,
    excerpts: &'a mut Excerpts,
    /// Absent in a dry run.
    hold: Option<&'a Hold>,
    merging: Merging,
    pending: Pending,
}

/// A change that suits the version.
pub struct Checked<'c> {
    change: &'c Change,
    delete_where: Option<Predicate>,
    /// With the upsert and the patch.
    schema: Schema,
    patch_where: Option<(Predicate, &'c Arc<Patch>)>,
    /// Its ids whose points lie outside its scope, and so are unknown to it.
    outside: HashSet<String>,
}

impl<'a> Plan<'a> {
    /// No change yet. New files are stored under the hold's token.
    pub fn new(excerpts: &'a mut Excerpts, manifest: Manifest, hold: Option<&'a Hold>, merging: Merging) -> Self {
        Self { manifest, excerpts, hold, merging, pending: Pending::default() }
    }

    /// The live points once it has been written.
    pub fn points(&self) -> u64 {
        self.manifest.points() + self.pending.points() as u64
    }

    /// Checks a change and applies it.
    pub fn make(&mut self, change: &Change) -> Result<Applied, UpdateError> {
        let checked = self.check(change)?;
        self.apply(checked)
    }

    /// If it fails for a fault of the change's own, the plan holds the same points as before.
    pub fn check<'c>(&mut self, change: &'c Change) -> Result<Checked<'c>, UpdateError> {
        if change.delete_where.is_some() {
            self.store_pending()?;
        }
        let before = &self.manifest.schema;
        let delete_where = change.delete_where.as_ref().map(|filter| filter.bind(before)).transpose()?;
        let by_id = change.upsert.as_deref().into_iter().chain(change.patch.as_ref().map(|patch| &patch.values));
        let schema = by_id.clone().try_fold(before.clone(), fields::with_values)?;
        let (mut last, mut patch_where) = (schema.clone(), None);
        if let Some((filter, patch)) = &change.patch_where {
            patch_where = Some((filter.bind(&schema)?, patch));
            last = fields::with_values(last, &patch.values)?;
        }
        if change.scope.is_some() {
            scope::check_fields(before, &last)?;
        }
        let edits = self.pending.edits.values().flatten().map(|(_, edit)| edit);
        let added = || self.pending.added.iter().flatten();
        let patched = edits.chain(added().flat_map(|added| &added.edits)).map(|edit| &edit.patch.values);
        let unstored = patched.chain(added().map(|added| &*added.source)).chain(by_id);
        let widened = Vec::from_iter(fields::widened(&[before, &schema], &last));
        if !widened.is_empty() {
            let mut unstored = Vec::from_iter(unstored);
            unstored.dedup_by(|a, b| std::ptr::eq(*a, *b));
            for name in widened {
                unstored.iter().try_for_each(|values| fields::check_integers(values, name))?;
                for segment in self.manifest.segments() {
                    let range = self.excerpts.ask(segment.file_of(name), |excerpt| excerpt.integer_range(name))?;
                    fields::check_widening(name, range.into_iter().flatten())?;
                }
            }
        }
        let mut outside = HashSet::default();
        if let Some(scope) = change.scope.as_ref().map(|filter| scope::bind(filter, &last)).transpose()? {
            if scope::may_move_by_filter(change, &scope, &last) && !self.pending.is_empty() {
                // Storing changes the schema's counts, from which this began.
                self.store_pending()?;
                return self.check(change);
            }
            let before = Before { manifest: &self.manifest, pending: &self.pending, excerpts: self.excerpts };
            outside = scope::check(before, change, &scope, &last)?;
        }
        Ok(Checked { change, delete_where, schema, patch_where, outside })
    }

    /// Takes what [`Plan::check`] has just given. If it fails, the plan is of no more use.
    pub fn apply(
        &mut self,
        Checked { change, delete_where, schema, patch_where, outside }: Checked<'_>,
    ) -> Result<Applied, UpdateError> {
        let mut applied = Applied::default();
        let before = self.promise(schema);
        let ids = Vec::from_iter(change.delete.iter().filter(|id| !outside.contains(*id)));
        let were_live = self.remove(&ids, &before, |_| ())?;
        applied.counts.unknown = change.delete.iter().map(str::to_owned).collect();
        for (id, _) in ids.iter().zip(were_live).filter(|&(_, was_live)| was_live) {
            applied.counts.deleted += u64::from(applied.counts.unknown.remove(*id));
        }
        applied.ids.extend(ids.into_iter().map(str::to_owned));
        if let Some(filter) = delete_where {
            for segment in self.manifest.shards.iter_mut().flatten().filter(|segment| segment.live_points() > 0) {
                let points = matching(self.excerpts, segment, &before, &filter, &mut applied.ids)?;
                applied.counts.deleted += points.len() as u64;
                remove_points(self.excerpts, segment, &points, &before, &mut self.manifest.schema)?;
            }
        }
        change.upsert.iter().try_for_each(|upsert| self.upsert(upsert, &before, &mut applied))?;
        self.manifest.shards.iter_mut().for_each(|segments| segments.retain(|segment| segment.live_points() > 0));
        change.patch.iter().try_for_each(|patch| self.patch(patch, &outside, &mut applied))?;
        if let Some((filter, patch)) = patch_where {
            self.store_pending()?;
            let before = self.promise(fields::with_values(self.manifest.schema.clone(), &patch.values)?);
            for segment in self.manifest.segments() {
                let points = matching(self.excerpts, segment, &before, &filter, &mut applied.ids)?;
                applied.counts.patched += points.len() as u64;
                let edits = points.into_iter().map(|point| (point, Edit { patch: Arc::clone(patch), row: 0 }));
                self.pending.edits.entry(segment.key.clone()).or_default().extend(edits);
            }
        }
        Ok(applied)
    }

    /// Takes a schema that counts more values, and gives the one before.
    fn promise(&mut self, schema: Schema) -> Schema {
        let counts = [fields::present(&self.manifest.schema), fields::present(&schema)];
        for (at, promised) in self.pending.promised.iter_mut().enumerate() {
            let (before, after) = (&counts[0][at], &counts[1][at]);
            promised.resize(after.len(), 0);
            (0..after.len()).for_each(|at| promised[at] += after[at] - before.get(at).unwrap_or(&0));
        }
        std::mem::replace(&mut self.manifest.schema, schema)
    }

    /// The positions of those of some ids that fall to each shard.
    fn by_shard(&self, ids: &[&str], is_wanted: impl Fn(usize) -> bool) -> Vec<Vec<usize>> {
        let shards = self.manifest.shards.len();
        let mut positions = vec![Vec::new(); shards];
        (0..ids.len())
            .filter(|&at| is_wanted(at))
            .for_each(|at| positions[shard_of(ids[at], shards as u32) as usize].push(at));
        positions
    }

    /// Deletes the points with some ids, and says for each whether it had one. `stored` is told the position of each id
    /// that an archive has, live or not.
    fn remove(
        &mut self,
        ids: &[&str],
        before: &Schema,
        mut stored: impl FnMut(usize),
    ) -> Result<Vec<bool>, UpdateError> {
        let mut were_live = Vec::from_iter(ids.iter().map(|id| self.pending.remove(id)));
        let by_shard = self.by_shard(ids, |at| !were_live[at]);
        for (segments, positions) in self.manifest.shards.iter_mut().zip(by_shard).filter(|(_, own)| !own.is_empty()) {
            for segment in segments {
                let mut points = Vec::new();
                for (at, point, is_live) in find(self.excerpts, segment, ids, &positions)? {
                    stored(at);
                    were_live[at] |= is_live;
                    points.extend(is_live.then_some(point));
                }
                points.sort_unstable();
                points.dedup();
                remove_points(self.excerpts, segment, &points, before, &mut self.manifest.schema)?;
            }
        }
        Ok(were_live)
    }

    fn upsert(&mut self, upsert: &Arc<Dataset>, before: &Schema, applied: &mut Applied) -> Result<(), UpdateError> {
        let ids = Vec::from_iter(upsert.ids.iter());
        let mut are_stored = vec![false; ids.len()];
        let were_live = self.remove(&ids, before, |at| are_stored[at] = true)?;
        applied.counts.replaced = were_live.into_iter().filter(|&was_live| was_live).count() as u64;
        applied.counts.added = ids.len() as u64 - applied.counts.replaced;
        for (row, id) in ids.into_iter().enumerate() {
            applied.new_ids.extend((!are_stored[row]).then(|| id.to_owned()));
            applied.ids.push(id.to_owned());
            self.pending.add(Added { source: Arc::clone(upsert), row, edits: Vec::new() });
        }
        Ok(())
    }

    fn patch(
        &mut self,
        patch: &Arc<Patch>,
        outside: &HashSet<String>,
        applied: &mut Applied,
    ) -> Result<(), UpdateError> {
        let ids = Vec::from_iter(patch.values.ids.iter());
        let edit = |row| Edit { patch: Arc::clone(patch), row };
        let to_pending = |(row, id): (usize, &&str)| {
            self.pending.find(id).filter(|_| !outside.contains(*id)).map(|added| added.edits.push(edit(row))).is_some()
        };
        let mut are_live = Vec::from_iter(ids.iter().enumerate().map(to_pending));
        let by_shard = self.by_shard(&ids, |at| !are_live[at] && !outside.contains(ids[at]));
        for (segments, positions) in self.manifest.shards.iter().zip(by_shard).filter(|(_, own)| !own.is_empty()) {
            for segment in segments {
                for (row, point, _) in
                    find(self.excerpts, segment, &ids, &positions)?.into_iter().filter(|found| found.2)
                {
                    are_live[row] = true;
                    self.pending.edits.entry(segment.key.clone()).or_default().push((point, edit(row)));
                }
            }
        }
        for (id, is_live) in ids.into_iter().map(str::to_owned).zip(are_live) {
            applied.counts.patched += u64::from(is_live);
            if is_live { applied.ids.push(id) } else { applied.counts.unpatched.extend([id]) }
        }
        Ok(())
    }

    /// Writes the new segments and patches, so that filters see them. A dry run has one change and no such filter.
    fn store_pending(&mut self) -> Result<(), UpdateError> {
        let Some(hold) = self.hold else { return Ok(()) };
        let writer = Writer { excerpts: self.excerpts, hold, merging: self.merging };
        writer.write(&mut self.manifest, std::mem::take(&mut self.pending))
    }

    /// The same, and gives the finished manifest.
    pub fn write(mut self) -> Result<Manifest, UpdateError> {
        self.store_pending().map(|()| self.manifest)
    }
}

/// For each of the ids at some positions that a segment stores: that position, its point, and whether that is live.
fn find(
    excerpts: &mut Excerpts,
    segment: &Segment,
    ids: &[&str],
    positions: &[usize],
) -> Result<Vec<(usize, u32, bool)>, UpdateError> {
    Ok(excerpts.ask_archive(segment, |excerpt| {
        let points = excerpt.find(&Vec::from_iter(positions.iter().map(|&at| ids[at])))?;
        if points.iter().all(Option::is_none) {
            return Ok(Vec::new());
        }
        let live = segment.live()?;
        Ok(positions.iter().zip(points).filter_map(|(&at, point)| Some((at, point?, live.contains(point?)))).collect())
    })?)
}

/// The live points of a segment that satisfy a filter. Their ids are appended to some others.
fn matching(
    excerpts: &mut Excerpts,
    segment: &Segment,
    version: &Schema,
    filter: &Predicate,
    ids: &mut Vec<String>,
) -> Result<Vec<u32>, UpdateError> {
    let points = matching_in(&excerpts.view(segment, version, &Parts::of_filter(version, filter))?, filter);
    ids.extend(excerpts.ask_archive(segment, |excerpt| excerpt.ids_of(&points))?);
    Ok(points)
}
