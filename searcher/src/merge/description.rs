//! The description of a version.

use std::sync::Arc;

use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::v1;
use futures_util::future::join_all;

use crate::merge::shards::{Shards, ask_all, remote_first};
use crate::request_error::RequestError;

pub async fn describe(shards: &impl Shards) -> Result<v1::DescribeIndexResponse, RequestError> {
    if shards.scope().is_narrow() { of_scope(shards).await } else { Ok(of_all(shards).await) }
}

/// A field that only other points hold is left out.
async fn of_scope(shards: &impl Shards) -> Result<v1::DescribeIndexResponse, RequestError> {
    let mut whole = v1::DescribeIndexResponse { points: 0, ..shards.loaded().outline() };
    whole.fields.iter_mut().for_each(|field| field.present = 0);
    for part in ask_all(shards, Kind::Describe(v1::DescribeIndexRequest::default())).await? {
        let Performed::Description(part) = part else { return Err(RequestError::BadPeerAnswer) };
        whole.points += part.points;
        whole.fields.iter_mut().zip(part.fields).for_each(|(field, own)| field.present += own.present);
    }
    whole.fields.retain(|field| field.present > 0);
    Ok(whole)
}

/// Only the shards know their graphs and clusters, so those figures are left out unless all of them answer.
async fn of_all(shards: &impl Shards) -> v1::DescribeIndexResponse {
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
