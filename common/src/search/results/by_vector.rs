//! The source that ranks by nearness to a vector. It ends at the threshold, and leaves out a point that is the query.

use super::pager::{Candidate, Extent, Pass};
use super::ranker::Ranker;
use super::source::Source;
use crate::index::PointId;
use crate::schema::{FieldId, Metric};
use crate::search::cascade::Rank;
use crate::search::{Cause, Hit, Progress, SearchError};
use crate::segments::Comparable;

pub(super) struct ByVector<'r, 'a> {
    pub(super) ranker: &'r mut Ranker<'a>,
    pub(super) metric: Metric,
    pub(super) threshold: Option<f32>,
    /// The stored point that is the query.
    pub(super) left_out: Option<PointId>,
}

impl ByVector<'_, '_> {
    /// The depth that leaves so many candidates without the query's own point. The paper's walks never give that one.
    fn with_spare(&self, depth: usize) -> usize {
        depth.saturating_add(usize::from(self.left_out.is_some() && !self.ranker.is_by_paper()))
    }
}

/// Rises from the best score to the worst.
pub fn score_sort_key(metric: Metric, score: f32) -> u32 {
    Rank::new(metric, score, 0).score_order()
}

impl Candidate for Hit {
    type Id = PointId;

    fn id(&self) -> &PointId {
        &self.point
    }
}

impl Source for ByVector<'_, '_> {
    type Hit = Hit;
    type SortKey = u32;

    fn exclude(&mut self, field: FieldId, values: &[Comparable<'_>]) -> bool {
        // The paper's walks keep to the fiber of the filter, as published.
        self.ranker.is_by_paper() || self.ranker.exclude(field, values)
    }

    fn plan(&mut self, pass: Pass) {
        match pass.cause {
            Cause::Threshold => self.ranker.miss_nothing(),
            _ => self.ranker.plan_for(self.with_spare(pass.depth)),
        }
    }

    fn is_exact(&self) -> bool {
        !self.ranker.is_by_paper() && self.ranker.is_exact()
    }

    #[inline]
    fn rank(
        &mut self,
        depth: usize,
        progress: &mut Progress<'_>,
    ) -> Result<(impl Iterator<Item = Hit>, Extent), SearchError> {
        let Self { metric, threshold, left_out, .. } = *self;
        let depth = self.with_spare(depth);
        let is_by_paper = self.ranker.is_by_paper();
        let (ranked, misses_nothing) = self.ranker.rank(depth, progress)?;
        let is_other = move |hit: &Hit| Some(hit.point) != left_out;
        let first_past = threshold.and_then(|limit| {
            let is_past = |hit: Hit| if metric == Metric::L2 { hit.score > limit } else { hit.score < limit };
            ranked.iter().map(|rank| rank.hit(metric)).position(|hit| is_other(&hit) && is_past(hit))
        });
        let extent = match first_past {
            _ if is_by_paper => Extent::BestEffort,
            _ if ranked.len() < depth => Extent::Whole,
            Some(_) if misses_nothing => Extent::Whole,
            Some(_) => Extent::Unproven,
            None => Extent::Prefix,
        };
        let passing = &ranked[..first_past.unwrap_or(ranked.len())];
        Ok((passing.iter().map(move |rank| rank.hit(metric)).filter(is_other), extent))
    }

    fn sort_key(&self, hit: &Hit) -> u32 {
        score_sort_key(self.metric, hit.score)
    }
}
