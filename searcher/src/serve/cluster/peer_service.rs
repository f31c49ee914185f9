//! What peers ask of this searcher. Both RPCs are answered from its own memory.

use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::peer::v1::{self as peer, HoldingsRequest, HoldingsResponse, PerformRequest, PerformResponse};
use fiber_proto::v1::Diagnostics;
use fiber_proto::v1::filtered_search_response::Event;
use futures_util::{StreamExt, stream};

use crate::limits::within;
use crate::request_error::RequestError;
use crate::serve::cluster::relay;
use crate::serve::cluster::replicas::Local;
use crate::serve::rpc::service::{Call, Service};
use crate::serve::transport::response::Answer;
use crate::wire::decode::decode;
use crate::wire::decode_limits::Shape;

/// The longest request that an I/O thread decodes: a long vector and a small query, or the names of many indexes.
const SMALL_BYTES: usize = 64 << 10;
/// The guesses that one call may make.
const MOST_FINGERPRINTS: usize = 256;

impl Service {
    /// It never queues, since a peer takes silence for death.
    pub(in crate::serve) fn holdings(&self, message: &[u8], call: &Call) -> Result<Answer, RequestError> {
        within("the length of the request", message.len(), 0..=SMALL_BYTES)?;
        let request: HoldingsRequest = decode(Shape::Flat, message)?;
        let searcher = self.peers.own_id;
        let mut holdings = Vec::new();
        for slot in self.catalog.slots().iter().filter(|_| request.searcher != searcher) {
            request
                .in_use
                .iter()
                .filter(|version| version.index == slot.name)
                .for_each(|version| slot.versions.claim(&version.name));
            let serving = slot.versions.serving();
            holdings.extend(slot.versions.all().iter().filter(|loaded| !loaded.is_stand_in).map(|loaded| {
                peer::Holding {
                    version: Some(peer::Version { index: loaded.name.clone(), name: loaded.version.clone() }),
                    shards: loaded.held().collect(),
                    is_serving: serving.as_ref().is_some_and(|serving| Arc::ptr_eq(serving, loaded)),
                }
            }));
        }
        let own = self.catalog.fingerprints();
        let is_searcher = request.searcher != searcher
            && request.fingerprints.iter().take(MOST_FINGERPRINTS).any(|its| own.contains(its));
        if is_searcher && let Ok(mut address) = request.address.parse::<SocketAddr>() {
            if address.ip().is_unspecified() {
                address.set_ip(call.origin);
            }
            self.peers.learn(address);
        }
        let peers = if is_searcher { self.peers.answering() } else { Vec::new() };
        call.reply(&HoldingsResponse { searcher, holdings, peers })
    }

    pub(in crate::serve) async fn perform(
        self: &Arc<Self>,
        message: Bytes,
        call: Call,
    ) -> Result<Answer, RequestError> {
        let local = Local::new(self, call.deadline);
        let bytes = message.clone();
        let PerformRequest { version, shard, task } =
            local.run(message.len() <= SMALL_BYTES, move || decode(Shape::Perform, &bytes)).await?;
        let task = task
            .and_then(|task| task.kind)
            .ok_or_else(|| RequestError::Malformed("it has no task that this release knows".into()))?;
        let version = version.unwrap_or_default();
        let slot = self.catalog.slots().iter().find(|slot| slot.name == version.index);
        let loaded = slot.and_then(|slot| slot.versions.find(&version.name));
        let snapshot = loaded.and_then(|loaded| loaded.shard(shard).cloned()).ok_or(RequestError::NotHeld(shard))?;

        let reports = matches!(&task, Kind::Rank(rank) if rank.diagnostics() != Diagnostics::None);
        let encode = move |event| call.encode(&PerformResponse { event });
        let encode_result = encode.clone();
        let work = move |sink| async move {
            let performed = local.perform(&snapshot, shard, Arc::new(task), sink, true).await?;
            // The request counted against the budget while it waited.
            drop(message);
            encode_result(Some(performed))
        };
        if !reports {
            return Ok(work(None).await?.into());
        }
        let diagnostic = move |event| {
            encode(match event {
                Event::Plan(plan) => Some(Performed::Plan(plan)),
                Event::Walk(walk) => Some(Performed::Walk(walk)),
                Event::Hits(_) | Event::Summary(_) => None,
            })
        };
        relay::answer(relay::relayed(diagnostic, |sink| async { Ok(stream::iter([work(Some(sink)).await]).boxed()) }))
            .await
    }
}
