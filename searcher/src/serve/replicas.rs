//! One call's way to the shards of its version: this searcher's workers, or any peer that holds the shard.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::peer::v1::{PerformRequest, Rank, Task, Version};
use fiber_proto::prost::Message;
use fiber_proto::tonic::{Code, Status};
use tokio::time::timeout;

use crate::engine::{Holding, Snapshot, Told};
use crate::merge::{Shards, Tell};
use crate::refusal::Refusal;
use crate::serve::peers::reason;
use crate::serve::request::Deadline;
use crate::serve::service::Service;
use crate::serve::stream::Collector;
use crate::serve::workers::Ticket;
use crate::wire::decode::SMALL_BYTES;
use crate::wire::query::Parsed;

/// The most shards that an I/O thread searches itself, one after another.
const INLINE_SHARDS: usize = 2;
/// The share of the time left that a peer gets when the answer may do without it. The rest is for giving that answer.
const PARTIAL_PATIENCE: f64 = 0.8;

/// One call's use of the workers. It takes one place in the queue, when it first needs one.
pub struct Local {
    service: Arc<Service>,
    deadline: Deadline,
    ticket: OnceLock<Ticket>,
}

impl Local {
    pub fn new(service: &Arc<Service>, deadline: Deadline) -> Self {
        Self { service: Arc::clone(service), deadline, ticket: OnceLock::new() }
    }

    pub fn ticket(&self) -> Result<Ticket, Refusal> {
        if let Some(ticket) = self.ticket.get() {
            return Ok(ticket.clone());
        }
        let ticket = self.service.workers.admit(self.deadline)?;
        Ok(self.ticket.get_or_init(|| ticket).clone())
    }

    /// Runs a job here if it is short, and otherwise on a worker.
    pub async fn run<T: Send + 'static>(
        &self,
        is_short: bool,
        job: impl FnOnce() -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        if is_short { job() } else { self.ticket()?.run(|_| job()).await }
    }

    /// Runs a task on a shard that is here.
    pub async fn perform(
        &self,
        snapshot: &Arc<Snapshot>,
        shard: u32,
        task: Arc<Kind>,
        tell: Option<Tell>,
        may_inline: bool,
    ) -> Result<Performed, Refusal> {
        let max_bytes = self.service.max_reply_bytes;
        let is_trifle = match &*task {
            Kind::Describe(_) => true,
            Kind::GetPoints(request) => request.ids.len() == 1 && request.fields.is_empty() && request.sample.is_none(),
            Kind::Rank(_) | Kind::Tally(_) => false,
        };
        if is_trifle {
            return snapshot.perform(shard, &task, max_bytes, &mut Told { tell: None, gone: &|| false });
        }
        if may_inline && let Some(outcome) = self.try_inline(snapshot, shard, &task, tell.as_ref()) {
            return outcome;
        }
        let snapshot = Arc::clone(snapshot);
        self.ticket()?
            .run(move |gone| snapshot.perform(shard, &task, max_bytes, &mut Told { tell: tell.as_deref(), gone }))
            .await
    }

    fn try_inline(
        &self,
        snapshot: &Snapshot,
        shard: u32,
        task: &Kind,
        tell: Option<&Tell>,
    ) -> Option<Result<Performed, Refusal>> {
        let Kind::Rank(rank) = task else { return None };
        let query = rank.query.as_ref().filter(|query| rank.encoded_len() <= SMALL_BYTES + 4 * query.vector.len())?;
        // A refusal comes again from the worker.
        let mut parsed = Parsed::new(query.clone()).ok().filter(|parsed| parsed.may_be_quick(&snapshot.index))?;
        self.service.workers.try_inline(|is_overdue| {
            let mut listener = Collector { events: Vec::new(), is_overdue };
            let ranking = snapshot.rank_for_merging(shard, rank, &mut parsed, &mut listener)?;
            tell.into_iter().for_each(|tell| listener.events.drain(..).for_each(&**tell));
            Ok(Performed::Ranking(ranking))
        })
    }
}

