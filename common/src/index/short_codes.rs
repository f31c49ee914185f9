//! Sixteen bytes per point, from which a search picks the matches whose codes are worth reading.
//!
//! Every point has one in a single array. A column may also keep copies beside its postings, in the same order. Such a
//! *run* is read straight through, where picking from the array would wait for memory at each match.

use std::ops::Range;

use rkyv::{Archive, Serialize};

use super::array::Array;
use super::sections::{Kind, Section};
use crate::kernels::{ShortCode, ShortCodebook};

/// Without it, a search reads the code of every match that it estimates.
pub static SHORT_CODES: Kind<ShortCodes> = Kind::optional("short-codes", 1);

/// The short codes of all points, on the leading axes of their [codes](super::Codes).
#[derive(Archive, Serialize)]
pub struct ShortCodes {
    /// Just one.
    pub codebook: Array<ShortCodebook>,
    /// The worth of one step of a code's bias.
    pub bias_step: f32,
    /// The points' squared length off their axes, over that on them.
    pub off_axes: f32,
    /// One per point.
    pub points: Array<ShortCode>,
}

impl Section for ShortCodes {}

impl ArchivedShortCodes {
    pub(super) fn is_sound(&self, points: usize) -> bool {
        self.codebook.len() == 1 && self.points.len() == points
    }
}

/// The short codes of some of a column's postings.
#[derive(Archive, Serialize, Default)]
pub struct Runs {
    /// For each run, in order: its first posting, the end of its postings, and its first code.
    spans: Array<[u64; 3]>,
    codes: Array<ShortCode>,
}

impl Section for Runs {
    fn bulk(runs: &ArchivedRuns) -> &[u8] {
        bytemuck::cast_slice(&runs.codes)
    }
}

impl Runs {
    /// Copies the codes of some ranges of the `postings`, which rise and do not overlap.
    pub fn new(postings: &[u32], ranges: &[Range<usize>], codes: &[ShortCode]) -> Self {
        let mut runs = Self::default();
        runs.codes.0.reserve_exact(ranges.iter().map(Range::len).sum());
        for range in ranges {
            let [start, end] = [range.start as u64, range.end as u64];
            match runs.spans.0.last_mut() {
                Some([_, last_end, _]) if *last_end == start => *last_end = end,
                _ => runs.spans.0.push([start, end, runs.codes.len() as u64]),
            }
            runs.codes.0.extend(postings[range.clone()].iter().map(|&point| codes[point as usize]));
        }
        runs
    }
}

/// Some points, with their short codes in the same order if a run has them.
#[derive(Clone, Copy)]
pub(crate) struct Piece<'a> {
    pub(crate) points: &'a [u32],
    pub(crate) run: Option<&'a [ShortCode]>,
}

impl ArchivedRuns {
    /// Cuts a range of the column's `postings` where runs begin and end.
    pub(super) fn cut<'a>(&'a self, postings: &'a [u32], mut range: Range<usize>, mut take: impl FnMut(Piece<'a>)) {
        let first = self.spans.partition_point(|&[_, end, _]| end as usize <= range.start);
        for [start, end, first_code] in self.spans[first..].iter().map(|span| span.map(|bound| bound as usize)) {
            let held = start.max(range.start)..end.min(range.end);
            if held.is_empty() {
                break;
            }
            if range.start < held.start {
                take(Piece { points: &postings[range.start..held.start], run: None });
            }
            range.start = held.end;
            let run = &self.codes[first_code + (held.start - start)..][..held.len()];
            take(Piece { points: &postings[held], run: Some(run) });
        }
        if !range.is_empty() {
            take(Piece { points: &postings[range], run: None });
        }
    }

    pub(super) fn is_sound(&self, postings: usize) -> bool {
        let follows = |(last_end, codes): (u64, u64), &[start, end, first_code]: &[u64; 3]| {
            let fits = last_end <= start && start < end && end <= postings as u64 && first_code == codes;
            fits.then(|| (end, codes + (end - start)))
        };
        self.spans.iter().try_fold((0, 0), follows).is_some_and(|(_, codes)| codes == self.codes.len() as u64)
    }
}

#[cfg(test)]
mod tests {
    use rkyv::rancor::Failure;
    use rkyv::util::AlignedVec;

    use super::*;

    #[test]
    fn every_range_is_cut_into_pieces_whose_codes_are_those_of_their_points() {
        let postings = Vec::from_iter((0..20).rev());
        let codes = Vec::from_iter((0..20).map(|bias| ShortCode { bias, ..ShortCode::default() }));
        let runs = Runs::new(&postings, &[2..5, 5..9, 12..20], &codes);
        let bytes = rkyv::api::high::to_bytes_in::<_, Failure>(&runs, AlignedVec::<64>::new()).unwrap();
        let runs = rkyv::access::<ArchivedRuns, Failure>(&bytes).unwrap();
        assert!(runs.is_sound(20) && !runs.is_sound(19));
        for range in (0..20).flat_map(|start| (start..=20).map(move |end| start..end)) {
            let (mut points, mut in_runs) = (Vec::new(), 0);
            runs.cut(&postings, range.clone(), |piece| {
                points.extend_from_slice(piece.points);
                if let Some(run) = piece.run {
                    assert!(run.iter().map(|code| u32::from(code.bias)).eq(piece.points.iter().copied()));
                    in_runs += run.len();
                }
            });
            assert_eq!(points, postings[range.clone()]);
            assert_eq!(in_runs, range.filter(|at| (2..9).contains(at) || *at >= 12).count());
        }
    }
}
