//! Tests with their truth, ready to run under any options.

use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use anyhow::Context;
use fiber_common::kernels;
use fiber_common::quoted::Quoted;
use fiber_proto::v1::{self, Diagnostics};

use crate::cli::eval::figures::Measured;
use crate::cli::eval::test_file::{self, Test};
use crate::cli::eval::traffic::{Totals, Traffic};
use crate::cli::eval::truth::Truth;
use crate::cli::outcome::Outcome;
use crate::cli::source::{Source, Timed};

pub struct Bench<'a> {
    source: &'a Source,
    traffic: &'a Traffic,
    /// Where the tests were read, unless they were drawn.
    file: Option<&'a Path>,
    pub index: v1::DescribeIndexResponse,
    pub tests: Vec<Test>,
    pub truths: Vec<Truth>,
    /// Whether each timed query finds nothing of the cache folder in memory.
    pub is_cold: bool,
}

/// Every test under one set of options.
pub struct Run {
    pub options: v1::Query,
    /// In the order of the tests.
    pub measured: Vec<Measured>,
}

impl<'a> Bench<'a> {
    pub fn new(
        source: &'a Source,
        traffic: &'a Traffic,
        file: Option<&'a Path>,
        index: v1::DescribeIndexResponse,
        tests: Vec<Test>,
        k: usize,
    ) -> anyhow::Result<Self> {
        let bench = Self { source, traffic, file, index, tests, truths: Vec::new(), is_cold: false };
        Ok(Self { truths: bench.pass(&bench.tests, |test| Truth::find(source, test, k))?, ..bench })
    }

    /// What the times are of.
    pub fn clock(&self) -> String {
        match self.source {
            Source::Local(..) => format!("one thread, {} kernels, from parsed query to ranked hits", kernels::name()),
            Source::Remote(..) => self.traffic.describe(),
        }
    }

    /// A first pass warms caches and buffers, and the second counts. A live searcher also gives totals.
    pub fn run(&self, options: v1::Query, keeps_hits: bool) -> anyhow::Result<(Run, Option<Totals>)> {
        let tests = Vec::from_iter(self.tests.iter().map(|test| test.under(&options)));
        let mut measured = Vec::new();
        let no_walks = Rc::default();
        let mut measure = |test: usize, Outcome { hits, summary, .. }, took: Duration| {
            measured.push(Measured {
                test,
                selectivity: self.truths[test].matches as f64 / self.index.points as f64,
                recall: self.truths[test].recall(&hits),
                micros: took.as_nanos() as f64 / 1e3,
                walks: Rc::clone(&no_walks),
                hits: if keeps_hits { hits } else { Vec::new() },
                summary,
            });
        };
        let totals = match self.source {
            Source::Local(snapshot) => {
                self.pass(&tests, |test| Timed::search(snapshot, test.query.clone()).map(drop))?;
                let timed = self.pass(&tests, |test| {
                    if self.is_cold {
                        snapshot.archives().for_each(|archive| archive.index.drop_cached_pages());
                    }
                    Timed::search(snapshot, test.query.clone())
                })?;
                for (test, timed) in timed.into_iter().enumerate() {
                    let (outcome, took) = timed.finish(snapshot)?;
                    measure(test, outcome, took);
                }
                None
            }
            Source::Remote(runtime, remote) => {
                self.pass(&tests, |test| self.source.search(test.query.clone(), Diagnostics::None).map(drop))?;
                Some(runtime.block_on(self.traffic.run(remote, &tests, measure))?)
            }
        };
        // Walks are repeatable, so they are described off the clock.
        measured.sort_by_key(|each| each.test);
        for runs in measured.chunk_by_mut(|a, b| a.test == b.test).filter(|runs| runs[0].summary.walks > 0) {
            let walks = Rc::from(self.search(runs[0].test, &options)?.walks);
            runs.iter_mut().for_each(|run| run.walks = Rc::clone(&walks));
        }
        Ok((Run { options, measured }, totals))
    }

    /// One test, off the clock, with its plans and walks.
    pub fn search(&self, test: usize, options: &v1::Query) -> anyhow::Result<Outcome> {
        let test = &self.tests[test];
        self.source.search(test.under(options).query, Diagnostics::Unspecified).with_context(|| self.place(test))
    }

    pub fn recall(&self, test: usize, options: &v1::Query) -> anyhow::Result<Option<f64>> {
        Ok(self.truths[test].recall(&self.search(test, options)?.hits))
    }

    /// Takes every test in order, and names one that fails.
    fn pass<T>(&self, tests: &[Test], mut step: impl FnMut(&Test) -> anyhow::Result<T>) -> anyhow::Result<Vec<T>> {
        tests.iter().map(|test| step(test).with_context(|| self.place(test))).collect()
    }

    fn place(&self, test: &Test) -> String {
        match self.file {
            Some(path) => test_file::place(path, test.line),
            None => {
                format!("the drawn test like {} where {}", Quoted(test.query.like_id()), Quoted(&test.query.r#where))
            }
        }
    }
}
