//! Where the paper's walk ends and why, and the binomial test of a cut beside the paper's rule.

use fiber_proto::v1::{self, Regime, Termination};
use maud::{Markup, html};

use crate::cli::eval::bench::Run;
use crate::cli::eval::figures::{Group, REGIMES, fixed, mean, percent, share};
use crate::cli::eval::report::parts::{self, figure, numbers, table};
use crate::cli::eval::report::study::{self, Study};
use crate::cli::terminal::words;

/// A chance under this is taken for more than luck.
const SIGNIFICANCE: f64 = 0.05;

const ENDINGS: [(Termination, &str, &str); 4] = [
    (Termination::EarlyStop, "early stop", "green"),
    (Termination::Converged, "converged", "sky"),
    (Termination::StallBudget, "stall budget", "amber"),
    (Termination::MaxHops, "max hops", "violet"),
];

pub fn section(study: &Study) -> Markup {
    let run = study.examined();
    let name = study::name(run.options.strategy());
    let all = Group::all(&run.measured);
    html! {
        section #stalls {
            h2 { "Where the paper’s " (name) " walk stalls" }
            @if all.stalls().next().is_none() {
                p { "No test had a matching point to walk from." }
            } @else {
                p {
                    "A walk ends at a " b { "cut" } " where hardly any neighbours match the filter, at a " b { "fold" }
                    " where they match but the way closer leads outside it, and in a " b { "basin" }
                    " where nothing outside it is closer."
                }
                .pair { (regimes(run)) (terminations(run)) }
                (figure("Mean signals at the stall", signals(&all)))
                h3 { "Is a cut more than luck?" }
                (binomial(run))
            }
        }
    }
}

/// A head, and how to write the cell of a bin.
type Column = (&'static str, fn(&Group) -> String);

/// Bars of the shares in each bin, with the table behind them. `more` gives that table's first columns.
fn by_bin<const N: usize, const M: usize>(
    title: &str,
    run: &Run,
    kinds: [(&str, &str); N],
    shares: impl Fn(&Group) -> [Option<f64>; N],
    more: [Column; M],
) -> Markup {
    let bars = Vec::from_iter(Group::bins(&run.measured).iter().map(|bin| (bin.name, shares(bin))));
    let heads = [""].into_iter().chain(more.map(|column| column.0)).chain(kinds.map(|kind| kind.0));
    let row = |bin: Group| {
        (bin.name.to_owned(), more.map(|column| column.1(&bin)).into_iter().chain(shares(&bin).map(percent)))
    };
    figure(
        title,
        html! {
            (parts::shares(title, kinds, &bars)) (numbers(table(heads, Group::bins_and_all(&run.measured).map(row))))
        },
    )
}

fn regimes(run: &Run) -> Markup {
    let kinds = [("cut", "red"), ("fold", "amber"), ("basin", "green")];
    by_bin(
        "Regimes, by selectivity",
        run,
        kinds,
        |bin| bin.regimes(),
        [
            ("tests", |bin| bin.tests.len().to_string()),
            ("recall", |bin| fixed(bin.recall(), 3)),
            ("hops", |bin| fixed(bin.mean_hops(), 0)),
            ("walks", |bin| fixed(bin.mean_walks(), 2)),
        ],
    )
}

fn terminations(run: &Run) -> Markup {
    let shares = |bin: &Group| ENDINGS.map(|(ending, ..)| share(bin.walks().map(|walk| walk.termination() == ending)));
    by_bin("Why walks ended, by selectivity", run, ENDINGS.map(|(_, name, colour)| (name, colour)), shares, [])
}

fn signals(all: &Group) -> Markup {
    let row = |regime: Regime| {
        let of_tests =
            all.tests.iter().flat_map(|test| Vec::from_iter(test.walks.iter().map(|walk| (walk, test.recall))));
        let stalls = of_tests.filter_map(|(walk, recall)| Some((walk.stall.as_ref()?, recall)));
        let stalls = Vec::from_iter(stalls.filter(|(stall, _)| stall.regime() == regime));
        let at = |signal: fn(&v1::Hop) -> Option<f32>| {
            fixed(mean(stalls.iter().filter_map(|(stall, _)| signal(stall.at.as_ref()?)).map(f64::from)), 4)
        };
        let cells = [
            stalls.len().to_string(),
            at(|hop| Some(hop.fiber_density)),
            fixed(mean(stalls.iter().map(|(stall, _)| stall.boundary_improving.into())), 1),
            at(|hop| hop.drift),
            at(|hop| Some(hop.potential)),
            fixed(mean(stalls.iter().filter_map(|(_, recall)| *recall)), 3),
        ];
        (words::regime(regime).to_owned(), cells)
    };
    html! {
        (table(["", "stalls", "density", "|B⁻|", "drift", "potential", "recall"], REGIMES.map(row)))
        p.note {
            "Density is the share of neighbours that match, and |B⁻| counts the closer ones that do not. Drift is the "
            "mean rise in potential towards those that match, where any do. Recall is that of the whole query."
        }
    }
}

fn is_cut(stall: &v1::Stall) -> bool {
    stall.regime() == Regime::TopologicalCut
}

pub fn is_rare(stall: &v1::Stall) -> bool {
    stall.chance.is_some_and(|chance| chance < SIGNIFICANCE)
}

/// Whether even no matching neighbour at all would be rare.
fn is_testable(stall: &v1::Stall) -> bool {
    let degree = f64::from(stall.degree);
    (1.0 - stall.expected_matching / degree).powf(degree) < SIGNIFICANCE
}

fn binomial(run: &Run) -> Markup {
    let all = Group::all(&run.measured);
    let of = |bin: &Group, holds: fn(&v1::Stall) -> bool| percent(share(bin.stalls().map(holds)));
    let kinds =
        [("cut by both", "red"), ("by σ/2 only", "amber"), ("by the test only", "violet"), ("by neither", "grey")];
    let shares = |bin: &Group| {
        let verdicts = [(true, true), (true, false), (false, true), (false, false)];
        verdicts.map(|verdict| share(bin.stalls().map(|stall| (is_cut(stall), is_rare(stall)) == verdict)))
    };
    let row = |bin: Group| (bin.name.to_owned(), [of(&bin, is_cut), of(&bin, is_rare), of(&bin, is_testable)]);
    let cuts = Vec::from_iter(all.stalls().filter(|stall| is_cut(stall)));
    let degree = mean(all.stalls().map(|stall| stall.degree.into())).unwrap_or(0.0);
    html! {
        p {
            "The paper calls a stall a cut when the share of matching neighbours is under σ/2, half the selectivity. "
            "The binomial test asks if so few would match by luck, less than once in 20. "
            @if !cuts.is_empty() {
                b {
                    "It confirms " (cuts.iter().filter(|stall| is_rare(stall)).count()) " of the "
                    (words::counted(cuts.len() as u64, "cut", "cuts")) "."
                }
                " There the fiber avoids the place; at the others, the filter’s narrowness is explanation enough. "
            }
            @if degree > 0.0 {
                "At a point with " (fixed(Some(degree), 0)) " neighbours, the mean here, the test can confirm none below a selectivity of "
                (words::rounded(100.0 * (1.0 - SIGNIFICANCE.powf(degree.recip())))) "%."
            }
        }
        .pair {
            (by_bin("Where the two rules agree", run, kinds, shares, []))
            (figure("Stalls that each rule calls a cut", html! {
                (table(["", "under σ/2", "chance < 0.05", "testable"], Group::bins_and_all(&run.measured).map(row)))
                p.note { "A stall is testable if having no matching neighbour at all would be that rare." }
            }))
        }
    }
}
