//! A running searcher, and blocking calls to it.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use fiber_proto::tonic::transport::{Channel, Endpoint};
use fiber_proto::tonic::{Response, Status};
use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::search_service_client::SearchServiceClient;
use fiber_proto::v1::{self, FilteredSearchRequest, Hit, Plan, Query, Summary, Walk};
use tokio::runtime::Runtime;

use crate::{Index, Run, searcher, wait_until};

/// `fiber-searcher serve` on a free loopback port, killed when dropped.
pub struct Server {
    /// `HOST:PORT`, as `--server` takes it.
    pub address: String,
    /// What it serves.
    pub index: Index,
    /// A connection with a default client's limits.
    pub channel: Channel,
    pub(crate) admin: Option<String>,
    runtime: Runtime,
    child: Child,
}

/// A whole stream of `FilteredSearch`, whose messages came in the contract's order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Found {
    /// Absent without diagnostics.
    pub plan: Option<Plan>,
    /// In order.
    pub walks: Vec<Walk>,
    /// Best first.
    pub hits: Vec<Hit>,
    /// The last message.
    pub summary: Summary,
}

impl Found {
    /// The ids of the hits, best first.
    pub fn ids(&self) -> Vec<&str> {
        self.hits.iter().map(|hit| hit.id.as_str()).collect()
    }
}

impl Index {
    /// Starts a searcher, which keeps the index alive.
    pub fn serve(&self) -> Server {
        Server::start(self.clone(), &self.location().to_string_lossy())
    }

    /// As [`Index::serve`], under a name.
    pub fn serve_as(&self, name: &str) -> Server {
        Server::start(self.clone(), &format!("{name}={}", self.location().display()))
    }
}

impl Server {
    fn start(index: Index, served: &str) -> Self {
        let mut command = searcher();
        command.args(["serve", "--index", served, "--listen", "127.0.0.1:0"]).env("RUST_LOG", "warn");
        Self::spawn(index, &mut command, false)
    }

    pub(crate) fn spawn(index: Index, command: &mut Command, has_admin: bool) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().expect("the searcher starts");
        let mut lines = BufReader::new(child.stdout.take().expect("a pipe")).lines().map_while(Result::ok);
        let mut after = |words| {
            let line = lines.next().expect("the searcher goes on running");
            line.strip_prefix(words).expect("the searcher says where it listens").to_owned()
        };
        let (address, admin) = (after("listening on "), has_admin.then(|| after("admin on ")));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().expect("a runtime");
        let endpoint = Endpoint::from_shared(format!("http://{address}")).expect("a valid address");
        let channel = runtime.block_on(async { endpoint.connect_lazy() });
        Self { address, index, channel, admin, runtime, child }
    }

    /// The searcher's process id.
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Sends SIGTERM.
    pub fn terminate(&self) {
        Command::new("sh").arg("-c").arg(format!("kill -TERM {}", self.pid())).succeeds();
    }

    /// Waits for the searcher to end by itself.
    #[track_caller]
    pub fn exit_code(&mut self) -> Option<i32> {
        wait_until("the searcher ends", || self.child.try_wait().expect("the searcher's state").is_some());
        self.child.wait().expect("the searcher's status").code()
    }

    /// Runs a call that the other methods do not cover.
    pub fn block_on<T>(&self, call: impl Future<Output = T>) -> T {
        self.runtime.block_on(call)
    }

    /// A client for [`Server::block_on`].
    pub fn client(&self) -> SearchServiceClient<Channel> {
        SearchServiceClient::new(self.channel.clone())
    }

    /// `FilteredSearch` with the default diagnostics.
    pub fn search(&self, query: Query) -> Result<Found, Status> {
        self.filtered_search(FilteredSearchRequest { query: Some(query), ..Default::default() })
    }

    /// The hits alone, so that the index may be sharded.
    #[track_caller]
    pub fn hits(&self, query: Query) -> Vec<Hit> {
        let diagnostics = v1::Diagnostics::None.into();
        let request = FilteredSearchRequest { query: Some(query), diagnostics, ..Default::default() };
        self.filtered_search(request).expect("the search is answered").hits
    }

    /// `FilteredSearch`, read to its end.
    pub fn filtered_search(&self, request: FilteredSearchRequest) -> Result<Found, Status> {
        self.block_on(async {
            let mut stream = self.client().filtered_search(request).await?.into_inner();
            let (mut found, mut order) = (Found::default(), Vec::new());
            while let Some(response) = stream.message().await? {
                let event = response.event.expect("every message holds an event");
                order.push(match event {
                    Event::Plan(_) => 0,
                    Event::Walk(_) => 1,
                    Event::Hits(_) => 2,
                    Event::Summary(_) => 3,
                });
                match event {
                    Event::Plan(plan) => assert!(found.plan.replace(plan).is_none(), "a second plan"),
                    Event::Walk(walk) => found.walks.push(walk),
                    Event::Hits(part) => found.hits.extend(part.hits),
                    Event::Summary(summary) => found.summary = summary,
                }
            }
            assert!(order.is_sorted() && order.ends_with(&[2, 3]), "not plan, walks, hits, summary: {order:?}");
            Ok(found)
        })
    }

    /// `BatchSearch`.
    pub fn batch_search(&self, request: v1::BatchSearchRequest) -> Result<v1::BatchSearchResponse, Status> {
        self.block_on(self.client().batch_search(request)).map(Response::into_inner)
    }

    /// `Count`.
    pub fn count(&self, request: v1::CountRequest) -> Result<v1::CountResponse, Status> {
        self.block_on(self.client().count(request)).map(Response::into_inner)
    }

    /// `GetPoints`.
    pub fn get_points(&self, request: v1::GetPointsRequest) -> Result<v1::GetPointsResponse, Status> {
        self.block_on(self.client().get_points(request)).map(Response::into_inner)
    }

    /// `DescribeIndex` of the one index served.
    pub fn describe(&self) -> v1::DescribeIndexResponse {
        let request = v1::DescribeIndexRequest::default();
        self.block_on(self.client().describe_index(request)).expect("the index is described").into_inner()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Either fails only if the searcher has already ended.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
