//! `query --plot`: a panel for each step of a search, and one for each walk.

mod steps;
mod walks;

use anyhow::ensure;
use fiber_proto::v1;
use maud::{Markup, PreEscaped, html};
use unicode_width::UnicodeWidthChar;

use crate::cli::chart::{self, Foreign};
use crate::cli::outcome::Outcome;
use crate::cli::terminal::{self, words};
use crate::wire::enum_name;

/// Narrow enough that a phone shows its text at a size to read. A wider window enlarges it by `ZOOM`.
const WIDTH: f64 = 440.0;
const ZOOM: f64 = 1.5;
const MARGIN: f64 = 14.0;
const LINE: f64 = 16.0;
/// Characters in a line of text, and the lines that a user's text may take.
const COLUMNS: usize = 60;
const MOST_LINES: usize = 4;
const STYLE: &str = ":root { max-width: 100%; height: auto; background: var(--card); } .head { font-weight: 600; font-size: 14px; } \
    .stall { fill: none; stroke: var(--red); stroke-width: 2; } .bars { stroke: currentColor; } \
    .halo { stroke: var(--card); stroke-width: 4; paint-order: stroke; stroke-linejoin: round; } .regime { fill: var(--red); font-weight: 600; }";

/// Blocks of the picture, from the top down.
struct Sheet {
    blocks: Vec<Markup>,
    bottom: f64,
}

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
    let origin = query.like_id.as_ref().map_or("a vector".to_owned(), |id| format!("“{id}”"));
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

impl Sheet {
    fn text(&mut self, class: &str, text: &str, columns: usize) {
        for line in wrap(&terminal::escape(text), columns) {
            self.bottom += LINE;
            self.blocks.push(html! { text class=(class) x=(MARGIN) y=(self.bottom) { (line) } });
        }
    }
}

/// SVG breaks no lines itself. They break at spaces where there are any, and a text too long ends in an ellipsis.
fn wrap(text: &str, columns: usize) -> Vec<String> {
    // In halves of a column: capitals are wider than the average letter.
    let width = |c: char| 2 * c.width().unwrap_or(1) + usize::from(c.is_uppercase() || matches!(c, 'm' | 'w'));
    let mut lines = Vec::new();
    let mut rest = text.trim();
    while !rest.is_empty() {
        let mut used = 0;
        let full = rest.char_indices().find(|&(_, c)| {
            used += width(c);
            used > 2 * columns
        });
        let end =
            full.map_or(rest.len(), |(at, _)| rest[..at].rfind(' ').filter(|&space| space > at / 2).unwrap_or(at));
        let line = &rest[..end];
        rest = rest[end..].trim_start();
        if lines.len() + 1 == MOST_LINES && !rest.is_empty() {
            lines.push(format!("{line}…"));
            break;
        }
        lines.push(line.to_owned());
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_break_at_spaces_or_else_anywhere_and_end() {
        assert_eq!(wrap("aaa bbb ccc", 8), ["aaa bbb", "ccc"]);
        assert_eq!(wrap(&"東".repeat(50), 4), ["東東", "東東", "東東", "東東…"]);
    }
}
