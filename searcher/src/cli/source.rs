//! Where `query` and `eval` get their answers: a running searcher, or the same code in this process.

use std::path::PathBuf;
use std::sync::{Arc, LazyLock, mpsc};
use std::time::Duration;

use fiber_proto::prost::Message;
use fiber_proto::v1::{self, Diagnostics};
use fiber_wire::Scope;
use tokio::runtime::Runtime;

use crate::cli::outcome::Outcome;
use crate::cli::remote::{Credentials, Remote};
use fiber_wire::indexes::DEFAULT_NAME;

use crate::engine::LoadedVersion;
use crate::merge::{self, EventSink, InProcess, Page};
use crate::request_error::RequestError;
use crate::slow_log::SlowLog;
use crate::storage::{Limits, Mode, Storage};
use crate::wire::decode::EncodedQuery;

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
            Self::Local(loaded) => Ok(InProcess::complete(merge::describe(&in_process(loaded)))?),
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
            Self::Local(loaded) => Ok(InProcess::complete(merge::count(&in_process(loaded), request, Ok))?.count),
            Self::Remote(runtime, remote) => {
                runtime.block_on(remote.count(request)).map_err(|status| remote.failure(&status))
            }
        }
    }

    pub fn get_points(&self, request: v1::GetPointsRequest) -> anyhow::Result<Vec<v1::Point>> {
        match self {
            Self::Local(loaded) => Ok(InProcess::complete(merge::get_points(&in_process(loaded), request, Ok))?.points),
            Self::Remote(runtime, remote) => {
                runtime.block_on(remote.get_points(request)).map_err(|status| remote.failure(&status))
            }
        }
    }

    pub fn search(&self, query: v1::Query, diagnostics: Diagnostics) -> anyhow::Result<Outcome> {
        match self {
            Self::Local(loaded) => {
                let (sender, events) = mpsc::channel();
                // The receiver outlives the search.
                let sink = Arc::new(move |event| drop(sender.send(event)));
                let mut outcome = read(loaded, search(loaded, query, diagnostics, Some(sink))?)?;
                events.try_iter().for_each(|event| outcome.add(event));
                Ok(outcome)
            }
            Self::Remote(runtime, remote) => {
                runtime.block_on(remote.search(query, diagnostics)).map_err(|status| remote.failure(&status))
            }
        }
    }
}

/// The shards of a version, with no limit on what is asked of them.
fn in_process(loaded: &LoadedVersion) -> InProcess<'_> {
    static NO_SLOW_LOG: LazyLock<Arc<SlowLog>> = LazyLock::new(Arc::default);
    InProcess {
        loaded,
        scope: Scope::default(),
        slow_log: &NO_SLOW_LOG,
        max_reply_bytes: usize::MAX,
        is_cancelled: &|| false,
    }
}

fn search(
    loaded: &LoadedVersion,
    query: v1::Query,
    diagnostics: Diagnostics,
    sink: Option<EventSink>,
) -> Result<Page, RequestError> {
    let query = EncodedQuery(query.encode_to_vec().into());
    InProcess::complete(merge::search(&in_process(loaded), query, diagnostics, sink))
}

/// The hits and the summary.
fn read(loaded: &LoadedVersion, mut page: Page) -> Result<Outcome, RequestError> {
    let mut outcome = Outcome::default();
    while !page.is_done() {
        let mut slice = InProcess::complete(page.next_slice(&in_process(loaded)))?;
        while let Some(event) = slice.next_event()? {
            outcome.add(event);
        }
    }
    Ok(outcome)
}

/// A search in this process, timed from the parsed query to the ranked hits. Its hits are read later, so that this
/// work does not disturb the next search.
pub struct Timed(Page);

impl Timed {
    pub fn search(loaded: &LoadedVersion, query: v1::Query) -> anyhow::Result<Self> {
        Ok(Self(search(loaded, query, Diagnostics::None, None)?))
    }

    pub fn finish(self, loaded: &LoadedVersion) -> anyhow::Result<(Outcome, Duration)> {
        let outcome = read(loaded, self.0)?;
        let took = Duration::from_secs_f64(outcome.summary.search_micros / 1e6);
        Ok((outcome, took))
    }
}
