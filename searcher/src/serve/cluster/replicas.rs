//! One call's way to the shards of its version: this searcher's workers, or any peer that holds the shard.

use std::sync::Arc;
use std::time::Duration;

use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::peer::v1::{Guarded, PerformRequest, Task, Version};
use fiber_proto::tonic::{Code, Status};
use fiber_proto::v1::Query;
use fiber_transport::{CallError, Deadline, IsCancelled};
use fiber_wire::Scope;
use tokio::time::timeout;

use crate::engine::{Listener, LoadedVersion};
use crate::merge::{EventSink, Shards};
use crate::request_error::RequestError;
use crate::serve::cluster::local::Local;
use crate::serve::cluster::peers::reason;
use crate::serve::metrics::IndexMetrics;
use crate::slow_log::SlowLog;

/// The most shards that an I/O thread searches itself, one after another.
const INLINE_SHARDS: usize = 2;
/// The share of the time left that a peer gets when the answer may do without it. The rest is for giving that answer.
const PARTIAL_TIME_SHARE: f64 = 0.8;

pub struct Replicas {
    pub local: Local,
    loaded: Arc<LoadedVersion>,
    pub metrics: Arc<IndexMetrics>,
    may_inline: bool,
}

impl Replicas {
    pub fn new(local: Local, loaded: Arc<LoadedVersion>, metrics: Arc<IndexMetrics>) -> Self {
        Self { may_inline: loaded.held().count() <= INLINE_SHARDS, local, loaded, metrics }
    }

    /// Sends every search to a worker. A batch needs this, or it would keep an I/O thread to itself.
    pub fn never_inline(self) -> Self {
        Self { may_inline: false, ..self }
    }

    /// Tries each replica in the view, and then each in a fresh one: a peer may have come, or only lost its connection.
    async fn ask_peers(
        &self,
        shard: u32,
        task: &Kind,
        sink: Option<EventSink>,
        within: Deadline,
    ) -> Result<Performed, RequestError> {
        let peers = &self.local.resources.peers;
        let loaded = &*self.loaded;
        let version = Version { index: loaded.name.clone(), name: loaded.version.clone() };
        let mut forwarded = 0;
        let mut last_failure = None::<(Code, String)>;
        for is_fresh in [false, true] {
            if is_fresh {
                peers.refresh().await;
            }
            for peer in peers.replicas(loaded, shard) {
                let request = PerformRequest {
                    version: Some(version.clone()),
                    shard,
                    task: Some(guarded(task, &self.local.scope)),
                };
                // Every replica reports the same, so the events of one that failed are not forwarded a second time.
                let mut received = 0;
                let on_event = |event| {
                    received += 1;
                    if let Some(sink) = sink.as_ref().filter(|_| received > forwarded) {
                        forwarded = received;
                        sink(event);
                    }
                };
                let status: Status = match peer.perform(request, within.left(), on_event).await {
                    Ok(performed) => return Ok(performed),
                    Err(status) => status,
                };
                // The client rounds a deadline down, so its timer may be the first to end.
                let is_late = within.left().is_some_and(|left| left < Duration::from_millis(2));
                match status.code() {
                    Code::InvalidArgument | Code::NotFound | Code::PermissionDenied => {
                        return Err(RequestError::OfPeer(status.code(), status.message().into()));
                    }
                    // Every refusal for load has this word. Any other limit is the request's, on every replica.
                    Code::ResourceExhausted if !status.message().contains("overloaded") => {
                        return Err(RequestError::OfPeer(status.code(), status.message().into()));
                    }
                    Code::DeadlineExceeded | Code::Cancelled if is_late => return Err(CallError::Late.into()),
                    Code::ResourceExhausted | Code::FailedPrecondition => {}
                    _ => peer.mark_failed(&status),
                }
                last_failure = Some((status.code(), format!("{}: {}", peer.address, reason(&status))));
            }
            // To ask again at once would only add to the load.
            if last_failure.as_ref().is_some_and(|(code, _)| *code == Code::ResourceExhausted) {
                break;
            }
        }
        let (code, cause) = last_failure.unwrap_or_else(|| (Code::Unavailable, peers.explain_absence()));
        Err(self.absence(shard, task, cause, code == Code::ResourceExhausted))
    }

    fn absence(&self, shard: u32, task: &Kind, cause: String, is_exhausted: bool) -> RequestError {
        let advice = match query_of(task) {
            Some(query) if !query.allow_partial => "try again, or search with allow_partial",
            _ => "try again when a searcher holds it",
        };
        RequestError::NoReplica { shard, version: self.loaded.version.clone(), cause, advice, is_exhausted }
    }
}

/// A task as a peer is sent it, which may be of an older release.
fn guarded(kind: &Kind, scope: &Scope) -> Task {
    let task = Task { kind: Some(kind.clone()) };
    let is_recent = match kind {
        Kind::Tally(tally) => {
            tally.count.as_ref().is_some_and(|count| count.matching_elements || !count.facet_ranges.is_empty())
        }
        _ => query_of(kind).is_some_and(|query| !query.text.is_empty()),
    };
    if !is_recent && !scope.is_narrow() {
        return task;
    }
    let guarded = Guarded { task: Some(Box::new(task)), scope: scope.text().unwrap_or_default().to_owned() };
    Task { kind: Some(Kind::Guarded(Box::new(guarded))) }
}

/// That of a task which is part of a search.
fn query_of(task: &Kind) -> Option<&Query> {
    match task {
        Kind::Rank(rank) => rank.query.as_ref(),
        Kind::Statistics(query) => Some(query),
        _ => None,
    }
}

impl Shards for Replicas {
    fn loaded(&self) -> &LoadedVersion {
        &self.loaded
    }

    fn scope(&self) -> &Scope {
        &self.local.scope
    }

    fn slow_log(&self) -> &Arc<SlowLog> {
        &self.metrics.slow_log
    }

    fn max_reply_bytes(&self) -> usize {
        self.local.resources.max_reply_bytes
    }

    async fn ask(&self, shard: u32, task: Arc<Kind>, sink: Option<EventSink>) -> Result<Performed, RequestError> {
        if let Some(snapshot) = self.loaded.shard(shard) {
            return self.local.perform(snapshot, shard, task, sink, self.may_inline).await;
        }
        let is_dispensable =
            matches!(*task, Kind::Describe(_)) || query_of(&task).is_some_and(|query| query.allow_partial);
        let Some(left) = self.local.deadline.left().filter(|_| is_dispensable) else {
            return self.ask_peers(shard, &task, sink, self.local.deadline).await;
        };
        let time_limit = left.mul_f64(PARTIAL_TIME_SHARE);
        match timeout(time_limit, self.ask_peers(shard, &task, sink, Deadline::after(time_limit))).await {
            Err(_) | Ok(Err(RequestError::Call(CallError::Late))) => {
                Err(self.absence(shard, &task, "no replica answered in time".into(), false))
            }
            Ok(outcome) => outcome,
        }
    }

    fn try_inline<T>(
        &self,
        sink: Option<&EventSink>,
        search: impl FnOnce(Listener<'_>) -> Result<T, RequestError>,
    ) -> Option<Result<T, RequestError>> {
        self.may_inline.then(|| self.local.try_inline(sink, search))?
    }

    fn work<T: Send + 'static>(
        &self,
        job: impl FnOnce(IsCancelled<'_>) -> Result<T, RequestError> + Send + 'static,
    ) -> impl Future<Output = Result<T, RequestError>> + Send {
        self.local.work(job)
    }
}
