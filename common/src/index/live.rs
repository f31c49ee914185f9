//! The points of an archive that a version has not deleted.

use crate::{bits, kernels};

/// A set of an archive's points.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Live {
    /// A bit for each point. Those past the last are clear.
    words: Vec<u64>,
    count: usize,
}

impl Live {
    /// All of so many points.
    pub fn all(points: usize) -> Self {
        let mut words = vec![u64::MAX; points / 64];
        words.extend((!points.is_multiple_of(64)).then(|| bits::up_to(points - 1)));
        Self { words, count: points }
    }

    /// The set that some words hold, if they have a bit for each of so many points and no other.
    pub(crate) fn from_words(words: Vec<u64>, points: usize) -> Option<Self> {
        let fits = words.len() == points.div_ceil(64) && words.last()? & !bits::up_to(points - 1) == 0;
        fits.then(|| Self { count: kernels::count_bits(&words), words })
    }

    pub(crate) fn words(&self) -> &[u64] {
        &self.words
    }

    /// How many points it holds.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Whether it holds one of the archive's points.
    #[inline]
    pub fn contains(&self, point: u32) -> bool {
        bits::get(&self.words, point)
    }

    /// Takes a point out, and says whether it was there.
    pub fn remove(&mut self, point: u32) -> bool {
        let was_there = self.contains(point);
        self.words[point as usize / 64] &= !(1 << (point % 64));
        self.count -= usize::from(was_there);
        was_there
    }
}
