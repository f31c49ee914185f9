//! Makes the graph, either by stages 2 and 3 of the paper's Algorithm 1 (reverse edges, then α-pruning of the hubs) or
//! from edges that the user gives.

use fiber_common::index::{Lists, MOST_LEADING};
use rayon::prelude::*;

use super::matrix::Rows;
use super::neighbours::{self, Neighbour};
use super::sketch::Ruler;
use crate::progress::Stage;

/// The points whose edges one task makes.
const POINTS_PER_TASK: usize = 256;
/// A point's leading edges are chosen among so many of its nearest neighbours.
const LEADING_CANDIDATES: usize = 64;
/// They are pruned at this α.
const LEADING_ALPHA: f32 = 1.2;
/// A pruning takes up so many neighbours at a time. A hub can have most points as neighbours, and is full after a few.
const NEIGHBOURS_PER_ROUND: usize = 256;

/// The parameters of the α-kNN graph.
#[derive(Clone, Copy, Debug)]
pub struct GraphShape {
    /// The paper's k. Each point is linked to this many of its nearest.
    pub neighbours: usize,
    /// The paper's R_max. A point with more edges is a hub, and is pruned.
    pub max_degree: usize,
    /// The paper's α. A hub drops a neighbour that is this many times nearer to a kept neighbour than to the hub.
    pub alpha: f32,
}

/// Where the edges come from.
pub enum Graph {
    /// The paper's Algorithm 1 makes them.
    AlphaKnn(GraphShape),
    /// The user gives, for each input row, the rows of its neighbours.
    Given(Lists),
}

/// Turns a graph of input rows into one of points, without loops and repeated edges. `order` gives each point's row.
pub fn renumbered(by_row: &Lists, order: &[u32]) -> Lists {
    let mut point_of = vec![0; order.len()];
    for (&row, point) in order.iter().zip(0..) {
        point_of[row as usize] = point;
    }
    let mut graph = Lists::default();
    let mut neighbours = Vec::new();
    for &row in order {
        neighbours.extend(by_row.get(row as usize).iter().filter(|&&to| to != row).map(|&to| point_of[to as usize]));
        neighbours.sort_unstable();
        neighbours.dedup();
        graph.push(neighbours.drain(..));
    }
    graph
}

/// Adds the reverse of each edge of `nearest` and prunes the hubs. Each list has its
/// [leading edges](fiber_common::index::leading_edges) first: those that a stricter pruning would keep.
pub fn alpha_knn(rows: Rows<'_>, nearest: Lists, shape: GraphShape) -> Lists {
    let stage = Stage::start("graph", rows.len());
    let points = rows.len() as u32;
    let incoming = neighbours::reversed(rows.len(), |point| nearest.get(point).iter().copied());
    let parts = (0..points).into_par_iter().chunks(POINTS_PER_TASK).map(|points| {
        let mut part = Lists::default();
        let mut neighbours = Vec::new();
        let mut pruner = Pruner::default();
        for &point in &points {
            neighbours.clear();
            neighbours.extend(nearest.get(point as usize));
            neighbours.sort_unstable();
            neighbours.extend(incoming.get(point as usize));
            // The list is now two sorted runs, which the stable sort merges in linear time.
            neighbours.sort();
            neighbours.dedup();
            pruner.measure(rows, point, &neighbours);
            if neighbours.len() > shape.max_degree {
                pruner.keep_only(rows, shape.max_degree, shape.alpha, &mut neighbours);
            }
            pruner.sorted.truncate(LEADING_CANDIDATES);
            let leading = pruner.prune(rows, MOST_LEADING, LEADING_ALPHA);
            let mut later = leading;
            // Both lists rise.
            neighbours.retain(|other| later.first() != Some(other) || later.split_off_first().is_none());
            part.push(leading.iter().chain(&neighbours).copied());
        }
        stage.advance(points.len());
        part
    });
    let parts = parts.collect();
    // Joining the parts copies them, so the inputs are freed first.
    drop((nearest, incoming));
    Lists::concat(parts)
}

/// α-prunes the neighbours of one point. Distances are half the squared Euclidean ones, which between unit vectors is 1 − cos.
#[derive(Default)]
struct Pruner {
    /// The neighbours, nearest first.
    sorted: Vec<Neighbour>,
    left: Uncovered,
    kept: Vec<u32>,
    ruler: Ruler,
}

/// The neighbours of one round that no kept one covers, nearest first.
#[derive(Default)]
struct Uncovered {
    points: Vec<u32>,
    distances: Vec<f32>,
}

impl Uncovered {
    fn fill(&mut self, neighbours: &[Neighbour]) {
        self.points.clear();
        self.points.extend(neighbours.iter().map(|neighbour| neighbour.point()));
        self.distances.clear();
        self.distances.extend(neighbours.iter().map(|neighbour| neighbour.distance()));
    }

    /// Drops the first `skipped`, and each other that a kept neighbour covers. `between` has their distances to that one.
    fn drop_covered(&mut self, skipped: usize, between: &[f32], alpha: f32) {
        let Self { points, distances } = self;
        let mut count = 0;
        // Each is moved and only the uncovered are kept, which takes no branch.
        for (at, &between) in (skipped..).zip(between) {
            (points[count], distances[count]) = (points[at], distances[at]);
            count += usize::from(distances[count] < alpha * between);
        }
        points.truncate(count);
    }
}

