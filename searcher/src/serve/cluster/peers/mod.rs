//! The other searchers: found by their names, and asked again and again what they hold.
//!
//! Nothing is agreed with them. Each searcher has a view of its own, and a call that the view misleads fails over.

mod dial;
mod peer;

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

pub use dial::{Dialer, PeerName};
use fiber_proto::peer::v1::HoldingsRequest;
use futures_util::future::join_all;
pub use peer::{Peer, reason};
use tokio::net::lookup_host;
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use crate::engine::LoadedVersion;
use crate::serve::versions::catalog::Catalog;

/// The longest time between two rounds of asking.
const ASK_EVERY: Duration = Duration::from_secs(1);
/// The shortest time between two rounds, however many calls want a fresh view.
const MIN_ROUND_PAUSE: Duration = Duration::from_millis(10);
/// How long a round waits for a name or for a peer. What is slower counts in a later round.
const ROUND_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Peers {
    /// A random number by which this searcher recognizes itself among the addresses of its peers.
    pub own_id: u64,
    names: Vec<PeerName>,
    dialer: Arc<Dialer>,
    known: watch::Sender<Vec<Arc<Peer>>>,
    wanted: Notify,
    /// How many rounds have begun, and how many have ended.
    rounds: watch::Sender<(u64, u64)>,
    turn: AtomicUsize,
}

impl Peers {
    pub fn new(names: Vec<PeerName>, dialer: Dialer) -> Arc<Self> {
        Arc::new(Self {
            own_id: RandomState::new().hash_one(std::process::id()),
            names,
            dialer: Arc::new(dialer),
            known: watch::Sender::default(),
            wanted: Notify::new(),
            rounds: watch::Sender::default(),
            turn: 0.into(),
        })
    }

    pub fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    /// Keeps the view fresh for as long as the process runs, draining included.
    pub async fn follow(self: Arc<Self>, catalog: Arc<Catalog>, reload_every: Duration) {
        let mut addresses = vec![None; self.names.len()];
        loop {
            self.rounds.send_modify(|(begun, _)| *begun += 1);
            join_all(self.names.iter().zip(&mut addresses).map(|(name, addresses)| resolve(name, addresses))).await;
            let request = HoldingsRequest { searcher: self.own_id, in_use: catalog.in_use() };
            let asking = self.update(&addresses).into_iter().filter_map(|peer| peer.start_asking(request.clone()));
            // An answer that comes later still reaches the view.
            let _ = timeout(ROUND_TIMEOUT, join_all(Vec::from_iter(asking))).await;
            catalog.slots().iter().for_each(|slot| slot.versions.reconcile(&self));
            self.rounds.send_modify(|(_, ended)| *ended += 1);
            sleep(MIN_ROUND_PAUSE).await;
            let _ = timeout(reload_every.min(ASK_EVERY).saturating_sub(MIN_ROUND_PAUSE), self.wanted.notified()).await;
        }
    }

    /// Makes a peer of each address, and keeps those that there were.
    fn update(&self, addresses: &[Option<Vec<SocketAddr>>]) -> Vec<Arc<Peer>> {
        let before = BTreeMap::from_iter(self.known.borrow().iter().map(|peer| (peer.address, Arc::clone(peer))));
        let mut now = BTreeMap::new();
        for (name, addresses) in self.names.iter().zip(addresses) {
            for &address in addresses.iter().flatten() {
                let new = || Peer::new(address, name.host.clone(), Arc::clone(&self.dialer));
                now.entry(address).or_insert_with(|| before.get(&address).cloned().unwrap_or_else(new));
            }
        }
        // A pod that has left its Service may be frozen, and only asking it ends the calls that wait for it.
        before
            .into_iter()
            .filter(|(_, peer)| peer.calls() > 0)
            .for_each(|(address, peer)| drop(now.insert(address, peer)));
        self.known.send_replace(now.values().cloned().collect());
        now.into_values().collect()
    }

    /// Waits for a round that begins after this call.
    pub async fn refresh(&self) {
        if !self.is_empty() {
            let next = self.rounds.borrow().0 + 1;
            self.wanted.notify_one();
            // This cannot fail, because `self` owns the sender.
            let _ = self.rounds.subscribe().wait_for(|&(_, ended)| ended >= next).await;
        }
    }

    /// The peers that hold a shard, the least busy first and equals in turn.
    pub fn replicas(&self, loaded: &LoadedVersion, shard: u32) -> Vec<Arc<Peer>> {
        let mut replicas = Vec::from_iter(self.known.borrow().iter().filter(|peer| peer.holds(loaded, shard)).cloned());
        // A plain count could fall in step with the number of shards, and always favour the same replica.
        // Fibonacci hashing scatters it: multiply by 2³² over the golden ratio, and drop the low bits.
        let turn = self.turn.fetch_add(1, Ordering::Relaxed).wrapping_mul(0x9e37_79b9) >> 16;
        let first = turn % replicas.len().max(1);
        replicas.rotate_left(first);
        replicas.sort_by_cached_key(|peer| peer.calls());
        replicas
    }

    /// The shards of a version that are neither here nor with a peer that answers.
    pub fn missing(&self, loaded: &LoadedVersion) -> Vec<u32> {
        let mut is_held = Vec::from_iter(loaded.shards.iter().map(Option::is_some));
        for shard in self.known.borrow().iter().flat_map(|peer| peer.shards(loaded)) {
            is_held.get_mut(shard as usize).into_iter().for_each(|is_held| *is_held = true);
        }
        (0..loaded.shard_count()).filter(|&shard| !is_held[shard as usize]).collect()
    }

    /// Whether some peer serves the index, but not yet this version of it.
    pub fn is_any_behind(&self, loaded: &LoadedVersion) -> bool {
        self.known.borrow().iter().any(|peer| peer.is_behind(loaded))
    }

    /// Why the view may lack a shard, for a message.
    pub fn explain_absence(&self) -> String {
        let fault = self.known.borrow().iter().find_map(|peer| Some(format!("; {}: {}", peer.address, peer.fault()?)));
        match self.is_empty() {
            true => "this searcher does not hold it, and has no --peers".into(),
            false => format!("no peer that answers holds it{}", fault.unwrap_or_default()),
        }
    }
}

/// A name that does not resolve keeps its addresses: if only DNS is down, the peers are still there.
async fn resolve(name: &PeerName, addresses: &mut Option<Vec<SocketAddr>>) {
    match timeout(ROUND_TIMEOUT, lookup_host((name.host.as_str(), name.port)))
        .await
        .unwrap_or_else(|late| Err(late.into()))
    {
        Ok(found) => *addresses = Some(found.collect()),
        Err(error) if addresses.is_none() => {
            tracing::warn!(name = ?name.host, %error, "a peer's name does not resolve yet");
            *addresses = Some(Vec::new());
        }
        Err(error) => tracing::debug!(name = ?name.host, %error, "a peer's name does not resolve"),
    }
}
