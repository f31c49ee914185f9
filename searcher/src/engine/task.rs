//! One shard's part in an answer, whether this searcher merges the parts or a peer does.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;

use fiber_common::index::DiskReads;
use fiber_common::search::{self, Cause, Hit, Strategy};
use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::peer::v1::{self as peer};
use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::{self, Diagnostics};

use crate::engine::lookup::facets;
use crate::engine::search::Relay;
use crate::engine::{Listener, Snapshot};
use crate::limits::{self, within};
use crate::request_error::RequestError;
use crate::wire::query::Parsed;
use crate::wire::{self, diagnostics, key};

/// Keys in all the facet pages of one result, with a margin for each.
const PAGE_BYTES: usize = limits::CLIENT_MESSAGE_BYTES;
const KEY_MARGIN: usize = 32;

/// Marks what a search reports with its shard.
struct ShardTagger<'a>(u32, &'a mut dyn Listener);

impl Listener for ShardTagger<'_> {
    fn on_event(&mut self, mut event: Event) {
        match &mut event {
            Event::Plan(plan) => plan.shard = self.0,
            Event::Walk(walk) => walk.shard = self.0,
            Event::Hits(_) | Event::Summary(_) => {}
        }
        self.1.on_event(event);
    }

    fn is_cancelled(&self) -> bool {
        self.1.is_cancelled()
    }
}

impl Snapshot {
    /// Runs a task as shard `number`. `max_bytes` bounds a reply of more points than one message of hits takes.
    pub fn perform(
        self: &Arc<Self>,
        number: u32,
        task: &Kind,
        max_bytes: usize,
        listener: &mut dyn Listener,
    ) -> Result<Performed, RequestError> {
        Ok(match task {
            Kind::Rank(rank) => {
                let mut parsed = Parsed::new(rank.query.clone().unwrap_or_default())?;
                Performed::Ranking(self.rank_for_merging(number, rank, &mut parsed, listener)?)
            }
            Kind::Tally(tally) => Performed::Tallies(self.tally(tally, &|| listener.is_cancelled())?),
            Kind::GetPoints(request) => {
                let is_few = request.sample.is_none() && request.ids.len() <= limits::FILLED_HITS;
                let max_bytes = if is_few { usize::MAX } else { max_bytes };
                Performed::Points(self.get_points(request.clone(), max_bytes, &|| listener.is_cancelled())?)
            }
            Kind::Describe(_) => Performed::Description(self.describe()),
        })
    }

    /// `parsed` is the task's query.
    pub fn rank_for_merging(
        self: &Arc<Self>,
        number: u32,
        task: &peer::Rank,
        parsed: &mut Parsed,
        listener: &mut dyn Listener,
    ) -> Result<peer::Ranking, RequestError> {
        let index = &self.index;
        let started = Instant::now();
        let wanted = parsed.query().k;
        if parsed.shows_more_than_ids() {
            within("k, where hits come with fields or vectors,", wanted, 1..=limits::FILLED_HITS)?;
        }
        let field = parsed.grouping(index.schema())?.map(|grouping| grouping.field);
        if field.is_some_and(|field| index.schema().field(field).list) {
            parsed.ungroup();
        }
        let groups = |hit: &Hit| key::keys(field.and_then(|field| index.value(field, hit.point)));
        let (full, taken): (HashSet<_>, HashSet<_>) =
            (task.full_groups.iter().collect(), task.taken.iter().map(String::as_str).collect());
        let is_open = |hit: &&Hit| {
            (taken.is_empty() || !taken.contains(index.id(hit.point)))
                && (full.is_empty() || !groups(hit).iter().any(|group| full.contains(group)))
        };
        let may_deepen = !matches!(parsed.query().strategy, Strategy::Beam | Strategy::Guided);
        let mut relay =
            Relay { index, level: diagnostics::level(task.diagnostics)?, listener: &mut ShardTagger(number, listener) };
        let mut depth = wanted + taken.len();
        let mut scored = 0;
        let mut disk = DiskReads::default();
        let mut steps = Vec::new();
        loop {
            parsed.set_k(depth);
            let mut ranked = self.rank(parsed, started, &mut relay)?;
            scored += ranked.answer.points_scored;
            ranked.answer.points_scored = scored;
            disk += ranked.answer.disk;
            ranked.answer.disk = disk;
            if !steps.is_empty() {
                ranked.answer.steps[0].cause = Cause::Groups;
            }
            steps.append(&mut ranked.answer.steps);
            let open: Vec<&Hit> = ranked.answer.hits.iter().filter(is_open).take(wanted + 1).collect();
            let goes_on = may_deepen && ranked.answer.hits.len() == depth;
            if open.len() >= wanted || !goes_on {
                let candidate = |hit: &&Hit| peer::Candidate {
                    hit: Some(ranked.projection.hit(index, **hit)),
                    groups: groups(hit),
                };
                let steps = steps.iter().map(|step| v1::Step { shard: number, ..diagnostics::step(step) }).collect();
                let candidates = open.iter().take(wanted).map(candidate).collect();
                if ranked.shows_disk || field.is_some() {
                    self.check_disk()?;
                }
                return Ok(peer::Ranking {
                    candidates,
                    is_cut: goes_on || open.len() > wanted,
                    summary: Some(v1::Summary { steps, ..self.summary(&ranked) }),
                });
            }
            (depth, relay.level) = (depth.saturating_mul(4), Diagnostics::None);
        }
    }

    fn tally(&self, task: &peer::Tally, is_cancelled: &dyn Fn() -> bool) -> Result<peer::Tallies, RequestError> {
        let index = &self.index;
        let request = task.count.clone().unwrap_or_default();
        let (fields, _) = facets(index.schema(), &request)?;
        let predicate = wire::filter::parse(request.filter, &request.r#where)?.bind(index.schema())?;
        let (matches, pages) = search::tally(index, &predicate, &fields, is_cancelled, |at, tally| {
            let field = fields[at];
            let start = task.starts.get(at).map_or(&[][..], Vec::as_slice);
            let key = |rank: usize| key::key(index.value_at(field, rank));
            let mut page = peer::FacetPage::default();
            let mut bytes = 0;
            for &(rank, count) in &tally[tally.partition_point(|&(rank, _)| key(rank).as_slice() < start)..] {
                let key = key(rank);
                if bytes > PAGE_BYTES / fields.len() {
                    page.next = Some(key);
                    break;
                }
                bytes += key.len() + KEY_MARGIN;
                page.keys.push(key);
                page.counts.push(count);
            }
            page
        })?;
        self.check_disk()?;
        Ok(peer::Tallies { matches, pages })
    }
}
