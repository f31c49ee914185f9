//! A panel for each walk, with potential against hop above and fiber density below.

use fiber_proto::v1::{self, Phase};
use maud::html;

use super::sheet::{COLUMNS, LINE, MARGIN, Sheet, WIDTH};
use crate::cli::chart::{Axis, Foreign, Frame, unit};
use crate::cli::outcome::Outcome;
use crate::cli::query::prose;
use crate::cli::terminal::words;

const PHASES: [(Phase, &str, &str); 2] =
    [(Phase::Fiber, "blue", "descent in the fiber"), (Phase::Beam, "amber", "beam on the whole graph")];

/// The outcome must list its hops.
pub fn draw(sheet: &mut Sheet, outcome: &Outcome) {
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
}

impl Sheet {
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
                (below.horizontal_line("guide", selectivity / 2.0))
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
