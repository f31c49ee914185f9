//! The best points of a ranking by text so far.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::index::PointId;
use crate::segments::Segments;

/// It reads no id until the end, since most points that tie are outdone later.
#[derive(Debug, Default)]
pub(super) struct Best {
    depth: usize,
    /// A point needs so many units to be among them.
    pub(super) floor: u32,
    scores: BinaryHeap<Reverse<u32>>,
    /// Every point that has reached the floor, with its score.
    reached: Vec<(u32, PointId)>,
}

impl Best {
    pub(super) fn start(&mut self, depth: usize, floor: u32) {
        (self.depth, self.floor) = (depth, floor.max(1));
        self.scores.clear();
        self.reached.clear();
    }

    fn is_full(&self) -> bool {
        self.scores.len() == self.depth
    }

    #[inline]
    pub(super) fn add(&mut self, score: u32, point: PointId) {
        if score < self.floor {
            return;
        }
        self.reached.push((score, point));
        if !self.is_full() {
            self.scores.push(Reverse(score));
        } else if let Some(mut least) = self.scores.peek_mut().filter(|least| score > least.0) {
            least.0 = score;
        }
        if let Some(&Reverse(least)) = self.scores.peek().filter(|_| self.is_full()) {
            self.floor = least;
        }
    }

    /// Best first, and ties by their ids.
    pub(super) fn finish(&mut self, index: &Segments) -> &[(u32, PointId)] {
        let Self { depth, floor, reached, .. } = self;
        reached.retain(|(score, _)| score >= floor);
        let order = |a: &(u32, PointId), b: &(u32, PointId)| {
            b.0.cmp(&a.0).then_with(|| index.id_bytes(a.1).cmp(index.id_bytes(b.1)))
        };
        if reached.len() > *depth {
            index.prefetch_ids(reached.iter().map(|&(_, point)| point));
            reached.select_nth_unstable_by(*depth, order);
        }
        let len = reached.len().min(*depth);
        reached[..len].sort_unstable_by(order);
        &reached[..len]
    }

    /// Those that tie with the last of them, and were left out for their ids.
    pub(super) fn tied(&self) -> &[(u32, PointId)] {
        self.reached.get(self.depth..).unwrap_or_default()
    }
}
