//! One ranking from those of the shards.
//!
//! Each shard gives its best `k` plus `offset`, under the filter, the threshold and its own groups. That holds every
//! hit of the whole, unless a point can be in several groups: then a point that its shard drops, for a group that a
//! better point filled, is a hit if another shard drops that better point. Shards therefore leave such groups alone,
//! and are asked again, without the groups that are full, whenever the merge has used up what one of them gave.

use std::cmp::Ordering;
use std::collections::{HashMap, VecDeque};
use std::mem;
use std::sync::Arc;
use std::time::Instant;

use fiber_common::schema::Metric;
use fiber_common::shard::shard_of;
use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::peer::v1::{Rank, Ranking};
use fiber_proto::v1::{self, Diagnostics};
use futures_util::future::try_join_all;

use crate::limits::{FILLED_HITS, HITS};
use crate::merge::{EventSink, Page, Shards, points, remote_first};
use crate::request_error::RequestError;
use crate::wire::query::Parsed;
use crate::wire::schema::Projection;

/// Candidates times shards that an I/O thread merges itself.
const QUICK_MERGE: usize = 1 << 14;

/// Searches every shard, passing each plan and walk to `sink` as it comes.
pub async fn search(
    shards: &impl Shards,
    mut query: v1::Query,
    level: Diagnostics,
    sink: Option<EventSink>,
) -> Result<Page, RequestError> {
    let started = Instant::now();
    let loaded = shards.loaded();
    // A filter may be long, and is left for the shards to read.
    let filter = (query.filter.take(), mem::take(&mut query.r#where));
    let parsed = Parsed::new(query.clone())?;
    (query.filter, query.r#where) = filter;
    let grouping = parsed.grouping(&loaded.schema)?;
    Projection::new(&loaded.schema, &query.fields, query.with_vector)?;

    let offset = parsed.query().offset;
    let wanted = parsed.query().k + parsed.query().offset;
    let may_repeat = grouping.is_some_and(|grouping| loaded.schema.field(grouping.field).list);
    let lacking = match may_repeat || wanted > FILLED_HITS {
        true => (mem::take(&mut query.fields), mem::take(&mut query.with_vector)),
        false => Default::default(),
    };
    let mut asking = ShardSearch::new(shards, query, level, sink).await?;
    let begin = || {
        Selection::new(loaded.schema.metric, wanted, grouping.map_or(u32::MAX, |grouping| grouping.size), may_repeat)
    };
    let mut selection = begin();
    let mut depth = wanted;
    loop {
        depth = if may_repeat { (4 * depth).min(HITS as usize) } else { depth };
        let missing = asking.summary.missing_shards.len();
        let rankings = asking.round(&selection, depth).await?;
        if asking.summary.missing_shards.len() > missing && !selection.hits.is_empty() {
            // A shard that is named as missing must have no part in the answer.
            selection = begin();
            continue;
        }
        let is_quick = rankings.len() * rankings.len() * depth <= QUICK_MERGE;
        let merge = move || (selection.merge(rankings), selection);
        let is_done;
        (is_done, selection) = if is_quick { merge() } else { shards.work(merge).await? };
        if is_done? {
            break;
        }
    }
    let metric = selection.metric;
    let mut hits = selection.hits;
    // A later round of an approximate search may find what an earlier one missed.
    hits.sort_by(|a, b| by_score(metric, a, b));
    hits.drain(..offset.min(hits.len()));
    let summary = v1::Summary { search_micros: started.elapsed().as_nanos() as f64 / 1e3, ..asking.summary };
    Ok(Page { hits: hits.into_iter(), lacking, summary })
}

fn by_score(metric: Metric, a: &v1::Hit, b: &v1::Hit) -> Ordering {
    let (a, b) = (a.score + 0.0, b.score + 0.0);
    if metric == Metric::L2 { a.total_cmp(&b) } else { b.total_cmp(&a) }
}

/// The rounds of one search, and the work that they add up to.
struct ShardSearch<'a, S> {
    shards: &'a S,
    /// With a vector, and no offset.
    query: v1::Query,
    /// Only this id's shard is asked by the id, and so leaves its point out.
    like_id: Option<String>,
    /// Only the first round is reported.
    report: Option<(Diagnostics, EventSink)>,
    summary: v1::Summary,
    rounds: usize,
}

impl<'a, S: Shards> ShardSearch<'a, S> {
    async fn new(
        shards: &'a S,
        mut query: v1::Query,
        level: Diagnostics,
        sink: Option<EventSink>,
    ) -> Result<Self, RequestError> {
        let like_id = query.like_id.take();
        if let Some(id) = &like_id {
            let mut found = points::fetch(shards, std::slice::from_ref(id), &[], true).await?;
            query.vector = found.remove(id).ok_or_else(|| RequestError::UnknownPoint(id.clone()))?.vector;
        }
        let summary = v1::Summary { index_version: shards.loaded().version.clone(), ..Default::default() };
        let report = sink.map(|sink| (level, sink));
        Ok(Self { shards, query: v1::Query { offset: 0, ..query }, like_id, report, summary, rounds: 0 })
    }

    /// The next `depth` candidates of each shard that answers, in the order of the shards.
    async fn round(&mut self, selection: &Selection, depth: usize) -> Result<Vec<Ranking>, RequestError> {
        let shards = self.shards;
        let (level, sink) = self.report.take().unzip();
        let task = |query| {
            Arc::new(Kind::Rank(Rank {
                query: Some(v1::Query { k: Some(depth as u32), ..query }),
                diagnostics: level.unwrap_or(Diagnostics::None).into(),
                full_groups: selection.full_groups(),
                taken: selection.hits.iter().map(|hit| hit.id.clone()).collect(),
            }))
        };
        let by_vector = task(self.query.clone());
        let allows_partial = self.query.allow_partial;
        let owner = self.like_id.as_ref().map(|id| shard_of(id, shards.loaded().shard_count()));
        let numbers =
            remote_first(shards.loaded()).into_iter().filter(|shard| !self.summary.missing_shards.contains(shard));
        let asked = numbers.map(|shard| {
            let task = match owner == Some(shard) {
                true => task(v1::Query { vector: Vec::new(), like_id: self.like_id.clone(), ..self.query.clone() }),
                false => Arc::clone(&by_vector),
            };
            let sink = sink.clone();
            async move {
                match shards.ask(shard, task, sink).await {
                    Ok(Performed::Ranking(ranking)) => Ok((shard, Ok(ranking))),
                    Ok(_) => Err(RequestError::BadPeerAnswer),
                    Err(absence @ RequestError::NoReplica { .. }) if allows_partial => Ok((shard, Err(absence))),
                    Err(error) => Err(error),
                }
            }
        });
        let mut answers = try_join_all(Vec::from_iter(asked)).await?;
        answers.sort_unstable_by_key(|(shard, _)| *shard);
        let mut rankings = Vec::new();
        let mut absence = None;
        for (shard, answer) in answers {
            match answer {
                Ok(ranking) => rankings.push(ranking),
                Err(error) => {
                    self.summary.missing_shards.push(shard);
                    absence.get_or_insert(error);
                }
            }
        }
        self.summary.missing_shards.sort_unstable();
        self.add_up(&rankings);
        absence.filter(|_| rankings.is_empty()).map_or(Ok(rankings), Err)
    }

    /// Shards may choose different strategies. The summary names that of the one which scored the most points.
    fn add_up(&mut self, rankings: &[Ranking]) {
        let parts = || rankings.iter().filter_map(|ranking| ranking.summary.as_ref());
        if self.rounds == 0 {
            self.summary.strategy = parts().max_by_key(|part| part.points_scored).map_or(0, |part| part.strategy);
            self.summary.walks = parts().map(|part| part.walks).sum();
        }
        self.summary.points_scored += parts().map(|part| part.points_scored).sum::<u64>();
        self.rounds += 1;
    }
}

/// The hits so far, skipped ones included, and the groups that they fill.
struct Selection {
    metric: Metric,
    wanted: usize,
    group_size: u32,
    /// Whether a point may be in several groups.
    may_repeat: bool,
    hits: Vec<v1::Hit>,
    members: HashMap<Vec<u8>, u32>,
}

impl Selection {
    fn new(metric: Metric, wanted: usize, group_size: u32, may_repeat: bool) -> Self {
        Self { metric, wanted, group_size, may_repeat, hits: Vec::new(), members: HashMap::new() }
    }

    fn full_groups(&self) -> Vec<Vec<u8>> {
        self.members.iter().filter(|(_, members)| **members >= self.group_size).map(|(key, _)| key.clone()).collect()
    }

    /// Takes hits in the order of score and then id, and says whether it needs no further round. A shard's own order is
    /// kept, so a longer page starts with a shorter one whenever that holds on every shard.
    fn merge(&mut self, rankings: Vec<Ranking>) -> Result<bool, RequestError> {
        let queue = |ranking: Ranking| {
            let candidates =
                ranking.candidates.into_iter().filter_map(|candidate| Some((candidate.hit?, candidate.groups)));
            (candidates.collect::<VecDeque<_>>(), ranking.is_cut)
        };
        let mut queues = Vec::from_iter(rankings.into_iter().map(queue));
        let before = self.hits.len();
        while self.hits.len() < self.wanted {
            if self.may_repeat && queues.iter().any(|(queue, is_cut)| *is_cut && queue.is_empty()) {
                // A round's first candidate is always a hit.
                return (self.hits.len() > before).then_some(false).ok_or(RequestError::BadPeerAnswer);
            }
            let best = queues.iter_mut().map(|(queue, _)| queue).filter(|queue| !queue.is_empty());
            let best =
                best.min_by(|a, b| by_score(self.metric, &a[0].0, &b[0].0).then_with(|| a[0].0.id.cmp(&b[0].0.id)));
            let Some((hit, groups)) = best.and_then(VecDeque::pop_front) else { break };
            if groups.iter().all(|group| self.members.get(group).is_none_or(|&members| members < self.group_size)) {
                groups.into_iter().for_each(|group| *self.members.entry(group).or_default() += 1);
                self.hits.push(hit);
            }
        }
        Ok(true)
    }
}
