//! The candidates of one query, and the choice of which to rescore.
//!
//! The likeliest candidates are rescored first. Their errors give each other candidate's chance of being a hit, and
//! rescoring stops when those chances add up to fewer misses than the query allows.

use super::errors::{Errors, Threshold};
use super::{Projection, RowScores, Scored};
use crate::kernels::{self, Buffer, Pool};
use crate::search::fitted::{
    BATCH_AIM, BATCH_LEAVES, DROPPED_AT, LEAST_SAMPLE, LEAST_SCATTER, LIKELY_HIT, MOST_DIRECTIONS, SHARED_WIDTH,
};
use crate::search::plan::MissBudget;
use crate::search::visited::VisitedSet;
use crate::search::{Cause, Progress, SearchError};

/// The slacks that are used. Under the least, a bound would lie too near its estimate for their difference to have
/// digits. No code errs by more than its width, so the most is reached only by noise of another kind.
const SLACKS: [f32; 2] = [1e-3, 1e3];

/// Points that have been estimated, with the likeliest of them rescored.
#[derive(Debug, Default)]
pub struct Shortlist {
    k: usize,
    /// Every point that has been added.
    added: Buffer<u32>,
    /// Those that have been rescored, as a list, and as a set if the others are all wanted.
    read: Buffer<u32>,
    is_read: VisitedSet,
    /// The true key of each in that list.
    read_keys: Buffer<f32>,
    /// The points that have only an estimate, and may be hits.
    pending: Pool,
    rescored: RowScores,
    errors: Errors,
    /// What their scatter is multiplied by.
    caution: f32,
    /// What is added to every code's width. It is zero until the first points are rescored.
    shared_width: f32,
    /// What a pending point's bound must reach for it to stay.
    cutoff: f32,
    /// The estimate at which a point is as likely as not to be a hit.
    even: Option<f32>,
    /// Whether the estimates have proved useless for this query, so that every point is rescored.
    rescores_all: bool,
    chances: Buffer<f32>,
    /// The positions in `pending` of the next points to be rescored, and those points.
    positions: Buffer<u32>,
    batch: Buffer<u32>,
}

impl Shortlist {
    /// Becomes an empty list for the best `k`.
    pub fn start(&mut self, projection: &mut Projection<'_>, k: usize, budget: MissBudget) {
        self.k = k;
        self.caution = budget.caution();
        self.added.clear();
        self.read.clear();
        self.read_keys.clear();
        self.pending.clear();
        self.rescored.start(projection.vector, budget.needs_certain_rows());
        self.errors = Errors::default();
        self.shared_width = 0.0;
        self.cutoff = f32::NEG_INFINITY;
        self.even = None;
        self.rescores_all = false;
        projection.set_slack(1.0);
    }

    /// Asks for the best `k` from now on. It may ask for more than before only until the first point is rescored.
    pub(in crate::search) fn set_k(&mut self, k: usize) {
        debug_assert!(k <= self.k || self.rescored.count() == 0);
        self.k = k;
        self.rescored.raise_floor(k);
    }

    /// How many points wait with only an estimate.
    pub(in crate::search) fn pending(&self) -> usize {
        self.pending.ids.len()
    }

