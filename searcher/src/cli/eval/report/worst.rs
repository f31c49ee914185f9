//! The tests with the lowest recall: what went wrong in each, and changes that were tried on it and helped.

use fiber_common::filter::Filter;
use fiber_common::search;
use fiber_proto::v1::{self, Regime, Strategy, Termination};
use maud::{Markup, html};

use crate::cli::chart::Foreign;
use crate::cli::eval::bench::Run;
use crate::cli::eval::figures::Measured;
use crate::cli::eval::report::stalls;
use crate::cli::eval::report::study::{self, PAPER, Study};
use crate::cli::outcome::Outcome;
use crate::cli::terminal::words;
use crate::{limits, wire};

/// Tests shown for the chosen strategy, and for the paper's walk.
const SHOWN: usize = 6;
const SHOWN_OF_THE_PAPER: usize = 4;
/// Characters of an id or a filter that are shown at once.
const SHORT: usize = 160;

pub fn section(study: &Study) -> anyhow::Result<Markup> {
    Ok(html! { section #worst { h2 { "The worst queries" } (list(study, study.chosen(), SHOWN)?) } })
}

/// The same for the paper's walk, unless that is the chosen strategy.
pub fn of_the_paper(study: &Study) -> anyhow::Result<Markup> {
    if study.chosen_is_paper() { Ok(html! {}) } else { list(study, study.examined(), SHOWN_OF_THE_PAPER) }
}

fn list(study: &Study, run: &Run, shown: usize) -> anyhow::Result<Markup> {
    let mut short =
        Vec::from_iter(run.measured.iter().filter_map(|test| Some((test, test.recall.filter(|&got| got < 1.0)?))));
    short.sort_by(|a, b| a.1.total_cmp(&b.1));
    let cards = short.iter().take(shown).map(|&(test, recall)| card(study, run, test, recall));
    let cards = cards.collect::<Result<Vec<_>, _>>()?;
    let name = study::name(run.options.strategy());
    let tests = words::counted(run.measured.len() as u64, "test", "tests");
    Ok(html! {
        h3 { (name) " missed a neighbour in " @if short.is_empty() { "none" } @else { (short.len()) } " of " (tests) }
        .pair { @for card in cards { (card) } }
    })
}

fn card(study: &Study, run: &Run, measured: &Measured, recall: f64) -> anyhow::Result<Markup> {
    let test = &study.bench.tests[measured.test];
    let truth = &study.bench.truths[measured.test];
    let outcome = study.bench.search(measured.test, &run.options)?;
    let found = |recall: f64| (recall * truth.wanted() as f64).round();
    let mut best = recall;
    let mut helped = Vec::new();
    for (flags, options) in changes(study, &run.options, &outcome) {
        if best < 1.0
            && let Some(better) = study.bench.recall(measured.test, &options)?.filter(|&tried| tried > best)
        {
            best = better;
            helped.push((flags, better));
        }
    }
    Ok(html! {
        article.card.query {
            h4 { "Found " (found(recall)) " of " (truth.wanted()) span.note { "test " (measured.test + 1) } }
            dl {
                @if let Some(id) = &test.query.like_id { dt { "like" } dd { (code(id)) } }
                dt { "where" } dd { (filter(&test.query)?) }
                dt { "matches" } dd {
                    (words::grouped(truth.matches)) " (" (words::rounded(100.0 * measured.selectivity)) "%)"
                    @if let Some(side) = test.side { ", " (side.name()) " query" }
                }
            }
            @if best < 1.0 {
                p { "Not even an exact search finds its closest_ids. Check that they are this index’s, in its metric." }
            } @else {
                p { (cause(&outcome, truth.matches, truth.wanted())) }
                p.remedy { @for (flags, recall) in &helped[helped.len().saturating_sub(2)..] {
                    span { code { (flags) } " finds\u{a0}" @if *recall == 1.0 { "all\u{a0}" } (found(*recall)) ". " }
                } }
            }
        }
    })
}

pub fn filter(query: &v1::Query) -> anyhow::Result<Markup> {
    let filter = wire::filter::parse(query.filter.clone(), &query.r#where)?;
    Ok(if filter == Filter::EVERYTHING {
        html! { "no filter" }
    } else {
        code(&filter.to_string())
    })
}

fn code(text: &str) -> Markup {
    match text.char_indices().nth(SHORT) {
        None => html! { code { (Foreign(text)) } },
        Some((end, _)) => {
            html! { details { summary { code { (Foreign(&text[..end])) "…" } } code { (Foreign(text)) } } }
        }
    }
}

fn cause(outcome: &Outcome, matches: u64, wanted: usize) -> String {
    let scored = outcome.summary.points_scored;
    let strategy = outcome.summary.strategy();
    let Some(last) = outcome.walks.last().filter(|_| PAPER.contains(&strategy)) else {
        // The query's own point may be a match that is not counted.
        return match (scored + 1 < matches, outcome.walks.is_empty()) {
            (true, true) => format!(
                "The scan stopped after {} of the matches, when no further cluster promised a hit, yet the answer is \
                spread more widely.",
                words::grouped(scored)
            ),
            (true, false) => format!(
                "The search walked the fiber, scored {} points, and stopped before it reached all the nearest.",
                words::grouped(scored)
            ),
            (false, _) => {
                "Every match was scored, first in rounded form, and the rounding ranked true neighbours too low.".into()
            }
        };
    };
    let luck = match last.stall.as_ref().filter(|stall| stall.regime() == Regime::TopologicalCut) {
        Some(stall) if stalls::is_rare(stall) => " That is more than luck: the fiber lies elsewhere.",
        Some(_) => " Luck alone can do that under so narrow a filter.",
        None => "",
    };
    let sequel = match outcome.hits.len() {
        hits if hits < wanted => {
            format!("With no restart left, the search gave only {}.", words::counted(hits as u64, "hit", "hits"))
        }
        _ => "The search held enough matches by then, though not the nearest, so it stopped.".to_owned(),
    };
    let which = if outcome.walks.len() == 1 {
        "The one walk".to_owned()
    } else {
        format!("The last of {} walks", outcome.walks.len())
    };
    format!("{which} {}.{luck} {sequel}", words::ending(last))
}

/// Flags to try, the mildest first, each with the options that it gives. The last is an exact search.
fn changes(study: &Study, options: &v1::Query, outcome: &Outcome) -> Vec<(String, v1::Query)> {
    let mut changes = Vec::new();
    let mut aiming = options.clone();
    let mut prefix = "";
    if PAPER.contains(&options.strategy()) {
        let given = options.walk.unwrap_or_default();
        let paper = search::WalkOptions::default();
        let more = |given: Option<u32>, usual: u32| (5 * given.unwrap_or(usual)).min(limits::WALK_OPTION);
        let mut offer = |flags, walk| changes.push((flags, v1::Query { walk: Some(walk), ..options.clone() }));
        if outcome
            .walks
            .iter()
            .any(|walk| matches!(walk.termination(), Termination::MaxHops | Termination::StallBudget))
        {
            let (hops, stall) = (more(given.max_hops, paper.max_hops), more(given.stall_budget, paper.stall_budget));
            let walk = v1::WalkOptions { max_hops: Some(hops), stall_budget: Some(stall), ..given };
            offer(format!("--max-hops {hops} --stall-budget {stall}"), walk);
        }
        let width = more(
            given.beam_width,
            if options.strategy() == Strategy::Beam { search::BEAM_WIDTH } else { search::GUIDED_WIDTH },
        );
        offer(format!("--beam-width {width}"), v1::WalkOptions { beam_width: Some(width), ..given });
        let (seeds, clusters) =
            (more(given.seed_budget, paper.seed_budget), more(given.cluster_budget, paper.cluster_budget));
        let walk = v1::WalkOptions { seed_budget: Some(seeds), cluster_budget: Some(clusters), ..given };
        offer(format!("--seed-budget {seeds} --cluster-budget {clusters}"), walk);
        (aiming, prefix) = (study.lineup.of(Strategy::Unspecified), "--strategy auto ");
        changes.push((prefix.trim_end().to_owned(), aiming.clone()));
    }
    for target in [0.99, 1.0].into_iter().filter(|&target| target == 1.0 || target > study::target(options)) {
        changes.push((
            format!("{prefix}--target-recall {target}"),
            v1::Query { target_recall: Some(target), ..aiming.clone() },
        ));
    }
    changes
}
