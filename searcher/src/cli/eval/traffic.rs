//! Load on a live searcher: from clients that each wait for their answer, or at a rate that waits for none.

use std::cell::{Cell, RefCell};
use std::io::{self, Write};
use std::num::NonZero;
use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use fiber_proto::tonic::{Code, Status};
use fiber_proto::v1::Diagnostics;
use fiber_transport::duration;
use futures_util::future::try_join_all;
use futures_util::stream::{self, StreamExt, TryStreamExt};

use crate::cli::eval::test_file::Test;
use crate::cli::outcome::Outcome;
use crate::cli::remote::Remote;

/// With `--rate`, calls that may be unanswered before the sender falls behind.
const MAX_PENDING: usize = 100_000;

#[derive(clap::Args)]
#[group(conflicts_with = "index")]
#[command(next_help_heading = "Load on --server")]
pub struct Traffic {
    /// Connections, each with one call under way [default: 1]
    #[arg(long, value_name = "N")]
    concurrency: Option<NonZero<u16>>,
    /// Send this many tests in each call, to BatchSearch
    #[arg(long, value_name = "N")]
    batch: Option<NonZero<u16>>,
    /// Repeat the tests for this long [default: one pass]
    #[arg(long, value_name = "TIME", value_parser = duration::positive, conflicts_with = "results")]
    duration: Option<Duration>,
    /// Start this many calls a second, whether or not earlier ones were answered
    #[arg(long, value_name = "N")]
    rate: Option<NonZero<u32>>,
    /// Give each call this long
    #[arg(long, value_name = "TIME", value_parser = duration::positive)]
    deadline: Option<Duration>,
}

/// What became of the calls of one run.
#[derive(Default)]
pub struct Totals {
    pub answered: usize,
    pub refused: usize,
    pub late: usize,
    took: Duration,
    /// For each call of `FilteredSearch`, its round trip less its search.
    added_micros: Vec<f64>,
}

impl Traffic {
    fn connections(&self) -> usize {
        self.concurrency.map_or(1, |count| count.get().into())
    }

    pub fn describe(&self) -> String {
        let calls = self.batch.map_or("round trips".to_owned(), |size| format!("round trips of batches of {size}"));
        match (self.rate, self.connections()) {
            (Some(rate), _) => format!("{calls}, {rate} started a second"),
            (None, 1) => format!("{calls}, one at a time"),
            (None, count) => format!("{calls}, {count} at a time"),
        }
    }

    /// Tells `answered` of each test that gets an answer: its position, the answer, and its call's time.
    pub async fn run(
        &self,
        remote: &Remote,
        tests: &[Test],
        answered: impl FnMut(usize, Outcome, Duration),
    ) -> anyhow::Result<Totals> {
        let mut remotes = try_join_all((0..self.connections()).map(|_| remote.reconnected())).await?;
        for remote in &mut remotes {
            // A connection's first call also waits for its handshake.
            remote.describe().await.map_err(|status| remote.failure(&status))?;
            remote.deadline = self.deadline;
        }
        let size = self.batch.map_or(1, |size| size.get().into());
        let per_pass = tests.len().div_ceil(size);
        let started = Instant::now();
        // The tests of a call, if the run is not over by the time that the call is due.
        let share = |number: usize, due: Instant| {
            let first = number % per_pass * size;
            let goes_on = self.duration.map_or(number < per_pass, |duration| due < started + duration);
            goes_on.then(|| first..tests.len().min(first + size))
        };
        let totals = RefCell::new(Totals::default());
        let answered = RefCell::new(answered);
        let call = async |remote: &Remote, share: Range<usize>, due: Option<Instant>| {
            let (outcomes, took) = self.call(remote, &tests[share.clone()], due).await;
            let totals = &mut *totals.borrow_mut();
            match outcomes {
                Ok(outcomes) => {
                    ensure!(outcomes.len() == share.len(), "{} queries got {} answers", share.len(), outcomes.len());
                    totals.answered += share.len();
                    if self.batch.is_none() {
                        totals.added_micros.push(took.as_secs_f64() * 1e6 - outcomes[0].summary.search_micros);
                    }
                    share.zip(outcomes).for_each(|(at, outcome)| answered.borrow_mut()(at, outcome, took));
                }
                // A reply that is too large would be so at any load.
                Err(status) if status.code() == Code::ResourceExhausted && status.message().contains("overloaded") => {
                    totals.refused += share.len();
                }
                // tonic's client reports its own timer as a cancellation.
                Err(status)
                    if self.deadline.is_some() && matches!(status.code(), Code::DeadlineExceeded | Code::Cancelled) =>
                {
                    totals.late += share.len();
                }
                Err(status) => {
                    let line = tests[share.start].line;
                    return Err(remote.failure(&status))
                        .with_context(|| format!("the call that starts at line {line}"));
                }
            }
            Ok(())
        };
        if let Some(rate) = self.rate {
            let due = |number: usize| started + Duration::from_secs(number as u64) / rate.get();
            let calls = stream::iter((0..).map_while(|number| Some((number, share(number, due(number))?))));
            let calls = calls.then(async |(number, share)| {
                tokio::time::sleep_until(due(number).into()).await;
                Ok((number, share))
            });
            let start = |(number, share)| call(&remotes[number % remotes.len()], share, Some(due(number)));
            calls.try_for_each_concurrent(MAX_PENDING, start).await?;
        } else {
            let next = Cell::new(0);
            let client = async |remote| {
                while let Some(share) = share(next.replace(next.get() + 1), Instant::now()) {
                    call(remote, share, None).await?;
                }
                anyhow::Ok(())
            };
            try_join_all(remotes.iter().map(client)).await?;
        }
        Ok(Totals { took: started.elapsed(), ..totals.into_inner() })
    }

    /// A call that was `due` is timed from then, so that a sender which falls behind hides no delay.
    async fn call(
        &self,
        remote: &Remote,
        tests: &[Test],
        due: Option<Instant>,
    ) -> (Result<Vec<Outcome>, Status>, Duration) {
        let mut queries = Vec::from_iter(tests.iter().map(|test| test.query.clone()));
        let sent = due.unwrap_or_else(Instant::now);
        let outcomes = match self.batch {
            Some(_) => remote.batch(queries).await,
            None => remote.search(queries.remove(0), Diagnostics::None).await.map(|outcome| vec![outcome]),
        };
        (outcomes, sent.elapsed())
    }
}

impl Totals {
    pub fn write(mut self, out: &mut impl Write) -> io::Result<()> {
        let Self { answered, refused, late, .. } = &self;
        let seconds = self.took.as_secs_f64();
        writeln!(out, "\n{answered} queries answered in {seconds:.2} s: {:.0} a second", *answered as f64 / seconds)?;
        if refused + late > 0 {
            writeln!(out, "{refused} refused as overload, {late} past their deadline")?;
        }
        self.added_micros.sort_by(f64::total_cmp);
        match self.added_micros.get(self.added_micros.len() / 2) {
            Some(median) => writeln!(out, "A call adds {median:.1} µs to its search, at the median"),
            None => Ok(()),
        }
    }
}
