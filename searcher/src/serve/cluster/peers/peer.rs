//! One address: the connection to it, and what it last said that it holds.

use std::error::Error;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use fiber_proto::peer::v1::peer_service_client::PeerServiceClient;
use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::{self as wire, HoldingsRequest, HoldingsResponse, LoadRequest, PerformRequest};
use fiber_proto::tonic::Status;
use fiber_proto::tonic::transport::Channel;
use fiber_proto::v1::filtered_search_response::Event;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use crate::engine::LoadedVersion;
use crate::serve::cluster::peers::Dialer;

/// How long a round waits for a peer, and the first round for the names. What is slower counts in a later round.
pub(super) const ROUND_TIMEOUT: Duration = Duration::from_secs(1);
/// A peer that does not say what it holds within this time is given up, with the calls that wait for it.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Peer {
    pub address: SocketAddr,
    host: String,
    dialer: Arc<Dialer>,
    state: watch::Sender<State>,
    is_being_asked: AtomicBool,
    /// Whether the last asking outlasted its round, as it does when the peer's machine is gone.
    is_slow: AtomicBool,
    calls: AtomicUsize,
}

#[derive(Default)]
struct State {
    client: Option<PeerServiceClient<Channel>>,
    holdings: Vec<wire::Holding>,
    /// What it has last loaded when it was asked to, and when. An answer that was under way then does not list that.
    loaded: Option<(wire::Holding, Instant)>,
    /// The peers that it named in its last answer, until they have been taken.
    named: Vec<SocketAddr>,
    /// Why the last exchange failed.
    fault: Option<String>,
    is_silent: bool,
    is_this_searcher: bool,
}

impl State {
    fn of_index<'a>(&'a self, loaded: &'a LoadedVersion) -> impl Iterator<Item = (&'a str, &'a [u32])> {
        self.holdings.iter().filter_map(|its| {
            let version = its.version.as_ref().filter(|version| version.index == loaded.name)?;
            Some((version.name.as_str(), &its.shards[..]))
        })
    }

    fn shards<'a>(&'a self, loaded: &'a LoadedVersion) -> Option<&'a [u32]> {
        self.of_index(loaded).find(|(version, _)| *version == loaded.version).map(|(_, shards)| shards)
    }
}

struct UnderWay<'a>(&'a AtomicUsize);

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

impl Peer {
    pub(super) fn new(address: SocketAddr, host: String, dialer: Arc<Dialer>) -> Arc<Self> {
        Arc::new(Self {
            address,
            host,
            dialer,
            state: watch::Sender::default(),
            is_being_asked: false.into(),
            is_slow: false.into(),
            calls: 0.into(),
        })
    }

    pub(super) fn holds(&self, loaded: &LoadedVersion, shard: u32) -> bool {
        self.state.borrow().shards(loaded).is_some_and(|shards| shards.contains(&shard))
    }

    pub(super) fn shards(&self, loaded: &LoadedVersion) -> Vec<u32> {
        self.state.borrow().shards(loaded).unwrap_or_default().to_vec()
    }

    pub(super) fn is_behind(&self, loaded: &LoadedVersion) -> bool {
        let state = self.state.borrow();
        state.of_index(loaded).next().is_some() && state.shards(loaded).is_none()
    }

    pub(super) fn is_serving(&self, loaded: &LoadedVersion) -> bool {
        let is_it = |version: &wire::Version| version.index == loaded.name && version.name == loaded.version;
        self.state.borrow().holdings.iter().any(|its| its.is_serving && its.version.as_ref().is_some_and(is_it))
    }

    pub(super) fn versions(&self, index: &str) -> Vec<String> {
        let state = self.state.borrow();
        let versions = state.holdings.iter().filter_map(|its| its.version.as_ref());
        versions.filter(|version| version.index == index).map(|version| version.name.clone()).collect()
    }

    /// Whether it holds something, and said so when it was last asked.
    pub(super) fn is_answering(&self) -> bool {
        !self.state.borrow().holdings.is_empty()
    }

    pub(super) fn take_named(&self) -> Vec<SocketAddr> {
        let mut named = Vec::new();
        self.state.send_if_modified(|state| {
            named = std::mem::take(&mut state.named);
            false
        });
        named
    }

    pub(super) fn fault(&self) -> Option<String> {
        self.state.borrow().fault.clone()
    }

    pub(super) fn calls(&self) -> usize {
        self.calls.load(Relaxed)
    }

