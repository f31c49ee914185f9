//! Shards that are all in this process, asked one after another on the calling thread.

use std::sync::Arc;

use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use futures_util::FutureExt;

use crate::engine::{Holding, Told};
use crate::merge::{Shards, Tell};
use crate::refusal::Refusal;

pub struct InProcess<'a>(pub &'a Holding);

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
    fn holding(&self) -> &Holding {
        self.0
    }

    async fn ask(&self, shard: u32, task: Arc<Kind>, tell: Option<Tell>) -> Result<Performed, Refusal> {
        let snapshot = self.0.shard(shard).ok_or(Refusal::NotHeld(shard))?;
        snapshot.perform(shard, &task, usize::MAX, &mut Told { tell: tell.as_deref(), gone: &|| false })
    }

    async fn work<T: Send + 'static>(&self, job: impl FnOnce() -> T + Send + 'static) -> Result<T, Refusal> {
        Ok(job())
    }
}
