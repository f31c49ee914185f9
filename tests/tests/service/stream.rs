//! What `FilteredSearch` says of itself. The harness checks the order of every stream.

use fiber_proto::v1::{
    self, Diagnostics, FilteredSearchRequest, Phase, Query, Regime, Strategy, Termination, WalkOptions,
};
use fiber_tests::{Found, Server};
use rand::SeedableRng;
use rand::rngs::SmallRng;

use crate::shop::{self, PAPER, like};

/// Every strategy reports potentials from vectors that are rounded to bytes, and that rounding is their only error.
const POTENTIAL_TOLERANCE: f64 = 0.005;

fn search(server: &Server, query: Query, diagnostics: Diagnostics) -> Found {
    let request = FilteredSearchRequest { query: Some(query), diagnostics: diagnostics.into(), ..Default::default() };
    server.filtered_search(request).unwrap()
}

#[test]
fn plans_walks_and_hops_agree_with_each_other_and_with_the_data() {
    let items = shop::items(1500);
    let server = shop::index(&items, "cosine").serve();
    let matches = items.iter().filter(|item| item.is_on_sale()).count() as u64;
    for strategy in [Strategy::Beam, Strategy::Guided, Strategy::Walk] {
        let query = Query {
            vector: items[0].vector.clone(),
            r#where: "sale = true".into(),
            strategy: strategy.into(),
            ..Default::default()
        };
        let found = search(&server, query.clone(), Diagnostics::Hops);
        let (plan, summary) = (found.plan.as_ref().unwrap(), &found.summary);
        assert_eq!((plan.strategy(), summary.strategy()), (strategy, strategy));
        assert!(plan.matches == matches || plan.matches_estimated, "{plan:?}");
        assert!((plan.selectivity - plan.matches as f64 / 1500.0).abs() < 1e-3 && !plan.reason.is_empty(), "{plan:?}");
        assert_eq!((summary.walks as usize, &summary.index_version), (found.walks.len(), &server.index.version()));
        assert!(summary.walks > 0 && summary.points_scored >= 10 && summary.search_micros > 0.0, "{summary:?}");

        for (number, walk) in (1..).zip(&found.walks) {
            assert!(walk.number == number && walk.seeds > 0 && !walk.clusters.is_empty(), "{walk:?}");
            assert_ne!(walk.termination(), Termination::Unspecified);
            let in_phase = |phase| walk.hops.iter().filter(|hop| hop.phase() == phase).count() as u32;
            assert_eq!((walk.fiber_hops, walk.beam_hops), (in_phase(Phase::Fiber), in_phase(Phase::Beam)));
            for hop in &walk.hops {
                let potential = 1.0 - shop::score("cosine", &items[0].vector, &shop::find(&items, &hop.id).vector);
                let error = (f64::from(hop.potential) - potential).abs();
                assert!(error < POTENTIAL_TOLERANCE, "{strategy:?} is off by {error}: {hop:?}");
                assert_eq!(hop.drift.is_some(), hop.fiber_density > 0.0, "{hop:?}");
            }
            let stall = walk.stall.as_ref().unwrap();
            assert_eq!(stall.at.as_ref(), walk.hops.last());
            let regime = match stall.boundary_improving {
                _ if f64::from(stall.at.as_ref().unwrap().fiber_density) < plan.selectivity / 2.0 => {
                    Regime::TopologicalCut
                }
                0 => Regime::GenuineBasin,
                _ => Regime::GeometricFold,
            };
            assert_eq!(stall.regime(), regime);
        }

        let brief = search(&server, query.clone(), Diagnostics::Unspecified);
        let without_hops = found.walks.iter().map(|walk| v1::Walk { hops: Vec::new(), ..walk.clone() });
        assert_eq!((&brief.walks, &brief.hits), (&without_hops.collect(), &found.hits));
        let silent = search(&server, query, Diagnostics::None);
        assert_eq!((silent.plan, silent.walks, silent.hits), (None, Vec::new(), found.hits));
        assert_eq!(silent.summary.walks, found.summary.walks);
    }
}

#[test]
fn every_walk_option_has_its_effect() {
    let server = shop::index(&shop::items(1500), "cosine").serve();
    let paper = WalkOptions::default();
    // More hits than there are matches, so that every restart is used.
    let narrow = |strategy, walk| {
        let r#where = "colour STARTS WITH 'rare1'".into();
        search(&server, Query { r#where, k: Some(1000), walk: Some(walk), ..like("p0", strategy) }, Diagnostics::Hops)
            .walks
    };
    for strategy in PAPER {
        assert_eq!(narrow(strategy, paper).len(), 4);
        assert_eq!(narrow(strategy, WalkOptions { jump_budget: Some(0), ..paper }).len(), 1);
        assert!(narrow(strategy, WalkOptions { seed_budget: Some(2), ..paper }).iter().all(|walk| walk.seeds == 2));
        let one_cluster = WalkOptions { cluster_budget: Some(1), seed_budget: Some(500), ..paper };
        assert!(narrow(strategy, one_cluster).iter().all(|walk| walk.clusters.len() == 1));
        assert_ne!(narrow(strategy, WalkOptions { beam_width: Some(9), ..paper }), narrow(strategy, paper));
    }
    let first = |walk| narrow(Strategy::Guided, walk).remove(0);
    let short = first(WalkOptions { max_hops: Some(3), ..paper });
    assert_eq!((short.hops.len(), short.termination()), (3, Termination::MaxHops));
    assert_eq!(first(WalkOptions { stall_budget: Some(1), ..paper }).termination(), Termination::StallBudget);
    // A lone seed far from a query that resembles no point has a long way down.
    let descent = |frontier_width| {
        let walk = Some(WalkOptions { frontier_width, seed_budget: Some(1), ..paper });
        let rng = &mut SmallRng::seed_from_u64(1);
        let query = |vector| Query { vector, walk, strategy: Strategy::Guided.into(), ..Default::default() };
        let walks = |_| server.search(query(shop::vector(rng))).unwrap().walks;
        (0..60).map(walks).collect::<Vec<_>>()
    };
    assert!(descent(Some(1)) != descent(None) && descent(Some(5)) == descent(None));
}

#[test]
fn a_filter_that_matches_nothing_still_ends_with_hits_and_summary() {
    let server = shop::index(&shop::items(50), "cosine").serve();
    for strategy in shop::COMPLETE.into_iter().chain(PAPER) {
        let found = server.search(Query { r#where: "colour = 'mauve'".into(), ..like("p0", strategy) }).unwrap();
        assert_eq!((found.plan.unwrap().matches, found.walks.len(), found.hits.len()), (0, 0, 0), "{strategy:?}");
    }
}
