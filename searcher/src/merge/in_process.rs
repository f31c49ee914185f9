//! Shards that are all in this process, asked one after another on the calling thread.

use std::sync::Arc;

use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_transport::IsCancelled;
use fiber_wire::Scope;
use futures_util::FutureExt;

use crate::engine::{Listener, LoadedVersion};
use crate::merge::shards::{EventSink, Shards};
use crate::request_error::RequestError;
use crate::slow_log::SlowLog;

pub struct InProcess<'a> {
    pub loaded: &'a LoadedVersion,
    pub scope: Scope,
    pub slow_log: &'a Arc<SlowLog>,
    pub max_reply_bytes: usize,
    pub is_cancelled: IsCancelled<'a>,
}

impl InProcess<'_> {
    /// Runs a merge of such shards, which never waits.
    pub fn complete<T>(merge: impl Future<Output = T>) -> T {
        // Joining many futures yields now and then, though each of them is ready.
        let mut merge = std::pin::pin!(merge);
        loop {
            if let Some(outcome) = merge.as_mut().now_or_never() {
                return outcome;
            }
        }
    }
}

impl Shards for InProcess<'_> {
    fn loaded(&self) -> &LoadedVersion {
        self.loaded
    }

    fn scope(&self) -> &Scope {
        &self.scope
    }

    fn slow_log(&self) -> &Arc<SlowLog> {
        self.slow_log
    }

    fn max_reply_bytes(&self) -> usize {
        self.max_reply_bytes
    }

    async fn ask(&self, shard: u32, task: Arc<Kind>, sink: Option<EventSink>) -> Result<Performed, RequestError> {
        let snapshot = self.loaded.shard(shard).ok_or(RequestError::NotHeld(shard))?;
        snapshot.perform(
            shard,
            &task,
            &self.scope,
            self.max_reply_bytes,
            Listener::new(sink.as_deref(), self.is_cancelled),
        )
    }

    fn try_inline<T>(
        &self,
        sink: Option<&EventSink>,
        search: impl FnOnce(Listener<'_>) -> Result<T, RequestError>,
    ) -> Option<Result<T, RequestError>> {
        Some(search(Listener::new(sink.map(Arc::as_ref), self.is_cancelled)))
    }

    async fn work<T: Send + 'static>(
        &self,
        job: impl FnOnce(IsCancelled<'_>) -> Result<T, RequestError> + Send + 'static,
    ) -> Result<T, RequestError> {
        job(self.is_cancelled)
    }
}
