//! What a set of measured tests comes to.

use std::rc::Rc;

use fiber_proto::v1::{self, Regime};

use crate::account;
use crate::bins::BINS;
use crate::cli::terminal::words;
use crate::wire::enum_name;

pub const REGIMES: [Regime; 3] = [Regime::TopologicalCut, Regime::GeometricFold, Regime::GenuineBasin];

/// One test, run.
pub struct Measured {
    /// Its position among the tests.
    pub test: usize,
    pub selectivity: f64,
    /// Absent where there was nothing to find.
    pub recall: Option<f64>,
    pub micros: f64,
    /// Of every shard.
    pub walks: Rc<[v1::Walk]>,
    /// Kept only for `--results`.
    pub hits: Vec<v1::Hit>,
    pub summary: v1::Summary,
}

impl Measured {
    /// The most walks that one shard made.
    pub fn rounds(&self) -> u32 {
        self.walks.iter().map(|walk| walk.number).max().unwrap_or(0)
    }
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.into_iter().fold((0.0, 0u64), |(sum, count), value| (sum + value, count + 1));
    (count > 0).then(|| sum / count as f64)
}

pub fn share(holds: impl IntoIterator<Item = bool>) -> Option<f64> {
    mean(holds.into_iter().map(f64::from))
}

pub fn fixed(value: Option<f64>, decimals: usize) -> String {
    value.map_or("-".to_owned(), |value| format!("{value:.decimals$}"))
}

pub fn percent(share: Option<f64>) -> String {
    share.map_or("-".to_owned(), |share| format!("{:.1}%", 100.0 * share))
}

pub fn time(micros: Option<f64>) -> String {
    micros.map_or("-".to_owned(), words::time)
}

pub struct Group<'a> {
    pub name: &'static str,
    pub tests: Vec<&'a Measured>,
}

impl<'a> Group<'a> {
    pub fn all(measured: &'a [Measured]) -> Self {
        Self { name: "all", tests: measured.iter().collect() }
    }

    /// The bins that hold a test, narrowest first.
    pub fn bins(measured: &'a [Measured]) -> Vec<Self> {
        let all = Self::all(measured);
        let bins = BINS.iter().map(|bin| all.part(bin.name, |test| bin.shares.contains(&test.selectivity)));
        bins.filter(|bin| !bin.tests.is_empty()).collect()
    }

    /// The rows of a table by selectivity.
    pub fn bins_and_all(measured: &'a [Measured]) -> impl Iterator<Item = Self> {
        Self::bins(measured).into_iter().chain([Self::all(measured)])
    }

    pub fn part(&self, name: &'static str, holds: impl Fn(&Measured) -> bool) -> Self {
        Self { name, tests: self.tests.iter().copied().filter(|test| holds(test)).collect() }
    }

    pub fn mean(&self, figure: impl Fn(&Measured) -> f64) -> Option<f64> {
        mean(self.tests.iter().map(|test| figure(test)))
    }

    pub fn recalls(&self) -> impl Iterator<Item = f64> {
        self.tests.iter().filter_map(|test| test.recall)
    }

    pub fn recall(&self) -> Option<f64> {
        mean(self.recalls())
    }

    /// The time that this many tests in a hundred keep to.
    pub fn micros_at(&self, percentile: usize) -> Option<f64> {
        let mut micros: Vec<_> = self.tests.iter().map(|test| test.micros).collect();
        micros.sort_by(f64::total_cmp);
        Some(micros[(micros.len() * percentile).div_ceil(100).checked_sub(1)?])
    }

    pub fn mean_walks(&self) -> Option<f64> {
        self.mean(|test| test.summary.walks.into())
    }

    pub fn mean_hops(&self) -> Option<f64> {
        self.mean(|test| test.walks.iter().map(words::hops).sum::<u64>() as f64)
    }

    /// For each method and cause: the method, and then the cause, the number of such steps and their mean work.
    pub fn step_rows(&self) -> Vec<(String, Vec<String>)> {
        let mut steps = Vec::from_iter(self.tests.iter().flat_map(|test| &test.summary.steps));
        steps.sort_by_key(|step| (step.cause, step.method));
        let row = |alike: &[&v1::Step]| {
            let mean_of = |unit: usize| fixed(mean(alike.iter().map(|step| account::amounts(step)[unit].1 as f64)), 0);
            let lead = [enum_name(alike[0].cause().as_str_name()), alike.len().to_string()];
            let units = 0..account::amounts(alike[0]).len();
            (account::method_name(alike[0].method()), lead.into_iter().chain(units.map(mean_of)).collect())
        };
        steps.chunk_by(|a, b| (a.cause, a.method) == (b.cause, b.method)).map(row).collect()
    }

    pub fn walks(&self) -> impl Iterator<Item = &'a v1::Walk> {
        self.tests.iter().flat_map(|test| test.walks.iter())
    }

    pub fn stalls(&self) -> impl Iterator<Item = &'a v1::Stall> {
        self.walks().filter_map(|walk| walk.stall.as_ref())
    }

    /// The share of the stalls in each of [`REGIMES`].
    pub fn regimes(&self) -> [Option<f64>; 3] {
        REGIMES.map(|regime| share(self.stalls().map(|stall| stall.regime() == regime)))
    }
}
