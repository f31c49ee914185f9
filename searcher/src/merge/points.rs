//! Points by id, each from the shard that its id names, and samples from all shards.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use fiber_common::shard::shard_of;
use fiber_common::shuffle;
use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::v1;
use futures_util::future::try_join_all;

use crate::engine::{ReplySize, check_points};
use crate::limits;
use crate::merge::shards::{Shards, ask_all};
use crate::request_error::RequestError;

/// `finish` takes the reply on the thread that made it, since a long one is too much for an I/O thread to encode.
pub async fn get_points<T: Send + 'static>(
    shards: &impl Shards,
    request: v1::GetPointsRequest,
    finish: impl FnOnce(v1::GetPointsResponse) -> Result<T, RequestError> + Send + 'static,
) -> Result<T, RequestError> {
    let max_bytes = shards.max_reply_bytes();
    // The points of an only shard are in order already.
    if let Some(only) = shards.loaded().sole_shard().map(Arc::clone) {
        let scope = shards.scope().clone();
        return shards
            .work(move |is_cancelled| finish(only.get_points(request, &scope, max_bytes, is_cancelled)?))
            .await;
    }
    check_points(&shards.loaded().schema, &request)?;
    let index_version = shards.loaded().version.clone();
    let reply = move |points| finish(ReplySize::new(max_bytes).whole(v1::GetPointsResponse { points, index_version })?);
    let Some(v1::Sample { count, seed, .. }) = request.sample else {
        let v1::GetPointsRequest { ids, fields, with_vector, .. } = request;
        let parts = ask_owners(shards, &ids, &fields, with_vector).await?;
        let is_few = ids.len() <= limits::FILLED_HITS;
        let arrange = move || {
            let found = by_id(parts)?;
            let size = ReplySize::new(max_bytes);
            reply(
                ids.iter()
                    .filter_map(|id| found.get(id))
                    .map(|point| size.part(point.clone()))
                    .collect::<Result<_, _>>()?,
            )
        };
        return shards.run(is_few, arrange).await;
    };
    let parts = ask_all(shards, Kind::GetPoints(request)).await?;
    let draw = move || {
        let mut points = Vec::from_iter(by_id(parts)?.into_values());
        points.sort_unstable_by(|a, b| shuffle::place(seed, &a.id).cmp(&shuffle::place(seed, &b.id)));
        points.truncate(count as usize);
        reply(points)
    };
    shards.run(false, draw).await
}

/// The points that exist, by id.
pub(super) async fn fetch(
    shards: &impl Shards,
    ids: &[String],
    fields: &[String],
    with_vector: bool,
) -> Result<HashMap<String, v1::Point>, RequestError> {
    by_id(ask_owners(shards, ids, fields, with_vector).await?)
}

async fn ask_owners(
    shards: &impl Shards,
    ids: &[String],
    fields: &[String],
    with_vector: bool,
) -> Result<Vec<Performed>, RequestError> {
    let mut owned = BTreeMap::<u32, Vec<String>>::new();
    for id in ids {
        owned.entry(shard_of(id, shards.loaded().shard_count())).or_default().push(id.clone());
    }
    let ask = |(shard, ids)| {
        let request = v1::GetPointsRequest { ids, fields: fields.to_vec(), with_vector, ..Default::default() };
        shards.ask(shard, Arc::new(Kind::GetPoints(request)), None)
    };
    try_join_all(owned.into_iter().map(ask)).await
}

fn by_id(parts: Vec<Performed>) -> Result<HashMap<String, v1::Point>, RequestError> {
    let mut found = HashMap::new();
    for part in parts {
        let Performed::Points(part) = part else { return Err(RequestError::BadPeerAnswer) };
        found.extend(part.points.into_iter().map(|point| (point.id.clone(), point)));
    }
    Ok(found)
}
