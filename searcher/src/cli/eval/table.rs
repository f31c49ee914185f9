//! What `eval` prints: a row per selectivity bin, and one for all tests.

use std::collections::BTreeMap;
use std::io::{self, Write};

use fiber_proto::v1;

use crate::account;
use crate::cli::eval::figures::{Group, Measured, fixed, percent};
use crate::cli::terminal::Align::{Left, Right};
use crate::cli::terminal::Table;
use crate::wire::enum_name;

pub fn write(out: &mut impl Write, measured: &[Measured], k: usize) -> io::Result<()> {
    let walked = measured.iter().any(|test| test.summary.walks > 0);
    let recall = format!("recall@{k}");
    let numbers = ["tests", &recall, "mean µs", "p50 µs", "p99 µs", "scored"].into_iter();
    let numbers = numbers.chain(["walks", "hops"].into_iter().filter(|_| walked)).map(|head| (head, Right));
    let mut table = Table::new([("selectivity", Left)].into_iter().chain(numbers).chain([("strategy", Left)]));
    Group::bins_and_all(measured).for_each(|group| table.push(row(&group, walked)));
    write!(out, "{table}")?;
    if walked {
        write!(out, "\n{}", stalls(measured))?;
    }
    if measured.iter().any(|test| !test.summary.steps.is_empty()) {
        write!(out, "\n{}", steps(measured))?;
    }
    match measured.iter().filter(|test| test.recall.is_none()).count() {
        0 => Ok(()),
        empty => writeln!(out, "\nLeft out of recall, with no point to find: {empty} of the tests."),
    }
}

fn row(group: &Group, walked: bool) -> Vec<String> {
    let mut cells = vec![
        group.name.to_owned(),
        group.tests.len().to_string(),
        fixed(group.recall(), 3),
        fixed(group.mean(|test| test.micros), 1),
        fixed(group.micros_at(50), 1),
        fixed(group.micros_at(99), 1),
        fixed(group.mean(|test| test.summary.points_scored as f64), 0),
    ];
    if walked {
        cells.extend([fixed(group.mean_walks(), 2), fixed(group.mean_hops(), 0)]);
    }
    cells.push(strategies(group));
    cells
}

/// The strategy of the plan, or how many tests each of several took. Tests that departed from their plans are counted too.
fn strategies(Group { tests, .. }: &Group) -> String {
    let mut counts = BTreeMap::<_, usize>::new();
    for test in tests {
        *counts.entry(enum_name(test.summary.strategy().as_str_name())).or_default() += 1;
    }
    let shares =
        counts.into_iter().map(|(name, count)| if count == tests.len() { name } else { format!("{name} {count}") });
    let planned = shares.collect::<Vec<_>>().join(", ");
    match tests.iter().filter(|test| account::hand_overs(&test.summary).next().is_some()).count() {
        0 => planned,
        departed => format!("{planned} ({departed} handed over)"),
    }
}

/// Its rows are indented, so that a script which finds a bin by the start of a line still finds one.
fn stalls(measured: &[Measured]) -> Table {
    let numbers = ["stalls", "cut", "fold", "basin"].map(|head| (head, Right));
    let mut table = Table::new([("where walks end", Left)].into_iter().chain(numbers));
    for group in Group::bins_and_all(measured) {
        let lead = [format!("  {}", group.name), group.stalls().count().to_string()];
        table.push(lead.into_iter().chain(group.regimes().map(percent)));
    }
    table
}

/// A row for each kind of step that ran, with its mean work.
fn steps(measured: &[Measured]) -> Table {
    let units = account::amounts(&v1::Step::default()).map(|(unit, _)| (unit, Right));
    let mut table = Table::new([("what ran", Left), ("cause", Left), ("steps", Right)].into_iter().chain(units));
    for (name, cells) in Group::all(measured).step_rows() {
        table.push([format!("  {name}")].into_iter().chain(cells));
    }
    table
}
