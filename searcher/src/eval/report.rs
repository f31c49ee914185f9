//! The table of `eval`: a row per selectivity bin, and one for all tests.

use std::collections::BTreeMap;
use std::io::{self, Write};

use fiber_proto::v1;

use crate::terminal::Align::{Left, Right};
use crate::terminal::{Table, enum_name};

/// The paper's bins, each with the selectivity that it stays under.
const BINS: [(&str, f64); 5] =
    [("<0.1%", 0.001), ("0.1-1%", 0.01), ("1-5%", 0.05), ("5-20%", 0.2), (">20%", f64::INFINITY)];

/// One test, run.
pub struct Measured {
    /// Its position among the tests.
    pub test: usize,
    pub selectivity: f64,
    /// Absent where there was nothing to find.
    pub recall: Option<f64>,
    pub micros: f64,
    /// Over all its walks.
    pub hops: u64,
    /// Kept only for `--results`.
    pub hits: Vec<v1::Hit>,
    pub summary: v1::Summary,
}

pub fn write(out: &mut impl Write, measured: &[Measured], k: usize) -> io::Result<()> {
    let walked = measured.iter().any(|test| test.summary.walks > 0);
    let recall = format!("recall@{k}");
    let numbers = ["tests", &recall, "mean µs", "p50 µs", "p99 µs", "scored"].into_iter();
    let numbers = numbers.chain(["walks", "hops"].into_iter().filter(|_| walked)).map(|head| (head, Right));
    let mut table = Table::new([("selectivity", Left)].into_iter().chain(numbers).chain([("strategy", Left)]));
    let mut floor = 0.0;
    for (name, ceiling) in BINS {
        let tests: Vec<_> = measured.iter().filter(|test| (floor..ceiling).contains(&test.selectivity)).collect();
        if !tests.is_empty() {
            table.push(row(name, &tests, walked));
        }
        floor = ceiling;
    }
    table.push(row("all", &Vec::from_iter(measured), walked));
    write!(out, "{table}")?;
    match measured.iter().filter(|test| test.recall.is_none()).count() {
        0 => Ok(()),
        empty => writeln!(out, "\nLeft out of recall, with no point to find: {empty} of the tests."),
    }
}

fn mean(values: impl Iterator<Item = f64>, decimals: usize) -> String {
    let (sum, count) = values.fold((0.0, 0), |(sum, count), value| (sum + value, count + 1));
    if count == 0 { "-".to_owned() } else { format!("{:.decimals$}", sum / f64::from(count)) }
}

fn row(name: &str, tests: &[&Measured], walked: bool) -> Vec<String> {
    let mut micros: Vec<_> = tests.iter().map(|test| test.micros).collect();
    micros.sort_by(f64::total_cmp);
    let percentile = |percent: usize| format!("{:.1}", micros[(micros.len() * percent).div_ceil(100) - 1]);
    let mut cells = vec![
        name.to_owned(),
        tests.len().to_string(),
        mean(tests.iter().filter_map(|test| test.recall), 3),
        mean(micros.iter().copied(), 1),
        percentile(50),
        percentile(99),
        mean(tests.iter().map(|test| test.summary.points_scored as f64), 0),
    ];
    if walked {
        cells.push(mean(tests.iter().map(|test| test.summary.walks.into()), 2));
        cells.push(mean(tests.iter().map(|test| test.hops as f64), 0));
    }
    cells.push(strategies(tests));
    cells
}

/// The strategy that ran, or how many tests each of several took.
fn strategies(tests: &[&Measured]) -> String {
    let mut counts = BTreeMap::<_, usize>::new();
    for test in tests {
        *counts.entry(enum_name(test.summary.strategy().as_str_name())).or_default() += 1;
    }
    let shares =
        counts.into_iter().map(|(name, count)| if count == tests.len() { name } else { format!("{name} {count}") });
    shares.collect::<Vec<_>>().join(", ")
}
