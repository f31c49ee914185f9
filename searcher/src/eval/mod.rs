//! `fiber-searcher eval`: recall and latency by selectivity.

mod conditions;
mod report;
mod test_file;
mod truth;

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use fiber_common::kernels;
use fiber_proto::v1::{self, Diagnostics};
use serde_json::json;

use crate::eval::report::Measured;
use crate::eval::test_file::Test;
use crate::eval::truth::Truth;
use crate::options::SearchOptions;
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
    let mut source = Source::open(arguments.source)?;
    let index = source.describe()?;

    let k = arguments.search.k as usize;
    let truths = pass(path, &tests, |test| Truth::find(&mut source, test, k))?;
    // The first pass warms caches and buffers, and the second counts.
    pass(path, &tests, |test| source.timed(test.query.clone()).map(drop))?;
    let timed = pass(path, &tests, |test| source.timed(test.query.clone()))?;
    let timed: Vec<_> = timed.into_iter().map(Timed::finish).collect();
    // Walks are repeatable, so their hops are counted off the clock.
    let mut walked = timed.iter().map(|(outcome, _)| outcome.summary.walks > 0);
    let hops =
        pass(path, &tests, |test| if walked.next() == Some(true) { count_hops(&mut source, test) } else { Ok(0) })?;

    let measured = timed.into_iter().zip(truths).zip(hops).map(|(((outcome, took), truth), hops)| {
        let Outcome { hits, summary, .. } = outcome;
        let selectivity = truth.matches as f64 / index.points as f64;
        Measured { selectivity, recall: truth.recall(&hits), micros: took.as_nanos() as f64 / 1e3, hops, hits, summary }
    });
    let measured: Vec<_> = measured.collect();
    if let Some(results) = &arguments.results {
        write_results(results, &measured).with_context(|| format!("cannot write the results to {results:?}"))?;
    }
    let clock = match source {
        Source::Local(_) => format!("one thread, {} kernels, from parsed query to ranked hits", kernels::name()),
        Source::Remote(_) => "round trips, one at a time".to_owned(),
    };
    let mut out = io::stdout().lock();
    writeln!(out, "{} points, version {}; times: {clock}\n", index.points, terminal::escape(&index.version))?;
    Ok(report::write(&mut out, &measured, k)?)
}

/// Takes every test in order, and names the line of one that fails.
fn pass<T>(path: &Path, tests: &[Test], mut step: impl FnMut(&Test) -> anyhow::Result<T>) -> anyhow::Result<Vec<T>> {
    tests.iter().map(|test| step(test).with_context(|| test_file::place(path, test.line))).collect()
}

fn count_hops(source: &mut Source, test: &Test) -> anyhow::Result<u64> {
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
