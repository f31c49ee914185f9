//! The strategies, and the planner that chooses among them.

mod beam;
mod binomial;
mod count;
mod estimate;
mod exact;
mod guided;
mod marks;
mod observer;
mod page;
mod planner;
mod prospects;
mod query;
mod regions;
mod rescore;
mod restarts;
mod scan;
mod state;
mod trial;
mod walk;
mod walker;
#[cfg(test)]
mod worked_graphs;

pub use beam::DEFAULT_WIDTH as BEAM_WIDTH;
pub use count::{Counts, count, matching, tally};
pub use guided::DEFAULT_WIDTH as GUIDED_WIDTH;
pub use observer::{Hop, Observer, Phase, Plan, Reason, Regime, Silent, Stall, Termination, Walk};
use page::Shortfall;
pub use planner::Costs;
use planner::Way;
pub use query::{Answer, Grouping, Hit, Origin, Query, SearchError, Strategy, WalkOptions};
pub use state::Scratch;
use state::Search;
pub use trial::{Need, Needs, Trial, WALK_WIDTHS, trial};

use crate::fiber::Fiber;
use crate::index::{Index, PointId};

/// Answers a query, telling the observer the plan and each walk as it goes.
pub fn search(
    index: &Index,
    query: &Query,
    scratch: &mut Scratch,
    observer: &mut impl Observer,
) -> Result<Answer, SearchError> {
    let mut widened = Vec::new();
    let (vector, left_out) = match &query.origin {
        Origin::Vector(vector) => (&vector[..], None),
        Origin::Like(point) => (index.contents().vectors.full(point.0, &mut widened), Some(*point)),
    };
    let costs = index.costs();
    let mut fiber = Fiber::new(index, &query.filter, costs.worth_listing, &mut scratch.spare);
    rescore::ask_for_rows(index, fiber.points_at_hand(), query.k);
    let mut search = Search::new(index, vector, scratch, observer)?;
    search.left_out = left_out;
    if matches!(query.strategy, Strategy::Beam | Strategy::Guided) {
        // A stall's regime is judged against the selectivity.
        fiber.count(&mut search.scratch.spare);
    }
    let wanted = query.k.saturating_add(query.offset).min(index.points());
    let mut depth = wanted + usize::from(left_out.is_some());
    let (mut way, reason) = costs.plan(index, query, fiber.outline(), depth);
    let strategy = way.strategy();
    if search.observer.wants_walks() {
        if matches!(way, Way::Exact | Way::Whole { .. } | Way::Codes(_)) {
            fiber.list(&mut search.scratch.spare);
        }
        let (matches, selectivity) = (fiber.matches as u64, fiber.matches as f64 / index.points() as f64);
        search.observer.plan(Plan { strategy, matches, matches_estimated: fiber.estimated, selectivity, reason });
    }
    // A threshold may be a score that `exact` gave, so it is held against the same digits.
    search.precise |= query.score_threshold.is_some();

    let hits = loop {
        match way {
            Way::Exact => search.exact(&mut fiber, depth)?,
            Way::Whole { certain } => search.whole(&mut fiber, depth, certain)?,
            Way::Codes(effort) => search.all_codes(&mut fiber, depth, effort)?,
            Way::Clusters(effort) => search.scan(&mut fiber, depth, effort)?,
            Way::Walk(effort, width) => search.walk_or_scan(&mut fiber, depth, effort, width)?,
            Way::Paper(strategy) => search.paper(&mut fiber, query, strategy, wanted)?,
        }
        match (page::cut(index, query, &search.scratch.ranked, depth, left_out), way) {
            ((hits, None), _) | ((hits, _), Way::Paper(_)) => break hits,
            ((hits, Some(Shortfall::Threshold)), Way::Exact | Way::Whole { certain: true }) => break hits,
            // Only a search that misses nothing can say that fewer than k points pass the threshold.
            ((_, Some(Shortfall::Threshold)), _) => way = Way::Whole { certain: true },
            ((_, Some(Shortfall::Depth)), _) => {
                depth = depth.saturating_mul(4);
                way = costs.plan(index, query, fiber.outline(), depth).0;
            }
        }
    };
    fiber.recycle(&mut search.scratch.spare);
    Ok(Answer { hits, strategy, walks: search.walks, points_scored: search.scored as u64 })
}
