//! `--slow-query`: a line in the log for each search that takes too long.

use std::fmt::{self, Write};
use std::time::{Duration, Instant};

use fiber_common::filter::Filter;
use fiber_common::search::SearchError;
use fiber_proto::v1;

use crate::account;
use crate::request_error::RequestError;

/// The most bytes of a filter's shape, and the most steps, on one line.
const SHAPE_BYTES: usize = 1000;
const MOST_STEPS: usize = 16;
/// A search that was cancelled sooner may be an attempt on an I/O thread, which a worker then repeats.
const LEAST_CANCELLED: Duration = Duration::from_millis(5);

/// The searches of one index. The default logs none.
#[derive(Default)]
pub struct SlowLog {
    pub index: String,
    pub least: Option<Duration>,
}

impl SlowLog {
    pub fn is_slow(&self, summary: &v1::Summary) -> bool {
        self.least.is_some_and(|least| summary.search_micros >= least.as_secs_f64() * 1e6)
    }

    /// Logs the search if it was slow. The line holds no vector, no id and no value of the filter.
    pub fn note(&self, summary: &v1::Summary, filter: &Filter) {
        if !self.is_slow(summary) {
            return;
        }
        let is_sharded = summary.steps.iter().any(|step| step.shard > 0);
        let line = |step: &v1::Step| match is_sharded {
            true => format!("shard {} {}", step.shard, account::line(step)),
            false => account::line(step),
        };
        let mut steps = Vec::from_iter(summary.steps.iter().take(MOST_STEPS).map(line));
        steps.extend((summary.steps.len() > MOST_STEPS).then(|| format!("{} more", summary.steps.len() - MOST_STEPS)));
        self.write(&summary.index_version, summary.search_micros / 1e6, filter, &steps.join(" | "));
    }

    /// Logs a search that began at `started`, if it was slow by the time that it was cancelled.
    pub fn note_failure(&self, error: &RequestError, version: &str, started: Instant, filter: &Filter) {
        let took = started.elapsed();
        let is_slow = self.least.is_some_and(|least| took >= least.max(LEAST_CANCELLED));
        if is_slow && matches!(error, RequestError::Search(SearchError::Cancelled)) {
            self.write(version, took.as_secs_f64(), filter, "cancelled before it ended");
        }
    }

    fn write(&self, version: &str, seconds: f64, filter: &Filter, account: &str) {
        let mut shape = Bounded(String::new());
        if write!(shape, "{}", filter.shape()).is_err() {
            shape.0.push('…');
        }
        tracing::warn!(index = self.index, version, seconds, filter = shape.0, account, "slow query");
    }
}

/// Text that refuses to grow past [`SHAPE_BYTES`].
struct Bounded(String);

impl Write for Bounded {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let end = text.floor_char_boundary(SHAPE_BYTES - self.0.len());
        self.0.push_str(&text[..end]);
        if end == text.len() { Ok(()) } else { Err(fmt::Error) }
    }
}
