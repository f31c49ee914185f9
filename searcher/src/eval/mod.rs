//! `fiber-searcher eval`: recall and latency by selectivity.

mod conditions;
mod report;
mod test_file;
mod traffic;
mod truth;

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, ensure};
use fiber_common::kernels;
use fiber_proto::v1::{self, Diagnostics};
use serde_json::json;

use crate::eval::report::Measured;
use crate::eval::test_file::Test;
use crate::eval::traffic::Traffic;
use crate::eval::truth::Truth;
use crate::options::SearchOptions;
use crate::remote::Credentials;
use crate::source::{Outcome, Source, SourceOptions, Timed};
use crate::terminal;
use crate::wire::query::Parsed;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    source: SourceOptions,
    /// JSON Lines, each with `query` or `like_id`, and optionally `where` or `conditions`, `closest_ids` and
    /// `closest_scores`. Where a line lists too few neighbours, an exact search finds them
    #[arg(long, value_name = "FILE")]
    tests: PathBuf,
    /// Write a line per test, in order: {"ids": ["7", ...], "micros": 12.3}
    #[arg(long, value_name = "FILE")]
    results: Option<PathBuf>,
    #[command(flatten)]
    search: SearchOptions,
    #[command(flatten)]
    traffic: Traffic,
    #[command(flatten)]
    credentials: Credentials,
}

pub fn run(arguments: Arguments) -> anyhow::Result<()> {
    let (path, options) = (&arguments.tests, arguments.search.query());
    // A bad flag is no fault of the first test.
    Parsed::new(v1::Query { like_id: Some(String::new()), ..options.clone() })?;
    let tests = test_file::read(path, &options)?;
    if let Some(results) = &arguments.results {
        let same =
            fs::canonicalize(results).is_ok_and(|results| fs::canonicalize(path).is_ok_and(|path| path == results));
        ensure!(!same, "--results would overwrite the tests in {path:?}: name another file");
    }
    let source = Source::open(arguments.source, &arguments.credentials)?;
    let index = source.describe()?;

    let k = arguments.search.k as usize;
    let truths = pass(path, &tests, |test| Truth::find(&source, test, k))?;
    let mut measured = Vec::new();
    let mut measure = |test: usize, Outcome { hits, summary, .. }, took: Duration| {
        let (selectivity, recall) = (truths[test].matches as f64 / index.points as f64, truths[test].recall(&hits));
        let hits = if arguments.results.is_some() { hits } else { Vec::new() };
        measured.push(Measured {
            test,
            selectivity,
            recall,
            micros: took.as_nanos() as f64 / 1e3,
            hops: 0,
            hits,
            summary,
        });
    };
    // The first pass warms caches and buffers, and the second counts.
    let (clock, totals) = match &source {
        Source::Local(snapshot) => {
            pass(path, &tests, |test| Timed::search(snapshot, test.query.clone()).map(drop))?;
            let timed = pass(path, &tests, |test| Timed::search(snapshot, test.query.clone()))?;
            for (test, (outcome, took)) in timed.into_iter().map(|timed| timed.finish(snapshot)).enumerate() {
                measure(test, outcome, took);
            }
            (format!("one thread, {} kernels, from parsed query to ranked hits", kernels::name()), None)
        }
        Source::Remote(runtime, remote) => {
            pass(path, &tests, |test| source.search(test.query.clone(), Diagnostics::None).map(drop))?;
            let totals = runtime.block_on(arguments.traffic.run(remote, &tests, measure))?;
            let (refused, late) = (totals.refused, totals.late);
            let lost = format!("{refused} queries were refused as overload and {late} passed their deadline");
            ensure!(totals.answered > 0, "no query was answered: {lost}");
            ensure!(arguments.results.is_none() || refused + late == 0, "--results needs every answer, but {lost}");
            (arguments.traffic.describe(), Some(totals))
        }
    };
    // Walks are repeatable, so their hops are counted off the clock.
    measured.sort_by_key(|each| each.test);
    for runs in measured.chunk_by_mut(|a, b| a.test == b.test).filter(|runs| runs[0].summary.walks > 0) {
        let test = &tests[runs[0].test];
        let hops = count_hops(&source, test).with_context(|| test_file::place(path, test.line))?;
        runs.iter_mut().for_each(|run| run.hops = hops);
    }
    if let Some(results) = &arguments.results {
        write_results(results, &measured).with_context(|| format!("cannot write the results to {results:?}"))?;
    }
    let mut out = io::stdout().lock();
    writeln!(out, "{} points, version {}; times: {clock}\n", index.points, terminal::escape(&index.version))?;
    report::write(&mut out, &measured, k)?;
    Ok(totals.map_or(Ok(()), |totals| totals.write(&mut out))?)
}

/// Takes every test in order, and names the line of one that fails.
fn pass<T>(path: &Path, tests: &[Test], mut step: impl FnMut(&Test) -> anyhow::Result<T>) -> anyhow::Result<Vec<T>> {
    tests.iter().map(|test| step(test).with_context(|| test_file::place(path, test.line))).collect()
}

fn count_hops(source: &Source, test: &Test) -> anyhow::Result<u64> {
    let walks = source.search(test.query.clone(), Diagnostics::Unspecified)?.walks;
    Ok(walks.iter().map(|walk| u64::from(walk.fiber_hops) + u64::from(walk.beam_hops)).sum())
}

fn write_results(path: &Path, measured: &[Measured]) -> io::Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    for test in measured {
        let ids: Vec<_> = test.hits.iter().map(|hit| &hit.id).collect();
        writeln!(file, "{}", terminal::json(&json!({"ids": ids, "micros": test.micros})))?;
    }
    file.flush()
}
