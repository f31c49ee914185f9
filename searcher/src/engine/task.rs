//! One shard's part in an answer, whether this searcher merges the parts or a peer does.

use std::sync::Arc;
use std::time::Instant;

use fiber_common::search::{self, Hit, PassedOver, Strategy};
use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::peer::v1::{self as peer};
use fiber_transport::CallError;
use fiber_wire::Scope;

use crate::engine::Snapshot;
use crate::engine::listener::{Listener, Reporter};
use crate::limits::{self, within};
use crate::request_error::RequestError;
use crate::wire::query::Parsed;
use crate::wire::{self, diagnostics, value_bytes};

/// The values in all the facet pages of one result, with a margin for each.
const PAGE_BYTES: usize = limits::CLIENT_MESSAGE_BYTES;
const VALUE_MARGIN: usize = 32;

impl Snapshot {
    /// Runs a task as shard `number`. `max_bytes` bounds a reply of more points than one message of hits takes.
    pub fn perform(
        self: &Arc<Self>,
        number: u32,
        task: &Kind,
        scope: &Scope,
        max_bytes: usize,
        listener: Listener<'_>,
    ) -> Result<Performed, RequestError> {
        Ok(match task {
            Kind::Rank(rank) => {
                let mut parsed = Parsed::new(rank.query.clone().unwrap_or_default(), scope)?;
                Performed::Ranking(self.rank_for_merging(number, rank, &mut parsed, listener)?)
            }
            Kind::Statistics(query) => {
                let mut parsed = Parsed::new(query.clone(), scope)?;
                let (query, _) = parsed.bind(&self.index)?;
                let counted = self.vouched(self.has_cache(), || Ok(search::statistics(&self.index, query)?))?;
                Performed::Statistics(wire::text::statistics(counted))
            }
            Kind::Tally(tally) => Performed::Tallies(self.tally(tally, scope, listener.is_cancelled)?),
            Kind::GetPoints(request) => {
                let is_few = request.sample.is_none() && request.ids.len() <= limits::FILLED_HITS;
                let max_bytes = if is_few { usize::MAX } else { max_bytes };
                Performed::Points(self.get_points(request.clone(), scope, max_bytes, listener.is_cancelled)?)
            }
            Kind::Describe(_) => Performed::Description(self.describe(scope, listener.is_cancelled)?),
            Kind::Scan(request) => Performed::Listing(self.list(request, scope, listener.is_cancelled)?),
            Kind::Guarded(_) => return Err(CallError::Malformed("a guarded task holds another".into()).into()),
        })
    }

    /// `parsed` is the task's query.
    pub fn rank_for_merging(
        self: &Arc<Self>,
        number: u32,
        task: &peer::Rank,
        parsed: &mut Parsed,
        listener: Listener<'_>,
    ) -> Result<peer::Ranking, RequestError> {
        let index = &self.index;
        let started = Instant::now();
        let wanted = parsed.query().k;
        if parsed.shows_more_than_ids() {
            within("k, where hits come with fields or vectors,", wanted, 1..=limits::FILLED_HITS)?;
        }
        let field = parsed.grouping(index.schema())?.map(|grouping| grouping.field);
        let described = field.map(|field| index.schema().field(field));
        if described.is_some_and(|field| field.list) {
            parsed.lift_group_limit();
        }
        if let Some(text) = &mut parsed.text {
            (text.statistics, text.leading) = (task.statistics.clone(), task.leading.clone());
        }
        let value = |bytes: &Vec<u8>| value_bytes::decode(bytes.clone(), described?.kind);
        parsed.pass_over(PassedOver {
            points: task.taken.iter().filter_map(|id| index.find(id)).collect(),
            groups: task.full_groups.iter().filter_map(value).collect(),
        });
        let diagnostics = diagnostics::parse(task.diagnostics)?;
        let (found, summary) = self.rank(parsed, started, Reporter { index, shard: number, diagnostics, listener })?;
        let candidate = |hit: Hit| peer::Candidate {
            hit: Some(found.returned.hit(index, hit)),
            groups: value_bytes::encode_distinct(field.and_then(|field| index.value(field, hit.point))),
        };
        let candidates = Vec::from_iter(found.hits.as_slice().iter().copied().map(candidate));
        if found.reads_disk || field.is_some() {
            self.check_disk()?;
        }
        // The paper's strategies never go deeper to fill a page.
        let is_cut =
            candidates.len() == wanted && !matches!(parsed.query().strategy, Strategy::Beam | Strategy::Guided);
        Ok(peer::Ranking { candidates, is_cut, summary: Some(summary) })
    }

    fn tally(
        &self,
        task: &peer::Tally,
        scope: &Scope,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<peer::Tallies, RequestError> {
        let index = &self.index;
        let mut request = task.count.clone().unwrap_or_default();
        wire::facets::complete(&mut request)?;
        let (predicate, facets) = wire::facets::bind(index.schema(), &request, scope)?;
        let (matches, pages) = search::tally(index, &predicate, &facets, is_cancelled, |at, tally, range_counts| {
            let field = facets.each[at].field;
            let start = task.starts.get(at).map_or(&[][..], Vec::as_slice);
            let encoded = |ordinal: usize| value_bytes::encode(index.value_at(field, ordinal));
            let mut page = peer::FacetPage { range_counts, ..Default::default() };
            let mut bytes = 0;
            for &(ordinal, count) in
                &tally[tally.partition_point(|&(ordinal, _)| encoded(ordinal).as_slice() < start)..]
            {
                let value = encoded(ordinal);
                if bytes > PAGE_BYTES / facets.each.len() {
                    page.next = Some(value);
                    break;
                }
                bytes += value.len() + VALUE_MARGIN;
                page.keys.push(value);
                page.counts.push(count);
            }
            page
        })?;
        self.check_disk()?;
        Ok(peer::Tallies { matches, pages })
    }
}
