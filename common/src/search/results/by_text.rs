//! The source that ranks by BM25 alone. It is exact, and holds only points that have one of the words.

use super::by_vector::score_sort_key;
use super::pager::{Extent, Pass};
use super::source::Source;
use crate::fiber::{Fiber, FilterScratch};
use crate::schema::{FieldId, Metric};
use crate::search::text::TextRanker;
use crate::search::{Hit, Method, Plan, Progress, Query, Reason, SearchError, Strategy};
use crate::segments::{Comparable, Segments};

pub(super) struct ByText<'a> {
    index: &'a Segments,
    query: &'a Query,
    text: TextRanker<'a>,
    /// One for each segment.
    fibers: Vec<(Fiber<'a>, &'a mut FilterScratch)>,
}

impl<'a> ByText<'a> {
    pub(super) fn new(
        index: &'a Segments,
        query: &'a Query,
        text: TextRanker<'a>,
        scratches: impl Iterator<Item = &'a mut FilterScratch>,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<Self, SearchError> {
        let fiber = |(part, scratch): (_, &'a mut FilterScratch)| {
            Ok::<_, SearchError>((Fiber::unless_cancelled(part, &query.filter, 0, scratch, is_cancelled)?, scratch))
        };
        let fibers = index.parts().iter().zip(scratches).map(fiber).collect::<Result<_, _>>()?;
        Ok(Self { index, query, text, fibers })
    }

    pub(super) fn first_plan(&self) -> Plan {
        let matches = self.fibers.iter().map(|(fiber, _)| fiber.matches()).sum::<usize>().min(self.index.points());
        Plan {
            strategy: Strategy::Auto,
            matches: matches as u64,
            matches_estimated: self.fibers.iter().any(|(fiber, _)| fiber.is_estimated()),
            selectivity: matches as f64 / self.index.points().max(1) as f64,
            reason: Reason::Text,
            follow_up: self.query.grouping.map(|_| crate::search::Cause::Groups),
        }
    }

    /// Hands its memory on.
    pub(super) fn recycle(self) {
        self.fibers.into_iter().for_each(|(fiber, scratch)| fiber.recycle(scratch));
    }
}

impl Source for ByText<'_> {
    type Hit = Hit;
    type SortKey = u32;

    fn exclude(&mut self, field: FieldId, values: &[Comparable<'_>]) -> bool {
        for (part, (fiber, scratch)) in self.index.parts().iter().zip(&mut self.fibers) {
            fiber.exclude(field, &Comparable::ordinals_in(values, part, field), 0, scratch);
        }
        self.fibers.iter().any(|(fiber, _)| fiber.matches() > 0 || fiber.is_estimated())
    }

    fn plan(&mut self, _: Pass) {}

    fn is_exact(&self) -> bool {
        true
    }

    fn rank(
        &mut self,
        depth: usize,
        progress: &mut Progress<'_>,
    ) -> Result<(impl Iterator<Item = Hit>, Extent), SearchError> {
        progress.choose(Method::Text, None);
        self.text.start(depth, self.query.score_threshold.unwrap_or(0.0));
        for (segment, (fiber, scratch)) in (0..).zip(&mut self.fibers) {
            if self.text.has_terms(segment) && (fiber.matches() > 0 || fiber.is_estimated()) {
                self.text.add(segment, fiber.masked(scratch), progress)?;
            }
        }
        let hits = self.text.finish(progress);
        progress.points_scored += hits.len();
        let extent = if hits.len() < depth { Extent::Whole } else { Extent::Prefix };
        Ok((hits.into_iter(), extent))
    }

    fn sort_key(&self, hit: &Hit) -> u32 {
        score_sort_key(Metric::Dot, hit.score)
    }
}
