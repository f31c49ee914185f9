//! A set of points that is cleared in the time of its members.

use crate::kernels::Buffer;

#[derive(Debug, Default)]
pub(super) struct Marks {
    words: Vec<u64>,
    members: Buffer<u32>,
}

impl Marks {
    /// Becomes the empty set among this many points.
    pub(super) fn reset(&mut self, points: usize) {
        if self.members.len() > self.words.len() / 8 {
            self.words.fill(0);
        } else {
            self.members.iter().for_each(|&point| self.words[point as usize / 64] = 0);
        }
        self.members.clear();
        self.words.resize(points.div_ceil(64), 0);
    }

    #[inline]
    pub(super) fn contains(&self, point: u32) -> bool {
        self.words[point as usize / 64] >> (point % 64) & 1 == 1
    }

    /// Whether it may have a member in a range; it looks at whole words.
    pub(super) fn is_near(&self, range: std::ops::Range<u32>) -> bool {
        self.words[range.start as usize / 64..(range.end as usize).div_ceil(64)].iter().any(|&word| word != 0)
    }

    /// Adds a point, and says whether it is new.
    pub(super) fn insert(&mut self, point: u32) -> bool {
        let is_new = !self.contains(point);
        if is_new {
            self.words[point as usize / 64] |= 1 << (point % 64);
            self.members.extend(&[point]);
        }
        is_new
    }

    /// Adds points, and leaves only the new ones in the list.
    pub(super) fn insert_new(&mut self, points: &mut Buffer<u32>) {
        let words = &mut self.words[..];
        points.retain(|point| {
            let (word, bit) = (&mut words[point as usize / 64], 1 << (point % 64));
            std::mem::replace(word, *word | bit) & bit == 0
        });
        self.members.extend(points);
    }

    /// In the order they were added.
    pub(super) fn members(&self) -> &[u32] {
        &self.members
    }
}
