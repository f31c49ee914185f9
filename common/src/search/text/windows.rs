//! Finds a segment's best points by block-max MAXSCORE, a window of points at a time.
//!
//! In each window, the commonest terms whose bounds together stay well under the floor are *optional*: no point can be a hit by
//! those alone. Only the others' postings are read. Their points are looked up in the optional terms for as long as they can
//! still reach the floor.

use super::best::Best;
use super::cursor::{Cursor, Scored, WindowMask};
use super::scores::{ROUNDING, units};
use crate::bits;
use crate::fiber::MaskedFiber;
use crate::index::PointId;
use crate::index::words::{WINDOW, WINDOW_WORDS};
use crate::kernels::Buffer;
use crate::search::fitted::{OPTIONAL_DENSE, OPTIONAL_SPARSE};
use crate::search::{Progress, SearchError};

/// The windows times terms between two looks at the observer.
const WORK_PER_LOOK: usize = 128;

/// The memory of a ranking by text.
#[derive(Debug, Default)]
pub(in crate::search) struct TextScratch {
    pub(super) best: Best,
    pub(super) buffers: Buffers,
}

#[derive(Debug, Default)]
pub(super) struct Buffers {
    pub(super) candidates: Scored,
    postings: Scored,
    counts: Buffer<u32>,
    lengths: Buffer<u32>,
    /// A score for each point of a window. All are zero between windows.
    sums: Vec<u32>,
    /// Each point's counts over their dampings.
    strengths: Vec<f32>,
    optional: Vec<usize>,
    essential: Vec<usize>,
}

/// One query's terms in one segment.
pub(super) struct SegmentTerms<'a> {
    /// The commonest first. With several fields, those of a term are together and in the order of their fields.
    pub(super) cursors: Vec<Cursor<'a>>,
    /// The cursors' own scores then only bound a point's.
    pub(super) has_several_fields: bool,
    pub(super) first_point: u32,
    pub(super) points: u32,
}

