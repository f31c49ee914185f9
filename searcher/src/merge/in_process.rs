//! Shards that are all in this process, asked one after another on the calling thread.

use std::sync::Arc;

use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use futures_util::FutureExt;

use crate::engine::{FnListener, LoadedVersion};
use crate::merge::{EventSink, Shards};
use crate::request_error::RequestError;

pub struct InProcess<'a>(pub &'a LoadedVersion);

impl InProcess<'_> {
    /// Runs a merge of such shards, which never waits.
    pub fn run<T>(merge: impl Future<Output = T>) -> T {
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
        self.0
    }

    async fn ask(&self, shard: u32, task: Arc<Kind>, sink: Option<EventSink>) -> Result<Performed, RequestError> {
        let snapshot = self.0.shard(shard).ok_or(RequestError::NotHeld(shard))?;
        snapshot.perform(shard, &task, usize::MAX, &mut FnListener { sink: sink.as_deref(), is_cancelled: &|| false })
    }

    async fn work<T: Send + 'static>(&self, job: impl FnOnce() -> T + Send + 'static) -> Result<T, RequestError> {
        Ok(job())
    }
}
