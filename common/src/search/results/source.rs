//! What a kind of ranking gives the pager within one shard, and the loop between the two.

use super::pager::{Candidate, Extent, Pager, Paging, Pass};
use crate::index::PointId;
use crate::schema::FieldId;
use crate::search::{Progress, Query, SearchError};
use crate::segments::{Comparable, Segments};

/// Ranks the matches of a shard's segments in some order, to any depth.
pub(super) trait Source {
    /// A point, with whatever it is ranked by. It must become the `Hit` of an `Answer` once the page is cut.
    type Hit: Candidate<Id = PointId>;
    /// Rises from the best hit to the worst.
    type SortKey: Ord;

    /// Leaves the points that hold any of these values out of later rankings, and says whether a match is left.
    /// Doing so only saves work: the pager drops such points anyway.
    fn exclude(&mut self, field: FieldId, values: &[Comparable<'_>]) -> bool;

    /// Prepares a ranking other than the one that it was made for.
    fn plan(&mut self, pass: Pass);

    /// Whether this ranking and every later one starts with each shallower one.
    fn is_exact(&self) -> bool;

    /// The best matches that it finds, best first. An exact source breaks ties by id, as the merge of shards does.
    fn rank(
        &mut self,
        depth: usize,
        progress: &mut Progress<'_>,
    ) -> Result<(impl Iterator<Item = Self::Hit>, Extent), SearchError>;

    fn sort_key(&self, hit: &Self::Hit) -> Self::SortKey;
}

/// The pager of a query on one shard.
#[inline]
pub(super) fn pager<'a, H: Candidate<Id = PointId>>(index: &Segments, query: &'a Query) -> Pager<H, Comparable<'a>> {
    let group_size = query.grouping.map(|grouping| grouping.size);
    let mut pager = Pager::new(Paging { k: query.k, offset: query.offset, group_size, most: index.points() });
    pager.pass_over(&query.passed_over.points, query.passed_over.groups.iter().filter_map(Comparable::of_value));
    pager
}

/// Ranks, and then ranks again, until the page is full or no more points can be on it.
#[inline]
pub(super) fn page<'a, S: Source>(
    index: &'a Segments,
    query: &Query,
    source: &mut S,
    mut pager: Pager<S::Hit, Comparable<'a>>,
    progress: &mut Progress<'_>,
) -> Result<Vec<S::Hit>, SearchError> {
    let field = query.grouping.map(|grouping| grouping.field);
    let groups_of = |hit: &mut S::Hit| {
        let (part, point) = index.locate(*hit.id());
        field.into_iter().flat_map(move |field| {
            part.ordinals(field, point).iter().map(move |&ordinal| Comparable::of(part, field, ordinal as usize))
        })
    };
    let mut excluded = pager.full_groups().len();
    if let Some(field) = field.filter(|_| excluded > 0) {
        source.exclude(field, pager.full_groups());
        source.plan(pager.pass());
    }
    loop {
        if source.is_exact() {
            pager.expect_exact_rankings();
        }
        let depth = pager.pass().depth;
        progress.step.depth = depth;
        let (ranking, extent) = source.rank(depth, progress)?;
        let Some(pass) = pager.take(ranking, extent, groups_of) else { break };
        let newly_full = &pager.full_groups()[excluded..];
        excluded += newly_full.len();
        if field.is_some_and(|field| !newly_full.is_empty() && !source.exclude(field, newly_full)) {
            break;
        }
        progress.go_on(pass.cause);
        source.plan(pass);
    }
    Ok(pager.finish(|hit| source.sort_key(hit)))
}
