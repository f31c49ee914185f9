//! Plans and walks as messages.

use fiber_common::index::Index;
use fiber_common::search::{Hop, Phase, Plan, Regime, Strategy, Termination, Walk};
use fiber_proto::v1;

use crate::request_error::RequestError;

pub fn level(number: i32) -> Result<v1::Diagnostics, RequestError> {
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
        reason: plan.reason.to_string(),
        shard: 0,
    }
}

pub fn walk(index: &Index, walk: Walk) -> v1::Walk {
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
        }),
        hops: walk.hops.into_iter().map(|each| hop(index, each)).collect(),
    }
}

fn hop(index: &Index, hop: Hop) -> v1::Hop {
    let phase = match hop.phase {
        Phase::Fiber => v1::Phase::Fiber,
        Phase::Beam => v1::Phase::Beam,
    };
    v1::Hop {
        id: index.id(hop.point).to_owned(),
        phase: phase.into(),
        potential: hop.potential,
        fiber_density: hop.fiber_density,
        drift: hop.drift,
    }
}
