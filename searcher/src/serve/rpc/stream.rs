//! `FilteredSearch`: the plans and walks as they come, then the hits, then the summary.

use std::sync::Arc;

use bytes::Bytes;
use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::{Diagnostics, FilteredSearchRequest, FilteredSearchResponse};
use fiber_transport::{Call, EncodedReply, Quota, push_message};
use fiber_wire::Scope;
use futures_util::{StreamExt, stream};

use crate::engine::Reply;
use crate::merge::{self, Page, Shards};
use crate::request_error::RequestError;
use crate::serve::cluster::replicas::Replicas;
use crate::serve::metrics::IndexMetrics;
use crate::serve::rpc::relay::{Encoder, Relay};
use crate::serve::rpc::searcher::{Answered, Names, Searcher};
use crate::wire::decode::{self, EncodedQuery};
use crate::wire::{diagnostics, scoped};

impl Searcher {
    pub(super) async fn filtered_search(&self, message: Bytes, call: Call) -> Answered {
        let (request, parts): (FilteredSearchRequest, _) = decode::envelope(message)?;
        let names = Names { index: &request.index, version: &request.index_version, min_version: &request.min_version };
        let shards = self.shards(&call, self.local(&call)?, names).await?;
        let query = EncodedQuery::of_parts(parts);
        let diagnostics = scoped::diagnostics(diagnostics::parse(request.diagnostics)?, shards.scope());
        let encoder =
            EventEncoder { quota: call.quota, metrics: Arc::clone(&shards.metrics), scope: shards.scope().clone() };
        if diagnostics == Diagnostics::None {
            let page = merge::search(&shards, query, diagnostics, None).await?;
            return reply(Vec::new(), page, shards, encoder).await;
        }
        let relay = Relay::new(encoder.clone());
        let (sink, held_back) = (relay.sink(), relay.clone());
        let work = async move {
            let page = merge::search(&shards, query, diagnostics, Some(sink)).await?;
            reply(held_back.take(), page, shards, encoder).await
        };
        relay.answer(Box::pin(work)).await
    }
}

/// Some diagnostics and then a page. Each part after the first is fetched and made when it is read.
async fn reply(diagnostics: Vec<Event>, mut page: Page, shards: Replicas, encoder: EventEncoder) -> Answered {
    let mut slice = page.next_slice(&shards).await?;
    let first = encoder.part(diagnostics, &mut slice)?;
    // A slow reader keeps the version in use only while its shards have more to give.
    let later = (!page.is_done()).then_some((page, shards));
    if slice.is_done() && later.is_none() {
        return Ok(first.into());
    }
    let rest = stream::try_unfold((slice, later, encoder), async |(mut slice, mut later, encoder)| {
        if slice.is_done() {
            let Some((page, shards)) = later.as_mut().filter(|(page, _)| !page.is_done()) else { return Ok(None) };
            slice = page.next_slice(shards).await?;
        }
        Ok(Some((encoder.part(Vec::new(), &mut slice)?, (slice, later, encoder))))
    });
    Ok(EncodedReply { first, rest: Some(rest.boxed()) })
}

#[derive(Clone)]
struct EventEncoder {
    quota: Arc<Quota>,
    metrics: Arc<IndexMetrics>,
    scope: Scope,
}

impl Encoder for EventEncoder {
    fn encode(&self, events: impl IntoIterator<Item = Event>) -> Result<Bytes, RequestError> {
        let mut bytes = Vec::new();
        for event in events {
            self.metrics.sent(&event);
            let event = match event {
                Event::Summary(summary) => Event::Summary(scoped::summary(summary, &self.scope)),
                event => event,
            };
            push_message(&mut bytes, &FilteredSearchResponse { event: Some(event) })?;
        }
        Ok(self.quota.hold(bytes)?)
    }
}

impl EventEncoder {
    /// Encodes some diagnostics, the next message of hits, and after the last of those the summary.
    fn part(&self, diagnostics: Vec<Event>, slice: &mut Reply) -> Result<Bytes, RequestError> {
        if slice.may_wait() {
            // The worker made the first message. For a later one, this thread's other tasks move to a new I/O thread.
            tokio::task::block_in_place(|| slice.make_next())?;
        }
        let hits = slice.next_event()?;
        let summary = if slice.has_hits() { None } else { slice.next_event()? };
        self.encode(diagnostics.into_iter().chain(hits).chain(summary))
    }
}
