//! One call's way to the shards of its version: this searcher's workers, or any peer that holds the shard.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::peer::v1::{PerformRequest, Rank, Task, Version};
use fiber_proto::prost::Message;
use fiber_proto::tonic::{Code, Status};
use tokio::time::timeout;

use crate::engine::{FnListener, LoadedVersion, Snapshot};
use crate::merge::{EventSink, Shards};
use crate::request_error::RequestError;
use crate::serve::cluster::peers::reason;
use crate::serve::rpc::service::Service;
use crate::serve::rpc::stream::Collector;
use crate::serve::transport::request::Deadline;
use crate::serve::workers::{Pass, Ticket};
use crate::wire::decode::SMALL_BYTES;
use crate::wire::query::Parsed;

/// The most shards that an I/O thread searches itself, one after another.
const INLINE_SHARDS: usize = 2;
/// The share of the time left that a peer gets when the answer may do without it. The rest is for giving that answer.
const PARTIAL_TIME_SHARE: f64 = 0.8;

/// One call's use of the workers. It has one place in the queue while any of its jobs waits or runs.
pub struct Local {
    service: Arc<Service>,
    deadline: Deadline,
    pass: Mutex<Option<Pass>>,
}

impl Local {
    pub fn new(service: &Arc<Service>, deadline: Deadline) -> Self {
        Self { service: Arc::clone(service), deadline, pass: Mutex::default() }
    }

    pub fn ticket(&self) -> Result<Ticket, RequestError> {
        let mut pass = self.pass.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(pass) = &mut *pass {
            return Ok(pass.ticket());
        }
        let ticket = self.service.workers.admit(self.deadline)?;
        *pass = Some(ticket.pass());
        Ok(ticket)
    }

    /// Runs a job here if it is short, and otherwise on a worker.
    pub async fn run<T: Send + 'static>(
        &self,
        is_short: bool,
        job: impl FnOnce() -> Result<T, RequestError> + Send + 'static,
    ) -> Result<T, RequestError> {
        if is_short { job() } else { self.ticket()?.run(|_| job()).await }
    }

    /// Runs a task on a shard that is here.
    pub async fn perform(
        &self,
        snapshot: &Arc<Snapshot>,
        shard: u32,
        task: Arc<Kind>,
        sink: Option<EventSink>,
        may_inline: bool,
    ) -> Result<Performed, RequestError> {
        let max_bytes = self.service.max_reply_bytes;
        let is_trivial = match &*task {
            Kind::Describe(_) => true,
            Kind::GetPoints(request) => {
                request.ids.len() == 1 && request.fields.is_empty() && request.sample.is_none() && !snapshot.has_cache()
            }
            Kind::Rank(_) | Kind::Tally(_) => false,
        };
        if is_trivial {
            return snapshot.perform(shard, &task, max_bytes, &mut FnListener { sink: None, is_cancelled: &|| false });
        }
        if may_inline && let Some(outcome) = self.try_inline(snapshot, shard, &task, sink.as_ref()) {
            return outcome;
        }
        let snapshot = Arc::clone(snapshot);
        self.ticket()?
            .run(move |is_cancelled| {
                snapshot.perform(shard, &task, max_bytes, &mut FnListener { sink: sink.as_deref(), is_cancelled })
            })
            .await
    }

    fn try_inline(
        &self,
        snapshot: &Arc<Snapshot>,
        shard: u32,
        task: &Kind,
        sink: Option<&EventSink>,
    ) -> Option<Result<Performed, RequestError>> {
        let Kind::Rank(rank) = task else { return None };
        let query = rank.query.as_ref().filter(|query| rank.encoded_len() <= SMALL_BYTES + 4 * query.vector.len())?;
        // An invalid query goes on to a worker, which reports its error.
        let mut parsed = Parsed::new(query.clone()).ok()?;
        parsed.may_be_quick(snapshot).then_some(())?;
        self.service.workers.try_inline(|is_overdue| {
            let mut listener = Collector { events: Vec::new(), is_overdue };
            let ranking = snapshot.rank_for_merging(shard, rank, &mut parsed, &mut listener)?;
            sink.into_iter().for_each(|sink| listener.events.drain(..).for_each(&**sink));
            Ok(Performed::Ranking(ranking))
        })
    }
}

pub struct Replicas {
    pub local: Local,
    loaded: Arc<LoadedVersion>,
    may_inline: bool,
}

impl Replicas {
    pub fn new(local: Local, loaded: Arc<LoadedVersion>) -> Self {
        Self { may_inline: loaded.held().count() <= INLINE_SHARDS, local, loaded }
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
        let peers = &self.local.service.peers;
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
                    task: Some(Task { kind: Some(task.clone()) }),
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
                    Code::InvalidArgument | Code::NotFound => {
                        return Err(RequestError::OfPeer(status.code(), status.message().into()));
                    }
                    // Every refusal for load has this word. Any other limit is the request's, on every replica.
                    Code::ResourceExhausted if !status.message().contains("overloaded") => {
                        return Err(RequestError::OfPeer(status.code(), status.message().into()));
                    }
                    Code::DeadlineExceeded | Code::Cancelled if is_late => return Err(RequestError::Late),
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
        let advice = match task {
            Kind::Rank(rank) if !allows_partial(rank) => "try again, or search with allow_partial",
            _ => "try again when a searcher holds it",
        };
        RequestError::NoReplica { shard, version: self.loaded.version.clone(), cause, advice, is_exhausted }
    }
}

fn allows_partial(rank: &Rank) -> bool {
    rank.query.as_ref().is_some_and(|query| query.allow_partial)
}

impl Shards for Replicas {
    fn loaded(&self) -> &LoadedVersion {
        &self.loaded
    }

    async fn ask(&self, shard: u32, task: Arc<Kind>, sink: Option<EventSink>) -> Result<Performed, RequestError> {
        if let Some(snapshot) = self.loaded.shard(shard) {
            return self.local.perform(snapshot, shard, task, sink, self.may_inline).await;
        }
        let is_dispensable = match &*task {
            Kind::Rank(rank) => allows_partial(rank),
            Kind::Describe(_) => true,
            Kind::Tally(_) | Kind::GetPoints(_) => false,
        };
        let Some(left) = self.local.deadline.left().filter(|_| is_dispensable) else {
            return self.ask_peers(shard, &task, sink, self.local.deadline).await;
        };
        let time_limit = left.mul_f64(PARTIAL_TIME_SHARE);
        match timeout(time_limit, self.ask_peers(shard, &task, sink, Deadline::after(time_limit))).await {
            Err(_) | Ok(Err(RequestError::Late)) => {
                Err(self.absence(shard, &task, "no replica answered in time".into(), false))
            }
            Ok(outcome) => outcome,
        }
    }

    async fn work<T: Send + 'static>(&self, job: impl FnOnce() -> T + Send + 'static) -> Result<T, RequestError> {
        self.local.run(false, || Ok(job())).await
    }
}
