//! Reads the codes of a list of matches into a shortlist.

use super::best_estimates::BestEstimates;
use crate::search::cascade::{POINTS_AT_ONCE, Projection, Shortlist};
use crate::search::fitted::{HIDDEN_MEANWHILE, MOST_PENDING};
use crate::search::{Progress, SearchError};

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
    for chunk in points.chunks(POINTS_AT_ONCE) {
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
