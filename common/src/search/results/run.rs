//! Takes one query from its plan to its page.

use super::paging::{End, Pager, next_page_depth};
use super::ranker::Ranker;
use crate::filter::Predicate;
use crate::index::{Fetcher, Index};
use crate::search::cascade::Rank;
use crate::search::nearest::{Request, SegmentScratch};
use crate::search::{Answer, Cause, Observer, Origin, Progress, Query, SearchError, Strategy};
use crate::segments::Segments;

/// Where groups leave a page short, the next ranking is this many times as deep.
const DEEPER: usize = 4;

/// The memory of a search, kept by each thread for its next one. It carries no result over.
#[derive(Debug, Default)]
pub struct Scratch {
    /// A stored point that is the query, where it is stored at half precision.
    widened: Vec<f32>,
    segments: Vec<SegmentScratch>,
    merged: Vec<Rank>,
}

impl Scratch {
    fn make_room(&mut self, segments: usize) {
        if self.segments.len() < segments {
            self.segments.resize_with(segments, SegmentScratch::default);
        }
    }

    /// For work on one archive.
    pub(in crate::search) fn of_one_segment(&mut self) -> &mut SegmentScratch {
        self.make_room(1);
        &mut self.segments[0]
    }
}

/// Answers a query, telling the observer the plan and each walk as it goes.
///
/// If the query [reads the disk](reads_disk), its answer is right only if [`Segments::check_disk`] passes afterwards.
pub fn search(
    index: &Segments,
    query: &Query,
    scratch: &mut Scratch,
    observer: &mut impl Observer,
) -> Result<Answer, SearchError> {
    run(index, query, scratch, observer)
}

/// It is not generic, so that it is compiled once, and with the rest of the search.
fn run(
    index: &Segments,
    query: &Query,
    scratch: &mut Scratch,
    observer: &mut dyn Observer,
) -> Result<Answer, SearchError> {
    scratch.make_room(index.parts().len());
    let Scratch { widened, segments, merged } = scratch;
    let fetcher = &Fetcher::default();
    let (vector, left_out) = match &query.origin {
        Origin::Vector(vector) => (&vector[..], None),
        Origin::Like(point) => {
            let (part, stored) = index.locate(*point);
            part.fetch_vectors(&[stored.0], fetcher);
            (part.vectors().full(stored.0, widened), Some(*point))
        }
    };
    let depths = Depths {
        first: query.k.min(index.points()).max(1),
        wanted: query.k.saturating_add(query.offset).min(index.points()).max(1),
        most: index.points().max(1),
        spare: usize::from(left_out.is_some()),
    };
    let request = Request { query, vector, left_out, fetcher, depth: depths.first + depths.spare };
    let mut ranker = Ranker::new(index, request, segments, merged, &|| observer.cancelled())?;
    let mut progress = Progress::new(observer);
    progress.draft_plan(ranker.plan());

    let mut pager = Pager::new(index, query, left_out);
    if ranker.is_by_paper() {
        page_by_paper(&mut ranker, depths, &mut pager, &mut progress)?;
    } else {
        page(&mut ranker, query, depths, &mut pager, &mut progress)?;
    }
    ranker.recycle();
    Ok(progress.into_answer(pager.finish(), fetcher.counted()))
}

/// Whether a search may have to wait for the disk.
pub fn reads_disk(index: &Segments, query: &Query) -> bool {
    index.parts().iter().any(|part| {
        let is_on_disk = |test: &Predicate| match test {
            Predicate::Words(field, _) if part.has_words_on_disk(*field) => true,
            test => test.field().is_some_and(|field| part.has_values_on_disk(field)),
        };
        part.has_rows_on_disk()
            || (part.has_vectors_on_disk() && may_read_vectors(part, query))
            || query.grouping.is_some_and(|grouping| part.has_values_on_disk(grouping.field))
            || query.filter.has_test(&is_on_disk)
    })
}

/// For an index that has a fine plane.
fn may_read_vectors(index: &Index, query: &Query) -> bool {
    matches!(query.origin, Origin::Like(_))
        || query.strategy == Strategy::Exact
        || query.score_threshold.is_some()
        || !index.calibration().always_reaches(query.target_recall, query.k)
}

/// How deep the rankings of one query go.
#[derive(Clone, Copy)]
struct Depths {
    first: usize,
    /// The hits of the page and of those before it.
    wanted: usize,
    /// The points of the index.
    most: usize,
    /// One more point is ranked where the query is a stored one.
    spare: usize,
}

/// Ranks, and then ranks deeper, until the page is full or no more points can be on it.
fn page(
    ranker: &mut Ranker<'_>,
    query: &Query,
    Depths { first: mut depth, wanted, spare, .. }: Depths,
    pager: &mut Pager<'_>,
    progress: &mut Progress<'_>,
) -> Result<(), SearchError> {
    loop {
        // An exact ranking starts with every shallower one, so it need not be built up in passes.
        if ranker.is_exact() {
            depth = depth.max(wanted);
        }
        progress.step.depth = depth;
        let ranked = ranker.rank(depth + spare, progress)?;
        let is_whole_fiber = ranked.len() < depth + spare;
        match pager.extend(ranked, wanted) {
            End::Full => return Ok(()),
            _ if is_whole_fiber => return Ok(()),
            End::Threshold if ranker.misses_nothing() => return Ok(()),
            End::Threshold => {
                progress.go_on(Cause::Threshold);
                ranker.miss_nothing();
            }
            End::Ranking => {
                progress.go_on(if pager.position() < depth { Cause::Groups } else { Cause::LaterPage });
                depth = if query.grouping.is_some() { depth * DEEPER } else { next_page_depth(depth) };
                ranker.plan_for(depth + spare);
            }
        }
    }
}

/// The paper's strategies never go deeper to fill a page. Where a pass finds too few hits, their places stay empty.
fn page_by_paper(
    ranker: &mut Ranker<'_>,
    Depths { first: mut depth, wanted, most, .. }: Depths,
    pager: &mut Pager<'_>,
    progress: &mut Progress<'_>,
) -> Result<(), SearchError> {
    loop {
        progress.step.depth = depth;
        pager.extend(ranker.rank(depth, progress)?, depth.min(wanted));
        if depth >= wanted {
            return Ok(());
        }
        pager.skip_to(depth);
        progress.go_on(Cause::LaterPage);
        depth = next_page_depth(depth).min(most);
    }
}
