//! A panel for each step: how its work narrows the candidates, and for a scan what each round promised.

use fiber_proto::v1;
use maud::html;

use super::sheet::{COLUMNS, LINE, MARGIN, Sheet, WIDTH};
use crate::account;
use crate::cli::chart::{Axis, Frame, unit};
use crate::cli::outcome::Outcome;
use crate::cli::query::prose;
use crate::cli::terminal::words;

/// Where the bars begin, and the length of the longest.
const BARS_LEFT: f64 = 90.0;
const LONGEST_BAR: f64 = WIDTH - BARS_LEFT - 80.0;

/// One of the two lines of a scan's rounds: its name, its colour, and its value in a round.
type Curve = (&'static str, &'static str, fn(&v1::Outlook) -> Option<f32>);

const CURVES: [Curve; 2] =
    [("best unread cluster", "violet", |round| round.best_unread), ("needed", "green", |round| round.needed)];

pub fn draw(sheet: &mut Sheet, outcome: &Outcome) {
    for (number, step) in prose::numbered(&outcome.summary.steps) {
        sheet.bottom += LINE;
        sheet.text("head", &format!("Step {number}{}", prose::of_shard(outcome, step.shard)), COLUMNS);
        sheet.text("tick", &account::deed(step), COLUMNS + 6);
        let matches = outcome.plans.iter().find(|plan| plan.shard == step.shard).map_or(0, |plan| plan.matches);
        sheet.work(step, matches);
        if let Some(stop) = account::stop(step) {
            sheet.text(
                "tick",
                &format!("After {}, it {stop}.", words::counted(step.clusters_read, "cluster", "clusters")),
                COLUMNS + 6,
            );
        }
        if step.method() == v1::Method::Clusters {
            sheet.rounds(&Vec::from_iter(step.rounds.iter().copied().chain(step.stop)));
        }
    }
}

impl Sheet {
    /// A bar for the matches, and one for the points scored at each precision.
    fn work(&mut self, step: &v1::Step, matches: u64) {
        let [_clusters, codes, rows, final_scores, short_codes, postings] = account::amounts(step);
        let scored = [postings, short_codes, codes, rows, final_scores];
        let bars = Vec::from_iter([("matches", matches)].into_iter().chain(scored).filter(|&(_, amount)| amount > 0));
        let most = bars.iter().map(|&(_, amount)| amount).max().unwrap_or(1);
        self.bottom += 4.0;
        for (name, amount) in bars {
            self.bottom += LINE;
            let length = unit((LONGEST_BAR * amount as f64 / most as f64).max(1.0));
            let colour = if name == "matches" { "grey" } else { "sky" };
            self.blocks.push(html! {
                text.tick x=(BARS_LEFT - 6.0) y=(self.bottom) text-anchor="end" { (name) }
                rect.mark.(colour) x=(BARS_LEFT) y=(self.bottom - 10.0) width=(length) height="12" {}
                text x=(unit(BARS_LEFT + length + 6.0)) y=(self.bottom) { (words::grouped(amount)) }
            });
        }
        self.bottom += 4.0;
    }

    /// The scan reads on until the two lines cross.
    fn rounds(&mut self, rounds: &[v1::Outlook]) {
        let scores = CURVES.iter().flat_map(|(_, _, value)| rounds.iter().filter_map(value)).map(f64::from);
        if scores.clone().next().is_none() {
            return;
        }
        let frame = Frame {
            left: 62.0,
            top: self.bottom + 34.0,
            width: WIDTH - 62.0 - MARGIN,
            height: 100.0,
            x: Axis::counting(rounds.len()),
            y: Axis::linear(scores, 4),
        };
        self.blocks.push(html! {
            g.rounds {
                (frame.grid()) (frame.foot("score, after each round"))
                @for ((name, colour, value), x) in CURVES.into_iter().zip([frame.left + 4.0, 230.0]) {
                    @let numbered = (1..).map(f64::from).zip(rounds);
                    @let points = Vec::from_iter(numbered.filter_map(|(at, round)| Some((at, value(round)?.into()))));
                    g class=(colour) {
                        path.line d=(frame.strokes([points.clone()])) {}
                        path.dots d=(frame.strokes(points.into_iter().map(|point| [point]))) {}
                        circle.mark cx=(x) cy=(frame.top - 16.0) r="4" {}
                    }
                    text x=(x + 10.0) y=(frame.top - 12.0) { (name) }
                }
            }
        });
        self.bottom = frame.top + frame.height + 34.0;
    }
}
