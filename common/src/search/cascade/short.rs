//! The stage before the codes: every match is estimated from its short code, and only the best go on.

use super::exact::POINTS_AT_ONCE;
use super::rows::{LINES_IN_FLIGHT, SPENT};
use super::{Projection, QueryVector};
use crate::index::{ArchivedShortCodes, Piece};
use crate::kernels::{self, Buffer, ShortQuery};
use crate::search::fitted::{LEAST_OFF_AXES, NEAR_ENOUGH, SAMPLED_RANK};
use crate::search::{Progress, SearchError};

/// Short codes read between two looks at the observer.
const AT_ONCE: usize = 32 * POINTS_AT_ONCE;

/// The short estimates of one query, which hand out their points best first.
#[derive(Debug, Default)]
pub(in crate::search) struct ShortEstimates {
    query: ShortQuery,
    /// For each point of each piece in turn.
    estimates: Buffer<f32>,
    /// Those that have been handed out.
    taken: Buffer<f32>,
    /// Whether a piece has been added since, so that some of the rest may be better than those.
    has_grown: bool,
    sample: Buffer<f32>,
}

/// Starts fetching the runs of some pieces.
pub(in crate::search) fn prefetch_runs(vector: QueryVector<'_>, pieces: &[Piece<'_>]) {
    for run in pieces.iter().filter_map(|piece| piece.run) {
        vector.index.fetch_run(run, vector.fetcher);
    }
    if let Some(run) = pieces.first().and_then(|piece| piece.run) {
        run.iter().step_by(4).take(LINES_IN_FLIGHT).for_each(kernels::prefetch);
    }
}

fn stored<'a>(projection: &Projection<'a>) -> &'a ArchivedShortCodes {
    projection.index().short_codes().expect("only an index with short codes is planned to read them")
}

/// How many times more of a query than of the points lies off the short codes' axes, against what lies on them.
/// Fitted axes are those of the queries, so there it is 0.
pub(in crate::search) fn strangeness(projection: &Projection<'_>) -> f32 {
    if projection.index().has_fitted_codes() {
        return 0.0;
    }
    let on_axes = kernels::dot(projection.leading_axes(), projection.leading_axes());
    let usual = stored(projection).off_axes.to_native().max(LEAST_OFF_AXES);
    (projection.vector.quantized.squared_norm - on_axes) / on_axes / usual
}

