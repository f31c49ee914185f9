//! Reads one term's postings in one field, a window of points at a time.

use super::scores::{Damping, ROUNDING, rounded, units};
use crate::bits;
use crate::index::words::{BLOCK, Block, Decoded, Lengths, Postings, WINDOW, WINDOW_WORDS};
use crate::kernels::Buffer;

/// A bit for each point of a window.
pub(super) type WindowMask = [u64; WINDOW_WORDS];

/// Blocks that are stepped over before a binary search begins.
const STEPS: usize = 4;

/// Some rising points, each with a number.
#[derive(Debug, Default)]
pub(super) struct Scored {
    pub(super) points: Buffer<u32>,
    pub(super) values: Buffer<u32>,
}

impl Scored {
    pub(super) fn clear(&mut self) {
        self.points.clear();
        self.values.clear();
    }

    /// `write` has room for so many more, and gives how many it wrote.
    #[inline]
    pub(super) fn append(&mut self, room: usize, write: impl FnOnce(&mut [u32], &mut [u32]) -> usize) {
        let written = write(&mut self.points.spare(room)[..room], &mut self.values.spare(room)[..room]);
        self.points.advance(written);
        self.values.advance(written);
    }

    /// It does not branch on the test.
    #[inline]
    pub(super) fn retain(&mut self, passes: impl Fn(u32, u32) -> bool) {
        let (points, values, mut kept) = (&mut self.points[..], &mut self.values[..], 0);
        for at in 0..points.len().min(values.len()) {
            let (point, value) = (points[at], values[at]);
            (points[kept], values[kept]) = (point, value);
            kept += usize::from(passes(point, value));
        }
        self.points.truncate(kept);
        self.values.truncate(kept);
    }
}

pub(super) struct Cursor<'a> {
    pub(super) postings: Postings<'a>,
    pub(super) lengths: Lengths<'a>,
    /// The position of its term in the query.
    pub(super) term: usize,
    pub(super) weight: f32,
    pub(super) damping: Damping,
    /// The most that it adds to a score in the window that it has entered.
    pub(super) bound: u32,
    /// How many postings it has decoded or looked up.
    pub(super) read: usize,
    /// It has no point from the start of that window up to this one.
    next: u32,
    block: usize,
    decoded_block: usize,
    decoded: Decoded,
}

/// The position of the first point that is not before this one, or the last position.
#[inline]
fn position(points: &[u32; BLOCK], point: u32) -> usize {
    let mut at = 0;
    for step in [64, 32, 16, 8, 4, 2, 1] {
        at += std::hint::select_unpredictable(points[(at + step - 1) % BLOCK] < point, step, 0);
    }
    at % BLOCK
}

impl<'a> Cursor<'a> {
    pub(super) fn new(
        postings: Postings<'a>,
        lengths: Lengths<'a>,
        term: usize,
        weight: f32,
        damping: Damping,
    ) -> Self {
        let decoded = Decoded::default();
        Self {
            postings,
            lengths,
            term,
            weight,
            damping,
            bound: 0,
            read: 0,
            next: 0,
            block: 0,
            decoded_block: usize::MAX,
            decoded,
        }
    }

    /// Lets it enter the first window again.
    pub(super) fn rewind(&mut self) {
        self.next = 0;
    }

    /// Moves to the block of a sparse term that may hold a point, unless all lie before that.
    #[inline]
    fn seek(&mut self, point: u32) -> Option<Block> {
        let (blocks, is_before) = (self.postings.blocks(), |block: &Block| block.last < point);
        let (earlier, later) = blocks.split_at(self.block);
        self.block = match later.iter().take(STEPS).take_while(|block| is_before(block)).count() {
            0 if earlier.last().is_some_and(|block| !is_before(block)) => earlier.partition_point(is_before),
            STEPS => self.block + later.partition_point(is_before),
            steps => self.block + steps,
        };
        blocks.get(self.block).copied()
    }

    #[inline]
    fn decode(&mut self) {
        if self.decoded_block != self.block {
            self.postings.decode(self.block, &mut self.decoded);
            self.decoded_block = self.block;
            self.read += self.decoded.len;
        }
    }

    #[inline]
    fn least_damping(&self, block: &Block) -> f32 {
        block.least_damping(self.damping.fixed, self.damping.per_word)
    }

    #[inline]
    fn bound_at(&self, damping: f32) -> u32 {
        if damping.is_finite() { rounded(self.weight / (1.0 + damping)) + ROUNDING } else { 0 }
    }

    /// Sets its [bound](Self::bound) for the window that starts with this point. Windows are entered in their order.
    #[inline]
    pub(super) fn enter(&mut self, first: u32) -> u32 {
        let last = first + (WINDOW as u32 - 1);
        self.bound = match () {
            () if self.next > last => 0,
            () if self.postings.is_dense() => {
                let block = self.postings.blocks().get(first as usize / WINDOW);
                block.map_or(0, |block| self.bound_at(self.least_damping(block)))
            }
            () => self.sparse_bound(first, last),
        };
        self.bound
    }

