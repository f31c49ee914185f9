//! A search of a version, from its encoded query to its page.
//!
//! Each shard gives its best hits to some depth, under the filter, the threshold and its own groups. That holds every
//! hit of the whole, unless a point can be in several groups: then a point that its shard drops, for a group that a
//! better point filled, is a hit if another shard drops that better point. Shards therefore leave such groups alone,
//! and are asked again, without the groups that are full, whenever the merge has used up what one of them gave.

use std::mem;
use std::sync::Arc;
use std::time::Instant;

use fiber_common::schema::Metric;
use fiber_common::search::{Extent, Origin, Pager, Paging, Strategy};
use fiber_proto::v1::{self, Diagnostics};
use fiber_wire::Scope;

use crate::engine::{Listener, Reply, Snapshot};
use crate::limits::{FILLED_HITS, HITS};
use crate::merge::page::Page;
use crate::merge::ranking::{Candidate, merged};
use crate::merge::rounds::Rounds;
use crate::merge::shards::{EventSink, Shards};
use crate::request_error::RequestError;
use crate::wire::decode::EncodedQuery;
use crate::wire::query::Parsed;
use crate::wire::schema::ReturnedFields;

/// Candidates times shards that an I/O thread merges itself.
const QUICK_MERGE: usize = 1 << 14;
/// Where shards leave the groups alone, each is asked for so many candidates for one hit, to spare round trips.
const UNGROUPED_SURPLUS: usize = 4;

/// Searches every shard, passing each plan and walk to `sink` as it comes.
#[expect(clippy::manual_async_fn, reason = "the compiler can prove that it is `Send` only for any `Shards` at once")]
pub fn search(
    shards: &impl Shards,
    query: EncodedQuery,
    diagnostics: Diagnostics,
    sink: Option<EventSink>,
) -> impl Future<Output = Result<Page, RequestError>> + Send {
    async move {
        match shards.loaded().sole_shard() {
            Some(only) => page_of_shard(shards, only, query, diagnostics, sink).await.map(Page::from),
            // Boxed, so that it adds nothing to the future of a quick search.
            None => Box::pin(merged_page(shards, query, diagnostics, sink)).await,
        }
    }
}

/// With nothing to merge, the shard cuts the page itself, and its hits become messages only as they are sent.
async fn page_of_shard(
    shards: &impl Shards,
    only: &Arc<Snapshot>,
    query: EncodedQuery,
    diagnostics: Diagnostics,
    sink: Option<EventSink>,
) -> Result<Reply, RequestError> {
    let slow_log = shards.slow_log();
    let mut parsed = query.is_small().then(|| query.parse(shards.scope())).transpose()?;
    if let Some(parsed) = &mut parsed
        && only.may_be_quick(parsed)
        && let Some(outcome) =
            shards.try_inline(sink.as_ref(), |listener| only.search(parsed, diagnostics, listener, slow_log))
    {
        return outcome;
    }
    let (only, slow_log, scope) = (Arc::clone(only), Arc::clone(slow_log), shards.scope().clone());
    let job = shards.work(move |is_cancelled| {
        let mut parsed = parsed.map_or_else(move || query.parse(&scope), Ok)?;
        only.search(&mut parsed, diagnostics, Listener::new(sink.as_deref(), is_cancelled), &slow_log)
    });
    Box::pin(job).await
}

