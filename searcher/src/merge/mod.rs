//! Answers requests from the shards of one version, wherever they are, as one index would.

mod facets;
mod hits;
mod in_process;
mod page;
mod points;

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

use crate::engine::Holding;
use crate::refusal::Refusal;

/// Takes each plan and walk, on whichever thread has it.
pub type Tell = Arc<dyn Fn(Event) + Send + Sync>;

/// The way to every shard of a version.
pub trait Shards: Sync {
    fn holding(&self) -> &Holding;

    /// Runs a task on one replica of a shard. Dropping the future calls it off.
    fn ask(
        &self,
        shard: u32,
        task: Arc<Kind>,
        tell: Option<Tell>,
    ) -> impl Future<Output = Result<Performed, Refusal>> + Send;

    /// Runs a job that is too long for an I/O thread.
    fn work<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> impl Future<Output = Result<T, Refusal>> + Send;
}

/// Every shard's number. Those on other searchers come first, so that they are at work while this one is.
fn far_first(holding: &Holding) -> Vec<u32> {
    (0..holding.shard_count()).filter(|&number| holding.shard(number).is_none()).chain(holding.held()).collect()
}

async fn ask_all(shards: &impl Shards, task: Kind) -> Result<Vec<Performed>, Refusal> {
    let task = Arc::new(task);
    try_join_all(far_first(shards.holding()).into_iter().map(|shard| shards.ask(shard, Arc::clone(&task), None))).await
}

/// Only the shards know their graphs and clusters, so those figures are left out unless all of them answer.
pub async fn describe(shards: &impl Shards) -> v1::DescribeIndexResponse {
    let (holding, task) = (shards.holding(), Arc::new(Kind::Describe(v1::DescribeIndexRequest::default())));
    let (mut graph, mut clusters) = (v1::GraphStatistics { min_degree: u32::MAX, ..Default::default() }, 0);
    for part in join_all(far_first(holding).into_iter().map(|shard| shards.ask(shard, Arc::clone(&task), None))).await {
        let Ok(Performed::Description(v1::DescribeIndexResponse { graph: Some(its), clusters: more, .. })) = part
        else {
            return holding.outline();
        };
        graph = v1::GraphStatistics {
            edges: graph.edges + its.edges,
            min_degree: graph.min_degree.min(its.min_degree),
            max_degree: graph.max_degree.max(its.max_degree),
            bytes: graph.bytes + its.bytes,
        };
        clusters += more;
    }
    v1::DescribeIndexResponse { graph: Some(graph), clusters, ..holding.outline() }
}
