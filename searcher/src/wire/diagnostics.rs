//! Plans, walks and steps as messages.

use fiber_common::search::{Cause, Hop, Method, Phase, Plan, Regime, ScanState, Step, Strategy, Termination, Walk};
use fiber_common::segments::Segments;
use fiber_proto::v1;

use crate::request_error::RequestError;

pub fn parse(number: i32) -> Result<v1::Diagnostics, RequestError> {
    let unknown =
        |_| RequestError::Invalid(format!("diagnostics is {number}, which is no level that this searcher knows"));
    v1::Diagnostics::try_from(number).map_err(unknown)
}

pub fn strategy(strategy: Strategy) -> v1::Strategy {
    match strategy {
        Strategy::Auto => v1::Strategy::Unspecified,
        Strategy::Exact => v1::Strategy::Exact,
        Strategy::Scan => v1::Strategy::Scan,
        Strategy::Walk => v1::Strategy::Walk,
        Strategy::Beam => v1::Strategy::Beam,
        Strategy::Guided => v1::Strategy::Guided,
    }
}

pub fn plan(plan: Plan) -> v1::Plan {
    v1::Plan {
        strategy: strategy(plan.strategy).into(),
        matches: plan.matches,
        matches_estimated: plan.matches_estimated,
        selectivity: plan.selectivity,
        reason: plan.explanation(),
        shard: 0,
    }
}

pub fn walk(index: &Segments, walk: Walk) -> v1::Walk {
    let termination = match walk.termination {
        Termination::Converged => v1::Termination::Converged,
        Termination::EarlyStop => v1::Termination::EarlyStop,
        Termination::StallBudget => v1::Termination::StallBudget,
        Termination::MaxHops => v1::Termination::MaxHops,
    };
    let regime = match walk.stall.regime {
        Regime::TopologicalCut => v1::Regime::TopologicalCut,
        Regime::GeometricFold => v1::Regime::GeometricFold,
        Regime::GenuineBasin => v1::Regime::GenuineBasin,
    };
    v1::Walk {
        number: walk.number,
        shard: 0,
        clusters: walk.clusters,
        seeds: walk.seeds,
        fiber_hops: walk.fiber_hops,
        beam_hops: walk.beam_hops,
        phase_switches: walk.phase_switches,
        new_matches: walk.new_matches,
        termination: termination.into(),
        stall: Some(v1::Stall {
            regime: regime.into(),
            at: Some(hop(index, walk.stall.at)),
            boundary_improving: walk.stall.boundary_improving,
            degree: walk.stall.degree,
            matching_neighbours: walk.stall.matching_neighbours,
            expected_matching: f64::from(walk.stall.degree) * walk.stall.selectivity,
            chance: Some(walk.stall.chance()),
            selectivity_estimated: walk.stall.selectivity_estimated,
        }),
        hops: walk.hops.into_iter().map(|each| hop(index, each)).collect(),
    }
}

fn hop(index: &Segments, hop: Hop) -> v1::Hop {
    let phase = match hop.phase {
        Phase::Fiber => v1::Phase::Fiber,
        Phase::Beam => v1::Phase::Beam,
    };
    v1::Hop {
        id: if index.is_live(hop.point) { index.id(hop.point).to_owned() } else { String::new() },
        phase: phase.into(),
        potential: hop.potential,
        fiber_density: hop.fiber_density,
        drift: hop.drift,
    }
}

pub fn cause(cause: Cause) -> v1::Cause {
    match cause {
        Cause::Planned => v1::Cause::Planned,
        Cause::WalkRanOut => v1::Cause::WalkRanOut,
        Cause::LongStretch => v1::Cause::LongStretch,
        Cause::UnreliableCodes => v1::Cause::UnreliableCodes,
        Cause::OutOfReach => v1::Cause::OutOfReach,
        Cause::Groups => v1::Cause::Groups,
        Cause::LaterPage => v1::Cause::LaterPage,
        Cause::Threshold => v1::Cause::Threshold,
        Cause::Segment => v1::Cause::Segment,
        Cause::Fusion => v1::Cause::Fusion,
    }
}

pub fn step(step: &Step) -> v1::Step {
    let method = match step.method {
        Method::Exact => v1::Method::Exact,
        Method::Rows => v1::Method::Rows,
        Method::Codes => v1::Method::Codes,
        Method::Clusters => v1::Method::Clusters,
        Method::Walk => v1::Method::Walk,
        Method::Restarts => v1::Method::Restarts,
        Method::Bounds => v1::Method::Bounds,
        Method::Beam => v1::Method::Beam,
        Method::Guided => v1::Method::Guided,
        Method::Text => v1::Method::Text,
    };
    let scan_state = |&ScanState { needed, best_unread }: &ScanState| v1::Outlook { needed, best_unread };
    v1::Step {
        method: method.into(),
        cause: cause(step.cause).into(),
        shard: 0,
        segment: step.segment,
        depth: step.depth as u64,
        clusters_read: step.clusters_read as u32,
        short_codes_scored: step.short_codes_scored as u64,
        codes_scored: step.codes_scored as u64,
        rows_rescored: step.rows_rescored as u64,
        final_scores: step.final_scores as u64,
        postings_read: step.postings_read as u64,
        stop: step.stop.as_ref().map(scan_state),
        rounds: step.rounds.iter().map(scan_state).collect(),
    }
}