/// The encoded query counts against its connection's quota until the shards have answered.
async fn merged_page(
    shards: &impl Shards,
    encoded: EncodedQuery,
    diagnostics: Diagnostics,
    sink: Option<EventSink>,
) -> Result<Page, RequestError> {
    let (schema, is_small) = (&shards.loaded().schema, encoded.is_small());
    let bytes = encoded.clone();
    let mut query = shards.run(is_small, move || bytes.decode()).await?;
    let started = Instant::now();
    // A filter may be long, and is left for the shards to read.
    let filter = (query.filter.take(), mem::take(&mut query.r#where));
    let parsed = Parsed::new(query.clone(), shards.scope())?;
    (query.filter, query.r#where) = filter;
    let grouping = parsed.grouping(schema)?;
    ReturnedFields::new(schema, &query.fields, query.with_vector)?;
    let fusion = parsed.text.as_ref().map(|text| text.fusion);
    let is_by_text = parsed.query().origin == Origin::Text;

    let options = parsed.query();
    let is_paper = matches!(options.strategy, Strategy::Beam | Strategy::Guided);
    let group_size = grouping.map(|grouping| grouping.size);
    let merge = Merge {
        paging: Paging { k: options.k, offset: options.offset, group_size, most: HITS as usize },
        is_paper,
        // Scores by text rise as products do.
        metric: if fusion.is_some() { Metric::Dot } else { schema.metric },
        is_exact: is_by_text || options.strategy == Strategy::Exact || (options.target_recall >= 1.0 && !is_paper),
        groups_overlap: grouping.is_some_and(|grouping| schema.field(grouping.field).list),
    };
    // Hits come with their fields only where few of the candidates can be left over.
    let is_one_round = !merge.groups_overlap && (merge.is_exact || options.offset == 0);
    let (fields, with_vector) = match is_one_round && options.k + options.offset <= FILLED_HITS {
        true => Default::default(),
        false => (mem::take(&mut query.fields), mem::take(&mut query.with_vector)),
    };
    let mut rounds = Rounds::new(shards, query, diagnostics, sink).await?;
    let hits = loop {
        if let Some(fusion) = fusion {
            rounds.survey(Some(fusion).filter(|_| !is_by_text)).await?;
        }
        if let Some(hits) = merge.page(shards, &mut rounds).await? {
            break hits;
        }
    };
    let summary = v1::Summary { search_micros: started.elapsed().as_nanos() as f64 / 1e3, ..rounds.summary };
    // A searcher that is too busy to read the filter again still gives its answer.
    if shards.slow_log().is_slow(&summary)
        && let Ok(parsed) = shards.run(is_small, move || encoded.parse(&Scope::default())).await
    {
        shards.slow_log().note(&summary, parsed.filter());
    }
    Ok(Page::new(hits, fields, with_vector, summary))
}

/// How the rankings of the shards become a page.
#[derive(Clone, Copy)]
struct Merge {
    paging: Paging,
    metric: Metric,
    is_paper: bool,
    is_exact: bool,
    /// Whether a point may be in several groups.
    groups_overlap: bool,
}

impl Merge {
    /// The hits of the page. It gives none if a shard went missing on the way, since a shard that is named as missing
    /// must have no part in the answer.
    async fn page<S: Shards>(
        self,
        shards: &S,
        rounds: &mut Rounds<'_, S>,
    ) -> Result<Option<Vec<v1::Hit>>, RequestError> {
        let metric = self.metric;
        let mut pager = Pager::<Candidate, Vec<u8>>::new(self.paging);
        if self.is_exact {
            pager.expect_exact_rankings();
        }
        loop {
            let (pass, before) = (pager.pass(), pager.hits().len());
            let missing = rounds.summary.missing_shards.len();
            let (depth, full_groups, taken) = if self.groups_overlap {
                let taken = pager.hits().iter().map(|taken| taken.hit.id.clone()).collect();
                (pass.depth.saturating_mul(UNGROUPED_SURPLUS).min(HITS as usize), pager.full_groups().to_vec(), taken)
            } else {
                (pass.depth, Vec::new(), Vec::new())
            };
            let rankings = rounds.ask(depth, pass.cause, full_groups, taken).await?;
            if rounds.summary.missing_shards.len() > missing && before > 0 {
                return Ok(None);
            }
            let extent = match () {
                () if self.is_paper => Extent::BestEffort,
                () if !self.groups_overlap => Extent::ToDepth,
                () if rankings.iter().any(|ranking| ranking.is_cut) => Extent::Prefix,
                () => Extent::Whole,
            };
            let is_quick = rankings.len() * rankings.len() * depth <= QUICK_MERGE;
            let take = move || {
                let ranking = merged(metric, rankings, pager.hits(), extent == Extent::Prefix);
                Ok((pager.take(ranking, extent, |candidate| mem::take(&mut candidate.groups)), pager))
            };
            let next;
            (next, pager) = shards.run(is_quick, take).await?;
            if next.is_none() {
                let page = pager.finish(|candidate| candidate.sort_key);
                return Ok(Some(page.into_iter().map(|candidate| candidate.hit).collect()));
            }
            // The shards passed over all that cannot be a hit, so the round's first candidate is one.
            if extent == Extent::Prefix && pager.hits().len() == before {
                return Err(RequestError::BadPeerAnswer);
            }
        }
    }
}
