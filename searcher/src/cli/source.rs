//! Where `query` and `eval` get their answers: a running searcher, or the same code in this process.

use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use fiber_common::search::Silent;
use fiber_proto::v1::{self, Diagnostics};
use tokio::runtime::Runtime;

use crate::cli::outcome::Outcome;
use crate::cli::remote::{Credentials, Remote};
use crate::engine::{DEFAULT_NAME, Listener, LoadedVersion, Ranked};
use crate::merge::{self, InProcess};
use crate::request_error::RequestError;
use crate::storage::{Limits, Mode, Storage};
use crate::wire::query::Parsed;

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
    /// Where this process searches the index from, as for `serve`
    #[arg(long, value_name = "MODE", default_value = "auto", conflicts_with = "server")]
    storage: Mode,
    /// A folder on a local disk for this process's copy of the index, which stays for the next run
    #[arg(long, value_name = "DIR", conflicts_with = "server")]
    cache_dir: Option<PathBuf>,
}

pub enum Source {
    Local(LoadedVersion),
    Remote(Runtime, Box<Remote>),
}

impl Source {
    pub fn open(options: SourceOptions, credentials: &Credentials) -> anyhow::Result<Self> {
        let Some(address) = options.server else {
            let location = options.index.unwrap_or_default();
            let storage =
                Storage::new(options.storage, options.cache_dir.as_deref(), Limits::default())?.quiet_without_cache();
            let loaded = LoadedVersion::open(DEFAULT_NAME, &storage, &location, options.index_version.as_deref())?;
            storage.set_settled(DEFAULT_NAME, true);
            storage.sweep();
            return Ok(Self::Local(loaded));
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let mut remote = runtime.block_on(Remote::connect(&address, credentials))?;
        remote.index = options.index_name.unwrap_or_default();
        remote.version = options.index_version.unwrap_or_default();
        Ok(Self::Remote(runtime, Box::new(remote)))
    }

    pub fn describe(&self) -> anyhow::Result<v1::DescribeIndexResponse> {
        match self {
            Self::Local(loaded) => Ok(InProcess::run(merge::describe(&InProcess(loaded)))),
            Self::Remote(runtime, remote) => {
                runtime.block_on(remote.describe()).map_err(|status| remote.failure(&status))
            }
        }
    }

    /// How many points satisfy the query's filter.
    pub fn matches(&self, query: &v1::Query) -> anyhow::Result<u64> {
        let request =
            v1::CountRequest { filter: query.filter.clone(), r#where: query.r#where.clone(), ..Default::default() };
        match self {
            Self::Local(loaded) => Ok(InProcess::run(merge::count(&InProcess(loaded), request, usize::MAX))?.count),
            Self::Remote(runtime, remote) => {
                runtime.block_on(remote.count(request)).map_err(|status| remote.failure(&status))
            }
        }
    }

    pub fn get_points(&self, request: v1::GetPointsRequest) -> anyhow::Result<Vec<v1::Point>> {
        match self {
            Self::Local(loaded) => {
                Ok(InProcess::run(merge::get_points(&InProcess(loaded), request, usize::MAX))?.points)
            }
            Self::Remote(runtime, remote) => {
                runtime.block_on(remote.get_points(request)).map_err(|status| remote.failure(&status))
            }
        }
    }

    pub fn search(&self, query: v1::Query, diagnostics: Diagnostics) -> anyhow::Result<Outcome> {
        match self {
            Self::Local(loaded) => {
                let Some(snapshot) = loaded.whole() else { return Ok(merged(loaded, query, diagnostics)?) };
                let mut outcome = Outcome::default();
                let mut reply =
                    Arc::clone(snapshot).filtered_search(&mut Parsed::new(query)?, diagnostics, &mut outcome)?;
                while let Some(event) = reply.next_event()? {
                    outcome.on_event(event);
                }
                Ok(outcome)
            }
            Self::Remote(runtime, remote) => {
                runtime.block_on(remote.search(query, diagnostics)).map_err(|status| remote.failure(&status))
            }
        }
    }
}

/// Searches the shards one after another.
fn merged(loaded: &LoadedVersion, query: v1::Query, diagnostics: Diagnostics) -> Result<Outcome, RequestError> {
    let shards = InProcess(loaded);
    let (sender, events) = mpsc::channel();
    let mut outcome = Outcome::default();
    // The receiver outlives the search.
    let sink = Arc::new(move |event| drop(sender.send(event)));
    let mut page = InProcess::run(merge::search(&shards, query, diagnostics, Some(sink)))?;
    events.try_iter().for_each(|event| outcome.on_event(event));
    while !page.is_empty() {
        outcome.hits.extend(InProcess::run(page.next_hits(&shards))?);
    }
    Ok(Outcome { summary: page.summary, ..outcome })
}

/// A search in this process, timed from the parsed query to the ranked hits.
pub enum Timed {
    /// Its hits are named later, so that this work does not disturb the next search.
    Whole(Ranked),
    /// Merging needs the ids.
    Merged(Outcome),
}

impl Timed {
    pub fn search(loaded: &LoadedVersion, query: v1::Query) -> anyhow::Result<Self> {
        let Some(snapshot) = loaded.whole() else {
            return Ok(Self::Merged(merged(loaded, query, Diagnostics::None)?));
        };
        let mut parsed = Parsed::new(query)?;
        Ok(Self::Whole(snapshot.rank(&mut parsed, Instant::now(), &mut Silent)?))
    }

    pub fn finish(self, loaded: &LoadedVersion) -> (Outcome, Duration) {
        match self {
            Self::Whole(ranked) => {
                let snapshot = loaded.whole().expect("the version that was searched");
                let hits = ranked.answer.hits.iter().map(|&hit| ranked.projection.hit(&snapshot.index, hit)).collect();
                (Outcome { hits, summary: snapshot.summary(&ranked), ..Default::default() }, ranked.took)
            }
            Self::Merged(outcome) => {
                let took = Duration::from_secs_f64(outcome.summary.search_micros / 1e6);
                (outcome, took)
            }
        }
    }
}
