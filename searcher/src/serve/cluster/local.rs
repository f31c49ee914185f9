//! One call's work on this searcher: on the I/O thread while it is quick, and otherwise on the workers.

use std::cell::RefCell;
use std::sync::{Arc, Mutex, PoisonError};

use fiber_common::search::SearchError;
use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::prost::Message;
use fiber_transport::{Deadline, IsCancelled, Pass, Ticket, Workers};
use fiber_wire::{SMALL_BYTES, Scope};

use crate::engine::{Listener, Snapshot};
use crate::merge::EventSink;
use crate::request_error::RequestError;
use crate::serve::cluster::peers::Peers;
use crate::wire::query::Parsed;

/// What all calls on this searcher share.
pub struct Resources {
    pub workers: Arc<Workers>,
    pub peers: Arc<Peers>,
    pub max_reply_bytes: usize,
}

/// One call's use of the workers. It has one place in the queue while any of its jobs waits or runs.
pub struct Local {
    pub resources: Arc<Resources>,
    pub deadline: Deadline,
    pub scope: Scope,
    pass: Mutex<Option<Pass>>,
}

impl Local {
    pub fn new(resources: &Arc<Resources>, deadline: Deadline, scope: Scope) -> Self {
        Self { resources: Arc::clone(resources), deadline, scope, pass: Mutex::default() }
    }

    pub fn ticket(&self) -> Result<Ticket, RequestError> {
        let mut pass = self.pass.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(pass) = &mut *pass {
            return Ok(pass.ticket());
        }
        let ticket = self.resources.workers.admit(self.deadline)?;
        *pass = Some(ticket.pass());
        Ok(ticket)
    }

    /// Runs a job on a worker.
    pub async fn work<T: Send + 'static>(
        &self,
        job: impl FnOnce(IsCancelled<'_>) -> Result<T, RequestError> + Send + 'static,
    ) -> Result<T, RequestError> {
        self.ticket()?.run(job).await
    }

    /// Runs a search on this thread, unless it takes too long. Its diagnostics are held back until it has ended, since
    /// it may be given up and run again on a worker.
    pub fn try_inline<T>(
        &self,
        sink: Option<&EventSink>,
        search: impl FnOnce(Listener<'_>) -> Result<T, RequestError>,
    ) -> Option<Result<T, RequestError>> {
        let events = RefCell::new(Vec::new());
        let outcome = self.resources.workers.try_inline(|is_overdue| {
            let listener = Listener { sink: Some(&|event| events.borrow_mut().push(event)), is_cancelled: is_overdue };
            Some(search(listener))
                .filter(|outcome| !matches!(outcome, Err(RequestError::Search(SearchError::Cancelled))))
        })?;
        if let Some(sink) = sink.filter(|_| outcome.is_ok()) {
            events.into_inner().into_iter().for_each(&**sink);
        }
        Some(outcome)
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
        let max_bytes = self.resources.max_reply_bytes;
        let is_trivial = match &*task {
            Kind::Describe(_) => true,
            Kind::GetPoints(request) => {
                request.ids.len() == 1 && request.fields.is_empty() && request.sample.is_none() && !snapshot.has_cache()
            }
            Kind::Statistics(query) => query.encoded_len() <= SMALL_BYTES && !snapshot.has_cache(),
            Kind::Rank(_) | Kind::Tally(_) | Kind::Scan(_) | Kind::Guarded(_) => false,
        };
        if is_trivial && !self.scope.is_narrow() {
            return snapshot.perform(shard, &task, &self.scope, max_bytes, Listener::new(None, &|| false));
        }
        if may_inline && let Some(outcome) = self.try_ranking_inline(snapshot, shard, &task, sink.as_ref()) {
            return outcome;
        }
        let (snapshot, scope) = (Arc::clone(snapshot), self.scope.clone());
        self.work(move |is_cancelled| {
            snapshot.perform(shard, &task, &scope, max_bytes, Listener::new(sink.as_deref(), is_cancelled))
        })
        .await
    }

    fn try_ranking_inline(
        &self,
        snapshot: &Arc<Snapshot>,
        shard: u32,
        task: &Kind,
        sink: Option<&EventSink>,
    ) -> Option<Result<Performed, RequestError>> {
        let Kind::Rank(task) = task else { return None };
        let query = task.query.as_ref().filter(|query| task.encoded_len() <= SMALL_BYTES + 4 * query.vector.len())?;
        // An invalid query goes on to a worker, which reports its error.
        let mut parsed = Parsed::new(query.clone(), &self.scope).ok()?;
        snapshot.may_be_quick(&mut parsed).then_some(())?;
        self.try_inline(sink, |listener| {
            snapshot.rank_for_merging(shard, task, &mut parsed, listener).map(Performed::Ranking)
        })
    }
}