pub struct Replicas {
    pub local: Local,
    holding: Arc<Holding>,
    may_inline: bool,
}

impl Replicas {
    pub fn new(local: Local, holding: Arc<Holding>) -> Self {
        Self { may_inline: holding.held().count() <= INLINE_SHARDS, local, holding }
    }

    /// For a batch, which would keep an I/O thread to itself.
    pub fn never_inline(self) -> Self {
        Self { may_inline: false, ..self }
    }

    /// Tries each replica in the view, and then each in a fresh one: a peer may have come, or only lost its connection.
    async fn ask_peers(
        &self,
        shard: u32,
        task: &Kind,
        tell: Option<Tell>,
        within: Deadline,
    ) -> Result<Performed, Refusal> {
        let (peers, holding) = (&self.local.service.peers, &*self.holding);
        let version = Version { index: holding.name.clone(), name: holding.version.clone() };
        let (mut told, mut last_failure) = (0, None::<(Code, String)>);
        for is_fresh in [false, true] {
            if is_fresh {
                peers.refresh().await;
            }
            for peer in peers.replicas(holding, shard) {
                let request = PerformRequest {
                    version: Some(version.clone()),
                    shard,
                    task: Some(Task { kind: Some(task.clone()) }),
                };
                // Every replica reports the same, so what one has told before it failed is not told again.
                let mut heard = 0;
                let hear = |event| {
                    heard += 1;
                    if let Some(tell) = tell.as_ref().filter(|_| heard > told) {
                        told = heard;
                        tell(event);
                    }
                };
                let status: Status = match peer.perform(request, within.left(), hear).await {
                    Ok(performed) => return Ok(performed),
                    Err(status) => status,
                };
                // The client rounds a deadline down, so its timer may be the first to end.
                let is_late = within.left().is_some_and(|left| left < Duration::from_millis(2));
                match status.code() {
                    Code::InvalidArgument | Code::NotFound => {
                        return Err(Refusal::OfPeer(status.code(), status.message().into()));
                    }
                    Code::DeadlineExceeded | Code::Cancelled if is_late => return Err(Refusal::Late),
                    Code::ResourceExhausted | Code::FailedPrecondition => {}
                    _ => peer.lose(&status),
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

    fn absence(&self, shard: u32, task: &Kind, cause: String, is_exhausted: bool) -> Refusal {
        let advice = match task {
            Kind::Rank(rank) if !allows_partial(rank) => "try again, or search with allow_partial",
            _ => "try again when a searcher holds it",
        };
        Refusal::NoReplica { shard, version: self.holding.version.clone(), cause, advice, is_exhausted }
    }
}

fn allows_partial(rank: &Rank) -> bool {
    rank.query.as_ref().is_some_and(|query| query.allow_partial)
}

impl Shards for Replicas {
    fn holding(&self) -> &Holding {
        &self.holding
    }

    async fn ask(&self, shard: u32, task: Arc<Kind>, tell: Option<Tell>) -> Result<Performed, Refusal> {
        if let Some(snapshot) = self.holding.shard(shard) {
            return self.local.perform(snapshot, shard, task, tell, self.may_inline).await;
        }
        let is_dispensable = match &*task {
            Kind::Rank(rank) => allows_partial(rank),
            Kind::Describe(_) => true,
            Kind::Tally(_) | Kind::GetPoints(_) => false,
        };
        let Some(left) = self.local.deadline.left().filter(|_| is_dispensable) else {
            return self.ask_peers(shard, &task, tell, self.local.deadline).await;
        };
        let patience = left.mul_f64(PARTIAL_PATIENCE);
        match timeout(patience, self.ask_peers(shard, &task, tell, Deadline::after(patience))).await {
            Err(_) | Ok(Err(Refusal::Late)) => {
                Err(self.absence(shard, &task, "no replica answered in time".into(), false))
            }
            Ok(outcome) => outcome,
        }
    }

    async fn work<T: Send + 'static>(&self, job: impl FnOnce() -> T + Send + 'static) -> Result<T, Refusal> {
        self.local.run(false, || Ok(job())).await
    }
}
