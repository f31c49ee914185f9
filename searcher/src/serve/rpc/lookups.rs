//! `Count`, `GetPoints` and `DescribeIndex`.

use std::ops::ControlFlow;
use std::sync::Arc;

use bytes::Bytes;
use fiber_proto::prost::Message;
use fiber_proto::v1;
use fiber_transport::Call;
use fiber_wire::limits::Shape;
use fiber_wire::{SMALL_BYTES, decode};

use crate::merge::{self, InProcess, Shards};
use crate::serve::rpc::searcher::{Answered, Names, Searcher};

/// A request whose reply is one message.
pub(super) trait Lookup: Message + Default + 'static {
    const SHAPE: Shape;

    fn names(&self) -> Names<'_>;

    fn answer(self, shards: &impl Shards, pending: Pending) -> impl Future<Output = Answered> + Send;
}

/// A call, and the bytes of its request, which count against its quota while it waits.
pub(super) struct Pending(Call, Bytes);

impl Pending {
    fn reply(self, reply: &impl Message) -> Answered {
        let Self(call, request) = self;
        // The request's bytes make room for the reply's.
        drop(request);
        call.reply(reply)
    }
}

impl Lookup for v1::CountRequest {
    const SHAPE: Shape = Shape::Count;

    fn names(&self) -> Names<'_> {
        Names { index: &self.index, version: &self.index_version, min_version: &self.min_version }
    }

    async fn answer(self, shards: &impl Shards, pending: Pending) -> Answered {
        merge::count(shards, self, |reply| pending.reply(&reply)).await
    }
}

impl Lookup for v1::GetPointsRequest {
    const SHAPE: Shape = Shape::GetPoints;

    fn names(&self) -> Names<'_> {
        Names { index: &self.index, version: &self.index_version, min_version: &self.min_version }
    }

    async fn answer(self, shards: &impl Shards, pending: Pending) -> Answered {
        merge::get_points(shards, self, |reply| pending.reply(&reply)).await
    }
}

impl Lookup for v1::DescribeIndexRequest {
    const SHAPE: Shape = Shape::Flat;

    fn names(&self) -> Names<'_> {
        Names { index: &self.index, version: "", min_version: &self.min_version }
    }

    async fn answer(self, shards: &impl Shards, pending: Pending) -> Answered {
        pending.reply(&merge::describe(shards).await?)
    }
}

impl Searcher {
    pub(super) async fn look_up<L: Lookup>(self: &Arc<Self>, message: Bytes, call: Call) -> Answered {
        let local = self.local(&call)?;
        let (request, pending) = if message.len() <= SMALL_BYTES {
            (decode::<L>(L::SHAPE, &message)?, Pending(call, message))
        } else {
            // Decoded, a long request is far larger than the bytes that its quota counts, and should not wait in the
            // queue again. So the worker that decodes it also answers it, if that needs no peer and no load.
            let (searcher, scope) = (Arc::clone(self), local.scope.clone());
            let job = local.work(move |is_cancelled| {
                let request: L = decode(L::SHAPE, &message)?;
                let slot = searcher.catalog.find(request.names().index, &call)?;
                let pending = Pending(call, message);
                let Some(loaded) = request.names().at_hand(slot)?.filter(|loaded| loaded.has_every_shard()) else {
                    return Ok(ControlFlow::Continue((request, pending)));
                };
                let max_reply_bytes = searcher.resources.max_reply_bytes;
                let shards = InProcess {
                    loaded: &loaded,
                    scope,
                    slow_log: &slot.metrics.slow_log,
                    max_reply_bytes,
                    is_cancelled,
                };
                InProcess::complete(request.answer(&shards, pending)).map(ControlFlow::Break)
            });
            match job.await? {
                ControlFlow::Continue(decoded) => decoded,
                ControlFlow::Break(reply) => return Ok(reply),
            }
        };
        let shards = self.shards(&pending.0, local, request.names()).await?;
        request.answer(&shards, pending).await
    }
}
