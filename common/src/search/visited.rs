//! A set of points that is cleared in the time of its members.

use crate::bits;
use crate::kernels::Buffer;

/// Clearing a member's word costs about as much as clearing this many words in a row.
const WORDS_PER_MEMBER: usize = 8;

#[derive(Debug, Default)]
pub(super) struct VisitedSet {
    words: Vec<u64>,
    members: Buffer<u32>,
}

impl VisitedSet {
    /// Becomes the empty set among this many points.
    pub(super) fn reset(&mut self, points: usize) {
        if self.members.len() > self.words.len() / WORDS_PER_MEMBER {
            self.words.fill(0);
        } else {
            self.members.iter().for_each(|&point| self.words[point as usize / 64] = 0);
        }
        self.members.clear();
        self.words.resize(points.div_ceil(64), 0);
    }

    #[inline]
    pub(super) fn contains(&self, point: u32) -> bool {
        bits::get(&self.words, point)
    }

    /// Adds a point, and says whether it is new.
    pub(super) fn insert(&mut self, point: u32) -> bool {
        let is_new = !self.contains(point);
        if is_new {
            bits::set(&mut self.words, point);
            self.members.extend(&[point]);
        }
        is_new
    }

    /// Adds points, and leaves only the new ones in the list.
    pub(super) fn insert_new(&mut self, points: &mut Buffer<u32>) {
        let words = &mut self.words[..];
        points.retain(|point| {
            let is_new = !bits::get(words, point);
            bits::set(words, point);
            is_new
        });
        self.members.extend(points);
    }

    /// In the order they were added.
    pub(super) fn members(&self) -> &[u32] {
        &self.members
    }
}
