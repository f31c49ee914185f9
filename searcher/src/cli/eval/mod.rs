//! `fiber-searcher eval`: recall and latency by selectivity.

mod bench;
mod conditions;
mod draw;
mod figures;
mod report;
mod table;
mod test_file;
mod traffic;
mod truth;

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{bail, ensure};
use fiber_proto::v1;
use serde_json::json;

use crate::cli::eval::bench::Bench;
use crate::cli::eval::draw::{Drawing, hard};
use crate::cli::eval::figures::{Group, Measured};
use crate::cli::eval::report::Lineup;
use crate::cli::eval::traffic::Traffic;
use crate::cli::options::SearchOptions;
use crate::cli::output::Output;
use crate::cli::remote::Credentials;
use crate::cli::source::{Source, SourceOptions};
use crate::cli::terminal;
use crate::wire::query::Parsed;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    source: SourceOptions,
    /// JSON Lines, each with `query` or `like_id`, or `text`, or both, and optionally `where` or `conditions`, `closest_ids` and
    /// `closest_scores`. Where a line lists too few neighbours, an exact search finds them [default: tests drawn from
    /// the index]
    #[arg(long, value_name = "FILE")]
    tests: Option<PathBuf>,
    /// Write a line per test, in order: {"ids": ["7", ...], "micros": 12.3}
    #[arg(long, value_name = "FILE")]
    results: Option<PathBuf>,
    /// Also try every strategy, and write one page that compares them and explains the worst queries. Walk options
    /// then go to guided, unless --strategy is beam
    #[arg(long, value_name = "FILE.html", conflicts_with = "Traffic")]
    report: Option<PathBuf>,
    /// Exit with 1 if the mean recall in any bin of selectivity, or of any kind of hard query, is under this, so that a
    /// job can hold back a publish
    #[arg(long, value_name = "R", value_parser = recall)]
    min_recall: Option<f64>,
    /// Drop the cache folder's pages from memory before each query, so that it is timed on the disk itself
    #[arg(long, requires = "cache_dir")]
    cold: bool,
    #[command(flatten)]
    search: SearchOptions,
    #[command(flatten)]
    drawing: Drawing,
    #[command(flatten)]
    traffic: Traffic,
    #[command(flatten)]
    credentials: Credentials,
}

fn recall(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|recall| (0.0..=1.0).contains(recall)).ok_or("give a number from 0 to 1, such as 0.95")
}

