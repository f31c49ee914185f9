//! The tables of steps, of the paper's walks and of the graph, and how the report was made.

use fiber_proto::v1;
use maud::{Markup, html};

use crate::account;
use crate::cli::chart::Foreign;
use crate::cli::eval::figures::{Group, fixed, percent, share};
use crate::cli::eval::report::parts::{figure, table};
use crate::cli::eval::report::study::{self, PAPER, Study};
use crate::cli::terminal::words::{self, grouped};

/// What the chosen strategy really ran.
pub fn steps(study: &Study) -> Markup {
    let rows = Group::all(&study.chosen().measured).step_rows();
    let units = account::amounts(&v1::Step::default()).map(|(unit, _)| unit);
    html! {
        @if !rows.is_empty() {
            section #steps {
                h2 { "What " (study::name(study.chosen().options.strategy())) " ran" }
                (figure("Steps, and the mean work in each", table(["method", "cause", "steps"].into_iter().chain(units), rows)))
            }
        }
    }
}

pub fn section(study: &Study) -> Markup {
    html! {
        section #facts {
            h2 { "The walks and the graph" }
            .pair { (figure("The paper’s two walks", walks(study))) (figure("The index", index(&study.bench.index))) }
        }
    }
}

fn walks(study: &Study) -> Markup {
    let groups = PAPER.map(|strategy| Group::all(&study.of(strategy).measured));
    let row = |name: &str, cell: &dyn Fn(&Group) -> String| (name.to_owned(), Vec::from_iter(groups.iter().map(cell)));
    let mut rows = vec![
        row("mean walks", &|all| fixed(all.mean_walks(), 2)),
        row("done in one walk", &|all| percent(share(all.tests.iter().map(|test| test.rounds() == 1)))),
        row("mean hops", &|all| fixed(all.mean_hops(), 1)),
    ];
    for at in 0..study.progress.iter().map(Vec::len).max().unwrap_or(0) {
        let cells = study.progress.iter().map(|recalls| fixed(recalls.get(at).copied().flatten(), 3));
        rows.push((format!("recall after walk {}", at + 1), cells.collect()));
    }
    html! {
        (table([String::new()].into_iter().chain(PAPER.map(study::name)), rows))
        p.note { "Recall after a walk is over the tests that made it. Only hard tests make later ones, so it can fall." }
    }
}

fn index(index: &v1::DescribeIndexResponse) -> Markup {
    let mut rows = vec![("points", grouped(index.points)), ("shards", index.shards.to_string())];
    if let Some(graph) = index.graph {
        rows.extend([
            ("clusters", grouped(index.clusters)),
            ("edges", grouped(graph.edges)),
            ("mean degree", format!("{:.1}", graph.edges as f64 / index.points as f64)),
            ("least degree", graph.min_degree.to_string()),
            ("greatest degree", graph.max_degree.to_string()),
            ("the graph’s memory", format!("{} MB", words::rounded(graph.bytes as f64 / 1e6))),
        ]);
    }
    table([""; 0], rows.into_iter().map(|(name, figure)| (name.to_owned(), [figure])))
}

pub fn footer(study: &Study) -> Markup {
    let options = &study.examined().options;
    let walk = options.walk.unwrap_or_default();
    let set = [
        ("beam width", walk.beam_width),
        ("frontier width", walk.frontier_width),
        ("stall budget", walk.stall_budget),
        ("max hops", walk.max_hops),
        ("jump budget", walk.jump_budget),
        ("seed budget", walk.seed_budget),
        ("cluster budget", walk.cluster_budget),
    ];
    let set = Vec::from_iter(set.into_iter().filter_map(|(name, value)| Some(format!("{name} {}", value?))));
    html! {
        footer {
            p {
                "Times: " (Foreign(&study.bench.clock())) ", on the second of two passes. The paper’s walks ran on its settings"
                @if !set.is_empty() { ", but " (study::name(options.strategy())) " had " (set.join(", ")) } "."
            }
            p {
                "Made by fiber-searcher " (env!("CARGO_PKG_VERSION")) ". The two walks and the regimes are from "
                "“Fiber-Navigable Search: A Geometric Approach to Filtered ANN” by Thuong Dang."
            }
        }
    }
}
