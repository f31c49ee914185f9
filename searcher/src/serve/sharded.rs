//! The five RPCs on a version that has several shards, or whose one shard is elsewhere.

use std::sync::Arc;

use bytes::Bytes;
use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::{self, Diagnostics};
use futures_util::{StreamExt, TryStreamExt, stream};

use crate::engine::{Holding, Reply, ReplySize};
use crate::merge::{self, Page, Tell};
use crate::refusal::Refusal;
use crate::serve::metrics::IndexMetrics;
use crate::serve::relay::{self, Parts};
use crate::serve::replicas::{Local, Replicas};
use crate::serve::response::Answer;
use crate::serve::service::{Call, Service};
use crate::serve::stream::Encoder;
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
    fn replicas(self: &Arc<Self>, holding: Arc<Holding>, call: &Call) -> Replicas {
        Replicas::new(Local::new(self, call.deadline), holding)
    }

    pub(super) async fn look_up_shards(
        self: &Arc<Self>,
        holding: Arc<Holding>,
        lookup: Lookup,
        call: &Call,
    ) -> Result<Answer, Refusal> {
        let (shards, max_bytes) = (self.replicas(holding, call), self.max_reply_bytes);
        match lookup {
            Lookup::Count(request) => call.reply(&merge::count(&shards, request, max_bytes).await?),
            Lookup::GetPoints(request) => call.reply(&merge::get_points(&shards, request, max_bytes).await?),
            Lookup::Describe => call.reply(&merge::describe(&shards).await),
        }
    }

    pub(super) async fn search_shards(
        self: &Arc<Self>,
        (holding, metrics): (Arc<Holding>, Arc<IndexMetrics>),
        query: EncodedQuery,
        level: Diagnostics,
        call: Call,
    ) -> Result<Answer, Refusal> {
        let (shards, encoder) = (self.replicas(holding, &call), Encoder { budget: call.budget, metrics });
        let diagnostics = encoder.clone();
        let work = move |tell: Option<Tell>| async move {
            let page = search(&shards, &query, level, tell).await?;
            Ok(parts(page, shards, encoder))
        };
        relay::answer(match level {
            Diagnostics::None => work(None).await?,
            _ => relay::relayed(move |event| diagnostics.encode([event]), |tell| work(Some(tell))),
        })
        .await
    }

    pub(super) async fn batch_on_shards(
        self: &Arc<Self>,
        (holding, metrics): (Arc<Holding>, Arc<IndexMetrics>),
        queries: Vec<Bytes>,
        call: Call,
    ) -> Result<Answer, Refusal> {
        let shards = self.replicas(holding, &call);
        let shards = if queries.len() > 1 { shards.never_inline() } else { shards };
        let (shards, metrics, size) = (&shards, &metrics, &ReplySize::new(self.max_reply_bytes));
        let answer = async |query| {
            let (mut page, mut hits) =
                (search(shards, &EncodedQuery(query), Diagnostics::None, None).await?, Vec::new());
            while !page.is_empty() {
                for hit in page.next_hits(shards).await? {
                    hits.push(size.part(hit)?);
                }
            }
            metrics.searched(&page.summary);
            Ok(v1::Answer { hits, summary: Some(page.summary) })
        };
        let answers = stream::iter(queries.into_iter().enumerate())
            .map(|(at, query)| async move { answer(query).await.map_err(|refusal: Refusal| refusal.in_batch(at)) });
        let answers = answers.buffered(BATCH_WINDOW * self.workers.threads()).try_collect().await?;
        call.reply(&size.whole(v1::BatchSearchResponse { answers })?)
    }
}

/// The encoded query counts against its connection's budget until the shards have answered.
async fn search(
    shards: &Replicas,
    query: &EncodedQuery,
    level: Diagnostics,
    tell: Option<Tell>,
) -> Result<Page, Refusal> {
    let bytes = EncodedQuery(query.0.clone());
    merge::search(shards, shards.local.run(query.is_small(), move || bytes.decode()).await?, level, tell).await
}

/// At least one message of hits, then the summary. Each part is fetched and made when it is read.
fn parts(page: Page, shards: Replicas, encoder: Encoder) -> Parts {
    let slices = stream::try_unfold(Some((page, shards)), async |state| {
        let Some((mut page, shards)) = state else { return Ok(None) };
        let hits = page.next_hits(&shards).await?;
        let summary = page.is_empty().then(|| page.summary.clone());
        let rest = summary.is_none().then_some((page, shards));
        Ok::<_, Refusal>(Some((Reply::new(Box::new(hits.into_iter()), summary), rest)))
    });
    let encoded = slices.map_ok(move |mut reply| {
        let encoder = encoder.clone();
        stream::iter(std::iter::from_fn(move || (!reply.is_done()).then(|| encoder.part(None::<Event>, &mut reply))))
    });
    encoded.try_flatten().boxed()
}
