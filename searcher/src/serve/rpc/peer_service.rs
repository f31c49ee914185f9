//! What peers ask of this searcher. It passes none of it on.

use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::peer::v1::{
    self as peer, HoldingsRequest, HoldingsResponse, LoadRequest, LoadResponse, PerformRequest, PerformResponse,
};
use fiber_proto::v1::Diagnostics;
use fiber_proto::v1::filtered_search_response::Event;
use fiber_transport::{Call, CallError, push_message};
use fiber_wire::limits::Shape;
use fiber_wire::{Scope, decode};

use crate::engine::LoadedVersion;
use crate::limits::within;
use crate::request_error::RequestError;
use crate::serve::cluster::peers::OwnVersions;
use crate::serve::rpc::relay::{Encoder, Relay};
use crate::serve::rpc::searcher::{Answered, Searcher};
use crate::serve::versions::catalog::Slot;

/// The longest request that an I/O thread decodes: a long vector and a small query, or the names of many indexes.
const SMALL_BYTES: usize = 64 << 10;
/// The guesses that one call may make.
const MOST_FINGERPRINTS: usize = 256;

impl Searcher {
    /// It never queues, since a peer takes silence for death.
    pub(super) fn holdings(&self, message: &[u8], call: &Call) -> Answered {
        within("the length of the request", message.len(), 0..=SMALL_BYTES)?;
        let request: HoldingsRequest = decode(Shape::Flat, message)?;
        let searcher = self.resources.peers.own_id;
        let mut holdings = Vec::new();
        for slot in self.catalog.slots().iter().filter(|_| request.searcher != searcher) {
            request
                .in_use
                .iter()
                .filter(|version| version.index == slot.name)
                .for_each(|version| slot.versions.claim(&version.name));
            holdings.extend(
                slot.versions.all().iter().filter(|loaded| !loaded.is_stand_in).map(|loaded| holding(slot, loaded)),
            );
        }
        let own = self.catalog.fingerprints();
        let is_searcher = request.searcher != searcher
            && request.fingerprints.iter().take(MOST_FINGERPRINTS).any(|its| own.contains(its));
        if is_searcher && let Ok(mut address) = request.address.parse::<SocketAddr>() {
            if address.ip().is_unspecified() {
                address.set_ip(call.origin);
            }
            self.resources.peers.learn(address);
        }
        let peers = if is_searcher { self.resources.peers.answering() } else { Vec::new() };
        call.reply(&HoldingsResponse { searcher, holdings, peers })
    }

    pub(super) async fn load(&self, message: Bytes, call: Call) -> Answered {
        within("the length of the request", message.len(), 0..=SMALL_BYTES)?;
        let LoadRequest { version, fingerprint } = decode(Shape::Flat, &message)?;
        let version = version.unwrap_or_default();
        let slot = self.catalog.find(&version.index, &call)?;
        let loaded = self.loader.for_peer(slot, &version.name, fingerprint).await;
        slot.versions.claim(&version.name);
        call.reply(&LoadResponse { holding: loaded.map(|loaded| holding(slot, &loaded)) })
    }

    pub(super) async fn perform(&self, message: Bytes, call: Call) -> Answered {
        let mut local = self.local(&call)?;
        let PerformRequest { version, shard, task } = if message.len() <= SMALL_BYTES {
            decode(Shape::Perform, &message)?
        } else {
            let bytes = message.clone();
            local.work(move |_| Ok(decode(Shape::Perform, &bytes)?)).await?
        };
        let task = match task.and_then(|task| task.kind) {
            Some(Kind::Guarded(guarded)) => {
                local.scope = Scope::new(Some(guarded.scope.as_str()).filter(|scope| !scope.is_empty()))?;
                guarded.task.and_then(|task| task.kind)
            }
            task => task,
        };
        let task = task.ok_or_else(|| CallError::Malformed("it has no task that this release knows".into()))?;
        let version = version.unwrap_or_default();
        let slot = self.catalog.slots().iter().find(|slot| slot.name == version.index);
        let loaded = slot.and_then(|slot| slot.versions.find(&version.name));
        let snapshot = loaded.and_then(|loaded| loaded.shard(shard).cloned()).ok_or(RequestError::NotHeld(shard))?;

        let reports = matches!(&task, Kind::Rank(rank) if rank.diagnostics() != Diagnostics::None);
        let encoder = PeerEncoder(call);
        let relay = reports.then(|| Relay::new(encoder.clone()));
        let held_back = relay.clone();
        let work = async move {
            let sink = held_back.as_ref().map(Relay::sink);
            let performed = local.perform(&snapshot, shard, Arc::new(task), sink, true).await?;
            // The request counted against the quota while it waited.
            drop(message);
            let diagnostics = held_back.iter().flat_map(Relay::take).filter_map(diagnostic);
            Ok(encoder.messages(diagnostics.chain([performed]))?.into())
        };
        match relay {
            Some(relay) => relay.answer(Box::pin(work)).await,
            None => work.await,
        }
    }
}

fn holding(slot: &Slot, loaded: &Arc<LoadedVersion>) -> peer::Holding {
    peer::Holding {
        version: Some(peer::Version { index: loaded.name.clone(), name: loaded.version.clone() }),
        shards: loaded.held().collect(),
        is_serving: slot.versions.serving().is_some_and(|serving| Arc::ptr_eq(&serving, loaded)),
    }
}

#[derive(Clone)]
struct PeerEncoder(Call);

impl PeerEncoder {
    fn messages(&self, events: impl Iterator<Item = Performed>) -> Result<Bytes, RequestError> {
        let mut bytes = Vec::new();
        for event in events {
            push_message(&mut bytes, &PerformResponse { event: Some(event) })?;
        }
        Ok(self.0.quota.hold(bytes)?)
    }
}

impl Encoder for PeerEncoder {
    fn encode(&self, events: impl IntoIterator<Item = Event>) -> Result<Bytes, RequestError> {
        self.messages(events.into_iter().filter_map(diagnostic))
    }
}

fn diagnostic(event: Event) -> Option<Performed> {
    match event {
        Event::Plan(plan) => Some(Performed::Plan(plan)),
        Event::Walk(walk) => Some(Performed::Walk(walk)),
        Event::Hits(_) | Event::Summary(_) => None,
    }
}
