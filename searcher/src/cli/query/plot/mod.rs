//! `query --plot`: a panel for each step of a search, and one for each walk.

mod sheet;
mod steps;
mod walks;

use anyhow::ensure;
use fiber_proto::v1;
use maud::{PreEscaped, html};
use sheet::{COLUMNS, MARGIN, Sheet, WIDTH, ZOOM};

use crate::cli::chart::{self, Foreign};
use crate::cli::outcome::Outcome;
use crate::cli::terminal::words;
use crate::wire::enum_name;

const STYLE: &str = ":root { max-width: 100%; height: auto; background: var(--card); } .head { font-weight: 600; font-size: 14px; } \
    .stall { fill: none; stroke: var(--red); stroke-width: 2; } .bars { stroke: currentColor; } \
    .halo { stroke: var(--card); stroke-width: 4; paint-order: stroke; stroke-linejoin: round; } .regime { fill: var(--red); font-weight: 600; }";

/// The outcome must list its hops.
pub fn draw(query: &v1::Query, outcome: &Outcome) -> anyhow::Result<String> {
    let strategy = enum_name(outcome.summary.strategy().as_str_name());
    let has_match = !outcome.hits.is_empty() || outcome.plans.iter().any(|plan| plan.matches > 1);
    ensure!(has_match, "no plot was written: no point that satisfies the filter is there to search. Widen --where");
    ensure!(
        !outcome.walks.is_empty() || !outcome.summary.steps.is_empty(),
        "no plot was written: {strategy} made no walk, and this searcher reports no steps. Upgrade it, or give \
        --strategy guided"
    );
    let near =
        query.like_id.as_ref().map(|id| format!("“{id}”")).or_else(|| query.vector.first().map(|_| "a vector".into()));
    let words = (!query.text.is_empty()).then(|| format!("the words “{}”", query.text));
    let origin = Vec::from_iter(near.into_iter().chain(words)).join(" and ");
    let title = match outcome.walks.len() as u64 {
        0 => format!("A search towards {origin}"),
        walks => format!("{} towards {origin}", words::counted(walks, "walk", "walks")),
    };
    let mut sheet = Sheet { blocks: Vec::new(), bottom: MARGIN };
    sheet.text("head", &title, COLUMNS * 3 / 4);
    let filter = if query.r#where.trim().is_empty() {
        format!("Strategy {strategy}, no filter")
    } else {
        format!("Strategy {strategy}, where {}", query.r#where)
    };
    sheet.text("", &filter, COLUMNS);
    steps::draw(&mut sheet, outcome);
    if !outcome.walks.is_empty() {
        walks::draw(&mut sheet, outcome);
    }
    let height = sheet.bottom + MARGIN;
    let svg = html! {
        svg xmlns="http://www.w3.org/2000/svg" role="img" viewBox={ "0 0 " (WIDTH) " " (height) }
            width=(WIDTH * ZOOM) height=(height * ZOOM) {
            title { (Foreign(&title)) }
            style { (PreEscaped(chart::STYLE)) (PreEscaped(STYLE)) }
            rect width="100%" height="100%" style="fill: var(--card)" {}
            @for block in &sheet.blocks { (block) }
        }
    };
    Ok(svg.into_string() + "\n")
}
