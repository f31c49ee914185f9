//! Answers requests from the shards of one version, wherever they are, as one index would.

mod facets;
mod hits;
mod in_process;
mod page;
mod points;
mod selection;

use std::sync::Arc;

pub use facets::count;
use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::v1;
use fiber_proto::v1::filtered_search_response::Event;
use futures_util::future::{join_all, try_join_all};
pub use hits::search;
pub use in_process::InProcess;
pub use page::Page;
pub use points::get_points;

use crate::engine::LoadedVersion;
use crate::request_error::RequestError;

/// Takes each plan and walk, on whichever thread has it.
pub type EventSink = Arc<dyn Fn(Event) + Send + Sync>;

/// The way to every shard of a version.
pub trait Shards: Sync {
    fn loaded(&self) -> &LoadedVersion;

    /// Runs a task on one replica of a shard. Dropping the future calls it off.
    fn ask(
        &self,
        shard: u32,
        task: Arc<Kind>,
        sink: Option<EventSink>,
    ) -> impl Future<Output = Result<Performed, RequestError>> + Send;

    /// Runs a job that is too long for an I/O thread.
    fn work<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> impl Future<Output = Result<T, RequestError>> + Send;
}

/// Every shard's number. Those on other searchers come first, so that they are at work while this one is.
fn remote_first(loaded: &LoadedVersion) -> Vec<u32> {
    (0..loaded.shard_count()).filter(|&number| loaded.shard(number).is_none()).chain(loaded.held()).collect()
}

async fn ask_all(shards: &impl Shards, task: Kind) -> Result<Vec<Performed>, RequestError> {
    let task = Arc::new(task);
    try_join_all(remote_first(shards.loaded()).into_iter().map(|shard| shards.ask(shard, Arc::clone(&task), None)))
        .await
}

/// Only the shards know their graphs and clusters, so those figures are left out unless all of them answer.
pub async fn describe(shards: &impl Shards) -> v1::DescribeIndexResponse {
    let loaded = shards.loaded();
    let task = Arc::new(Kind::Describe(v1::DescribeIndexRequest::default()));
    let mut graph = v1::GraphStatistics { min_degree: u32::MAX, ..Default::default() };
    let mut clusters = 0;
    for part in join_all(remote_first(loaded).into_iter().map(|shard| shards.ask(shard, Arc::clone(&task), None))).await
    {
        let Ok(Performed::Description(v1::DescribeIndexResponse { graph: Some(its), clusters: more, .. })) = part
        else {
            return loaded.outline();
        };
        // A shard whose points have all been deleted has no graph.
        if more == 0 {
            continue;
        }
        graph = v1::GraphStatistics {
            edges: graph.edges + its.edges,
            min_degree: graph.min_degree.min(its.min_degree),
            max_degree: graph.max_degree.max(its.max_degree),
            bytes: graph.bytes + its.bytes,
        };
        clusters += more;
    }
    graph.min_degree = graph.min_degree.min(graph.max_degree);
    v1::DescribeIndexResponse { graph: Some(graph), clusters, ..loaded.outline() }
}
