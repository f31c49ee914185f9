//! The scan: estimates the matches on their codes, either all of them, those with the best short codes, or those of the
//! best clusters.

mod best_estimates;
mod points;
mod rounds;
mod short;
mod stretch;

pub use best_estimates::BestEstimates;
pub use points::scan_points;
pub(super) use rounds::Reach;
pub use rounds::{RoundBuffers, Rounds};
pub(super) use short::{ShortScan, depth_wanted};

use crate::search::cascade::{Projection, Shortlist};
use crate::search::plan::TopK;
use crate::search::{Cause, Progress, SearchError};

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
        let stretched = rounds.reach_for(projection, shortlist.best(), budget).stretched_floor();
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
