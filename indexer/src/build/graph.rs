//! Stages 2 and 3 of the paper's Algorithm 1: reverse edges, then α-pruning of the hubs. Or a graph of the user's.

use fiber_common::index::{Lists, Panels};
use fiber_common::kernels::{self, PANEL, QuantizedVector};
use rayon::prelude::*;

use super::matrix::Rows;
use crate::progress::Stage;

/// The parameters of the α-kNN graph.
#[derive(Clone, Copy, Debug)]
pub struct GraphShape {
    /// k: the nearest points that each is linked to.
    pub neighbours: usize,
    /// R_max: a point with more edges is pruned.
    pub max_degree: usize,
    /// α: how much nearer to a kept neighbour than to the point another must be to be dropped.
    pub alpha: f32,
}

/// Where the edges come from.
pub enum Graph {
    /// Algorithm 1.
    AlphaKnn(GraphShape),
    /// For each input row, the rows of its neighbours.
    Given(Lists),
}

/// A graph of input rows as one of points, without loops and repeats. `order` gives each point's row.
pub fn renumbered(by_row: &Lists, order: &[u32]) -> Lists {
    let mut point_of = vec![0; order.len()];
    order.iter().zip(0..).for_each(|(&row, point)| point_of[row as usize] = point);
    let (mut graph, mut linked) = (Lists::default(), Vec::new());
    for &row in order {
        linked.extend(by_row.get(row as usize).iter().filter(|&&to| to != row).map(|&to| point_of[to as usize]));
        linked.sort_unstable();
        linked.dedup();
        graph.push(linked.drain(..));
    }
    graph
}

/// Each point's neighbours, in order of their numbers.
pub fn alpha_knn(rows: Rows<'_>, nearest: Lists, shape: GraphShape) -> Lists {
    let (stage, points) = (Stage::start("graph", rows.len()), rows.len() as u32);
    let edges = || (0..points).flat_map(|from| nearest.get(from as usize).iter().map(move |&to| (to, from)));
    let reverse = Lists::from_pairs(rows.len(), edges);
    let parts = (0..points).into_par_iter().chunks(1024).map(|points| {
        let (mut part, mut linked) = (Lists::default(), Vec::new());
        let mut columns = Panels::blank(rows.dimensions, shape.max_degree.min(rows.len()));
        for &point in &points {
            let incoming = reverse.get(point as usize);
            linked.clear();
            linked.extend(nearest.get(point as usize));
            linked.sort_unstable();
            linked.extend(incoming);
            // Two sorted runs, which this sort merges.
            linked.sort();
            linked.dedup();
            if linked.len() > shape.max_degree {
                linked = prune(rows, point, &linked, shape, &mut columns);
                linked.sort_unstable();
            }
            part.push(linked.iter().copied());
        }
        stage.advance(points.len());
        part
    });
    let parts = parts.collect();
    drop((nearest, reverse));
    Lists::concat(parts)
}

/// Distances are half the squared Euclidean ones, which between unit vectors is 1 − cos.
fn prune(rows: Rows<'_>, hub: u32, linked: &[u32], shape: GraphShape, columns: &mut Panels) -> Vec<u32> {
    let (from, mut products) = (QuantizedVector::from_row(rows.row(hub)), vec![0.0; linked.len()]);
    kernels::row_dots(rows.lines, linked, &from, &mut products);
    let distance = |(&point, product): (&u32, &f32)| {
        (-(product * from.scale * rows.row(point).scale + rows.bias(point) + rows.bias(hub)), point)
    };
    let mut candidates: Vec<(f32, u32)> = linked.iter().zip(&products).map(distance).collect();
    candidates.sort_by(|a, b| a.0.total_cmp(&b.0));

    let mut kept = Vec::new();
    for (distance, point) in candidates {
        products.resize(kept.len().next_multiple_of(PANEL), 0.0);
        kernels::column_dots(rows.row(point), columns.columns(), &mut products);
        let bias = rows.bias(point);
        if products[..kept.len()].iter().fold(true, |clear, key| clear & (distance < shape.alpha * -(key + bias))) {
            columns.set(kept.len(), rows.row(point), bias);
            kept.push(point);
            if kept.len() == shape.max_degree {
                break;
            }
        }
    }
    kept
}

#[cfg(test)]
mod tests {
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
    fn edges_are_reversed_and_a_point_within_the_cap_keeps_them_all() {
        assert_eq!(star(4, 1.2), [vec![1, 2, 3, 4], vec![0], vec![0], vec![0], vec![0]]);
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
}
