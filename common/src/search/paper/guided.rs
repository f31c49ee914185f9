//! The paper's Algorithm 4: descent along the fiber while its drift is negative, and a narrow beam where it is not.

use super::walker::{Candidate, FilteredGraph, Walker, keep_nearest};
use crate::search::{Phase, SearchError, Termination, WalkOptions};

/// The paper's B for its guided walk.
pub const DEFAULT_WIDTH: u32 = 2;

pub(super) fn walk(
    walker: &mut Walker<'_, impl FilteredGraph>,
    seeds: &[u32],
    options: WalkOptions,
    check_cancelled: impl Fn() -> Result<(), SearchError>,
) -> Result<Termination, SearchError> {
    walker.see(seeds);
    let graph = walker.graph;
    // The frontier in phase 1 and the beam in phase 2. It holds each point once, and no expanded one.
    let mut queue: Vec<Candidate> = walker.unexpanded(seeds).collect();
    let mut phase = Phase::Fiber;
    // Expansions in a row that met no new match.
    let mut stall = 0;
    while walker.hops() < options.max_hops {
        check_cancelled()?;
        let best = (0..queue.len()).min_by_key(|&at| queue[at]).map(|at| queue.swap_remove(at));
        let here = match (phase, best) {
            (Phase::Fiber, None) => {
                queue.extend(walker.unexpanded(walker.seen()));
                phase = Phase::Beam;
                walker.phase_switches += 1;
                continue;
            }
            (Phase::Beam, None) => return Ok(Termination::Converged),
            (Phase::Beam, Some(best)) if best.potential > walker.kth_potential() => return Ok(Termination::EarlyStop),
            (Phase::Beam, Some(_)) if stall >= options.stall_budget => return Ok(Termination::StallBudget),
            (_, Some(best)) => best,
        };

        let expansion = walker.expand(here.point, phase);
        stall = if expansion.new_matches > 0 { 0 } else { stall + 1 };
        let descends = expansion.hop.drift.is_some_and(|drift| drift < 0.0);

        let before = phase;
        if phase == Phase::Fiber {
            let mut next: Vec<Candidate> = walker.unexpanded(graph.neighbours(here.point)).collect();
            if descends {
                next.retain(|neighbour| neighbour.potential < here.potential && graph.matches(neighbour.point));
                keep_nearest(&mut next, options.frontier_width);
            } else {
                phase = Phase::Beam;
            }
            queue.append(&mut next);
            queue.sort_unstable();
            queue.dedup();
        } else {
            queue.extend(walker.unexpanded(walker.fresh()));
            keep_nearest(&mut queue, options.beam_width.unwrap_or(DEFAULT_WIDTH));
            if descends && expansion.new_matches > 0 && queue.iter().any(|member| graph.matches(member.point)) {
                queue.retain(|member| graph.matches(member.point));
                phase = Phase::Fiber;
            }
        }
        walker.phase_switches += u32::from(phase != before);
    }
    Ok(Termination::MaxHops)
}
