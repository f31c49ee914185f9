//! The top of the page: whether the chosen strategy keeps its promise here, and at what cost.

use fiber_proto::v1::Strategy;
use maud::{Markup, html};

use crate::cli::eval::figures::{self, Group, fixed};
use crate::cli::eval::report::study::{self, PAPER, Study};
use crate::cli::terminal::words;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    Met,
    /// Under the target by less than two standard errors.
    Unsure,
    Missed,
}

fn standing(recalls: &[f64], target: f32) -> Standing {
    let Some(mean) = figures::mean(recalls.iter().copied()) else { return Standing::Met };
    let count = recalls.len() as f64;
    let shortfall = f64::from(target) - mean;
    let variance = recalls.iter().map(|recall| (recall - mean).powi(2)).sum::<f64>() / (count - 1.0);
    match shortfall {
        // The target has only single precision.
        ..1e-6 => Standing::Met,
        _ if target < 1.0 && (count < 2.0 || shortfall < 2.0 * (variance / count).sqrt()) => Standing::Unsure,
        _ => Standing::Missed,
    }
}

pub fn weakest<'a, 'b>(bins: &'a [Group<'b>]) -> Option<(&'a Group<'b>, f64)> {
    bins.iter().filter_map(|bin| Some((bin, bin.recall()?))).min_by(|a, b| a.1.total_cmp(&b.1))
}

pub fn section(study: &Study) -> Markup {
    let run = study.chosen();
    let strategy = run.options.strategy();
    let target = study::target(&run.options);
    let name = study::name(strategy);
    let all = Group::all(&run.measured);
    let bins = Group::bins(&run.measured);
    let Some((weakest, lowest)) = weakest(&bins) else {
        return html! { section #verdict.card.verdict.grey {
            h2 { "There was nothing to find" }
            p { "No test has a point to return, so there is no recall. A stored point is left out of its own answer." }
        } };
    };
    let standings = Vec::from_iter(bins.iter().map(|bin| standing(&Vec::from_iter(bin.recalls()), target)));
    let worst = standings.iter().copied().max().unwrap_or(Standing::Met);
    let named =
        Vec::from_iter(bins.iter().zip(&standings).filter(|(_, each)| **each == worst).map(|(bin, _)| bin.name));
    let place = match named[..] {
        [only] => format!("at selectivity {only}"),
        _ if named.len() == bins.len() => "at every selectivity tested".to_owned(),
        _ => format!("in {} of {} bins of selectivity", named.len(), bins.len()),
    };
    let (colour, headline) = match worst {
        Standing::Met => ("green", format!("✓ {name} reaches recall {target} {place}")),
        Standing::Unsure => ("amber", format!("≈ {name} is just under recall {target} {place}")),
        Standing::Missed => ("red", format!("✗ {name} misses recall {target} {place}")),
    };
    let exact = Group::all(&study.of(Strategy::Exact).measured).micros_at(50);
    let speedup = exact.zip(all.micros_at(50)).map(|(exact, own)| exact / own).filter(|ratio| ratio.is_finite());
    let time = |percentile| figures::time(all.micros_at(percentile));
    let tile = |figure: String, what: String| html! { div { dt { (what) } dd { (figure) } } };
    html! {
        section #verdict.card.verdict.(colour) {
            h2 { (headline) }
            p { (advice(study, worst)) }
            @if study.bench.tests.iter().all(|test| test.query.like_id.is_some()) {
                p {
                    "These tests search from stored points, and real queries can be harder. Give yours with "
                    code { "--tests" } ", or watch the searcher’s " code { "fiber_audit_recall" } "."
                }
            }
            dl.tiles {
                (tile(fixed(all.recall(), 3), format!("mean recall@{}", study.k())))
                (tile(format!("{lowest:.3}"), format!("weakest bin: {}", weakest.name)))
                (tile(time(50), format!("median; p99 {}", time(99))))
                (tile(speedup.map_or("-".to_owned(), |ratio| words::rounded(ratio) + "×"), "as fast as exact".to_owned()))
            }
        }
    }
}

fn advice(study: &Study, standing: Standing) -> Markup {
    let options = &study.chosen().options;
    let lowest = |run| weakest(&Group::bins(run)).map_or(1.0, |bin| bin.1);
    let target = study::target(options);
    let mut higher = study.targets.iter().filter(|run| study::target(&run.options) > target);
    let enough = higher.find(|run| lowest(&run.measured) >= target.into());
    html! {
        @if standing == Standing::Met {
            "Nothing needs changing. The promise is about the mean, so single queries can fall short."
        } @else if lowest(&study.of(Strategy::Exact).measured) < 0.999 {
            "Even exact disagrees with the tests’ closest_ids. Check that they are this index’s, in its metric."
        } @else if PAPER.contains(&options.strategy()) {
            "The paper’s walks aim at no recall. With " code { "--strategy auto" } " the weakest bin has "
            (format!("{:.3}.", lowest(&study.of(Strategy::Unspecified).measured)))
        } @else if standing == Standing::Unsure {
            "The gap is within the luck of so few tests. More tests will settle it."
        } @else {
            "Ask for " code { "--target-recall " (enough.map_or(1.0, |run| study::target(&run.options))) }
            ", which reaches it on these tests. Calibrating on some of your queries may help too: "
            code { "fiber-indexer build --queries" } "."
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shortfall_is_a_miss_only_past_the_luck_of_the_sample() {
        assert_eq!(standing(&[0.8; 5], 0.8), Standing::Met);
        assert_eq!(standing(&[1.0, 0.8], 0.95), Standing::Unsure);
        assert_eq!(standing(&[1.0, 0.8].repeat(50), 0.95), Standing::Missed);
        assert_eq!([standing(&[0.5], 0.95), standing(&[0.5], 1.0)], [Standing::Unsure, Standing::Missed]);
    }
}