impl SegmentTerms<'_> {
    /// Gives each of the candidates its score.
    pub(super) fn score(&mut self, buffers: &mut Buffers) {
        let Buffers { candidates: Scored { points, values }, counts, lengths, strengths, .. } = buffers;
        values.reset(points.len()).fill(0);
        let counts = counts.reset(points.len());
        for fields in self.cursors.chunk_by_mut(|a, b| a.term == b.term) {
            if !self.has_several_fields {
                fields[0].look_up(points, counts);
                fields[0].score(points, counts, lengths);
                values.iter_mut().zip(&*counts).for_each(|(sum, more)| *sum = sum.wrapping_add(*more));
                continue;
            }
            strengths.clear();
            strengths.resize(points.len(), 0.0);
            for cursor in &mut *fields {
                cursor.look_up(points, counts);
                cursor.lengths.gather(points, lengths.reset(points.len()));
                for ((strength, &count), &length) in strengths.iter_mut().zip(&*counts).zip(&lengths[..]) {
                    *strength += count as i32 as f32 / cursor.damping.at(length);
                }
            }
            let weight = fields[0].weight;
            values
                .iter_mut()
                .zip(&*strengths)
                .for_each(|(sum, &strength)| *sum = sum.wrapping_add(units(weight, strength, 1.0)));
        }
    }

    /// Adds its best matches.
    pub(super) fn rank(
        &mut self,
        fiber: MaskedFiber<'_>,
        best: &mut Best,
        buffers: &mut Buffers,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        self.cursors.iter_mut().for_each(Cursor::rewind);
        buffers.sums.resize(WINDOW, 0);
        // Ranges are cheaper to test on the few points that may be hits.
        let (is_masked, is_tested) = (!fiber.is_everything() && !fiber.reads_fields(), fiber.reads_fields());
        let mut work = 0;
        for first in (0..self.points).step_by(WINDOW) {
            work += self.cursors.len();
            if work >= WORK_PER_LOOK {
                work = 0;
                progress.check_cancelled()?;
            }
            let mut mask = None;
            if is_masked {
                let words = ((self.points - first) as usize).div_ceil(64).min(WINDOW_WORDS);
                let mask = &mut mask.insert([0; WINDOW_WORDS])[..words];
                fiber.fill(first as usize / 64, mask);
                if mask.iter().fold(0, |any, word| any | word) == 0 {
                    continue;
                }
            }
            let total = self.cursors.iter_mut().fold(0u32, |total, cursor| total.saturating_add(cursor.enter(first)));
            if total < best.floor {
                continue;
            }
            // A hit has every term without which the others stay under the floor.
            for required in self.cursors.iter().filter(|cursor| total - cursor.bound < best.floor) {
                let mut narrowed = mask.unwrap_or([u64::MAX; WINDOW_WORDS]);
                if required.narrow(first, &mut narrowed) {
                    mask = Some(narrowed);
                }
            }
            let rest = self.read_essential(first, mask.as_ref(), best.floor, buffers);
            buffers.candidates.retain(|point, _| point < self.points);
            if is_tested {
                buffers.candidates.retain(|point, _| fiber.contains(point));
            }
            self.look_up_optional(first, rest, best.floor, buffers);
            if self.has_several_fields && !buffers.candidates.points.is_empty() {
                self.score(buffers);
            }
            for (&point, &score) in buffers.candidates.points.iter().zip(&buffers.candidates.values[..]) {
                best.add(score, PointId(self.first_point + point));
            }
        }
        Ok(())
    }

    /// What the sum of the cursors' scores may lack of a point's.
    fn slack(&self) -> u32 {
        if self.has_several_fields { ROUNDING * self.cursors.len() as u32 } else { 0 }
    }

    /// Makes candidates of the points in a window that may reach the floor, and gives the most that they can still gain.
    fn read_essential(&mut self, first: u32, mask: Option<&WindowMask>, floor: u32, buffers: &mut Buffers) -> u32 {
        let Buffers { candidates, postings, lengths, sums, optional, essential, .. } = buffers;
        optional.clear();
        essential.clear();
        let mut rest = 0u32;
        for (at, cursor) in self.cursors.iter().enumerate().filter(|(_, cursor)| cursor.bound > 0) {
            let share = if cursor.postings.is_dense() { OPTIONAL_DENSE } else { OPTIONAL_SPARSE };
            if rest.saturating_add(cursor.bound) < (share * floor as f32) as u32 {
                rest += cursor.bound;
                optional.push(at);
            } else {
                essential.push(at);
            }
        }
        let needed = (floor - rest).saturating_sub(self.slack());
        candidates.clear();
        if let [only] = essential[..] {
            self.cursors[only].collect(first, mask, candidates);
            self.cursors[only].score(&candidates.points, &mut candidates.values, lengths);
            candidates.retain(|_, score| score >= needed);
            return rest;
        }
        let (sums, mut reaching) = (&mut sums[..WINDOW], [0; WINDOW_WORDS]);
        postings.clear();
        for &at in &*essential {
            let (cursor, start) = (&mut self.cursors[at], postings.points.len());
            cursor.collect(first, mask, postings);
            cursor.score(&postings.points[start..], &mut postings.values[start..], lengths);
        }
        let mut count = 0;
        for (&point, &score) in postings.points.iter().zip(&postings.values[..]) {
            let at = point as usize % WINDOW;
            sums[at] = sums[at].wrapping_add(score);
            reaching[at / 64] |= u64::from(sums[at] >= needed) << (at % 64);
        }
        candidates.append(WINDOW, |points, scores| {
            for at in bits::ones(&reaching) {
                (points[count], scores[count]) = (first + at, sums[at as usize]);
                count += 1;
            }
            count
        });
        postings.points.iter().for_each(|&point| sums[point as usize % WINDOW] = 0);
        rest
    }

    /// Adds the optional terms, the rarest first, and drops each candidate as soon as it cannot reach the floor.
    fn look_up_optional(&mut self, first: u32, mut rest: u32, floor: u32, buffers: &mut Buffers) {
        let Buffers { candidates, counts, lengths, optional, .. } = buffers;
        let slack = self.slack();
        for &at in optional.iter().rev() {
            let cursor = &mut self.cursors[at];
            rest -= cursor.bound;
            let needed = (floor - rest).saturating_sub(slack);
            cursor.sift(first, candidates, needed);
            if candidates.points.is_empty() {
                return;
            }
            let counts = counts.reset(candidates.points.len());
            cursor.look_up(&candidates.points, counts);
            cursor.score(&candidates.points, counts, lengths);
            candidates.values.iter_mut().zip(&*counts).for_each(|(sum, more)| *sum = sum.wrapping_add(*more));
            candidates.retain(|_, score| score >= needed);
        }
    }
}
