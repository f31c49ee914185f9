//! `Scan`: each message is listed when the client has taken the one before.

use bytes::Bytes;
use fiber_proto::v1::ScanRequest;
use fiber_transport::{Call, EncodedReply};
use fiber_wire::limits::Shape;
use fiber_wire::{SMALL_BYTES, decode};
use futures_util::{StreamExt, stream};

use crate::limits::FILLED_HITS;
use crate::merge::{self, Shards};
use crate::request_error::RequestError;
use crate::serve::cluster::replicas::Replicas;
use crate::serve::rpc::searcher::{Answered, Names, Searcher};

impl Searcher {
    pub(super) async fn scan(&self, message: Bytes, call: Call) -> Answered {
        let (local, bytes) = (self.local(&call)?, message.clone());
        let request: ScanRequest = match message.len() {
            ..=SMALL_BYTES => decode(Shape::Scan, &message)?,
            _ => local.work(move |_| Ok(decode(Shape::Scan, &bytes)?)).await?,
        };
        let names = Names { index: &request.index, version: &request.index_version, min_version: &request.min_version };
        let shards = self.shards(&call, local, names).await?;
        let (first, rest) = next(&shards, request, &call).await?;
        // The request's bytes count against the quota for as long as it is kept.
        let rest = rest.map(|request| {
            let parts =
                stream::try_unfold((Some(request), shards, call, message), async |(request, shards, call, message)| {
                    let Some(request) = request else { return Ok(None) };
                    let (part, rest) = next(&shards, request, &call).await?;
                    Ok(Some((part, (rest, shards, call, message))))
                });
            parts.boxed()
        });
        Ok(EncodedReply { first, rest })
    }
}

async fn next(
    shards: &Replicas,
    request: ScanRequest,
    call: &Call,
) -> Result<(Bytes, Option<ScanRequest>), RequestError> {
    let ((response, rest), call) = (merge::scan(shards, request).await?, call.clone());
    Ok((shards.run(response.points.len() <= FILLED_HITS, move || Ok(call.encode(&response)?)).await?, rest))
}
