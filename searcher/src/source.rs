//! Where `query` and `eval` get their answers: a running searcher, or the same code in this process.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use fiber_common::quoted::Quoted;
use fiber_common::search::Silent;
use fiber_proto::tonic::transport::{Channel, Endpoint};
use fiber_proto::tonic::{Code, Status};
use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::search_service_client::SearchServiceClient;
use fiber_proto::v1::{self, Diagnostics};
use tokio::runtime::Runtime;

use crate::engine::{DEFAULT_NAME, Listener, Ranked, Snapshot};
use crate::wire::query::Parsed;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("source").required(true))]
pub struct SourceOptions {
    /// Ask a running searcher
    #[arg(long, value_name = "HOST:PORT", group = "source")]
    server: Option<String>,
    /// Load an index into this process
    #[arg(long, value_name = "LOCATION", group = "source")]
    index: Option<String>,
    /// The name under which the searcher serves the index
    #[arg(long, value_name = "NAME", conflicts_with = "index")]
    index_name: Option<String>,
    /// Let only this version answer [default: the current one]
    #[arg(long, value_name = "NAME")]
    index_version: Option<String>,
}

pub enum Source {
    Local(Arc<Snapshot>),
    Remote(Box<Remote>),
}

pub struct Remote {
    runtime: Runtime,
    client: SearchServiceClient<Channel>,
    address: String,
    index: String,
    version: String,
}

/// All that one search said.
#[derive(Default)]
pub struct Outcome {
    pub plans: Vec<v1::Plan>,
    pub walks: Vec<v1::Walk>,
    pub hits: Vec<v1::Hit>,
    pub summary: v1::Summary,
}

impl Listener for Outcome {
    fn hear(&mut self, event: Event) {
        match event {
            Event::Plan(plan) => self.plans.push(plan),
            Event::Walk(walk) => self.walks.push(walk),
            Event::Hits(part) => self.hits.extend(part.hits),
            Event::Summary(summary) => self.summary = summary,
        }
    }

    fn gone(&self) -> bool {
        false
    }
}

impl Source {
    pub fn open(options: SourceOptions) -> anyhow::Result<Self> {
        let Some(address) = options.server else {
            let location = options.index.unwrap_or_default();
            return Ok(Self::Local(Arc::new(Snapshot::load(
                DEFAULT_NAME,
                &location,
                options.index_version.as_deref(),
            )?)));
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let endpoint = Endpoint::from_shared(format!("http://{}", address.trim_start_matches("http://"))).ok();
        let endpoint = endpoint
            .filter(|endpoint| endpoint.uri().port().is_some() && endpoint.uri().path() == "/")
            .with_context(|| format!("--server is {}: give HOST:PORT, such as 127.0.0.1:50051", Quoted(&address)))?;
        let channel = runtime.block_on(endpoint.connect_timeout(CONNECT_TIMEOUT).connect()).map_err(|error| {
            let error = anyhow::Error::from(error);
            anyhow!(
                "cannot reach {}: {}. Is `fiber-searcher serve` listening there?",
                Quoted(&address),
                error.root_cause()
            )
        })?;
        Ok(Self::Remote(Box::new(Remote {
            runtime,
            client: SearchServiceClient::new(channel).max_decoding_message_size(usize::MAX),
            address,
            index: options.index_name.unwrap_or_default(),
            version: options.index_version.unwrap_or_default(),
        })))
    }

    pub fn describe(&mut self) -> anyhow::Result<v1::DescribeIndexResponse> {
        match self {
            Self::Local(snapshot) => Ok(snapshot.describe()),
            Self::Remote(remote) => {
                let request = v1::DescribeIndexRequest { index: remote.index.clone() };
                let reply = remote.runtime.block_on(remote.client.describe_index(request));
                Ok(reply.map_err(|status| remote.failure(&status))?.into_inner())
            }
        }
    }

    /// How many points satisfy the query's filter.
    pub fn matches(&mut self, query: &v1::Query) -> anyhow::Result<u64> {
        let request =
            v1::CountRequest { filter: query.filter.clone(), r#where: query.r#where.clone(), ..Default::default() };
        match self {
            Self::Local(snapshot) => Ok(snapshot.count(request, usize::MAX)?.count),
            Self::Remote(remote) => {
                let request =
                    v1::CountRequest { index: remote.index.clone(), index_version: remote.version.clone(), ..request };
                let reply = remote.runtime.block_on(remote.client.count(request));
                Ok(reply.map_err(|status| remote.failure(&status))?.get_ref().count)
            }
        }
    }

    pub fn search(&mut self, query: v1::Query, diagnostics: Diagnostics) -> anyhow::Result<Outcome> {
        let request =
            v1::FilteredSearchRequest { query: Some(query), diagnostics: diagnostics.into(), ..Default::default() };
        match self {
            Self::Local(snapshot) => {
                let mut outcome = Outcome::default();
                Arc::clone(snapshot).filtered_search(request, &mut outcome)?.for_each(|event| outcome.hear(event));
                Ok(outcome)
            }
            Self::Remote(remote) => remote.search(request).map_err(|status| remote.failure(&status)),
        }
    }

    /// A search without diagnostics, and its time: from the parsed query to the ranked hits, or the round trip.
    pub fn timed(&mut self, query: v1::Query) -> anyhow::Result<Timed> {
        let Self::Local(snapshot) = self else {
            let started = Instant::now();
            return Ok(Timed::Remote(self.search(query, Diagnostics::None)?, started.elapsed()));
        };
        let mut parsed = Parsed::new(query)?;
        Ok(Timed::Local(Arc::clone(snapshot), snapshot.rank(&mut parsed, Instant::now(), &mut Silent)?))
    }
}

/// A search that has been timed. Its hits are named later, so that this work does not disturb the next search.
pub enum Timed {
    Local(Arc<Snapshot>, Ranked),
    Remote(Outcome, Duration),
}

impl Timed {
    pub fn finish(self) -> (Outcome, Duration) {
        match self {
            Self::Remote(outcome, took) => (outcome, took),
            Self::Local(snapshot, ranked) => {
                let hits = ranked.answer.hits.iter().map(|&hit| ranked.projection.hit(&snapshot.index, hit)).collect();
                (Outcome { hits, summary: snapshot.summary(&ranked), ..Default::default() }, ranked.took)
            }
        }
    }
}

impl Remote {
    fn search(&mut self, request: v1::FilteredSearchRequest) -> Result<Outcome, Status> {
        let request =
            v1::FilteredSearchRequest { index: self.index.clone(), index_version: self.version.clone(), ..request };
        self.runtime.block_on(async {
            let mut stream = self.client.filtered_search(request).await?.into_inner();
            let mut outcome = Outcome::default();
            while let Some(response) = stream.message().await? {
                // A newer searcher may send an event that this program does not know.
                response.event.into_iter().for_each(|event| outcome.hear(event));
            }
            Ok(outcome)
        })
    }

    /// A refusal reads the same as with `--index`. Anything else is about the connection, and names it.
    fn failure(&self, status: &Status) -> anyhow::Error {
        match status.code() {
            Code::InvalidArgument | Code::NotFound | Code::FailedPrecondition => anyhow!("{}", status.message()),
            code => anyhow!("no answer from a searcher at {} ({code:?}): {}", Quoted(&self.address), status.message()),
        }
    }
}
