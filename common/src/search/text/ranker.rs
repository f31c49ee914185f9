//! One query's text in all segments of a shard.

use std::cmp::Reverse;

use super::cursor::Cursor;
use super::scores::Weights;
use super::statistics::{postings, statistics_for};
use super::windows::{SegmentTerms, TextScratch};
use crate::fiber::MaskedFiber;
use crate::index::{Fetcher, PointId};
use crate::search::text_query::{Statistics, Text};
use crate::search::{Hit, Progress, SearchError};
use crate::segments::Segments;

pub(in crate::search) struct TextRanker<'a> {
    index: &'a Segments,
    pub(in crate::search) statistics: Statistics,
    unit: f32,
    segments: Vec<SegmentTerms<'a>>,
    scratch: &'a mut TextScratch,
}

impl<'a> TextRanker<'a> {
    /// The `vector` is that of a hybrid search.
    pub(in crate::search) fn new(
        index: &'a Segments,
        text: &Text,
        vector: Option<&[f32]>,
        fetcher: &Fetcher,
        scratch: &'a mut TextScratch,
    ) -> Result<Self, SearchError> {
        let found = Vec::from_iter(index.parts().iter().map(|part| postings(part, text)));
        for (part, found) in index.parts().iter().zip(&found) {
            for (field, postings) in found {
                postings.inspect(|postings| part.fetch_postings(*field, postings.bytes, fetcher));
            }
        }
        let statistics = text.statistics.clone().map_or_else(|| statistics_for(index, text, &found, vector), Ok)?;
        let Weights { unit, terms, fields } = Weights::new(text, &statistics);
        let of_segment = |((part, first_point), found): ((&'a crate::index::Index, u32), Vec<_>)| {
            let pairs =
                text.terms.iter().enumerate().flat_map(|(term, own)| own.fields.iter().map(move |&at| (term, at)));
            let mut held = Vec::from_iter(pairs.zip(found).filter_map(|((term, at), (field, postings))| {
                Some((term, at, part.word_index(field)?.lengths(), Option::filter(postings, |_| terms[term] > 0.0)?))
            }));
            // The lightest term is the commonest.
            held.sort_unstable_by_key(|&(term, at, ..)| (terms[term].to_bits(), Reverse(term), at));
            let cursor = |(term, at, lengths, postings): (usize, usize, _, _)| {
                Cursor::new(postings, lengths, term, terms[term], fields[at])
            };
            let cursors = held.into_iter().map(cursor).collect();
            SegmentTerms { cursors, has_several_fields: fields.len() > 1, first_point, points: part.points() as u32 }
        };
        let segments = index.numbered().zip(found).map(of_segment).collect();
        Ok(Self { index, statistics, unit, segments, scratch })
    }

    /// Begins a ranking of the points that score at least so much.
    pub(in crate::search) fn start(&mut self, depth: usize, least: f32) {
        self.scratch.best.start(depth, (least / self.unit).ceil() as u32);
    }

    /// Whether a segment has any of the terms.
    pub(in crate::search) fn has_terms(&self, segment: u32) -> bool {
        !self.segments[segment as usize].cursors.is_empty()
    }

    /// Adds a segment's matches to it.
    pub(in crate::search) fn add(
        &mut self,
        segment: u32,
        fiber: MaskedFiber<'_>,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        let TextScratch { best, buffers } = self.scratch;
        self.segments[segment as usize].rank(fiber, best, buffers, progress)
    }

    /// The best points of the segments that were added, best first. None is missed.
    pub(in crate::search) fn finish(&mut self, progress: &mut Progress<'_>) -> Vec<Hit> {
        self.count(progress);
        let hit = |&(units, point): &(u32, PointId)| Hit::new(point, units as f32 * self.unit);
        self.scratch.best.finish(self.index).iter().map(hit).collect()
    }

    /// The points past that ranking which tie with its last.
    pub(in crate::search) fn tied(&self) -> impl ExactSizeIterator<Item = Hit> {
        self.scratch.best.tied().iter().map(|&(units, point)| Hit::new(point, units as f32 * self.unit))
    }

    /// The score of each of some rising points.
    pub(in crate::search) fn scores(&mut self, mut points: &[PointId], progress: &mut Progress<'_>) -> Vec<f32> {
        let (mut scores, buffers) = (Vec::with_capacity(points.len()), &mut self.scratch.buffers);
        for segment in &mut self.segments {
            let own;
            (own, points) =
                points.split_at(points.partition_point(|point| point.0 < segment.first_point + segment.points));
            let candidates = buffers.candidates.points.reset(own.len());
            candidates.iter_mut().zip(own).for_each(|(candidate, point)| *candidate = point.0 - segment.first_point);
            segment.score(buffers);
            scores.extend(buffers.candidates.values.iter().map(|&units| units as f32 * self.unit));
        }
        self.count(progress);
        scores
    }

    fn count(&mut self, progress: &mut Progress<'_>) {
        let cursors = self.segments.iter_mut().flat_map(|segment| &mut segment.cursors);
        progress.step.postings_read += cursors.map(|cursor| std::mem::take(&mut cursor.read)).sum::<usize>();
    }
}
