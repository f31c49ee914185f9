//! Measures how far the points of a cluster lie from their neighbours.

use super::loaded::Index;
use super::numbers::{ClusterId, PointId};
use super::walks::SPACING_RANK;
use crate::kernels::{self, QuantizedVector, Row};
use crate::schema::Metric;

/// The mean spacing of up to so many `samples` of a cluster's points, on their coarse rows.
pub fn cluster_spacing(index: &Index, cluster: usize, samples: usize) -> f32 {
    let members = index.members(ClusterId(cluster as u32));
    let sample = members.clone().step_by(members.len().div_ceil(samples).max(1));
    let count = sample.len().max(1) as f32;
    sample.map(|point| spacing(index, point) / count).sum()
}

/// That of its farthest neighbour if it has too few, and 0 if it has none.
fn spacing(index: &Index, point: u32) -> f32 {
    let vectors = index.vectors();
    let lines = vectors.coarse().row(point, vectors.center.len().div_ceil(64));
    let sum = bytemuck::cast_slice::<_, i8>(lines).iter().map(|&step| i32::from(step)).sum();
    let [scale, bias] = vectors.scales_and_biases[point as usize];
    let neighbours = index.neighbours(PointId(point));
    let mut keys = vec![0.0; neighbours.len()];
    kernels::row_dots(vectors.coarse(), neighbours, &QuantizedVector::from_row(Row { lines, sum, scale }), &mut keys);
    for (key, &other) in keys.iter_mut().zip(neighbours) {
        let [other_scale, other_bias] = vectors.scales_and_biases[other as usize];
        let product = *key * scale * other_scale;
        *key = match index.schema().metric {
            Metric::Dot => product / (vectors.norms[point as usize] * vectors.norms[other as usize]) - 1.0,
            Metric::Cosine | Metric::L2 => product + bias + other_bias,
        };
    }
    keys.retain(|key| key.is_finite());
    keys.sort_unstable_by(|a, b| b.total_cmp(a));
    keys.get(SPACING_RANK - 1).or(keys.last()).map_or(0.0, |key| (-2.0 * key).max(0.0).sqrt())
}
