//! Recall and time: by selectivity for each strategy, and against the recall asked for.

use maud::{Markup, html};

use crate::cli::chart::Axis;
use crate::cli::eval::bench::Run;
use crate::cli::eval::figures::{self, Group, fixed, percent, share};
use crate::cli::eval::report::parts::{self, Series, figure, numbers, table};
use crate::cli::eval::report::study::{self, STRATEGIES, Study};
use crate::cli::eval::report::verdict::weakest;
use crate::cli::eval::test_file::Side;

/// How far apart the strategies stand within a bin's slot, so that equal values hide none of them.
const STAGGER: f64 = 0.11;
const X_TITLE: &str = "share of the points that the filter lets through";

/// The median, which a busy machine moves less than the mean.
fn time(group: &Group) -> String {
    figures::time(group.micros_at(50))
}

fn heights(series: &[Series]) -> impl Iterator<Item = f64> {
    series.iter().flat_map(|each| &each.points).map(|((_, y), _)| *y)
}

pub fn by_selectivity(study: &Study) -> Markup {
    let chosen = study.chosen();
    let bins = Group::bins(&chosen.measured);
    let target = f64::from(study::target(&chosen.options));
    let slots = Axis::slots(bins.iter().map(|bin| bin.name));
    let series = |value: fn(&Group) -> Option<f64>, show: fn(&Group) -> String| {
        let one = |(at, (run, (strategy, colour))): (u32, (&Run, _))| {
            let shift = STAGGER * (f64::from(at) - 2.5);
            let bins = Group::bins(&run.measured);
            let point = |(slot, bin): (u32, &Group)| {
                Some(((f64::from(slot) + shift, value(bin)?), format!("{}: {}", bin.name, show(bin))))
            };
            let points = (0..).zip(&bins).filter_map(point).collect();
            Series { name: study::name(strategy), colour, leads: strategy == chosen.options.strategy(), points }
        };
        let rows = study.runs.iter().map(|run| {
            (study::name(run.options.strategy()), Vec::from_iter(Group::bins(&run.measured).iter().map(show)))
        });
        let counts = ("tests".to_owned(), bins.iter().map(|bin| bin.tests.len().to_string()).collect());
        let heads = [""].into_iter().chain(bins.iter().map(|bin| bin.name));
        (
            Vec::from_iter((0..).zip(study.runs.iter().zip(STRATEGIES)).map(one)),
            numbers(table(heads, rows.chain([counts]))),
        )
    };
    let (recalls, recall_numbers) = series(|bin| bin.recall(), |bin| fixed(bin.recall(), 3));
    let (times, time_numbers) = series(|bin| bin.micros_at(50), time);
    let recall_frame = parts::frame(slots.clone(), Axis::linear(heights(&recalls).chain([target, 0.9, 1.0]), 5));
    let time_frame = parts::frame(slots, Axis::micros(heights(&times)));
    let asked = ("asked for", [(-0.5, target), (bins.len() as f64, target)]);
    html! {
        section #strategies {
            h2 { "Each strategy, by selectivity" }
            .pair {
                (figure(&format!("Mean recall@{}", study.k()), html! {
                    (parts::lines("Recall by selectivity", &recall_frame, X_TITLE, &recalls, Some(asked))) (recall_numbers)
                }))
                (figure("Median time", html! {
                    (parts::lines("Time by selectivity", &time_frame, X_TITLE, &times, None)) (time_numbers)
                }))
            }
            (figure("Over all tests", overall(study)))
        }
    }
}

fn overall(study: &Study) -> Markup {
    let tests = &study.bench.tests;
    let sides = Vec::from_iter(Side::BOTH.into_iter().filter(|&side| tests.iter().any(|test| test.side == Some(side))));
    let row = |run: &Run| {
        let all = Group::all(&run.measured);
        let shares: [fn(f64) -> bool; 3] = [|recall| recall >= 0.8, |recall| recall == 1.0, |recall| recall == 0.0];
        let mut cells = vec![fixed(all.recall(), 3), figures::time(all.mean(|test| test.micros))];
        cells.extend(shares.map(|holds| percent(share(all.recalls().map(holds)))));
        cells.extend(
            sides.iter().map(|&side| fixed(all.part("", |test| tests[test.test].side == Some(side)).recall(), 3)),
        );
        (study::name(run.options.strategy()), cells)
    };
    let heads = ["", "recall", "time", "≥ 0.8", "= 1", "= 0"].into_iter().chain(sides.iter().map(|side| side.name()));
    html! {
        (table(heads, study.runs.iter().map(row)))
        p.note {
            "Recall and time are means. The percentages are of tests with that recall."
            @if !sides.is_empty() {
                " Near is the recall of queries that satisfy their own filter, and far of those that lie well away from it."
            }
        }
    }
}

pub fn by_target(study: &Study) -> Markup {
    let asked = |run: &Run| f64::from(study::target(&run.options));
    let mean = |run: &Run| Group::all(&run.measured).recall();
    let lowest = |run: &Run| weakest(&Group::bins(&run.measured)).map(|bin| bin.1);
    let series = |name: &str, colour, delivered: &dyn Fn(&Run) -> Option<f64>| {
        let point = |run| delivered(run).map(|got| ((asked(run), got), format!("{got:.3} for {:.2}", asked(run))));
        Series { name: name.to_owned(), colour, leads: false, points: study.targets.iter().filter_map(point).collect() }
    };
    let series = [series("all tests", "blue", &mean), series("weakest bin", "amber", &lowest)];
    let x = Axis::linear(study.targets.iter().map(asked).chain([1.0]), 5);
    let least = x.ticks[0].0;
    let frame = parts::frame(x, Axis::linear(heights(&series).chain([least, 1.0]), 5));
    let diagonal = ("as much as asked", [(least, least), (1.0, 1.0)]);
    let row = |run: &Run| {
        let cells = [fixed(mean(run), 3), fixed(lowest(run), 3), time(&Group::all(&run.measured))];
        (study::target(&run.options).to_string(), cells)
    };
    let name = study::name(study.targets[0].options.strategy());
    html! {
        section #targets {
            h2 { "Recall delivered against recall asked" }
            .pair {
                (figure(&format!("Recall of {name}"), parts::lines("Recall by target", &frame, "target recall", &series, Some(diagonal))))
                (figure("What each target costs", html! {
                    (table(["asked", "delivered", "weakest bin", "median time"], study.targets.iter().map(row)))
                    p.note {
                        "A point above the dashes keeps the promise. A search aims past its target, and where few points "
                        "match it scores them all, whatever the target."
                    }
                }))
            }
        }
    }
}
