//! The paper's Algorithm 3: beam search on the whole graph, collecting the matches that it passes.

use super::walker::{Candidate, FilteredGraph, Walker, keep_nearest};
use crate::search::{Phase, SearchError, Termination, WalkOptions};

/// The paper's B for its beam walk.
pub const DEFAULT_WIDTH: u32 = 40;

pub(super) fn walk(
    walker: &mut Walker<'_, impl FilteredGraph>,
    seeds: &[u32],
    options: WalkOptions,
    check_cancelled: impl Fn() -> Result<(), SearchError>,
) -> Result<Termination, SearchError> {
    walker.see(seeds);
    let mut candidates: Vec<Candidate> = walker.unexpanded(seeds).collect();
    loop {
        check_cancelled()?;
        keep_nearest(&mut candidates, options.beam_width.unwrap_or(DEFAULT_WIDTH));
        let Some(best) = candidates.iter().filter(|candidate| !walker.is_expanded(candidate.point)).min() else {
            return Ok(Termination::Converged);
        };
        walker.expand(best.point, Phase::Beam);
        candidates.extend(walker.unexpanded(walker.fresh()));
    }
}
