//! `--slow-query`: a line in the log for each search that takes too long.

use std::fmt::{self, Write};
use std::time::Duration;

use fiber_common::filter::Filter;
use fiber_proto::v1;

use crate::account;

/// The most bytes of a filter's shape, and the most steps, on one line.
const SHAPE_BYTES: usize = 1000;
const MOST_STEPS: usize = 16;

/// The searches of one index.
#[derive(Clone)]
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
        let mut shape = Bounded(String::new());
        if write!(shape, "{}", filter.shape()).is_err() {
            shape.0.push('…');
        }
        let is_sharded = summary.steps.iter().any(|step| step.shard > 0);
        let line = |step: &v1::Step| match is_sharded {
            true => format!("shard {} {}", step.shard, account::line(step)),
            false => account::line(step),
        };
        let mut steps = Vec::from_iter(summary.steps.iter().take(MOST_STEPS).map(line));
        steps.extend((summary.steps.len() > MOST_STEPS).then(|| format!("{} more", summary.steps.len() - MOST_STEPS)));
        tracing::warn!(
            index = self.index,
            version = summary.index_version,
            seconds = summary.search_micros / 1e6,
            filter = shape.0,
            account = steps.join(" | "),
            "slow query"
        );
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
