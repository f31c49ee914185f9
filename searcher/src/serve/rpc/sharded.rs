//! The five RPCs on a version that has several shards, or whose one shard is elsewhere.

use std::sync::Arc;

use bytes::Bytes;
use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::{self, Diagnostics};
use futures_util::{StreamExt, TryStreamExt, stream};

use crate::engine::{LoadedVersion, Reply, ReplySize};
use crate::merge::{self, EventSink, Page};
use crate::request_error::RequestError;
use crate::serve::cluster::relay::{self, Parts};
use crate::serve::cluster::replicas::{Local, Replicas};
use crate::serve::metrics::IndexMetrics;
use crate::serve::rpc::service::{Call, Service};
use crate::serve::rpc::stream::Encoder;
use crate::serve::transport::response::Answer;
use crate::wire::decode::EncodedQuery;

/// Queries of a batch that are under way at once, for each worker here. Each may take a place in a peer's queue.
const BATCH_WINDOW: usize = 4;

/// A request that was decoded on a worker, and turned out to need other shards.
pub enum Lookup {
    Count(v1::CountRequest),
    GetPoints(v1::GetPointsRequest),
    Describe,
}

impl Service {
    fn replicas(self: &Arc<Self>, loaded: Arc<LoadedVersion>, call: &Call) -> Replicas {
        Replicas::new(Local::new(self, call.deadline), loaded)
    }

    pub(super) async fn look_up_shards(
        self: &Arc<Self>,
        loaded: Arc<LoadedVersion>,
        lookup: Lookup,
        call: &Call,
    ) -> Result<Answer, RequestError> {
        let shards = self.replicas(loaded, call);
        let max_bytes = self.max_reply_bytes;
        match lookup {
            Lookup::Count(request) => call.reply(&merge::count(&shards, request, max_bytes).await?),
            Lookup::GetPoints(request) => call.reply(&merge::get_points(&shards, request, max_bytes).await?),
            Lookup::Describe => call.reply(&merge::describe(&shards).await),
        }
    }

    pub(super) async fn search_shards(
        self: &Arc<Self>,
        (loaded, metrics): (Arc<LoadedVersion>, Arc<IndexMetrics>),
        query: EncodedQuery,
        level: Diagnostics,
        call: Call,
    ) -> Result<Answer, RequestError> {
        let shards = self.replicas(loaded, &call);
        let encoder = Encoder { budget: call.budget, metrics };
        let diagnostics = encoder.clone();
        let work = move |sink: Option<EventSink>| async move {
            let page = search(&shards, &query, level, sink, &encoder.metrics).await?;
            Ok(parts(page, shards, encoder))
        };
        relay::answer(match level {
            Diagnostics::None => work(None).await?,
            _ => relay::relayed(move |event| diagnostics.encode([event]), |sink| work(Some(sink))),
        })
        .await
    }

    pub(super) async fn batch_on_shards(
        self: &Arc<Self>,
        (loaded, metrics): (Arc<LoadedVersion>, Arc<IndexMetrics>),
        queries: Vec<Bytes>,
        call: Call,
    ) -> Result<Answer, RequestError> {
        let shards = self.replicas(loaded, &call);
        let shards = if queries.len() > 1 { shards.never_inline() } else { shards };
        let shards = &shards;
        let metrics = &metrics;
        let size = &ReplySize::new(self.max_reply_bytes);
        let answer = async |query| {
            let mut page = search(shards, &EncodedQuery(query), Diagnostics::None, None, metrics).await?;
            let mut hits = Vec::new();
            while !page.is_empty() {
                for hit in page.next_hits(shards).await? {
                    hits.push(size.part(hit)?);
                }
            }
            metrics.searched(&page.summary);
            Ok(v1::Answer { hits, summary: Some(page.summary) })
        };
        let answers = stream::iter(queries.into_iter().enumerate())
            .map(|(at, query)| async move { answer(query).await.map_err(|error: RequestError| error.in_batch(at)) });
        let answers = answers.buffered(BATCH_WINDOW * self.workers.threads()).try_collect().await?;
        call.reply(&size.whole(v1::BatchSearchResponse { answers })?)
    }
}

/// The encoded query counts against its connection's budget until the shards have answered.
async fn search(
    shards: &Replicas,
    query: &EncodedQuery,
    level: Diagnostics,
    sink: Option<EventSink>,
    metrics: &IndexMetrics,
) -> Result<Page, RequestError> {
    let bytes = EncodedQuery(query.0.clone());
    let decoded = shards.local.run(query.is_small(), move || bytes.decode()).await?;
    let page = merge::search(shards, decoded, level, sink).await?;
    if metrics.slow_log.is_slow(&page.summary) {
        let bytes = EncodedQuery(query.0.clone());
        // A searcher that is too busy to read the filter again still gives its answer.
        if let Ok(parsed) = shards.local.run(query.is_small(), move || bytes.parse()).await {
            metrics.slow_log.note(&page.summary, parsed.filter());
        }
    }
    Ok(page)
}

/// At least one message of hits, then the summary. Each part is fetched and made when it is read.
fn parts(page: Page, shards: Replicas, encoder: Encoder) -> Parts {
    let slices = stream::try_unfold(Some((page, shards)), async |state| {
        let Some((mut page, shards)) = state else { return Ok(None) };
        let hits = page.next_hits(&shards).await?;
        let summary = page.is_empty().then(|| page.summary.clone());
        let rest = summary.is_none().then_some((page, shards));
        Ok::<_, RequestError>(Some((Reply::new(Box::new(hits.into_iter()), summary), rest)))
    });
    let encoded = slices.map_ok(move |mut reply| {
        let encoder = encoder.clone();
        stream::iter(std::iter::from_fn(move || (!reply.is_done()).then(|| encoder.part(None::<Event>, &mut reply))))
    });
    encoded.try_flatten().boxed()
}
