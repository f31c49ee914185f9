//! The scan on short codes: all matches are estimated from those, and the best go on to the shortlist.
//!
//! It first goes as deep in their order as calibration found to be enough. It then looks at how deep its hits lay, and
//! reads on until they all lie well before the end. Where short codes say nothing, hits lie at every depth, so it reads
//! every match.

use crate::fiber::Candidates;
use crate::kernels::Buffer;
use crate::search::cascade::{Projection, ShortEstimates, Shortlist, strangeness};
use crate::search::plan::{MissBudget, TopK};
use crate::search::visited::VisitedSet;
use crate::search::{Progress, SearchError};

use super::points::scan_points;
use crate::search::fitted::{JUDGED_SHARE, MOST_GROWTH, USUAL_STRANGENESS};

/// The buffers of that scan.
#[derive(Debug, Default)]
pub(in crate::search) struct ShortScan {
    pub(in crate::search) estimates: ShortEstimates,
    survivors: Buffer<u32>,
    /// The survivors so far, where a point may come twice.
    seen: VisitedSet,
}

impl ShortScan {
    /// Fills a shortlist that has been started, and settles it. The candidates are thought to hold so many `matches`.
    pub(in crate::search) fn read(
        &mut self,
        projection: &mut Projection<'_>,
        candidates: &Candidates<'_>,
        matches: usize,
        TopK { k, budget, .. }: TopK,
        shortlist: &mut Shortlist,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        let Self { estimates, survivors, seen } = self;
        let index = projection.index();
        estimates.start(projection, &candidates.pieces, progress)?;
        if candidates.may_repeat {
            seen.reset(index.points());
        }
        let postings = estimates.len() as f32;
        // The depth among the postings that holds enough matches, where so many of them are matches.
        let calibrated = |matches: f32| {
            let depth = index.short_depth(matches as usize, k, budget.target_recall());
            depth.map_or(postings, |depth| depth * postings / matches.max(1.0))
        };
        let mut wanted = if projection.lies_on_the_axes() { calibrated(matches as f32) } else { postings };
        let mut passed = 0;
        loop {
            estimates.take(&candidates.pieces, (wanted as usize).saturating_sub(estimates.depth()), survivors);
            let is_last = survivors.is_empty() || estimates.depth() == estimates.len();
            candidates.retain(survivors);
            if candidates.may_repeat {
                seen.insert_new(survivors);
            }
            passed += survivors.len();
            projection.measure_around(survivors);
            scan_points(projection, survivors, k, shortlist, None, progress)?;
            // They were counted on their short codes.
            progress.points_scored -= survivors.len();

            let depth = estimates.depth() as f32;
            wanted = calibrated(postings * passed as f32 / depth).min(MOST_GROWTH * depth);
            if passed < k {
                wanted = wanted.max(2.0 * depth);
            }
            if estimates.falls_short_of(wanted) && !is_last {
                continue;
            }
            shortlist.settle(projection, budget.hidden_after_short_codes(), progress)?;
            if is_last {
                return Ok(());
            }
            wanted = depth_wanted(estimates, projection, shortlist, budget);
            if !estimates.falls_short_of(wanted) {
                return Ok(());
            }
        }
    }
}

/// How deep in the order of some estimates a query must read, judged by its settled shortlist. It may be ∞.
pub(in crate::search) fn depth_wanted(
    estimates: &mut ShortEstimates,
    projection: &Projection<'_>,
    shortlist: &mut Shortlist,
    budget: MissBudget,
) -> f32 {
    let excess = (strangeness(projection) / USUAL_STRANGENESS).max(1.0);
    let Some(best) = shortlist.likeliest() else { return f32::INFINITY };
    let held = estimates.depth_holding(projection, best, JUDGED_SHARE) as f32;
    excess * excess * budget.depth_beyond(held, estimates.len() as f32)
}
