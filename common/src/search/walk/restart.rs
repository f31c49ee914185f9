//! Finds new seeds for a walk, among the matches of the clusters that may hold a hit.

use super::marks::Marks;
use crate::index::Piece;
use crate::kernels::Buffer;
use crate::search::cascade::{Projection, ShortEstimates, Shortlist};
use crate::search::plan::TopK;
use crate::search::scan::{Rounds, depth_wanted};
use crate::search::{Progress, SearchError};

/// Which of the listed matches become seeds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Seeding {
    /// Those with the best short codes. Edges lead on from them.
    ForWalk,
    /// As many as a scan on short codes would take, since no edge is followed any more.
    AsScan,
    /// Every one.
    All,
}

/// The matches of the clusters in which one query has restarted.
#[derive(Debug, Default)]
pub(super) struct Restarts {
    /// Where there are short codes, those matches and their estimates.
    listed: Buffer<u32>,
    estimates: ShortEstimates,
    taken: Buffer<u32>,
    /// The seeds of the last restart, none of which had been seen.
    pub(super) seeds: Buffer<u32>,
}

impl Restarts {
    /// Forgets the last query.
    pub(super) fn clear(&mut self) {
        self.listed.clear();
    }

    /// Whether some listed match has not become a seed.
    pub(super) fn has_more(&self) -> bool {
        !self.listed.is_empty() && self.estimates.depth() < self.listed.len()
    }

    /// Adds the matches of the current round.
    pub(super) fn list(
        &mut self,
        projection: &Projection<'_>,
        rounds: &Rounds<'_>,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        let (codes, mut points) = (projection.index().short_code_of_each(), rounds.matches());
        if self.listed.is_empty() && !codes.is_empty() {
            self.estimates.start(projection, &[], progress)?;
        }
        self.listed.extend(points);
        if codes.is_empty() {
            return Ok(());
        }
        if !rounds.fiber().is_everything() {
            return self.estimates.extend(projection, Piece { points, run: None }, progress);
        }
        rounds.ranges().iter().try_for_each(|range| {
            let run = &codes[range.start as usize..range.end as usize];
            let points = points.split_off(..run.len()).expect("every point matches");
            self.estimates.extend(projection, Piece { points, run: Some(run) }, progress)
        })
    }

    /// Replaces the seeds. There are none once the hits lie well before the end of what has been taken. A restart with a
    /// `share` of a scan's reach takes the root of that share of its depth.
    pub(super) fn seed(
        &mut self,
        projection: &Projection<'_>,
        (seeding, share): (Seeding, f32),
        top_k: TopK,
        shortlist: &mut Shortlist,
        marks: &mut Marks,
    ) {
        let Self { listed, estimates, taken, seeds } = self;
        taken.clear();
        if projection.index().short_codes().is_none() {
            std::mem::swap(listed, taken);
        } else if !listed.is_empty() {
            let mut by_hits = || depth_wanted(estimates, projection, shortlist, top_k.budget);
            let calibrated = || projection.index().short_depth(listed.len(), top_k.k, top_k.budget.target_recall());
            let wanted = match seeding {
                Seeding::ForWalk => share.sqrt() * by_hits(),
                Seeding::AsScan => by_hits().max(calibrated().unwrap_or(f32::INFINITY)),
                Seeding::All => f32::INFINITY,
            };
            if estimates.falls_short_of(wanted) {
                estimates.take(&[Piece { points: listed, run: None }], wanted as usize - estimates.depth(), taken);
            }
        }
        seeds.clear();
        seeds.extend(marks.sight([&taken[..]].into_iter()));
    }
}
