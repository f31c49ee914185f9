//! A list of points in some order, a message at a time.
//!
//! Each message is a round of its own, from the cursor of the one before. So nothing is kept between them but the version.

use std::time::Instant;

use fiber_common::search::compare;
use fiber_proto::peer::v1::Listed;
use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::prost::Message;
use fiber_proto::v1;

use crate::engine::LISTING_BYTES;
use crate::limits::{self, within};
use crate::merge::shards::{Shards, ask_all};
use crate::request_error::RequestError;
use crate::wire;

/// The most points that an I/O thread merges itself.
const QUICK_MERGE: usize = 1024;

fn key(listed: &Listed) -> (Option<&Vec<u8>>, &str) {
    (listed.key.as_ref(), listed.point.as_ref().map_or("", |point| &point.id))
}

/// The first message of a scan, and the request for the rest if there is any.
pub async fn scan(
    shards: &impl Shards,
    request: v1::ScanRequest,
) -> Result<(v1::ScanResponse, Option<v1::ScanRequest>), RequestError> {
    let (started, loaded) = (Instant::now(), shards.loaded());
    let order = wire::scan::order(&loaded.schema, &request.order_by)?;
    let wanted =
        (within("limit", request.limit.unwrap_or(u32::MAX), 1..=u32::MAX)? as usize).min(limits::LISTED_POINTS);
    // Ids fall to shards at random, so each has about its share of the next points. If one has more, the message is shorter.
    let share = wanted.div_ceil(loaded.shard_count() as usize);
    let limit = Some((share + 4 * share.isqrt()).min(wanted) as u32);
    let mut listings = Vec::new();
    for part in ask_all(shards, Kind::Scan(v1::ScanRequest { limit, ..request.clone() })).await? {
        match part {
            Performed::Listing(listing) if !listing.is_cut || !listing.points.is_empty() => listings.push(listing),
            _ => return Err(RequestError::BadPeerAnswer),
        }
    }
    let is_quick = listings.iter().map(|listing| listing.points.len()).sum::<usize>() <= QUICK_MERGE;
    let merge = move || {
        let mut all = Vec::new();
        for listing in listings {
            // What follows the last point of a shard that has more is unknown.
            let cut = listing.is_cut.then_some(listing.points.len());
            all.extend((1..).zip(listing.points).map(|(count, listed)| (listed, Some(count) == cut)));
        }
        // A stable sort merges the runs that are in order already.
        all.sort_by(|(a, _), (b, _)| compare(order, key(a), key(b)));
        let (mut taken, mut bytes, mut is_cut) = (0, 0, false);
        while let Some((listed, ends_shard)) =
            all.get(taken).filter(|_| taken < wanted && bytes <= LISTING_BYTES && !is_cut)
        {
            (taken, bytes, is_cut) = (taken + 1, bytes + listed.encoded_len(), *ends_shard);
        }
        let has_more = is_cut || taken < all.len();
        Ok((Vec::from_iter(all.into_iter().take(taken).map(|(listed, _)| listed)), has_more))
    };
    let (listed, has_more) = shards.run(is_quick, merge).await?;
    let last = listed.last().filter(|_| has_more).map(key);
    let cursor = last.map(|(value, id)| wire::scan::cursor(&loaded.schema, order, value.cloned(), id.to_owned()));
    let limit = request.limit.map(|limit| limit - listed.len() as u32);
    let rest = cursor.clone().filter(|_| limit != Some(0)).map(|cursor| v1::ScanRequest { cursor, limit, ..request });
    let response = v1::ScanResponse {
        points: listed.into_iter().filter_map(|listed| listed.point).collect(),
        cursor: cursor.unwrap_or_default(),
        index_version: loaded.version.clone(),
        scan_micros: started.elapsed().as_nanos() as f64 / 1e3,
    };
    Ok((response, rest))
}