    /// Asks what it holds, unless that is under way. Gives the task if it is worth waiting for.
    pub(super) fn start_asking(self: Arc<Self>, request: HoldingsRequest) -> Option<JoinHandle<()>> {
        if self.state.borrow().is_this_searcher || self.is_being_asked.swap(true, Relaxed) {
            return None;
        }
        let is_worth_waiting = !self.is_slow.load(Relaxed);
        let asking = tokio::spawn(async move {
            let own_id = request.searcher;
            let started = Instant::now();
            let call = async { self.client()?.holdings(self.dialer.request(request, None)).await };
            match timeout(SILENCE_TIMEOUT, call).await {
                Ok(Ok(response)) => self.record_holdings(response.into_inner(), own_id, started),
                Ok(Err(status)) => self.mark_failed(&status),
                Err(_) => {
                    self.mark_failed(&silence());
                    self.state.send_modify(|state| state.is_silent = true);
                }
            }
            self.is_slow.store(started.elapsed() > ROUND_TIMEOUT, Relaxed);
            self.is_being_asked.store(false, Relaxed);
        });
        is_worth_waiting.then_some(asking)
    }

    fn record_holdings(&self, response: HoldingsResponse, own_id: u64, asked_at: Instant) {
        self.state.send_if_modified(|state| {
            if response.searcher == own_id {
                *state = State { is_this_searcher: true, ..State::default() };
            } else {
                if state.fault.take().is_some() {
                    tracing::info!(peer = %self.address, "a peer answers again");
                }
                state.named = response.peers.iter().filter_map(|address| address.parse().ok()).collect();
                (state.holdings, state.is_silent) = (response.holdings, false);
                state.holdings.extend(state.loaded.take().filter(|&(_, at)| at > asked_at).map(|(holding, _)| holding));
            }
            // Calls wait only for the news that it is silent.
            false
        });
    }

    /// Asks it to load a version. One that refuses, or is of a release that knows no such call, stays as it was.
    pub(super) async fn load(self: Arc<Self>, request: LoadRequest) {
        let call = async { self.client()?.load(self.dialer.request(request, Some(SILENCE_TIMEOUT))).await };
        if let Ok(Ok(response)) = timeout(SILENCE_TIMEOUT, call).await {
            self.state.send_if_modified(|state| {
                state.loaded = response.into_inner().holding.map(|holding| (holding, Instant::now()));
                state.holdings.extend(state.loaded.iter().map(|(holding, _)| holding.clone()));
                false
            });
        }
    }

    /// Sends it no task until it has answered again, over a new connection.
    pub fn mark_failed(&self, status: &Status) {
        self.dialer.failures.inc();
        self.state.send_if_modified(|state| {
            let error = reason(status);
            if state.fault.is_none() {
                tracing::warn!(peer = %self.address, ?error, "a peer does not answer");
            }
            (state.client, state.holdings, state.fault) = (None, Vec::new(), Some(error));
            false
        });
    }

    fn client(&self) -> Result<PeerServiceClient<Channel>, Status> {
        if let Some(client) = &self.state.borrow().client {
            return Ok(client.clone());
        }
        let client = self.dialer.client(self.address, &self.host).map_err(|error| Status::from_error(error.into()))?;
        self.state.send_if_modified(|state| {
            state.client = Some(client.clone());
            false
        });
        Ok(client)
    }

    /// Runs a task there, and passes on each plan and walk as it comes.
    pub async fn perform(
        &self,
        request: PerformRequest,
        within: Option<Duration>,
        mut on_event: impl FnMut(Event),
    ) -> Result<Performed, Status> {
        self.calls.fetch_add(1, Relaxed);
        let _under_way = UnderWay(&self.calls);
        let call = async {
            let mut stream = self.client()?.perform(self.dialer.request(request, within)).await?.into_inner();
            let mut result = None;
            while let Some(response) = stream.message().await? {
                match response.event {
                    Some(Performed::Plan(plan)) => on_event(Event::Plan(plan)),
                    Some(Performed::Walk(walk)) => on_event(Event::Walk(walk)),
                    // A later release may send an event that this one does not know.
                    other => result = other.or(result),
                }
            }
            result.ok_or_else(|| Status::internal("its answer has no result"))
        };
        let mut state = self.state.subscribe();
        let falls_silent = async { drop(state.wait_for(|state| state.is_silent).await) };
        tokio::select! {
            outcome = call => outcome,
            () = falls_silent => Err(silence()),
        }
    }
}

fn silence() -> Status {
    Status::unavailable(format!("it said nothing for {SILENCE_TIMEOUT:?}"))
}

/// A broken connection's status says only "transport error", and its root cause the rest.
pub fn reason(status: &Status) -> String {
    let root = std::iter::successors(status.source(), |&error| error.source()).last();
    root.map_or_else(|| status.message().to_owned(), ToString::to_string)
}
