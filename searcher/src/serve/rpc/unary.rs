//! `Search`: all that `FilteredSearch` streams, in one message. That costs most clients far less than a stream.

use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use fiber_proto::prost::encoding;
use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::{Diagnostics, SearchRequest};
use fiber_transport::{Call, begin_message};

use crate::engine::ReplySize;
use crate::merge::{self, EventSink, Page, Shards};
use crate::request_error::RequestError;
use crate::serve::metrics::IndexMetrics;
use crate::serve::rpc::searcher::{Answered, Names, Searcher};
use crate::wire::decode::{self, EncodedQuery};
use crate::wire::{diagnostics, scoped};

/// The fields of a `SearchResponse`. An `Answer` has the first too.
const SUMMARY: u32 = 2;
const PLANS: u32 = 3;
const WALKS: u32 = 4;

impl Searcher {
    pub(super) async fn search(&self, message: Bytes, call: Call) -> Answered {
        let (request, parts): (SearchRequest, _) = decode::envelope(message)?;
        let names = Names { index: &request.index, version: &request.index_version, min_version: &request.min_version };
        let shards = self.shards(&call, self.local(&call)?, names).await?;
        let diagnostics = scoped::diagnostics(diagnostics::parse(request.diagnostics)?, shards.scope());
        let max_bytes = self.resources.max_reply_bytes;
        let heard = (diagnostics != Diagnostics::None).then(|| Arc::new(Mutex::new(Vec::new())));
        let sink = heard.clone().map(|heard| -> EventSink {
            let metrics = Arc::clone(&shards.metrics);
            Arc::new(move |event| {
                metrics.sent(&event);
                match (event, &mut *heard.lock().unwrap_or_else(PoisonError::into_inner)) {
                    // The reply will be refused.
                    (_, encoded) if encoded.len() > max_bytes => {}
                    (Event::Plan(plan), encoded) => encoding::message::encode(PLANS, &plan, encoded),
                    (Event::Walk(walk), encoded) => encoding::message::encode(WALKS, &walk, encoded),
                    (Event::Hits(_) | Event::Summary(_), _) => {}
                }
            })
        });
        let page = merge::search(&shards, EncodedQuery::of_parts(parts), diagnostics, sink).await?;
        let mut reply = Vec::with_capacity(1024);
        heard.inspect(|heard| reply.extend_from_slice(&heard.lock().unwrap_or_else(PoisonError::into_inner)));
        let size = Arc::new(ReplySize::new(max_bytes));
        append(&mut reply, page, &shards, &size, &shards.metrics).await?;
        size.count(reply.len())?;
        let mut bytes = Vec::new();
        begin_message(&mut bytes, reply.len())?;
        bytes.extend_from_slice(&reply);
        Ok(call.quota.hold(bytes)?.into())
    }
}

/// Appends a page's hits and its summary to an `Answer` or a `SearchResponse`.
pub(super) async fn append(
    answer: &mut Vec<u8>,
    mut page: Page,
    shards: &impl Shards,
    size: &Arc<ReplySize>,
    metrics: &IndexMetrics,
) -> Result<(), RequestError> {
    while !page.is_done() {
        let slice = page.next_slice(shards).await?;
        let summary;
        if slice.is_short() {
            summary = slice.append_to(answer, size)?;
        } else {
            let (size, mut grown) = (Arc::clone(size), std::mem::take(answer));
            (summary, *answer) =
                Box::pin(shards.work(move |_| Ok((slice.append_to(&mut grown, &size)?, grown)))).await?;
        }
        if let Some(summary) = summary {
            metrics.searched(&summary);
            encoding::message::encode(SUMMARY, &scoped::summary(summary, shards.scope()), answer);
        }
    }
    Ok(())
}
