//! The nearest neighbours of every point so far.

use fiber_common::index::Lists;
use rayon::prelude::*;

/// The points whose lists one task copies.
const POINTS_PER_TASK: usize = 4096;

/// A distance in the high half and a point in the low half, so that the order of the integers puts the nearest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Neighbour(u64);

impl Neighbour {
    /// Fills a list that has too few. It is farther than any point.
    pub const NONE: Self = Self(u64::MAX);

    pub fn new(distance: f32, point: u32) -> Self {
        // Floats with no sign are ordered as their bits are. Only rounding makes a distance negative.
        Self(u64::from(distance.max(0.0).abs().to_bits()) << 32 | u64::from(point))
    }

    pub fn distance(self) -> f32 {
        f32::from_bits((self.0 >> 32) as u32)
    }

    pub fn point(self) -> u32 {
        self.0 as u32
    }
}

/// For each point, `k` places, nearest first.
pub struct Table {
    pub k: usize,
    pub places: Vec<Neighbour>,
}

impl Table {
    pub fn empty(points: usize, k: usize) -> Self {
        Self { k, places: rayon::iter::repeat_n(Neighbour::NONE, points * k).collect() }
    }

    pub fn points(&self) -> usize {
        self.places.len() / self.k
    }

    /// One point's neighbours, nearest first.
    pub fn list(&self, point: usize) -> &[Neighbour] {
        filled(&self.places[point * self.k..][..self.k])
    }

    /// The same, without their distances.
    pub fn points_of(&self, point: usize) -> impl Iterator<Item = u32> + Clone {
        points_in(&self.places[point * self.k..][..self.k])
    }

    pub fn into_lists(self) -> Lists {
        let parts = self.places.par_chunks(POINTS_PER_TASK * self.k).map(|places| {
            let mut lists = Lists::default();
            places.chunks(self.k).for_each(|list| lists.push(points_in(list)));
            lists
        });
        let parts = parts.collect();
        drop(self);
        Lists::concat(parts)
    }
}

/// A list without its empty places.
fn filled(list: &[Neighbour]) -> &[Neighbour] {
    if list.last() == Some(&Neighbour::NONE) {
        &list[..list.partition_point(|&place| place != Neighbour::NONE)]
    } else {
        list
    }
}

/// The points of a list.
pub fn points_in(list: &[Neighbour]) -> impl Iterator<Item = u32> + Clone {
    filled(list).iter().map(|place| place.point())
}
