//! Takes one query from its plan to its page.

use super::by_text::ByText;
use super::by_vector::ByVector;
use super::hybrid::{Hybrid, depth_of_halves};
use super::ranker::Ranker;
use super::source;
use crate::filter::Predicate;
use crate::index::{Fetcher, Index};
use crate::search::cascade::Rank;
use crate::search::nearest::{Request, SegmentScratch};
use crate::search::text::{TextRanker, TextScratch};
use crate::search::{Answer, Observer, Origin, Progress, Query, SearchError, Strategy};
use crate::segments::Segments;

/// The memory of a search, kept by each thread for its next one. It carries no result over.
#[derive(Debug, Default)]
pub struct Scratch {
    /// A stored point that is the query, where it is stored at half precision.
    widened: Vec<f32>,
    segments: Vec<SegmentScratch>,
    merged: Vec<Rank>,
    text: TextScratch,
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
    let Scratch { widened, segments, merged, text: text_scratch } = scratch;
    let fetcher = &Fetcher::default();
    let pager = source::pager(index, query);
    let (vector, left_out) = match &query.origin {
        Origin::Text => {
            let text = query.text.as_ref().ok_or(SearchError::NothingToRankBy)?;
            let worded = TextRanker::new(index, text, None, fetcher, text_scratch)?;
            let scratches = segments.iter_mut().map(|scratch| &mut scratch.stages.filter);
            let mut by_text = ByText::new(index, query, worded, scratches, &|| observer.cancelled())?;
            let mut progress = Progress::new(observer);
            progress.draft_plan(by_text.first_plan());
            let hits = source::page(index, query, &mut by_text, pager, &mut progress)?;
            by_text.recycle();
            return Ok(progress.into_answer(hits, fetcher.counted()));
        }
        Origin::Vector(vector) => (&vector[..], None),
        Origin::Like(point) => {
            let (part, stored) = index.locate(*point);
            part.fetch_vectors(&[stored.0], fetcher);
            (part.vectors().full(stored.0, widened), Some(*point))
        }
    };
    let depth = match &query.text {
        Some(text) => depth_of_halves(text, pager.pass().depth),
        None => pager.pass().depth + usize::from(left_out.is_some()),
    };
    let request = Request { query, vector, left_out, fetcher, depth };
    let mut ranker = Ranker::new(index, request, segments, merged, &|| observer.cancelled())?;
    let mut progress = Progress::new(observer);
    progress.draft_plan(ranker.plan());

    let hits = if let Some(text) = &query.text {
        let worded = TextRanker::new(index, text, Some(vector), fetcher, text_scratch)?;
        let mut hybrid = Hybrid { index, query, text, near: &mut ranker, worded, left_out, fuser: None };
        source::page(index, query, &mut hybrid, pager, &mut progress)?
    } else {
        let metric = index.schema().metric;
        let mut by_vector = ByVector { ranker: &mut ranker, metric, threshold: query.score_threshold, left_out };
        source::page(index, query, &mut by_vector, pager, &mut progress)?
    };
    ranker.recycle();
    Ok(progress.into_answer(hits, fetcher.counted()))
}

/// Whether a search may have to wait for the disk.
pub fn reads_disk(index: &Segments, query: &Query) -> bool {
    index.parts().iter().any(|part| {
        let is_on_disk = |test: &Predicate| match test {
            Predicate::Words(field, _) if part.has_words_on_disk(*field) => true,
            test => test.field().is_some_and(|field| part.has_values_on_disk(field)),
        };
        let of_vector = part.has_rows_on_disk() || (part.has_vectors_on_disk() && may_read_vectors(part, query));
        (of_vector && query.origin != Origin::Text)
            || query.text.iter().flat_map(|text| &text.fields).any(|&(field, _)| part.has_words_on_disk(field))
            || query.grouping.is_some_and(|grouping| part.has_values_on_disk(grouping.field))
            || query.filter.has_test(&is_on_disk)
    })
}

/// For an index that has a fine plane.
fn may_read_vectors(index: &Index, query: &Query) -> bool {
    matches!(query.origin, Origin::Like(_))
        || query.strategy == Strategy::Exact
        || query.text.is_some()
        || query.score_threshold.is_some()
        || !index.calibration().always_reaches(query.target_recall, query.k)
}
