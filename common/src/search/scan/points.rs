//! Reads the codes of a list of matches into a shortlist.

use super::best_estimates::BestEstimates;
use crate::search::cascade::{Projection, Shortlist};
use crate::search::{Progress, SearchError};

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
