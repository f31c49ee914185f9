//! One ranking from those of the shards.
//!
//! Each shard gives its best hits to some depth, under the filter, the threshold and its own groups. That holds every
//! hit of the whole, unless a point can be in several groups: then a point that its shard drops, for a group that a
//! better point filled, is a hit if another shard drops that better point. Shards therefore leave such groups alone,
//! and are asked again, without the groups that are full, whenever the merge has used up what one of them gave.
//!
//! Pages are cut from one sequence, as on a single index: the first depth is k, and each greater one appends new hits.

use std::mem;
use std::sync::Arc;
use std::time::Instant;

use fiber_common::search::{Strategy, next_page_depth};
use fiber_common::shard::shard_of;
use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::peer::v1::{Rank, Ranking};
use fiber_proto::v1::{self, Cause, Diagnostics};
use futures_util::future::try_join_all;

use crate::limits::{FILLED_HITS, HITS};
use crate::merge::selection::{Selection, by_score};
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

    let options = parsed.query();
    let wanted = options.k + options.offset;
    let is_paper = matches!(options.strategy, Strategy::Beam | Strategy::Guided);
    // An exact ranking starts with every shallower one, so it need not be built up in passes.
    let is_exact = options.strategy == Strategy::Exact || (options.target_recall >= 1.0 && !is_paper);
    let paging = Paging {
        offset: options.offset,
        wanted,
        first_depth: if is_exact { wanted } else { options.k },
        leaves_gaps: is_paper,
        group_size: grouping.map_or(u32::MAX, |grouping| grouping.size),
        may_repeat: grouping.is_some_and(|grouping| loaded.schema.field(grouping.field).list),
    };
    let lacking = match paging.may_repeat || wanted > FILLED_HITS.min(paging.first_depth) {
        true => (mem::take(&mut query.fields), mem::take(&mut query.with_vector)),
        false => Default::default(),
    };
    let mut asking = ShardSearch::new(shards, query, level, sink).await?;
    let mut hits = loop {
        if let Some(hits) = asking.page(paging).await? {
            break hits;
        }
    };
    // A later round of an approximate search may find what an earlier one missed.
    hits.sort_by(|a, b| by_score(loaded.schema.metric, a, b));
    let summary = v1::Summary { search_micros: started.elapsed().as_nanos() as f64 / 1e3, ..asking.summary };
    Ok(Page { hits: hits.into_iter(), lacking, summary })
}

/// Which part of the sequence of hits is wanted, and how the sequence is built.
#[derive(Clone, Copy)]
struct Paging {
    offset: usize,
    /// The hits of the page and of those before it.
    wanted: usize,
    first_depth: usize,
    /// Whether a pass may find too few hits although there are more. Their places then stay empty.
    leaves_gaps: bool,
    group_size: u32,
    /// Whether a point may be in several groups.
    may_repeat: bool,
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

    /// The hits of the page. It gives none if a shard went missing on the way, since a shard that is named as missing
    /// must have no part in the answer.
    async fn page(&mut self, paging: Paging) -> Result<Option<Vec<v1::Hit>>, RequestError> {
        let mut selection = Selection::new(self.shards.loaded().schema.metric, paging.group_size, paging.may_repeat);
        let mut skipped = 0;
        let mut start = 0;
        let mut depth = paging.first_depth;
        loop {
            let before = selection.hits.len();
            selection.wanted = before + depth.min(paging.wanted) - start;
            let cause = if start == 0 { Cause::Planned } else { Cause::LaterPage };
            let Some(filled) = self.fill(selection, depth, paging.may_repeat, cause).await? else { return Ok(None) };
            selection = filled;
            skipped += paging.offset.saturating_sub(start).min(selection.hits.len() - before);
            if depth >= paging.wanted || (selection.hits.len() < selection.wanted && !paging.leaves_gaps) {
                return Ok(Some(selection.hits.split_off(skipped)));
            }
            start = depth;
            depth = next_page_depth(depth).min(HITS as usize);
        }
    }

    /// Asks the shards until the selection is full or they have no more. It gives none as [`Self::page`] does.
    async fn fill(
        &mut self,
        mut selection: Selection,
        mut depth: usize,
        may_repeat: bool,
        mut cause: Cause,
    ) -> Result<Option<Selection>, RequestError> {
        loop {
            depth = if may_repeat { (4 * depth).min(HITS as usize) } else { depth };
            let missing = self.summary.missing_shards.len();
            let rankings = self.round(Some(&selection).filter(|_| may_repeat), depth, cause).await?;
            if self.summary.missing_shards.len() > missing && !selection.hits.is_empty() {
                return Ok(None);
            }
            let is_quick = rankings.len() * rankings.len() * depth <= QUICK_MERGE;
            let merge = move || (selection.merge(rankings), selection);
            let is_done;
            (is_done, selection) = if is_quick { merge() } else { self.shards.work(merge).await? };
            if is_done? {
                return Ok(Some(selection));
            }
            cause = Cause::Groups;
        }
    }

    /// The best `depth` candidates of each shard that answers, in the order of the shards. They pass over what is in
    /// the selection, if one is given.
    async fn round(
        &mut self,
        selection: Option<&Selection>,
        depth: usize,
        cause: Cause,
    ) -> Result<Vec<Ranking>, RequestError> {
        let shards = self.shards;
        let (level, sink) = self.report.take().unzip();
        let task = |query| {
            Arc::new(Kind::Rank(Rank {
                query: Some(v1::Query { k: Some(depth as u32), ..query }),
                diagnostics: level.unwrap_or(Diagnostics::None).into(),
                full_groups: selection.map(Selection::full_groups).unwrap_or_default(),
                taken: selection.iter().flat_map(|selection| &selection.hits).map(|hit| hit.id.clone()).collect(),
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
        self.add_up(&mut rankings, cause);
        absence.filter(|_| rankings.is_empty()).map_or(Ok(rankings), Err)
    }

    /// Shards may choose different strategies. The summary names that of the one which scored the most points.
    fn add_up(&mut self, rankings: &mut [Ranking], cause: Cause) {
        for part in rankings.iter_mut().filter_map(|ranking| ranking.summary.as_mut()) {
            part.steps.iter_mut().take(1).for_each(|first| first.set_cause(cause));
            self.summary.steps.append(&mut part.steps);
        }
        let parts = || rankings.iter().filter_map(|ranking| ranking.summary.as_ref());
        if self.rounds == 0 {
            self.summary.strategy = parts().max_by_key(|part| part.points_scored).map_or(0, |part| part.strategy);
            self.summary.walks = parts().map(|part| part.walks).sum();
        }
        self.summary.points_scored += parts().map(|part| part.points_scored).sum::<u64>();
        self.summary.disk_reads += parts().map(|part| part.disk_reads).sum::<u64>();
        self.summary.disk_bytes += parts().map(|part| part.disk_bytes).sum::<u64>();
        self.rounds += 1;
    }
}
