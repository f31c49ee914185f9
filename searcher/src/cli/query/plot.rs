//! `query --plot`: a panel for each walk, with potential against hop above and fiber density below.

use anyhow::{bail, ensure};
use fiber_proto::v1::{self, Phase};
use maud::{Markup, PreEscaped, html};
use unicode_width::UnicodeWidthChar;

use crate::cli::chart::{self, Axis, Foreign, Frame, unit};
use crate::cli::outcome::Outcome;
use crate::cli::query::prose;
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
const PHASES: [(Phase, &str, &str); 2] =
    [(Phase::Fiber, "blue", "descent in the fiber"), (Phase::Beam, "amber", "beam on the whole graph")];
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
    if outcome.walks.is_empty() {
        let no_start = "no plot was written: no point that satisfies the filter is there to walk from. Widen --where";
        ensure!(!outcome.hits.is_empty() || outcome.plans.iter().any(|plan| plan.matches > 1), no_start);
        bail!(
            "no plot was written: {strategy} answered this query without a walk. To see one, give --strategy guided \
            (the paper's), beam, or walk with a --target-recall under 1"
        );
    }
    let origin = query.like_id.as_ref().map_or("a vector".to_owned(), |id| format!("“{id}”"));
    let title = format!("{} towards {origin}", words::counted(outcome.walks.len() as u64, "walk", "walks"));
    let mut sheet = Sheet { blocks: Vec::new(), bottom: MARGIN };
    sheet.text("head", &title, COLUMNS * 3 / 4);
    let filter = if query.r#where.trim().is_empty() {
        format!("Strategy {strategy}, no filter")
    } else {
        format!("Strategy {strategy}, where {}", query.r#where)
    };
    sheet.text("", &filter, COLUMNS);
    sheet.legend();

    // One scale for all walks, so that they can be compared.
    let hops = || outcome.walks.iter().flat_map(|walk| &walk.hops);
    let potential = Axis::linear(hops().map(|hop| hop.potential.into()), 5);
    let thresholds = outcome.plans.iter().map(|plan| plan.selectivity / 2.0);
    let density = Axis::linear(hops().map(|hop| hop.fiber_density.into()).chain(thresholds).chain([0.0, 0.01]), 2);
    for walk in &outcome.walks {
        sheet.bottom += LINE;
        let plan = outcome.plans.iter().find(|plan| plan.shard == walk.shard);
        sheet.text("head", &format!("Walk {}{}", walk.number, prose::of_shard(outcome, walk.shard)), COLUMNS);
        sheet.text("tick", &prose::walk(walk), COLUMNS + 6);
        sheet.walk(walk, plan.map_or(0.0, |plan| plan.selectivity), &potential, &density);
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

    fn legend(&mut self) {
        self.bottom += 1.5 * LINE;
        let middle = self.bottom - 4.0;
        let columns = [MARGIN + 5.0, 160.0, 345.0];
        self.blocks.push(html! {
            @for ((_, colour, name), x) in PHASES.into_iter().zip(columns) {
                circle class={ "mark " (colour) } cx=(x) cy=(middle) r="4" {}
                text x=(x + 10.0) y=(self.bottom) { (name) }
            }
            circle.stall cx=(columns[2]) cy=(middle) r="5" {}
            text x=(columns[2] + 11.0) y=(self.bottom) { "stall" }
        });
    }

    fn walk(&mut self, walk: &v1::Walk, selectivity: f64, potential: &Axis, density: &Axis) {
        let frame = |top, height, y: &Axis| {
            let x = Axis::counting(walk.hops.len().max(1));
            Frame { left: 62.0, top, width: WIDTH - 62.0 - MARGIN, height, x, y: y.clone() }
        };
        let (above, below) = (frame(self.bottom + 32.0, 120.0, potential), frame(self.bottom + 184.0, 48.0, density));
        let hops = Vec::from_iter((1..).map(f64::from).zip(&walk.hops));
        let place = |&(number, hop): &(f64, &v1::Hop)| (number, f64::from(hop.potential));
        let bar_width = (0.7 * below.width / hops.len().max(1) as f64).clamp(0.3, 10.0);
        self.blocks.push(html! {
            g.walk {
                text.tick x=(above.left) y=(above.top - 8.0) { "potential: lower is nearer to the query" }
                text.tick x=(below.left) y=(below.top - 8.0) {
                    "fiber density: a cut lies under the dashes, at " (words::rounded(selectivity / 2.0))
                }
                (above.grid()) (below.grid()) (below.foot("hop"))
                @for (phase, colour, _) in PHASES {
                    @let own = || hops.iter().filter(|(_, hop)| hop.phase() == phase);
                    // A step takes the colour of the phase that chose its end.
                    @let steps = hops.windows(2).filter(|pair| pair[1].1.phase() == phase);
                    @let bars = own().map(|&(at, hop)| [(at, 0.0), (at, hop.fiber_density.into())]);
                    g class=(colour) {
                        path.line opacity="0.6" d=(above.strokes(steps.map(|pair| pair.iter().map(place)))) {}
                        path.dots d=(above.strokes(own().map(|hop| [place(hop)]))) {}
                        path.bars stroke-width=(unit(bar_width)) d=(below.strokes(bars)) {}
                    }
                }
                (below.level("guide", selectivity / 2.0))
                @if let Some((last, stall)) = hops.last().zip(walk.stall.as_ref()) {
                    @let (x, y) = above.at(place(last));
                    @let label_y = unit(if y < above.top + 24.0 { y + 21.0 } else { y - 12.0 });
                    circle.stall cx=(x) cy=(y) r="6" { title { (Foreign(&last.1.id)) } }
                    text.regime.halo x=(unit(x + 6.0)) y=(label_y) text-anchor="end" { (words::regime(stall.regime())) }
                }
            }
        });
        self.bottom = below.top + below.height + 34.0;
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