impl Pruner {
    fn measure(&mut self, rows: Rows<'_>, point: u32, neighbours: &[u32]) {
        let distances = self.ruler.distances(rows, point, neighbours);
        self.sorted.clear();
        self.sorted.extend(distances.iter().zip(neighbours).map(|(&distance, &other)| Neighbour::new(distance, other)));
        self.sorted.sort_unstable();
    }

    /// Up to `most` neighbours in ascending order. Each is the nearest to which no earlier one is α times nearer.
    fn prune(&mut self, rows: Rows<'_>, most: usize, alpha: f32) -> &[u32] {
        let Self { sorted, left, kept, ruler } = self;
        kept.clear();
        for round in sorted.chunks(NEIGHBOURS_PER_ROUND) {
            left.fill(round);
            for &earlier in kept.iter() {
                left.drop_covered(0, ruler.distances_again(rows, earlier, &left.points), alpha);
            }
            while let Some((&nearest, others)) = left.points.split_first().filter(|_| kept.len() < most) {
                kept.push(nearest);
                left.drop_covered(1, ruler.distances_again(rows, nearest, others), alpha);
            }
            if kept.len() == most {
                break;
            }
        }
        kept.sort_unstable();
        kept
    }

    /// Forgets the neighbours that such a pruning drops, here and in a list of them.
    fn keep_only(&mut self, rows: Rows<'_>, most: usize, alpha: f32, neighbours: &mut Vec<u32>) {
        neighbours.clear();
        neighbours.extend(self.prune(rows, most, alpha));
        self.sorted.retain(|neighbour| neighbours.binary_search(&neighbour.point()).is_ok());
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::build::matrix::Matrix;

    /// Point 0 is the origin and everyone's nearest. From it, with d as half the squared distance:
    ///
    /// | point | place     | d    | nearest kept before it | d to that | dropped up to α |
    /// | ----- | --------- | ---- | ---------------------- | --------- | --------------- |
    /// | 1     | (1, 0)    | 0.5  |                        |           |                 |
    /// | 2     | (0.6, 1)  | 0.68 | 1                      | 0.58      | 1.17            |
    /// | 3     | (2, 0)    | 2    | 1                      | 0.5       | 4               |
    /// | 4     | (−3, 0)   | 4.5  | 2, or else 1           | 6.98      | 0.64            |
    fn star(max_degree: usize, alpha: f32) -> Vec<Vec<u32>> {
        let matrix = Matrix::new(&[0.0, 0.0, 1.0, 0.0, 0.6, 1.0, 2.0, 0.0, -3.0, 0.0], 2);
        let mut nearest = Lists::default();
        [1, 0, 0, 0, 0].into_iter().for_each(|to| nearest.push([to]));
        let graph = alpha_knn(matrix.rows(), nearest, GraphShape { neighbours: 1, max_degree, alpha });
        (0..5).map(|point| graph.get(point).to_vec()).collect()
    }

    #[test]
    fn a_point_within_the_cap_keeps_them_all_with_the_covered_last() {
        assert_eq!(star(4, 1.2), [vec![1, 2, 4, 3], vec![0], vec![0], vec![0], vec![0]]);
    }

    #[test]
    fn a_hub_drops_what_a_kept_neighbour_covers_and_the_dropped_keep_their_edge() {
        assert_eq!(star(3, 1.2), [vec![1, 2, 4], vec![0], vec![0], vec![0], vec![0]]);
        assert_eq!(star(3, 1.1)[0], [1, 4]);
    }

    #[test]
    fn pruning_stops_at_the_cap() {
        assert_eq!(star(2, 1.2)[0], [1, 2]);
        assert_eq!(star(3, 5.0)[0], [1, 2, 3]);
    }

    #[test]
    fn a_hub_of_many_rounds_keeps_what_the_rule_keeps_one_neighbour_at_a_time() {
        let mut rng = SmallRng::seed_from_u64(0);
        let others = Vec::from_iter(1..=4 * NEIGHBOURS_PER_ROUND as u32 + 7);
        let values = Vec::from_iter((0..12 * (others.len() + 1)).map(|_| rng.random_range(-1.0..1.0)));
        let matrix = Matrix::new(&values, 12);
        let (mut pruner, mut ruler) = (Pruner::default(), Ruler::default());
        pruner.measure(matrix.rows(), 0, &others);
        let mut by_rule: Vec<u32> = Vec::new();
        for next in &pruner.sorted {
            let mut between = by_rule.iter().map(|&kept| ruler.distances(matrix.rows(), kept, &[next.point()])[0]);
            if between.all(|between| next.distance() < 2.0 * between) {
                by_rule.push(next.point());
            }
        }
        let first_round = &pruner.sorted[..NEIGHBOURS_PER_ROUND];
        assert!(first_round.iter().all(|early| early.point() != by_rule[by_rule.len() - 2]));
        for most in [5, by_rule.len() - 1, others.len()] {
            let mut expected = by_rule[..most.min(by_rule.len())].to_vec();
            expected.sort_unstable();
            assert_eq!(pruner.prune(matrix.rows(), most, 2.0), expected);
        }
    }
}
