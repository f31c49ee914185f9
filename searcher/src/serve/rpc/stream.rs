//! `FilteredSearch`: the plans and walks as they come, then the hits, then the summary.

use std::sync::Arc;

use bytes::Bytes;
use fiber_proto::prost::encoding;
use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::{Diagnostics, FilteredSearchRequest, FilteredSearchResponse};
use fiber_transport::{Call, EncodedReply, Quota, begin_message, push_message};
use fiber_wire::Scope;
use futures_util::{StreamExt, stream};

use crate::engine::{Reply, ReplySize};
use crate::merge::{self, Page, Shards};
use crate::request_error::RequestError;
use crate::serve::cluster::replicas::Replicas;
use crate::serve::metrics::IndexMetrics;
use crate::serve::rpc::relay::{Encoder, Relay};
use crate::serve::rpc::searcher::{Answered, Names, Searcher};
use crate::wire::decode::{self, EncodedQuery};
use crate::wire::{diagnostics, scoped};

/// The field of a `FilteredSearchResponse` that holds `Hits`, which are encoded as those of an `Answer` are.
const HITS: u32 = 3;
/// Room for the reply to a usual search.
const USUAL_BYTES: usize = 1024;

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
        let work = Box::pin(async move {
            let page = merge::search(&shards, query, diagnostics, Some(sink)).await?;
            reply(held_back.take(), page, shards, encoder).await
        });
        relay.answer(work).await
    }
}

/// Some diagnostics and then a page. Each part after the first is fetched and made when it is read.
async fn reply(diagnostics: Vec<Event>, mut page: Page, shards: Replicas, encoder: EventEncoder) -> Answered {
    let mut slice = page.next_slice(&shards).await?;
    if page.is_done() && slice.is_bare() {
        return Ok(encoder.whole(diagnostics, slice)?.into());
    }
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
        self.append(&mut bytes, events)?;
        Ok(self.quota.hold(bytes)?)
    }
}

impl EventEncoder {
    fn append(&self, bytes: &mut Vec<u8>, events: impl IntoIterator<Item = Event>) -> Result<(), RequestError> {
        for event in events {
            self.metrics.sent(&event);
            let event = match event {
                Event::Summary(summary) => Event::Summary(scoped::summary(summary, &self.scope)),
                event => event,
            };
            push_message(bytes, &FilteredSearchResponse { event: Some(event) })?;
        }
        Ok(())
    }

    /// Encodes all of a short stream, without a message for each hit.
    fn whole(&self, diagnostics: Vec<Event>, slice: Reply) -> Result<Bytes, RequestError> {
        let (mut hits, mut bytes) = (Vec::with_capacity(USUAL_BYTES), Vec::with_capacity(USUAL_BYTES));
        let summary = slice.append_to(&mut hits, &ReplySize::new(usize::MAX))?;
        self.append(&mut bytes, diagnostics)?;
        begin_message(&mut bytes, encoding::bytes::encoded_len(HITS, &hits))?;
        encoding::bytes::encode(HITS, &hits, &mut bytes);
        self.append(&mut bytes, summary.map(Event::Summary))?;
        Ok(self.quota.hold(bytes)?)
    }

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
