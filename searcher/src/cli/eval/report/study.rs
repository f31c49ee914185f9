//! The runs that a report is made of.

use anyhow::ensure;
use fiber_common::quoted::Quoted;
use fiber_common::search;
use fiber_proto::v1::{self, Strategy};

use crate::cli::eval::bench::{Bench, Run};
use crate::cli::eval::figures::{self, Group};
use crate::wire::enum_name;

/// Each with its colour.
pub const STRATEGIES: [(Strategy, &str); 6] = [
    (Strategy::Unspecified, "blue"),
    (Strategy::Exact, "grey"),
    (Strategy::Scan, "sky"),
    (Strategy::Walk, "green"),
    (Strategy::Beam, "amber"),
    (Strategy::Guided, "violet"),
];
pub const PAPER: [Strategy; 2] = [Strategy::Guided, Strategy::Beam];
const TARGETS: [f32; 4] = [0.8, 0.9, 0.95, 0.99];
/// Recall is followed over at most this many walks.
const MOST_WALKS: u32 = 8;

pub fn name(strategy: Strategy) -> String {
    if strategy == Strategy::Unspecified { "auto".to_owned() } else { enum_name(strategy.as_str_name()) }
}

pub fn target(options: &v1::Query) -> f32 {
    options.target_recall.unwrap_or(search::Query::DEFAULT_TARGET)
}

/// The command line's options, as each strategy gets them.
pub struct Lineup(v1::Query);

impl Lineup {
    pub fn new(options: v1::Query) -> Self {
        Self(options)
    }

    /// For the strategy that the verdict is about.
    pub fn chosen(&self) -> v1::Query {
        self.of(self.0.strategy())
    }

    /// For the one of the paper's walks whose stalls are examined.
    pub fn examined(&self) -> v1::Query {
        self.of(self.walker())
    }

    fn walker(&self) -> Strategy {
        if self.0.strategy() == Strategy::Beam { Strategy::Beam } else { Strategy::Guided }
    }

    /// The two walks differ twentyfold in their beams, so one set of walk options cannot suit both.
    pub fn of(&self, strategy: Strategy) -> v1::Query {
        let walk = self.0.walk.filter(|_| strategy == self.walker());
        v1::Query { strategy: strategy.into(), walk, ..self.0.clone() }
    }
}

pub struct Study<'a> {
    pub bench: &'a Bench<'a>,
    pub lineup: &'a Lineup,
    /// One for each of [`STRATEGIES`].
    pub runs: Vec<Run>,
    /// One strategy at rising targets of recall.
    pub targets: Vec<Run>,
    /// For each of [`PAPER`] and each walk, the mean recall after it of the tests that made it.
    pub progress: Vec<Vec<Option<f64>>>,
}

impl<'a> Study<'a> {
    /// `chosen` is the run that `eval` has already made.
    pub fn measure(bench: &'a Bench<'a>, lineup: &'a Lineup, chosen: Run) -> anyhow::Result<Self> {
        let run = |options: v1::Query| {
            tracing::info!(target_recall = %target(&options), "measuring {} for the report", name(options.strategy()));
            whole(bench, bench.run(options, false)?.0)
        };
        let mut runs = Vec::new();
        let mut chosen = Some(whole(bench, chosen)?);
        for (strategy, _) in STRATEGIES {
            let made = chosen.take_if(|chosen| chosen.options.strategy() == strategy);
            runs.push(made.map_or_else(|| run(lineup.of(strategy)), Ok)?);
        }
        let aims = Some(lineup.0.strategy()).filter(|strategy| matches!(strategy, Strategy::Scan | Strategy::Walk));
        let mut targets = Vec::from_iter(TARGETS.into_iter().chain([target(&lineup.0)]));
        targets.sort_by(f32::total_cmp);
        targets.dedup();
        let at = |target| run(v1::Query { target_recall: Some(target), ..lineup.of(aims.unwrap_or_default()) });
        let targets = targets.into_iter().map(at).collect::<Result<_, _>>()?;
        let study = Self { bench, lineup, runs, targets, progress: Vec::new() };
        let progress =
            PAPER.into_iter().map(|strategy| progress(bench, study.of(strategy))).collect::<Result<_, _>>()?;
        Ok(Self { progress, ..study })
    }

    pub fn of(&self, strategy: Strategy) -> &Run {
        self.runs.iter().find(|run| run.options.strategy() == strategy).expect("every strategy was run")
    }

    pub fn chosen(&self) -> &Run {
        self.of(self.lineup.0.strategy())
    }

    pub fn chosen_is_paper(&self) -> bool {
        PAPER.contains(&self.lineup.0.strategy())
    }

    pub fn examined(&self) -> &Run {
        self.of(self.lineup.walker())
    }

    pub fn k(&self) -> u32 {
        self.lineup.0.k()
    }
}

/// Runs compare only if each answered every test from the version that gave the truth.
fn whole(bench: &Bench, run: Run) -> anyhow::Result<Run> {
    let lost = bench.tests.len().saturating_sub(run.measured.len());
    ensure!(lost == 0, "--report needs every answer, but the searcher shed {lost} queries: run it at a quieter time");
    let version = &bench.index.version;
    if let Some(other) = run.measured.iter().map(|test| &test.summary.index_version).find(|other| *other != version) {
        anyhow::bail!("version {} replaced {} while the report was made: run again", Quoted(other), Quoted(version));
    }
    Ok(run)
}

/// A search with fewer restarts makes the same first walks, so its hits are those held after them.
fn progress(bench: &Bench, run: &Run) -> anyhow::Result<Vec<Option<f64>>> {
    let all = Group::all(&run.measured);
    let after = |walks: u32| {
        let walk = Some(v1::WalkOptions { jump_budget: Some(walks - 1), ..run.options.walk.unwrap_or_default() });
        let options = v1::Query { walk, ..run.options.clone() };
        let mut recalls = Vec::new();
        for test in all.part("", |test| test.rounds() >= walks).tests {
            recalls.extend(if test.rounds() == walks { test.recall } else { bench.recall(test.test, &options)? });
        }
        Ok(figures::mean(recalls))
    };
    (1..=all.tests.iter().map(|test| test.rounds()).max().unwrap_or(0).min(MOST_WALKS)).map(after).collect()
}
