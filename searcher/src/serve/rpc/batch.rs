//! `BatchSearch`: spread over the workers in short turns, so that other calls get theirs in between.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use fiber_proto::v1::BatchSearchRequest;
use futures_util::future::try_join_all;

use crate::engine::{ReplySize, Snapshot};
use crate::request_error::RequestError;
use crate::serve::metrics::IndexMetrics;
use crate::serve::rpc::service::{Call, Service};
use crate::serve::transport::budget::Budget;
use crate::serve::transport::response::{Answer, begin_message};
use crate::serve::versions::catalog::Target;
use crate::serve::workers::Ticket;
use crate::wire::decode::{self, EncodedQuery};
use crate::wire::query::Parsed;

/// A batch starts no query this long after it got a worker, and queues again.
const TURN: Duration = Duration::from_millis(5);

/// A query's position, and a response that holds its answer alone. Such responses, end to end, are one response.
type Outcome = (usize, Result<Bytes, RequestError>);

struct Batch {
    snapshot: Arc<Snapshot>,
    metrics: Arc<IndexMetrics>,
    queries: Vec<EncodedQuery>,
    /// Queries are taken in order and none after a failure, so the first failure is found whatever the threads do.
    next: AtomicUsize,
    size: ReplySize,
    budget: Arc<Budget>,
}

impl Service {
    pub(super) async fn batch_search(self: &Arc<Self>, message: Bytes, call: Call) -> Result<Answer, RequestError> {
        let (request, queries): (BatchSearchRequest, _) = decode::envelope(message)?;
        let (snapshot, metrics) = match self.catalog.target(&request.index, &request.index_version)? {
            (Target::Whole(snapshot), metrics) => (snapshot, metrics),
            (Target::Sharded(loaded), metrics) => {
                return Box::pin(self.batch_on_shards((loaded, metrics), queries, call)).await;
            }
        };
        let queries = queries.into_iter().map(EncodedQuery).collect();
        let size = ReplySize::new(self.max_reply_bytes);
        let batch =
            Arc::new(Batch { snapshot, metrics, queries, next: 0.into(), size, budget: Arc::clone(&call.budget) });
        let mut outcomes = match self.lone_query(&batch) {
            Some(outcome) => vec![(0, outcome)],
            None => {
                let ticket = self.workers.admit(call.deadline)?;
                let mut lanes = Vec::new();
                lanes.resize_with(self.workers.threads().min(batch.queries.len()), || batch.lane(&ticket));
                try_join_all(lanes).await?.into_iter().flatten().collect()
            }
        };
        // The request's bytes make room for the reply's.
        drop(batch);
        outcomes.sort_unstable_by_key(|(at, _)| *at);
        let placed = |(at, outcome): Outcome| outcome.map_err(|error| error.in_batch(at));
        let answers = outcomes.into_iter().map(placed).collect::<Result<Vec<_>, _>>()?;
        let mut bytes = Vec::new();
        begin_message(&mut bytes, answers.iter().map(Bytes::len).sum())?;
        answers.into_iter().for_each(|answer| bytes.extend_from_slice(&answer));
        Ok(call.budget.hold(bytes)?.into())
    }

    /// A batch of one is the unary way to search, and as quick as the stream.
    fn lone_query(&self, batch: &Batch) -> Option<Result<Bytes, RequestError>> {
        let [query] = &batch.queries[..] else { return None };
        let mut parsed = query.is_small().then(|| query.parse())?;
        if parsed.as_mut().is_ok_and(|parsed| !parsed.may_be_quick(&batch.snapshot)) {
            return None;
        }
        self.workers.try_inline(|is_overdue| batch.answer(parsed?, is_overdue))
    }
}

impl Batch {
    /// Keeps one worker busy until no query is left.
    async fn lane(self: &Arc<Self>, ticket: &Ticket) -> Result<Vec<Outcome>, RequestError> {
        let mut outcomes = Vec::new();
        while self.next.load(Ordering::Relaxed) < self.queries.len() {
            let batch = Arc::clone(self);
            outcomes.extend(ticket.clone().run(move |is_cancelled| Ok(batch.take_turn(is_cancelled))).await?);
        }
        Ok(outcomes)
    }

    fn take_turn(&self, is_cancelled: &dyn Fn() -> bool) -> Vec<Outcome> {
        let started = Instant::now();
        let mut outcomes = Vec::new();
        while outcomes.is_empty() || (started.elapsed() < TURN && !is_cancelled()) {
            let at = self.next.fetch_add(1, Ordering::Relaxed);
            let Some(query) = self.queries.get(at) else { break };
            let outcome = query.parse().and_then(|parsed| self.answer(parsed, is_cancelled));
            if outcome.is_err() {
                self.next.store(self.queries.len(), Ordering::Relaxed);
            }
            outcomes.push((at, outcome));
        }
        outcomes
    }

    fn answer(&self, mut parsed: Parsed, is_cancelled: &dyn Fn() -> bool) -> Result<Bytes, RequestError> {
        let started = Instant::now();
        let (summary, response) = self.snapshot.answer(&mut parsed, &self.size, is_cancelled).inspect_err(|error| {
            self.metrics.slow_log.note_failure(error, &self.snapshot.version, started, parsed.filter());
        })?;
        self.metrics.searched(&summary);
        self.metrics.slow_log.note(&summary, parsed.filter());
        self.budget.hold(response)
    }
}
