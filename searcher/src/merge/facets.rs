//! Exact counts and facets.
//!
//! A value that is among no shard's commonest may be the commonest of all, so every value's count is added up. Shards
//! give their values in order, a page at a time, and only the commonest so far are kept between pages.

use std::cmp::Reverse;
use std::sync::Arc;

use fiber_common::search::FacetCounts;
use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::peer::v1::{FacetPage, Tally};
use fiber_proto::v1;

use crate::engine::ReplySize;
use crate::merge::shards::{Shards, ask_all};
use crate::request_error::RequestError;
use crate::wire::{self, value_bytes};

struct Facet {
    name: String,
    /// In the order of the answer.
    commonest: Vec<(Reverse<u64>, Vec<u8>)>,
    /// Where the next pages start, until all have been read.
    start: Option<Vec<u8>>,
    /// The first and the last value so far.
    ends: Option<[Vec<u8>; 2]>,
    ranges: Vec<u64>,
}

impl Facet {
    /// Takes a page from each shard.
    fn add(&mut self, pages: Vec<FacetPage>, limit: usize) -> Result<(), RequestError> {
        // A value's count is whole only if no shard's page stops short of it.
        let end = pages.iter().filter_map(|page| page.next.clone()).min();
        if end.is_some() && end <= self.start {
            return Err(RequestError::BadPeerAnswer);
        }
        let of_range = |at: usize| pages.iter().filter_map(|page| page.range_counts.get(at)).sum();
        self.ranges = (0..pages.first().map_or(0, |page| page.range_counts.len())).map(of_range).collect();
        let counts = pages.into_iter().flat_map(|page| page.keys.into_iter().zip(page.counts));
        let mut counts = Vec::from_iter(counts.filter(|(value, _)| end.as_ref().is_none_or(|end| value < end)));
        // A stable sort merges the runs that are in order already.
        counts.sort();
        if let Some(((first, _), (last, _))) = counts.first().zip(counts.last()) {
            self.ends = Some([self.ends.take().map_or_else(|| first.clone(), |[first, _]| first), last.clone()]);
        }
        self.commonest.extend(counts.chunk_by_mut(|a, b| a.0 == b.0).map(|same| {
            (Reverse(same.iter().map(|&(_, count)| u64::from(count)).sum()), std::mem::take(&mut same[0].0))
        }));
        if self.commonest.len() > limit {
            self.commonest.select_nth_unstable(limit);
            self.commonest.truncate(limit);
        }
        self.commonest.sort_unstable();
        self.start = end;
        Ok(())
    }
}

/// `finish` takes the reply on the thread that made it, since a long one is too much for an I/O thread to encode.
pub async fn count<T: Send + 'static>(
    shards: &impl Shards,
    mut request: v1::CountRequest,
    finish: impl FnOnce(v1::CountResponse) -> Result<T, RequestError> + Send + 'static,
) -> Result<T, RequestError> {
    let max_bytes = shards.max_reply_bytes();
    let limit = wire::facets::complete(&mut request)?;
    if shards.loaded().schema.is_blank() {
        let empty = |field: &String| {
            let ranges = request.facet_ranges.get(field).map_or(0, |edges| edges.values.len() + 1);
            v1::Facet { field: field.clone(), range_counts: vec![0; ranges], ..Default::default() }
        };
        let facets = request.facets.iter().map(empty).collect();
        return finish(v1::CountResponse { count: 0, facets, index_version: shards.loaded().version.clone() });
    }
    // The commonest values of an only shard are those of the whole, so it need not list the others.
    if let Some(only) = shards.loaded().sole_shard().map(Arc::clone) {
        let scope = shards.scope().clone();
        return shards.work(move |is_cancelled| finish(only.count(request, &scope, max_bytes, is_cancelled)?)).await;
    }
    finish(ReplySize::new(max_bytes).whole(add_up(shards, request, limit).await?)?)
}

async fn add_up(
    shards: &impl Shards,
    request: v1::CountRequest,
    limit: usize,
) -> Result<v1::CountResponse, RequestError> {
    let loaded = shards.loaded();
    let fields = wire::facets::bind_each(&loaded.schema, &request)?;
    let begin = |name: &String| Facet {
        name: name.clone(),
        commonest: Vec::new(),
        start: Some(Vec::new()),
        ends: None,
        ranges: Vec::new(),
    };
    let mut facets: Vec<Facet> = request.facets.iter().map(begin).collect();
    let count = loop {
        let (names, starts) =
            facets.iter().filter_map(|facet| Some((facet.name.clone(), facet.start.clone()?))).unzip();
        let mut asked = v1::CountRequest { facets: names, ..request.clone() };
        asked.facet_ranges.retain(|name, _| asked.facets.contains(name));
        let tally = Tally { count: Some(asked), starts };
        let mut count = 0;
        let mut pages = Vec::new();
        for part in ask_all(shards, Kind::Tally(tally)).await? {
            let Performed::Tallies(part) = part else { return Err(RequestError::BadPeerAnswer) };
            count += part.matches;
            pages.push(part.pages.into_iter());
        }
        if !facets.is_empty() {
            let add = move || {
                for facet in facets.iter_mut().filter(|facet| facet.start.is_some()) {
                    facet.add(
                        pages
                            .iter_mut()
                            .map(Iterator::next)
                            .collect::<Option<_>>()
                            .ok_or(RequestError::BadPeerAnswer)?,
                        limit,
                    )?;
                }
                Ok::<_, RequestError>(facets)
            };
            facets = shards.run(false, add).await?;
        }
        if facets.iter().all(|facet| facet.start.is_none()) {
            break count;
        }
    };
    let facets = facets.into_iter().zip(fields).map(|(facet, bound)| {
        let field = loaded.schema.field(bound.field);
        let value = |bytes| value_bytes::decode(bytes, field.kind);
        let commonest = facet.commonest.into_iter().map(|(Reverse(count), bytes)| Some((value(bytes)?, count)));
        let ends = facet.ends.and_then(|[first, last]| Some([value(first)?, value(last)?]));
        Some(wire::facets::message(
            field,
            FacetCounts { commonest: commonest.collect::<Option<_>>()?, ends, ranges: facet.ranges },
        ))
    });
    let facets = facets.collect::<Option<_>>().ok_or(RequestError::BadPeerAnswer)?;
    Ok(v1::CountResponse { count, facets, index_version: loaded.version.clone() })
}
