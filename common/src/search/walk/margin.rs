//! How far past its best matches a walk looks, and how much of a scan it adds. Both grow with the query's *farness*.
//!
//! The answers to a query that resembles the points are each other's neighbours, so edges lead from one to all. A query
//! that lies farther from its answers than they do from their own neighbours has answers in many places.

use crate::index::SPACING_RANK;
use crate::kernels;
use crate::schema::Metric;
use crate::search::cascade::{Projection, RowScores};
use crate::search::fitted::{LEAST_RESTARTS, MARGIN_PER_FARNESS, RESTARTS_PER_FARNESS};
use crate::search::plan::MissBudget;

/// The distances around one query, between directions for dot.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Neighbourhood {
    /// To the worst match that the walk keeps.
    distance: f32,
    /// The share of the distance to the tenth point by which that exceeds the best matches' spacing. It is at least 0.
    pub(super) farness: f32,
    /// The key that half a squared distance is worth.
    unit: f32,
}

impl Neighbourhood {
    /// Of a query whose matches so far are these, with these `keys` in any order. Around it, a `density` of the points match.
    pub(super) fn of(projection: &Projection<'_>, best: &RowScores, keys: &[f32], density: f32) -> Self {
        let index = projection.index();
        // The match of this rank lies about as far away as the tenth point.
        let rank = ((SPACING_RANK as f32 * density).round() as usize).max(1);
        let tenth = kernels::kth_largest(keys, rank.min(keys.len()), 0, f32::MIN);
        let (mut count, mut spacing, mut length) = (0.0, 0.0, 0.0);
        let is_dot = projection.vector.metric == Metric::Dot;
        for (point, _) in best.hits().filter(|&(_, key)| key >= tenth) {
            count += 1.0;
            spacing += index.walk_calibration().spacing(projection.cluster_of(point));
            length += if is_dot { index.vectors().norms[point as usize] } else { 0.0 };
        }
        let unit = if is_dot { projection.vector.quantized.squared_norm.sqrt() * length / count } else { 1.0 };
        let distance = |key: f32| (2.0 * (f32::from(u8::from(is_dot)) - key / unit)).max(0.0).sqrt();
        Self::new(distance(best.floor()), distance(tenth), spacing / count, unit)
    }

    /// Before any row has been read, of a query whose worst kept match has about this key.
    pub(super) fn guessed(projection: &Projection<'_>, floor: f32) -> Self {
        let is_known = projection.vector.metric != Metric::Dot && floor.is_finite();
        Self { distance: if is_known { (-2.0 * floor).max(0.0).sqrt() } else { 0.0 }, farness: 0.0, unit: 1.0 }
    }

    fn new(distance: f32, tenth: f32, spacing: f32, unit: f32) -> Self {
        // Where either is unknown or both are zero, the quotient is no number, and `max` gives 0.
        Self { distance, farness: (1.0 - spacing / tenth).max(0.0), unit }
    }

    /// How much worse than the floor a point's key may be for it to be expanded. `least` is the calibrated margin.
    pub(super) fn margin(self, least: f32, budget: MissBudget) -> f32 {
        let beyond = self.distance * (least + MARGIN_PER_FARNESS * budget.strictness() * self.farness);
        (self.unit * beyond * (self.distance + 0.5 * beyond)).max(0.0)
    }

    /// The share of a scan's reach within which a walk of this breadth restarts. Edges miss about as many of a near
    /// query's hits at any breadth, so a broader walk needs less.
    pub(super) fn share_of_reach(self, breadth: usize, budget: MissBudget) -> f32 {
        let easing = (SPACING_RANK as f32 / breadth as f32).sqrt();
        let share = LEAST_RESTARTS * easing + RESTARTS_PER_FARNESS * self.farness;
        (share * budget.strictness() * budget.strictness()).min(1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_query_among_the_points_gets_only_the_calibrated_margin() {
        let (near, budget) = (Neighbourhood::new(0.8, 0.7, 0.75, 1.0), MissBudget::new(0.95));
        assert_eq!([near.farness, near.margin(0.0, budget)], [0.0; 2]);
        assert!(
            near.share_of_reach(40, budget) < near.share_of_reach(10, budget) && near.share_of_reach(10, budget) < 0.5
        );
        assert!((near.margin(0.25, budget) - 0.5 * (1.0 - 0.8 * 0.8)).abs() < 1e-6);
    }

    #[test]
    fn a_farther_query_and_a_higher_target_look_farther() {
        let efforts = |tenth: f32, target: f32| {
            let (around, budget) = (Neighbourhood::new(1.0, tenth, 0.8, 1.0), MissBudget::new(target));
            [around.margin(0.01, budget), around.share_of_reach(10, budget)]
        };
        for [less, more] in [[efforts(0.85, 0.95), efforts(0.9, 0.95)], [efforts(0.85, 0.95), efforts(0.85, 0.99)]] {
            assert!(less[0] < more[0] && less[1] < more[1], "{less:?} {more:?}");
        }
        assert_eq!(efforts(4.0, 0.95)[1], 1.0);
    }

    #[test]
    fn copies_of_the_query_are_not_far() {
        let twins = Neighbourhood::new(0.0, 0.0, 0.0, 1.0);
        assert_eq!([twins.farness, twins.margin(0.1, MissBudget::new(0.95))], [0.0; 2]);
    }
}