    fn sparse_bound(&mut self, first: u32, last: u32) -> u32 {
        if self.seek(first).is_none() {
            self.next = u32::MAX;
            return 0;
        }
        if self.postings.holders as usize >= BLOCK {
            let mut least = f32::INFINITY;
            for block in &self.postings.blocks()[self.block..] {
                least = least.min(self.least_damping(block));
                if block.last >= last {
                    break;
                }
            }
            return self.bound_at(least);
        }
        // So few postings store no bound, and most windows have none of them.
        self.decode();
        let Decoded { len, points, counts } = &self.decoded;
        let (mut at, mut bound) = (position(points, first), 0);
        while at < *len && points[at] <= last {
            let count = counts[at].wrapping_add(1) as i32 as f32;
            bound = bound.max(units(self.weight, count, self.damping.at(self.lengths.get(points[at]))) + ROUNDING);
            at += 1;
        }
        self.next = points.get(at).copied().unwrap_or(last);
        bound
    }

    /// Takes the points that lack a dense term out of a window's mask, and says whether it did.
    pub(super) fn narrow(&self, first: u32, mask: &mut WindowMask) -> bool {
        let Some(window) = self.postings.is_dense().then(|| self.postings.window(first as usize / WINDOW)).flatten()
        else {
            return false;
        };
        mask.iter_mut().enumerate().for_each(|(at, word)| *word &= window.word(at));
        true
    }

    /// Appends its points in a window that pass a mask, each with its count.
    pub(super) fn collect(&mut self, first: u32, mask: Option<&WindowMask>, out: &mut Scored) {
        if self.postings.is_dense() {
            let Some(window) = self.postings.window(first as usize / WINDOW) else { return };
            let before = out.points.len();
            out.append(WINDOW, |points, counts| window.list(first, mask, points, counts));
            self.read += out.points.len() - before;
            return;
        }
        let (mut from, last) = (first, first + (WINDOW as u32 - 1));
        while let Some(block) = self.seek(from).filter(|block| block.last >= from) {
            self.decode();
            let Decoded { len, points, counts } = &self.decoded;
            let start = position(points, from);
            let end = if block.last <= last { *len } else { position(points, last.saturating_add(1)) }.max(start);
            out.append(BLOCK, |kept_points, kept_counts| {
                let own = points[start..end].iter().zip(&counts[start..end]);
                let Some(mask) = mask else {
                    for ((&point, &count), (kept_point, kept_count)) in own.zip(kept_points.iter_mut().zip(kept_counts))
                    {
                        (*kept_point, *kept_count) = (point, count.wrapping_add(1));
                    }
                    return end - start;
                };
                own.fold(0, |kept, (&point, &count)| {
                    (kept_points[kept % BLOCK], kept_counts[kept % BLOCK]) = (point, count.wrapping_add(1));
                    kept + usize::from(bits::get(mask, point % WINDOW as u32))
                })
            });
            if block.last >= last {
                break;
            }
            from = block.last + 1;
        }
    }

    /// Drops the points of a window that lack a dense term, if their scores are under `needed`.
    pub(super) fn sift(&self, first: u32, candidates: &mut Scored, needed: u32) {
        if let Some(window) = self.postings.is_dense().then(|| self.postings.window(first as usize / WINDOW)).flatten()
        {
            candidates
                .retain(|point, score| (score >= needed) | (window.word(point as usize / 64) >> (point % 64) & 1 == 1));
        }
    }

    /// Writes how often each of some rising points has the term.
    pub(super) fn look_up(&mut self, points: &[u32], counts: &mut [u32]) {
        counts.fill(0);
        let mut at = 0;
        while let Some(&point) = points.get(at) {
            let start = at;
            if self.postings.is_dense() {
                let last = point | (WINDOW as u32 - 1);
                at += points[at..].partition_point(|&point| point <= last).max(1);
                if let Some(window) = self.postings.window(point as usize / WINDOW) {
                    counts[start..at]
                        .iter_mut()
                        .zip(&points[start..at])
                        .for_each(|(count, &point)| *count = window.count(point));
                }
                self.read += at - start;
                continue;
            }
            let Some(block) = self.seek(point) else { return };
            self.decode();
            let Decoded { points: held, counts: held_counts, .. } = &self.decoded;
            while let Some(&point) = points.get(at).filter(|&&point| point <= block.last || at == start) {
                let found = position(held, point);
                counts[at] =
                    std::hint::select_unpredictable(held[found] == point, held_counts[found].wrapping_add(1), 0);
                at += 1;
            }
        }
    }

    /// Turns the counts of some points into what the term adds to their scores.
    #[inline]
    pub(super) fn score(&self, points: &[u32], counts: &mut [u32], lengths: &mut Buffer<u32>) {
        let lengths = lengths.reset(points.len());
        self.lengths.gather(points, lengths);
        let Self { weight, damping, .. } = *self;
        for (count, &length) in counts.iter_mut().zip(&*lengths) {
            *count = units(weight, *count as i32 as f32, damping.at(length));
        }
    }
}
