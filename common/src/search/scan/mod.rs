//! The scan: estimates the matches on their codes, either all of them or those of the best clusters.

mod best_estimates;
mod rounds;
mod stretch;

pub use best_estimates::BestEstimates;
pub use rounds::{RoundBuffers, Rounds};

use crate::search::cascade::{Projection, Shortlist};
use crate::search::plan::TopK;
use crate::search::{Cause, Progress, SearchError};

/// Codes read between two looks at the observer.
const CODES_AT_ONCE: usize = 4096;
/// Once many points are pending, the best are rescored, so that the hopeless can be dropped. Some of those rows are
/// wasted, so it waits for this many points, and so many more for each code's time that the rows will take.
const MOST_PENDING: [f32; 2] = [1024.0, 8.0];
/// The share of the hits that may stay hidden then. The rest is cheaper to find once the floor has risen.
const HIDDEN_MEANWHILE: f32 = 0.5;

/// Adds some points of measured clusters to a shortlist for the best `k`, and to the best estimates if there are any.
pub fn scan_points(
    projection: &mut Projection<'_>,
    points: &[u32],
    k: usize,
    shortlist: &mut Shortlist,
    mut best_estimates: Option<&mut BestEstimates>,
    progress: &mut Progress<'_>,
) -> Result<(), SearchError> {
    let most_pending = (MOST_PENDING[0] + MOST_PENDING[1] * k as f32 * projection.index().costs().row) as usize;
    for chunk in points.chunks(CODES_AT_ONCE) {
        if shortlist.pending() > most_pending {
            shortlist.settle(projection, HIDDEN_MEANWHILE, progress)?;
        }
        let estimates = shortlist.add(projection, chunk);
        if let Some(best_estimates) = &mut best_estimates {
            best_estimates.add(estimates.keys, k);
        }
        progress.count_codes(chunk.len());
        progress.check_cancelled()?;
    }
    Ok(())
}

/// Reads the rounds after the first, which left the best estimates at `floor`, and settles the shortlist.
///
/// Each round may raise the best estimates' floor. The scan stops when no unread cluster's forecast is as high as that floor.
/// It goes on if the true keys then show that this query needs a longer reach.
pub(super) fn scan_clusters(
    projection: &mut Projection<'_>,
    rounds: &mut Rounds<'_>,
    mut floor: f32,
    TopK { k, budget, to_beat, .. }: TopK,
    shortlist: &mut Shortlist,
    best_estimates: &mut BestEstimates,
    progress: &mut Progress<'_>,
) -> Result<(), SearchError> {
    // Growing rounds need no sort of the clusters, and give the kernels long lists.
    let mut size = rounds.second_size();
    while read_on(projection, rounds, size, floor, progress) {
        scan_points(projection, rounds.matches(), k, shortlist, Some(best_estimates), progress)?;
        floor = best_estimates.floor(projection).max(to_beat);
        size *= 2.0;
    }
    let mut is_stretched = false;
    loop {
        shortlist.settle(projection, budget.hidden(false), progress)?;
        let stretched = rounds.stretched_floor(projection, shortlist.best(), budget);
        if !rounds.has_cluster_reaching(stretched) {
            progress.step.stop = Some(rounds.scan_state(projection, floor.min(stretched)));
            return Ok(());
        }
        if !std::mem::replace(&mut is_stretched, true) {
            progress.go_on(Cause::LongStretch);
        }
        if read_on(projection, rounds, size, stretched, progress) {
            scan_points(projection, rounds.matches(), k, shortlist, None, progress)?;
            size *= 2.0;
        }
    }
}

/// Lists the next round, if there is one, and notes what called for it.
fn read_on(
    projection: &mut Projection<'_>,
    rounds: &mut Rounds<'_>,
    size: f32,
    floor: f32,
    progress: &mut Progress<'_>,
) -> bool {
    let scan_state = progress.observer.wants_hops().then(|| rounds.scan_state(projection, floor));
    let has_round = rounds.advance(projection, size, floor, progress);
    progress.step.rounds.extend(scan_state.filter(|_| has_round));
    has_round
}
