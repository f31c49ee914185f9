//! The paper's Algorithm 3: beam search on the whole graph, collecting the matches that it passes.

use super::walker::{Located, Terrain, Walker, keep_nearest};
use super::{Phase, SearchError, Termination, WalkOptions};

/// The paper's B for its beam walk.
pub const DEFAULT_WIDTH: u32 = 40;

pub(super) fn walk(
    walker: &mut Walker<'_, impl Terrain>,
    seeds: &[u32],
    options: WalkOptions,
    go_on: impl Fn() -> Result<(), SearchError>,
) -> Result<Termination, SearchError> {
    walker.see(seeds);
    let mut candidates: Vec<Located> = walker.unexpanded(seeds).collect();
    loop {
        go_on()?;
        keep_nearest(&mut candidates, options.beam_width.unwrap_or(DEFAULT_WIDTH));
        let Some(best) = candidates.iter().filter(|candidate| !walker.is_expanded(candidate.point)).min() else {
            return Ok(Termination::Converged);
        };
        walker.expand(best.point, Phase::Beam);
        candidates.extend(walker.unexpanded(walker.fresh()));
    }
}