pub fn run(arguments: Arguments) -> anyhow::Result<()> {
    let file = arguments.tests.as_deref();
    let k = arguments.search.k as usize;
    let lineup = arguments.report.is_some().then(|| Lineup::new(arguments.search.query()));
    let options = lineup.as_ref().map_or_else(|| arguments.search.query(), Lineup::chosen);
    // A bad flag is no fault of the first test.
    for options in lineup.iter().map(Lineup::examined).chain([options.clone()]) {
        Parsed::new(v1::Query { like_id: Some(String::new()), ..options }, &fiber_wire::Scope::default())?;
    }
    let read = file.map(|path| test_file::read(path, &options)).transpose()?;
    let results = Output::check("--results", arguments.results.as_deref())?;
    let report = Output::check("--report", arguments.report.as_deref())?;
    let saved = Output::check("--save-tests", arguments.drawing.save_tests.as_deref())?;
    let outputs = Vec::from_iter([&results, &report, &saved].into_iter().flatten());
    for (at, output) in outputs.iter().enumerate() {
        file.map_or(Ok(()), |path| output.spares("the tests", path))?;
        outputs[..at].iter().try_for_each(|earlier| output.differs_from(earlier))?;
    }

    let source = Source::open(arguments.source, &arguments.credentials)?;
    let index = source.describe()?;
    let mut tests = read.map_or_else(|| arguments.drawing.draw(&source, &index, &options), Ok)?;
    test_file::drop_unusable_texts(&mut tests, &index);
    if let Some(test) = tests.iter().find(|test| report.is_some() && !test.query.text.is_empty()) {
        bail!(
            "--report compares ways to search by a vector, and line {} has a text: leave one of the two out",
            test.line
        );
    }
    saved.map_or(Ok(()), |saved| saved.write(&test_file::lines(&tests)))?;
    let origin = match file {
        Some(path) => format!("read from {:?}", path.file_name().unwrap_or_default()),
        None => arguments.drawing.describe(),
    };
    let hard = file.is_none().then(|| arguments.drawing.try_hard_queries(&source, &index, &options)).transpose()?;
    let mut bench = Bench::new(&source, &arguments.traffic, file, index, tests, k)?;
    bench.is_cold = arguments.cold;

    let (run, totals) = bench.run(options, results.is_some())?;
    if let Some(totals) = &totals {
        let (refused, late) = (totals.refused, totals.late);
        let lost = format!("{refused} queries were refused as overload and {late} passed their deadline");
        ensure!(totals.answered > 0, "no query was answered: {lost}");
        ensure!(results.is_none() || refused + late == 0, "--results needs every answer, but {lost}");
    }
    results.map_or(Ok(()), |results| results.write(&result_lines(&run.measured)))?;
    let mut text = Vec::new();
    let points = bench.index.points;
    let version = terminal::escape(&bench.index.version);
    writeln!(text, "{points} points, version {version}; times: {}\n", bench.clock())?;
    table::write(&mut text, &run.measured, k)?;
    write_disk_reads(&mut text, &run.measured)?;
    totals.map_or(Ok(()), |totals| totals.write(&mut text))?;
    if let Some(hard) = &hard {
        hard::write(&mut text, hard)?;
        writeln!(text, "\nThe tests were {}.", terminal::escape(&origin))?;
    }
    let hard = hard.unwrap_or_default();
    let verdict = arguments.min_recall.map_or(Ok(()), |least| check_recall(&run.measured, &hard, least));
    // The table comes before the longer work, and a reader that leaves early does not cost the report.
    let printed = io::stdout().write_all(&text);
    if let Some((output, lineup)) = report.zip(lineup) {
        output.write(&report::page(&bench, &lineup, run, &origin)?)?;
    }
    verdict?;
    Ok(printed?)
}

fn write_disk_reads(text: &mut impl Write, measured: &[Measured]) -> io::Result<()> {
    let mean = |of: fn(&v1::Summary) -> u64| figures::mean(measured.iter().map(|test| of(&test.summary) as f64));
    match mean(|summary| summary.disk_reads).filter(|&reads| reads > 0.0).zip(mean(|summary| summary.disk_bytes)) {
        Some((reads, bytes)) => {
            writeln!(text, "\nA query made {reads:.0} reads of the cache folder, of {:.0} kB in all.", bytes / 1e3)
        }
        None => Ok(()),
    }
}

/// Fails if a bin or a kind of hard query falls short, or if nothing was measured.
fn check_recall(measured: &[Measured], hard: &[hard::Kind], least: f64) -> anyhow::Result<()> {
    let of_bin = |bin: &Group| Some((format!("at selectivity {}", bin.name), bin.recall()?));
    let mut recalls = Vec::from_iter(Group::bins(measured).iter().filter_map(of_bin));
    ensure!(!recalls.is_empty(), "--min-recall cannot be checked, since no test has a point to find: widen the tests");
    recalls.extend(hard.iter().filter_map(|kind| Some((format!("for {}", kind.name), kind.recall?))));
    // A mean of equal recalls may be rounded to just under them.
    let short = recalls.into_iter().filter(|&(_, recall)| recall < least - 1e-9);
    let short = Vec::from_iter(short.map(|(tests, recall)| format!("{recall:.4} {tests}")));
    ensure!(
        short.is_empty(),
        "recall is under --min-recall {least}: {}. Raise --target-recall, or see the worst queries with --report",
        short.join(", ")
    );
    Ok(())
}

fn result_lines(measured: &[Measured]) -> String {
    let line = |test: &Measured| {
        let ids: Vec<_> = test.hits.iter().map(|hit| &hit.id).collect();
        terminal::json(&json!({"ids": ids, "micros": test.micros})) + "\n"
    };
    measured.iter().map(line).collect()
}