impl ShortEstimates {
    /// Estimates every point of some pieces.
    pub(in crate::search) fn start(
        &mut self,
        projection: &Projection<'_>,
        pieces: &[Piece<'_>],
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        let codes = stored(projection);
        kernels::tabulate_short(projection.leading_axes(), &codes.codebook[0], &mut self.query);
        self.query.bias_step = codes.bias_step.to_native() * projection.bias_gain();
        self.taken.clear();
        self.estimates.clear();
        pieces.iter().try_for_each(|&piece| self.extend(projection, piece, progress))
    }

    /// Estimates the points of one more piece.
    pub(in crate::search) fn extend(
        &mut self,
        projection: &Projection<'_>,
        piece: Piece<'_>,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        self.has_grown = true;
        // Of so few postings, nearly every line holds a point that will be handed out.
        if piece.run.is_some() && piece.points.len() <= 2 * POINTS_AT_ONCE {
            kernels::prefetch_all(piece.points);
        }
        for (at, points) in piece.points.chunks(AT_ONCE).enumerate() {
            let out = self.estimates.spare(points.len());
            match piece.run {
                Some(run) => kernels::estimate_run(&run[at * AT_ONCE..][..points.len()], &self.query, out),
                None => kernels::estimate_short(&stored(projection).points, points, &self.query, out),
            }
            self.estimates.advance(points.len());
            progress.count_short_codes(points.len());
            progress.check_cancelled()?;
        }
        Ok(())
    }

    /// How many estimates there are.
    pub(in crate::search) fn len(&self) -> usize {
        self.estimates.len()
    }

    /// How many have been handed out.
    pub(in crate::search) fn depth(&self) -> usize {
        self.taken.len()
    }

    /// Whether enough are left to hand out, before a depth, to be worth another pass.
    pub(in crate::search) fn falls_short_of(&self, depth: f32) -> bool {
        self.depth() < self.len() && (self.depth() as f32) < NEAR_ENOUGH * depth.floor()
    }

    /// Replaces `out` with about `count` more of the best points, and at least one unless none is left. `pieces` are those
    /// that it started with.
    pub(in crate::search) fn take(&mut self, pieces: &[Piece<'_>], count: usize, out: &mut Buffer<u32>) {
        out.clear();
        self.has_grown = false;
        if count < self.len() - self.depth() {
            let stride = (count / SAMPLED_RANK).max(1);
            let sample = self.sample.reset(self.estimates.len() / stride);
            sample.iter_mut().zip(self.estimates.chunks_exact(stride)).for_each(|(slot, chunk)| *slot = chunk[0]);
            let rank = (count / stride).max(1);
            kernels::positions_at_least(&self.estimates, kernels::kth_largest(sample, rank, rank / 8, f32::MIN), out);
        }
        if out.is_empty() {
            // This also takes any estimate that has overflowed, and so cannot be compared.
            let places = out.reset(self.estimates.len());
            places.iter_mut().zip(0..).for_each(|(slot, at)| *slot = at);
            out.retain(|at| self.estimates[at as usize] != SPENT);
        }
        let (estimates, taken) = (&mut self.estimates[..], self.taken.spare(out.len()));
        let (mut done, mut first) = (0, 0);
        for Piece { points, .. } in pieces {
            let count = out[done..].partition_point(|&at| (at as usize) < first + points.len());
            let (own, taken) = (&mut out[done..][..count], &mut taken[done..][..count]);
            let ask_for = |at: u32| kernels::prefetch(&points[at as usize - first]);
            own.iter().take(LINES_IN_FLIGHT).for_each(|&at| ask_for(at));
            for next in 0..count {
                ask_for(own[(next + LINES_IN_FLIGHT).min(count - 1)]);
                let at = own[next] as usize;
                taken[next] = std::mem::replace(&mut estimates[at], SPENT);
                own[next] = points[at - first];
            }
            (done, first) = (done + count, first + points.len());
        }
        self.taken.advance(out.len());
    }

    /// The estimates of some points.
    fn of(&mut self, projection: &Projection<'_>, points: &[u32]) -> &mut [f32] {
        let estimates = self.sample.reset(points.len());
        kernels::estimate_short(&stored(projection).points, points, &self.query, estimates);
        estimates
    }

    /// The depth that holds every estimate as good as those of this share of some points. They need not be among its own.
    pub(in crate::search) fn depth_holding(
        &mut self,
        projection: &Projection<'_>,
        points: &[u32],
        share: f32,
    ) -> usize {
        let rank = 1 + (share * points.len() as f32) as usize;
        let least = kernels::kth_largest(self.of(projection, points), rank.min(points.len()), 0, f32::MIN);
        let reaching = |estimates: &[f32]| kernels::count_reaching(estimates, least);
        let taken = reaching(&self.taken);
        if taken < self.depth() && !self.has_grown { taken } else { taken + reaching(&self.estimates) }
    }

    /// For each of some points, the depth at which it would be handed out. None may have been so far.
    pub(in crate::search) fn depths_of(&mut self, projection: &Projection<'_>, points: &[u32]) -> Vec<u32> {
        let own = self.of(projection, points).to_vec();
        let mut falling = own.clone();
        falling.sort_unstable_by(|a, b| b.total_cmp(a));
        let first_reached = |estimate: f32| falling.partition_point(|&other| other > estimate);
        let mut places = Buffer::default();
        kernels::positions_at_least(&self.estimates, falling.last().copied().unwrap_or(f32::MAX), &mut places);
        let mut reaching = vec![0; own.len() + 1];
        places.iter().for_each(|&at| reaching[first_reached(self.estimates[at as usize])] += 1);
        (1..reaching.len()).for_each(|at| reaching[at] += reaching[at - 1]);
        own.into_iter().map(|estimate| reaching[first_reached(estimate)]).collect()
    }
}
