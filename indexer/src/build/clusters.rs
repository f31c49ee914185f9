//! The atlas's k-means: spherical, but for L2.

use fiber_common::index::{Lists, Panels};
use fiber_common::kernels;
use fiber_common::schema::Metric;
use rand::Rng;
use rand::seq::{IndexedRandom, index};
use rayon::prelude::*;

use super::matrix::{BLOCK, Matrix, Rows, bits};
use crate::progress::Stage;

const ROUNDS: usize = 16;
/// Points per cluster that the rounds look at.
const SAMPLE_PER_CLUSTER: usize = 200;

/// The members of up to `count` clusters, none empty, and their centroids.
pub fn k_means(rows: Rows<'_>, center: &[f32], metric: Metric, count: usize, rng: &mut impl Rng) -> (Lists, Panels) {
    let stage = Stage::start("atlas", ROUNDS + 1);
    let sample = index::sample(rng, rows.len(), rows.len().min(count * SAMPLE_PER_CLUSTER));
    let mut sample: Vec<u32> = sample.into_iter().map(|row| row as u32).collect();
    let mut groups: Vec<Vec<u32>> = sample[..count].iter().map(|&row| vec![row]).collect();
    sample.sort_unstable();
    let means = |groups: &[Vec<u32>]| {
        let means = groups.par_iter().flat_map_iter(|group| centroid(rows, group, center, metric));
        Matrix::new(&means.collect::<Vec<f32>>(), rows.dimensions)
    };
    let centroids = |groups: &[Vec<u32>]| means(groups).rows().keyed(0..groups.len() as u32);
    for round in 0..ROUNDS {
        groups = assign(rows, &sample, &centroids(&groups), count);
        // A centroid with next to no members is better spent on splitting the largest cluster.
        let least = if round + 4 < ROUNDS { (sample.len() / count / 8).max(1) } else { 1 };
        let mut largest: Vec<usize> = (0..count).collect();
        largest.sort_by_key(|&at| groups[at].len());
        for at in 0..count {
            if groups[at].len() < least {
                let donor =
                    largest.pop().map(|donor| &groups[donor]).filter(|donor| !donor.is_empty()).unwrap_or(&sample);
                groups[at] = donor.choose_multiple(rng, 8).copied().collect();
            }
        }
        stage.advance(1);
    }
    let all: Vec<u32> = (0..rows.len() as u32).collect();
    let (mut members, mut kept, last) = (Lists::default(), Vec::new(), means(&groups));
    let mut found = assign(rows, &all, &last.rows().keyed(0..count as u32), count);
    for cluster in tour(last.rows()) {
        if !found[cluster].is_empty() {
            members.push(std::mem::take(&mut found[cluster]));
            kept.push(std::mem::take(&mut groups[cluster]));
        }
    }
    (members, centroids(&kept))
}

/// Orders centroids so that each is followed by the nearest one left. Clusters that a search reads together then tend
/// to lie together.
fn tour(centroids: Rows<'_>) -> Vec<usize> {
    let (columns, mut tour) = (centroids.keyed(0..centroids.len() as u32), vec![0]);
    let mut left: Vec<usize> = (1..centroids.len()).collect();
    let mut nearness = vec![0.0; centroids.len().next_multiple_of(kernels::PANEL)];
    while !left.is_empty() {
        kernels::column_dots(centroids.row(tour[tour.len() - 1] as u32), columns.columns(), &mut nearness);
        let nearest = (0..left.len()).max_by(|&a, &b| nearness[left[a]].total_cmp(&nearness[left[b]]));
        tour.extend(nearest.map(|at| left.swap_remove(at)));
    }
    tour
}

fn centroid(rows: Rows<'_>, group: &[u32], center: &[f32], metric: Metric) -> Vec<f32> {
    let mut mean = rows.mean(group.iter().copied());
    if metric != Metric::L2 {
        kernels::add_scaled(&mut mean, 1.0, center);
        let factor = Metric::Cosine.factor(kernels::norm(&mean));
        mean.iter_mut().zip(center).for_each(|(value, center)| *value = *value * factor - center);
    }
    mean
}

/// Groups points by their nearest centroid.
fn assign(rows: Rows<'_>, points: &[u32], centroids: &Panels, count: usize) -> Vec<Vec<u32>> {
    let nearest = points.par_chunks(BLOCK).flat_map_iter(|points| {
        let mut nearest = vec![0; points.len()];
        rows.products(points, centroids, &mut vec![f32::MIN; points.len()], |row, first, scores, reached, best| {
            for at in bits(reached) {
                if scores[at] > *best {
                    (*best, nearest[row]) = (scores[at], first + at);
                }
            }
        });
        nearest
    });
    let mut groups = vec![Vec::new(); count];
    nearest.collect::<Vec<_>>().into_iter().zip(points).for_each(|(cluster, &point)| groups[cluster].push(point));
    groups
}
