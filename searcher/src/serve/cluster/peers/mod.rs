//! The other searchers: found by their names or by their calls, and asked again and again what they hold.
//!
//! Nothing is agreed with them. Each searcher has a view of its own, and a call that the view misleads fails over.

mod dial;
mod names;
mod peer;

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

pub use dial::{Dialer, PeerName};
use fiber_proto::peer::v1::{HoldingsRequest, LoadRequest, Version};
use futures_util::StreamExt;
use futures_util::future::{join, join_all};
use futures_util::stream::FuturesUnordered;
use names::Name;
use peer::ROUND_TIMEOUT;
pub use peer::{Peer, reason};
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use crate::engine::LoadedVersion;

/// The longest time between two rounds of asking.
const ASK_EVERY: Duration = Duration::from_secs(1);
/// The shortest time between two rounds, however many calls want a fresh view.
const MIN_ROUND_PAUSE: Duration = Duration::from_millis(10);
/// How long an address that no name gives stays a peer after it has last called, or been named by another peer.
const LEARNED_FOR: Duration = Duration::from_secs(10);

/// This searcher's versions, as the rounds of asking need them.
pub trait OwnVersions {
    /// The versions that this searcher needs of its peers.
    fn in_use(&self) -> Vec<Version>;

    /// Those of every version in memory.
    fn fingerprints(&self) -> Vec<u64>;

    /// Acts on what a round has shown.
    fn reconcile(&self, peers: &Peers);
}

pub struct Peers {
    /// A random number by which this searcher recognizes itself among the addresses of its peers.
    pub own_id: u64,
    own_address: SocketAddr,
    names: Vec<Name>,
    /// Cached answers of DNS may list a new searcher only when the one that it replaces has gone.
    learned: Mutex<BTreeMap<SocketAddr, Instant>>,
    dialer: Arc<Dialer>,
    known: watch::Sender<Vec<Arc<Peer>>>,
    wanted: Notify,
    /// How many rounds have begun, and how many have ended.
    rounds: watch::Sender<(u64, u64)>,
    turn: AtomicUsize,
}

impl Peers {
    pub fn new(names: Vec<PeerName>, own_address: SocketAddr, dialer: Dialer) -> Arc<Self> {
        Arc::new(Self {
            own_id: RandomState::new().hash_one(std::process::id()),
            own_address,
            names: names.into_iter().map(Name::new).collect(),
            learned: Mutex::default(),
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
    pub async fn follow(self: Arc<Self>, versions: Arc<impl OwnVersions>, reload_every: Duration) {
        let resolving = join_all(self.names.iter().map(|name| name.follow(&self.wanted)));
        join(resolving, self.ask_in_rounds(&*versions, reload_every)).await;
    }

    async fn ask_in_rounds(&self, versions: &impl OwnVersions, reload_every: Duration) {
        let _ = timeout(ROUND_TIMEOUT, join_all(self.names.iter().map(Name::wait_until_heard))).await;
        loop {
            self.rounds.send_modify(|(begun, _)| *begun += 1);
            let request = HoldingsRequest {
                searcher: self.own_id,
                in_use: versions.in_use(),
                address: self.own_address.to_string(),
                fingerprints: versions.fingerprints(),
            };
            let asking = self.update().into_iter().filter_map(|peer| peer.start_asking(request.clone()));
            // An answer that comes later still reaches the view.
            let _ = timeout(ROUND_TIMEOUT, join_all(Vec::from_iter(asking))).await;
            let named = Vec::from_iter(self.known.borrow().iter().flat_map(|peer| peer.take_named()));
            named.into_iter().for_each(|address| self.learn(address));
            versions.reconcile(self);
            self.rounds.send_modify(|(_, ended)| *ended += 1);
            sleep(MIN_ROUND_PAUSE).await;
            let _ = timeout(reload_every.min(ASK_EVERY).saturating_sub(MIN_ROUND_PAUSE), self.wanted.notified()).await;
        }
    }

    fn learned(&self) -> MutexGuard<'_, BTreeMap<SocketAddr, Instant>> {
        self.learned.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes the address of a searcher of the same location as a peer's. A searcher without `--peers` wants none.
    pub fn learn(&self, address: SocketAddr) {
        if !self.is_empty() && self.learned().insert(address, Instant::now()).is_none() {
            self.wanted.notify_one();
        }
    }

    /// The addresses of the peers that answer.
    pub fn answering(&self) -> Vec<String> {
        self.known.borrow().iter().filter(|peer| peer.is_answering()).map(|peer| peer.address.to_string()).collect()
    }

    /// How many peers there are, if one of them has this address, and otherwise none.
    pub fn count_if_among(&self, address: IpAddr) -> usize {
        let known = self.known.borrow();
        if known.iter().any(|peer| peer.address.ip() == address) { known.len() } else { 0 }
    }

    /// Whether the name server has answered for every name.
    pub fn are_names_heard(&self) -> bool {
        self.names.iter().all(Name::is_heard)
    }

    /// Makes a peer of each address, and keeps those that there were.
    fn update(&self) -> Vec<Arc<Peer>> {
        let before = BTreeMap::from_iter(self.known.borrow().iter().map(|peer| (peer.address, Arc::clone(peer))));
        let mut learned = self.learned();
        learned.retain(|_, heard| heard.elapsed() < LEARNED_FOR);
        let named = self.names.iter().flat_map(|name| name.addresses().into_iter().map(move |address| (address, name)));
        let mut now = BTreeMap::new();
        // The certificate of a peer that was learned of must hold the first name.
        for (address, name) in named.chain(learned.keys().map(|&address| (address, &self.names[0]))) {
            let new = || Peer::new(address, name.given.host.clone(), Arc::clone(&self.dialer));
            now.entry(address).or_insert_with(|| before.get(&address).cloned().unwrap_or_else(new));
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

    /// Asks the peers that lack a version to load it, and waits until each of its shards is held or no more will be.
    pub async fn spread(&self, loaded: &LoadedVersion) {
        if self.missing(loaded).is_empty() {
            return;
        }
        let version = Some(Version { index: loaded.name.clone(), name: loaded.version.clone() });
        let request = LoadRequest { version, fingerprint: loaded.fingerprint.unwrap_or(0) };
        let behind = Vec::from_iter(self.known.borrow().iter().filter(|peer| peer.is_behind(loaded)).cloned());
        let mut loads =
            FuturesUnordered::from_iter(behind.into_iter().map(|peer| tokio::spawn(peer.load(request.clone()))));
        while !self.missing(loaded).is_empty() && loads.next().await.is_some() {}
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

    /// Whether some peer answers its calls from this version.
    pub fn is_any_serving(&self, loaded: &LoadedVersion) -> bool {
        self.known.borrow().iter().any(|peer| peer.is_serving(loaded))
    }

    /// The names of the versions of an index that peers hold.
    pub fn versions(&self, index: &str) -> BTreeSet<String> {
        self.known.borrow().iter().flat_map(|peer| peer.versions(index)).collect()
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
