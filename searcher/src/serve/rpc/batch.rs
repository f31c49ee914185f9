//! `BatchSearch`: spread over the workers in short turns, so that other calls get theirs in between.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use fiber_proto::prost::encoding;
use fiber_proto::v1::{BatchSearchRequest, Diagnostics};
use fiber_transport::{Call, IsCancelled, Quota, Ticket, begin_message};
use futures_util::future::try_join_all;
use futures_util::{StreamExt, TryStreamExt, stream};

use crate::engine::ReplySize;
use crate::merge::{self, InProcess, Shards};
use crate::request_error::RequestError;
use crate::serve::cluster::replicas::Replicas;
use crate::serve::rpc::searcher::{Answered, Names, Searcher};
use crate::serve::rpc::unary;
use crate::wire::decode::{self, EncodedQuery};

/// A batch starts no query this long after it got a worker, and queues again.
const TURN: Duration = Duration::from_millis(5);
/// Queries that are under way at once, for each worker here. Each may take a place in a peer's queue.
const WINDOW: usize = 4;
/// The field of a `BatchSearchResponse` that holds its answers.
const ANSWERS: u32 = 1;

/// A query's position, and a response that holds its answer alone. Such responses, end to end, are one response.
type Outcome = (usize, Result<Bytes, RequestError>);

struct Batch {
    shards: Replicas,
    queries: Vec<Bytes>,
    /// Queries are taken in order and none after a failure, so the first failure is found whatever the threads do.
    next: AtomicUsize,
    size: Arc<ReplySize>,
    quota: Arc<Quota>,
}

impl Searcher {
    pub(super) async fn batch_search(&self, message: Bytes, call: Call) -> Answered {
        let (request, queries): (BatchSearchRequest, _) = decode::envelope(message)?;
        let names = Names { index: &request.index, version: &request.index_version, min_version: &request.min_version };
        let shards = self.shards(&call, self.local(&call)?, names).await?;
        let batch = Arc::new(Batch {
            // A batch of one is the unary way to search, and as quick as the stream.
            shards: if queries.len() > 1 { shards.never_inline() } else { shards },
            queries,
            next: 0.into(),
            size: Arc::new(ReplySize::new(self.resources.max_reply_bytes)),
            quota: Arc::clone(&call.quota),
        });
        let threads = self.resources.workers.threads();
        let answers = match batch.queries.len() {
            1 => vec![batch.answer(&batch.shards, 0).await?],
            count if count >= threads && batch.shards.loaded().has_every_shard() => {
                Box::pin(batch.in_lanes(threads)).await?
            }
            _ => Box::pin(batch.in_window(WINDOW * threads)).await?,
        };
        // The request's bytes make room for the reply's.
        drop(batch);
        let mut bytes = Vec::new();
        begin_message(&mut bytes, answers.iter().map(Bytes::len).sum())?;
        answers.into_iter().for_each(|answer| bytes.extend_from_slice(&answer));
        Ok(call.quota.hold(bytes)?.into())
    }
}

impl Batch {
    /// Each query waits by itself for its peers and workers, so that the shards of one are searched at once.
    async fn in_window(self: &Arc<Self>, width: usize) -> Result<Vec<Bytes>, RequestError> {
        stream::iter(0..self.queries.len()).map(|at| self.answer(&self.shards, at)).buffered(width).try_collect().await
    }

    /// Where no query waits for a peer and there are enough for every worker, each worker runs one after another.
    /// Handing them over singly would cost as much as the searches.
    async fn in_lanes(self: &Arc<Self>, lanes: usize) -> Result<Vec<Bytes>, RequestError> {
        let ticket = self.shards.local.ticket()?;
        let outcomes = try_join_all((0..lanes).map(|_| self.lane(&ticket))).await?;
        let mut outcomes = Vec::from_iter(outcomes.into_iter().flatten());
        outcomes.sort_unstable_by_key(|(at, _)| *at);
        outcomes.into_iter().map(|(_, outcome)| outcome).collect()
    }

    /// Keeps one worker busy until no query is left.
    async fn lane(self: &Arc<Self>, ticket: &Ticket) -> Result<Vec<Outcome>, RequestError> {
        let mut outcomes = Vec::new();
        while self.next.load(Ordering::Relaxed) < self.queries.len() {
            let batch = Arc::clone(self);
            let turn = ticket.clone().run(move |is_cancelled| Ok::<_, RequestError>(batch.take_turn(is_cancelled)));
            outcomes.extend(turn.await?);
        }
        Ok(outcomes)
    }

    fn take_turn(self: &Arc<Self>, is_cancelled: IsCancelled<'_>) -> Vec<Outcome> {
        let here = InProcess {
            loaded: self.shards.loaded(),
            scope: self.shards.scope().clone(),
            slow_log: self.shards.slow_log(),
            max_reply_bytes: self.shards.max_reply_bytes(),
            is_cancelled,
        };
        let started = Instant::now();
        let mut outcomes = Vec::new();
        while outcomes.is_empty() || (started.elapsed() < TURN && !is_cancelled()) {
            let at = self.next.fetch_add(1, Ordering::Relaxed);
            if at >= self.queries.len() {
                break;
            }
            let outcome = InProcess::complete(self.answer(&here, at));
            if outcome.is_err() {
                self.next.store(self.queries.len(), Ordering::Relaxed);
            }
            outcomes.push((at, outcome));
        }
        outcomes
    }

    /// The bytes of a `BatchSearchResponse` with the answer to one query alone.
    async fn answer(self: &Arc<Self>, shards: &impl Shards, at: usize) -> Result<Bytes, RequestError> {
        let answered = async {
            let query = EncodedQuery(self.queries[at].clone());
            let page = merge::search(shards, query, Diagnostics::None, None).await?;
            let mut answer = Vec::with_capacity(1024);
            unary::append(&mut answer, page, shards, &self.size, &self.shards.metrics).await?;
            let mut response = Vec::with_capacity(encoding::bytes::encoded_len(ANSWERS, &answer));
            encoding::bytes::encode(ANSWERS, &answer, &mut response);
            self.size.count(response.len())?;
            Ok(self.quota.hold(response)?)
        };
        answered.await.map_err(|error: RequestError| error.in_batch(at))
    }
}
