//! The way to every shard of a version, and to the threads that may work on a request.

use std::sync::Arc;

use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::v1::filtered_search_response::Event;
use fiber_transport::IsCancelled;
use fiber_wire::Scope;
use futures_util::future::try_join_all;

use crate::engine::{Listener, LoadedVersion};
use crate::request_error::RequestError;
use crate::slow_log::SlowLog;

/// Takes each plan and walk, on whichever thread has it.
pub type EventSink = Arc<dyn Fn(Event) + Send + Sync>;

/// What one request has to work with.
pub trait Shards: Sync {
    fn loaded(&self) -> &LoadedVersion;

    /// The points that exist for the caller. Every task runs within them.
    fn scope(&self) -> &Scope;

    fn slow_log(&self) -> &Arc<SlowLog>;

    /// The limit on a unary reply.
    fn max_reply_bytes(&self) -> usize;

    /// Runs a task on one replica of a shard. Dropping the future calls it off.
    fn ask(
        &self,
        shard: u32,
        task: Arc<Kind>,
        sink: Option<EventSink>,
    ) -> impl Future<Output = Result<Performed, RequestError>> + Send;

    /// Runs a search on this thread, unless it takes too long for that. `sink` hears nothing of one that is given up.
    fn try_inline<T>(
        &self,
        sink: Option<&EventSink>,
        search: impl FnOnce(Listener<'_>) -> Result<T, RequestError>,
    ) -> Option<Result<T, RequestError>>;

    /// Runs a job that is too long for an I/O thread.
    fn work<T: Send + 'static>(
        &self,
        job: impl FnOnce(IsCancelled<'_>) -> Result<T, RequestError> + Send + 'static,
    ) -> impl Future<Output = Result<T, RequestError>> + Send;

    /// Runs a job here if it is short, and otherwise as [`Shards::work`] does.
    fn run<T: Send + 'static>(
        &self,
        is_short: bool,
        job: impl FnOnce() -> Result<T, RequestError> + Send + 'static,
    ) -> impl Future<Output = Result<T, RequestError>> + Send {
        async move { if is_short { job() } else { self.work(|_| job()).await } }
    }
}

/// Every shard's number. Those on other searchers come first, so that they are at work while this one is.
pub(super) fn remote_first(loaded: &LoadedVersion) -> Vec<u32> {
    (0..loaded.shard_count()).filter(|&number| loaded.shard(number).is_none()).chain(loaded.held()).collect()
}

pub(super) async fn ask_all(shards: &impl Shards, task: Kind) -> Result<Vec<Performed>, RequestError> {
    let task = Arc::new(task);
    try_join_all(remote_first(shards.loaded()).into_iter().map(|shard| shards.ask(shard, Arc::clone(&task), None)))
        .await
}
