//! The index's graph under one query and one filter.

use super::walker::FilteredGraph;
use crate::fiber::MaskedFiber;
use crate::index::PointId;
use crate::kernels;
use crate::schema::Metric;
use crate::search::cascade::QueryVector;

/// Its potentials come from the coarse rows.
pub(in crate::search) struct IndexGraph<'a> {
    pub(in crate::search) vector: QueryVector<'a>,
    pub(in crate::search) fiber: MaskedFiber<'a>,
    /// A walk may cross it, as it may any point outside the filter.
    pub(in crate::search) left_out: Option<PointId>,
}

impl FilteredGraph for IndexGraph<'_> {
    fn points(&self) -> usize {
        self.vector.index.points()
    }

    fn selectivity(&self) -> f64 {
        self.fiber.matches as f64 / self.points() as f64
    }

    fn neighbours(&self, point: u32) -> &[u32] {
        self.vector.index.neighbours(PointId(point))
    }

    fn fetch_neighbours(&self, point: u32) {
        self.vector.index.fetch_neighbours(&[point], self.vector.fetcher);
    }

    fn matches(&self, point: u32) -> bool {
        self.fiber.contains(point) && self.left_out != Some(PointId(point))
    }

    fn left_out(&self) -> Option<PointId> {
        self.left_out
    }

    fn potentials(&self, points: &[u32], out: &mut [f32]) {
        let vectors = self.vector.index.vectors();
        let query = self.vector.quantized;
        let query_bias = self.vector.bias();
        points.iter().for_each(|&point| kernels::prefetch(&vectors.scales_and_biases[point as usize]));
        self.vector.index.fetch_rows(points, self.vector.fetcher);
        kernels::row_dots(vectors.coarse(), points, query, out);
        for (slot, &point) in out.iter_mut().zip(points) {
            let [scale, bias] = vectors.scales_and_biases[point as usize];
            let key = *slot * query.scale * scale + bias + query_bias;
            *slot = match self.vector.metric {
                Metric::Cosine => (-key).max(0.0),
                Metric::Dot => -key,
                Metric::L2 => (-2.0 * key).max(0.0).sqrt(),
            };
        }
    }
}