    /// Those points.
    pub(in crate::search) fn estimates(&self) -> Scored<'_> {
        Scored { points: &self.pending.ids, keys: &self.pending.keys }
    }

    /// The points that were rescored after the first so many, with their keys, for as long as the estimates were of use.
    pub(in crate::search) fn rescored_since(&self, count: usize) -> Scored<'_> {
        Scored { points: &self.read[count..], keys: &self.read_keys[count..] }
    }

    /// The estimate at which a point is as likely as not to be a hit, once that is known and while estimates are of use.
    pub(in crate::search) fn even(&self) -> Option<f32> {
        self.even.filter(|_| !self.rescores_all)
    }

    /// The best of the points that have been rescored.
    pub fn best(&self) -> &RowScores {
        &self.rescored
    }

    /// The hits, and where those are too few to judge by, the next best of the rescored points too. Those are not kept
    /// once the estimates have proved useless.
    pub(in crate::search) fn likeliest(&mut self) -> Option<&[u32]> {
        let Self { rescored, read, read_keys, batch, .. } = self;
        if rescored.points().len() >= LEAST_SAMPLE {
            return Some(rescored.points());
        }
        batch.clear();
        kernels::positions_at_least(read_keys, kernels::kth_largest(read_keys, LEAST_SAMPLE, 1, f32::MIN), batch);
        (!self.rescores_all).then(|| {
            batch.iter_mut().for_each(|at| *at = read[*at as usize]);
            &batch[..]
        })
    }

    /// Estimates some new points of measured clusters, and keeps those that may be hits.
    pub(in crate::search) fn add(&mut self, projection: &Projection<'_>, points: &[u32]) -> Scored<'_> {
        self.add_above(projection, points, self.cutoff)
    }

    /// The same, but keeps them all until the list is next settled.
    pub(in crate::search) fn add_all(&mut self, projection: &Projection<'_>, points: &[u32]) -> Scored<'_> {
        self.add_above(projection, points, f32::NEG_INFINITY)
    }

    fn add_above(&mut self, projection: &Projection<'_>, points: &[u32], cutoff: f32) -> Scored<'_> {
        let before = self.pending();
        self.added.extend(points);
        projection.estimate(points, cutoff, &mut self.pending);
        Scored { points: &self.pending.ids[before..], keys: &self.pending.keys[before..] }
    }

    /// Rescores until the pending points are expected to hide at most this share of the best k.
    pub fn settle(
        &mut self,
        projection: &mut Projection<'_>,
        share: f32,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        if self.rescores_all {
            self.rescored.add_many(projection.vector, &self.pending.ids, self.k, progress)?;
            self.pending.clear();
            return Ok(());
        }
        if !self.take_sample(projection, progress) {
            return Ok(());
        }
        let allowed = share * self.k as f32;
        let least_scatter = LEAST_SCATTER / (projection.directions().min(MOST_DIRECTIONS) as f32).sqrt();
        let may_be_useful = !projection.is_unlike_the_sample();
        while may_be_useful && let Some(mut threshold) = self.errors.threshold(self.rescored.floor(), self.k) {
            threshold.scatter = self.caution * threshold.scatter.max(least_scatter);
            self.drop_hopeless(projection, threshold);
            if !self.choose_batch(projection, threshold, allowed) {
                return Ok(());
            }
            progress.check_cancelled()?;
            self.rescore_batch(projection, progress);
        }
        // Points may have been dropped on the word of those estimates, so they are taken up again.
        progress.go_on(Cause::UnreliableCodes);
        self.rescores_all = true;
        self.cutoff = f32::NEG_INFINITY;
        self.pending.clear();
        self.is_read.reset(projection.index().points());
        self.is_read.insert_new(&mut self.read);
        self.is_read.insert_new(&mut self.added);
        self.rescored.add_many(projection.vector, &self.added, self.k, progress)
    }

    /// Rescores the best estimates until there is a floor and a sample of errors. False if there are too few points.
    fn take_sample(&mut self, projection: &Projection<'_>, progress: &mut Progress<'_>) -> bool {
        // Without some spare points, its floor would be too low to judge by.
        let size = self.k.saturating_add(self.k.isqrt()).max(LEAST_SAMPLE);
        let lacking = size.saturating_sub(self.rescored.count());
        if lacking > 0 && self.pending() > 0 {
            let Pool { keys, bounds, .. } = &self.pending;
            self.positions.clear();
            let least = kernels::kth_largest(keys, lacking, lacking / 6, f32::NEG_INFINITY);
            kernels::positions_at_least(keys, least, &mut self.positions);
            if self.shared_width == 0.0 {
                let widths = self.positions.iter().map(|&at| bounds[at as usize] - keys[at as usize]);
                let mean_width = widths.sum::<f32>() / self.positions.len().max(1) as f32;
                self.shared_width = SHARED_WIDTH * mean_width + projection.rounding_width(least);
            }
            self.rescore_batch(projection, progress);
            self.rescored.prefetch_fine_rows(projection.index());
        }
        self.rescored.count() >= size
    }

    /// Sets the slack from the scatter, and drops the pending points that have next to no chance.
    fn drop_hopeless(&mut self, projection: &mut Projection<'_>, threshold: Threshold) {
        let slack = (DROPPED_AT * threshold.scatter).clamp(SLACKS[0], SLACKS[1]);
        let ratio = slack / projection.slack();
        // A small change is not worth a pass over the bounds.
        if !(0.9..1.1).contains(&ratio) {
            projection.set_slack(slack);
            let Pool { keys, bounds, .. } = &mut self.pending;
            bounds.iter_mut().zip(&keys[..]).for_each(|(bound, key)| *bound = key + (*bound - key) * ratio);
        }
        self.even = Some(threshold.even);
        self.cutoff = threshold.even - DROPPED_AT * threshold.scatter * self.shared_width;
        kernels::prune(&mut self.pending, self.cutoff);
    }

    /// Chooses the likeliest pending points. False if none is likely, and all together hide at most the `allowed` hits.
    fn choose_batch(&mut self, projection: &Projection<'_>, threshold: Threshold, allowed: f32) -> bool {
        let Pool { keys, bounds, .. } = &self.pending;
        let per_width = threshold.scatter / projection.slack();
        let shared = threshold.scatter * self.shared_width + f32::MIN_POSITIVE;
        let chances = self.chances.reset(keys.len().next_multiple_of(16));
        let [hidden, squares] = kernels::chances(keys, bounds, threshold.even, [per_width, shared], chances);
        // In order, the chances fall about exponentially from twice this one. Those under some share of the first then
        // hold that share of the sum.
        let typical = squares / hidden;
        let share_left = (BATCH_AIM * allowed / hidden).max(BATCH_LEAVES);
        let least = if hidden > allowed { typical * (2.0 * share_left).min(0.99) } else { LIKELY_HIT };
        self.positions.clear();
        kernels::positions_at_least(&chances[..keys.len()], least, &mut self.positions);
        !self.positions.is_empty()
    }

    /// Moves the points at `positions` from the pending to the rescored.
    fn rescore_batch(&mut self, projection: &Projection<'_>, progress: &mut Progress<'_>) {
        let Self { pending, positions, batch, read, read_keys, rescored, errors, .. } = self;
        for (slot, &at) in batch.reset(positions.len()).iter_mut().zip(&positions[..]) {
            *slot = pending.ids[at as usize];
        }
        read.extend(batch);
        progress.step.rows_rescored += batch.len();
        let per_slack = projection.slack().recip();
        let keys = rescored.add(projection.vector, batch);
        read_keys.extend(keys);
        for (&key, &at) in keys.iter().zip(&positions[..]) {
            let estimate = pending.keys[at as usize];
            let width = (pending.bounds[at as usize] - estimate) * per_slack;
            errors.add(estimate, key, width + self.shared_width);
        }
        positions.iter().rev().for_each(|&at| pending.swap_remove(at as usize));
        rescored.raise_floor(self.k);
    }
}
