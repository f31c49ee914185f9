//! `eval --report`: one page that needs no other file and no script. The templates escape all that they are given.

mod curves;
mod facts;
mod parts;
mod stalls;
mod study;
mod verdict;
mod worst;

use maud::{DOCTYPE, PreEscaped, html};
pub use study::Lineup;

use crate::cli::chart::{self, Foreign};
use crate::cli::eval::bench::{Bench, Run};
use crate::cli::eval::report::study::Study;
use crate::cli::terminal::words;
use crate::wire::enum_name;

const STYLE: &str = include_str!("page.css");

/// Measures all that `chosen` lacks. `origin` says where the tests came from.
pub fn page(bench: &Bench, lineup: &Lineup, chosen: Run, origin: &str) -> anyhow::Result<String> {
    let study = Study::measure(bench, lineup, chosen)?;
    let index = &bench.index;
    let shared_filter = bench.tests.first().map(|test| &test.query).filter(|first| {
        bench.tests.iter().all(|test| (&test.query.r#where, &test.query.filter) == (&first.r#where, &first.filter))
    });
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { "Fiber report: " (Foreign(&index.name)) }
                style { (PreEscaped(chart::STYLE)) (PreEscaped(STYLE)) }
            }
            body { main {
                header {
                    h1 { "Fiber report" }
                    p {
                        "Index " code { (Foreign(&index.name)) } ", version " code { (Foreign(&index.version)) } ": "
                        (words::grouped(index.points)) " × " (index.dimensions) ", " (enum_name(index.metric().as_str_name())) ". "
                        (words::counted(bench.tests.len() as u64, "test", "tests")) ", " (Foreign(origin)) "."
                    }
                    @if let Some(query) = shared_filter { .filter { "Every test has " (worst::filter(query)?) } }
                }
                (verdict::section(&study))
                (facts::steps(&study))
                (curves::by_selectivity(&study))
                (curves::by_target(&study))
                (worst::section(&study)?)
                // Whoever chose one of the paper's walks came for these.
                details #paper open[study.chosen_is_paper()] {
                    summary { "The paper’s walks: their worst queries, their stalls, and the graph" }
                    (worst::of_the_paper(&study)?)
                    (stalls::section(&study))
                    (facts::section(&study))
                }
                (facts::footer(&study))
            } }
        }
    };
    Ok(page.into_string() + "\n")
}
