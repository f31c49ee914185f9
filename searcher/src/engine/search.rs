//! One search of one shard: its diagnostics as they happen, then its hits and summary.

use std::cell::Cell;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use fiber_common::index::PointId;
use fiber_common::search::{self, Scratch, Strategy};
use fiber_proto::v1::{self, Diagnostics};

use crate::engine::Snapshot;
use crate::engine::listener::{Listener, Reporter};
use crate::engine::reply::{Reply, Stored};
use crate::request_error::RequestError;
use crate::slow_log::SlowLog;
use crate::wire::diagnostics;
use crate::wire::query::Parsed;

/// The most tests times points in a quick search. Evaluating a filter cannot be given up halfway.
const QUICK_TESTS: usize = 8 << 20;
/// The most hits of a quick search, skipped ones included.
const QUICK_HITS: usize = 256;

thread_local! {
    /// Taken for the length of a search, so a panic leaves no half-used buffers behind.
    static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) };
}

/// A scratch keeps room for the hardest query that it has met, which may be 30 bytes for each point. Searches that read
/// the disk take the one that was used last, so that only as many grow as there are searches at once.
static SHARED_SCRATCH: Mutex<Vec<Scratch>> = Mutex::new(Vec::new());

fn with_scratch<T>(is_shared: bool, search: impl FnOnce(&mut Scratch) -> T) -> T {
    if !is_shared {
        let mut scratch = SCRATCH.take().unwrap_or_default();
        let outcome = search(&mut scratch);
        SCRATCH.set(Some(scratch));
        return outcome;
    }
    let shared = || SHARED_SCRATCH.lock().unwrap_or_else(PoisonError::into_inner);
    let mut scratch = shared().pop().unwrap_or_default();
    let outcome = search(&mut scratch);
    shared().push(scratch);
    outcome
}

impl Snapshot {
    /// Whether the search may well take microseconds, and can be given up soon if it does not.
    pub fn may_be_quick(&self, parsed: &mut Parsed) -> bool {
        let (index, query) = (&self.index, parsed.query());
        // A wait for the disk cannot be given up. A query that does not suit the index reads nothing.
        let reads_disk = |parsed: &mut Parsed| {
            parsed
                .bind(index)
                .is_ok_and(|(query, returned)| search::reads_disk(index, query) || returned.reads_disk(index))
        };
        matches!(query.strategy, Strategy::Auto | Strategy::Scan | Strategy::Walk)
            && query.target_recall < 1.0
            && query.k + query.offset <= QUICK_HITS
            && parsed.filter_weight().saturating_mul(index.points()) <= QUICK_TESTS
            && !(self.has_cache() && reads_disk(parsed))
    }

    /// Searches the only shard of a version. The plan and the walks go to the listener, and the rest is returned.
    pub fn search(
        self: &Arc<Self>,
        parsed: &mut Parsed,
        diagnostics: Diagnostics,
        listener: Listener<'_>,
        slow_log: &SlowLog,
    ) -> Result<Reply, RequestError> {
        let started = Instant::now();
        let (hits, summary) = self
            .rank(parsed, started, Reporter { index: &self.index, shard: 0, diagnostics, listener })
            .inspect_err(|error| slow_log.note_failure(error, &self.version, started, parsed.filter()))?;
        slow_log.note(&summary, parsed.filter());
        let mut reply = Reply::of_stored(hits, summary);
        reply.make_next()?;
        Ok(reply)
    }

    /// Binds the query and runs it. The time taken counts from `started`.
    pub(super) fn rank(
        self: &Arc<Self>,
        parsed: &mut Parsed,
        started: Instant,
        mut reporter: Reporter<'_>,
    ) -> Result<(Stored, v1::Summary), RequestError> {
        let index = &self.index;
        let (query, returned) = parsed.bind(index)?;
        let reads_disk = self.has_cache() && search::reads_disk(index, query);
        let mut answer = self.vouched(reads_disk, || {
            Ok(with_scratch(reads_disk, |scratch| search::search(index, query, scratch, &mut reporter))?)
        })?;
        let took = started.elapsed();
        if !reads_disk && answer.disk.reads > 0 {
            self.check_disk()?;
        }
        let returns_from_disk = self.has_cache() && returned.reads_disk(index);
        if returns_from_disk {
            let points = Vec::<PointId>::from_iter(answer.hits.iter().map(|hit| hit.point));
            answer.disk += returned.fetch(index, &points);
        }
        if let Some(auditor) = &self.auditor {
            auditor.searched(self, query, &answer);
        }
        index.prefetch_ids(answer.hits.iter().map(|hit| hit.point));
        let summary = v1::Summary {
            index_version: self.version.clone(),
            strategy: diagnostics::strategy(answer.strategy).into(),
            walks: answer.walks,
            points_scored: answer.points_scored,
            search_micros: took.as_nanos() as f64 / 1e3,
            missing_shards: Vec::new(),
            steps: answer
                .steps
                .iter()
                .map(|step| v1::Step { shard: reporter.shard, ..diagnostics::step(step) })
                .collect(),
            disk_reads: answer.disk.reads,
            disk_bytes: answer.disk.bytes,
        };
        let hits = answer.hits.into_iter();
        Ok((Stored { snapshot: Arc::clone(self), hits, returned, reads_disk: returns_from_disk }, summary))
    }
}
