//! The atlas and its k-means, which is spherical for every metric but L2.

use fiber_common::index::Array;
use fiber_common::index::{Atlas, Lists, Panels, Regions};
use fiber_common::kernels;
use fiber_common::schema::Metric;
use rand::RngExt;
use rand::seq::{IndexedRandom, index};
use rayon::prelude::*;

use super::matrix::{BLOCK, Matrix, Rows, set_bits};
use super::regions::Levels;
use crate::progress::Stage;

const TRAINING: Training = Training { iterations: 16, sample_per_group: 200 };
/// A group counts as too small if the mean group is this many times as large.
const SMALL_GROUP_RATIO: usize = 8;
/// The points from whose mean a group that was too small starts again.
const RESEED_POINTS: usize = 8;

/// How much work k-means spends on its centroids.
#[derive(Clone, Copy)]
pub struct Training {
    pub iterations: usize,
    /// The iterations look at a sample of this many rows for each group.
    pub sample_per_group: usize,
}

/// Rows that k-means put together: the points of a cluster or of a cell, or the clusters of a region.
pub struct Group {
    pub members: Vec<u32>,
    centroid: Vec<f32>,
}

/// Makes up to `count` clusters, none of them empty, and returns their members and their atlas. The regions' centers
/// and forecasts need the codes, so [`super::regions::fit_forecasts`] adds them later.
pub fn atlas(
    rows: Rows<'_>,
    center: &[f32],
    metric: Metric,
    count: usize,
    levels: Levels,
    rng: &mut impl RngExt,
) -> (Lists, Atlas) {
    let stage = Stage::start("atlas", TRAINING.iterations + 1);
    let clusters = k_means(rows, center, metric, count, TRAINING, rng, || stage.advance(1));
    let regions = match levels.region_count(clusters.len()) {
        Some(count) => k_means(centroids(&clusters).rows(), center, metric, count, TRAINING, rng, || ()),
        None => Vec::new(),
    };
    let regions = nearest_neighbour_tour(regions.iter().collect());

    // A run is the clusters of one region, in their stored order. A flat atlas is a single run.
    let runs: Vec<Vec<&Group>> = if regions.is_empty() {
        vec![nearest_neighbour_tour(clusters.iter().collect())]
    } else {
        let clusters_of = |region: &Group| region.members.iter().map(|&cluster| &clusters[cluster as usize]).collect();
        regions.iter().map(|region| nearest_neighbour_tour(clusters_of(region))).collect()
    };
    let mut members = Lists::default();
    let mut first_clusters = vec![0];
    for run in &runs {
        for cluster in run {
            members.push(cluster.members.iter().copied());
        }
        first_clusters.push(members.starts.len() as u32 - 1);
    }
    debug_assert_eq!(members.items.len(), rows.len(), "every point is in one cluster");

    let starts: Array<u32> = members.starts.iter().map(|&start| start as u32).collect();
    let centroid_columns =
        |groups: Vec<&Group>| centroids(groups.iter().copied()).rows().distance_columns(0..groups.len() as u32);
    let regions = (!regions.is_empty()).then(|| Regions {
        starts: first_clusters.iter().map(|&first| starts[first as usize]).collect(),
        firsts: Array(first_clusters),
        centroids: centroid_columns(regions),
        ..Regions::default()
    });
    (members, Atlas { starts, centroids: centroid_columns(runs.concat()), regions })
}

fn centroids<'a>(groups: impl IntoIterator<Item = &'a Group>) -> Matrix {
    let rows: Vec<&[f32]> = groups.into_iter().map(|group| &group.centroid[..]).collect();
    Matrix::new(&rows.concat(), rows[0].len())
}

/// Divides the rows into up to `count` groups, none of them empty. It runs Lloyd's algorithm on a sample, and then
/// assigns every row.
pub fn k_means(
    rows: Rows<'_>,
    center: &[f32],
    metric: Metric,
    count: usize,
    training: Training,
    rng: &mut impl RngExt,
    after_iteration: impl Fn(),
) -> Vec<Group> {
    debug_assert!((1..=rows.len()).contains(&count));
    let sample = index::sample(rng, rows.len(), rows.len().min(count * training.sample_per_group));
    let mut sample: Vec<u32> = sample.into_iter().map(|row| row as u32).collect();
    let mut groups: Vec<Vec<u32>> = sample[..count].iter().map(|&row| vec![row]).collect();
    sample.sort_unstable();

    let centroids_of = |groups: &[Vec<u32>]| -> Vec<Vec<f32>> {
        groups.par_iter().map(|group| centroid(rows, group, center, metric)).collect()
    };
    let as_columns = |centroids: &[Vec<f32>]| rows.alike(&centroids.concat()).rows().distance_columns(0..count as u32);
    for iteration in 0..training.iterations {
        groups = assign(rows, &sample, &as_columns(&centroids_of(&groups)), count);
        // The last quarter of the iterations reseeds only empty groups, so that the centroids can settle.
        let is_settling = 4 * iteration >= 3 * training.iterations;
        let min_size = if is_settling { 1 } else { (sample.len() / count / SMALL_GROUP_RATIO).max(1) };
        reseed_small_groups(&mut groups, min_size, &sample, rng);
        after_iteration();
    }

    let every_row: Vec<u32> = (0..rows.len() as u32).collect();
    let centroids = centroids_of(&groups);
    assign(rows, &every_row, &as_columns(&centroids), count)
        .into_iter()
        .zip(centroids)
        .filter(|(members, _)| !members.is_empty())
        .map(|(members, centroid)| Group { members, centroid })
        .collect()
}

/// Restarts each group of under `min_size` rows inside one of the largest groups, since its centroid is better spent on
/// splitting that one.
fn reseed_small_groups(groups: &mut [Vec<u32>], min_size: usize, sample: &[u32], rng: &mut impl RngExt) {
    let mut by_size: Vec<usize> = (0..groups.len()).collect();
    by_size.sort_by_key(|&group| groups[group].len());
    for group in 0..groups.len() {
        if groups[group].len() < min_size {
            let largest = by_size.pop().map(|largest| &groups[largest][..]);
            let donor = largest.filter(|members| !members.is_empty()).unwrap_or(sample);
            groups[group] = donor.sample(rng, RESEED_POINTS).copied().collect();
        }
    }
}

/// Orders groups so that each is followed by the nearest one left. Clusters that a search reads together then tend to
/// lie together in memory.
fn nearest_neighbour_tour(groups: Vec<&Group>) -> Vec<&Group> {
    if groups.is_empty() {
        return groups;
    }
    let centroids = centroids(groups.iter().copied());
    let columns = centroids.rows().distance_columns(0..groups.len() as u32);
    let mut tour = vec![0];
    let mut unvisited: Vec<usize> = (1..groups.len()).collect();
    let mut scores = vec![0.0; groups.len().next_multiple_of(kernels::PANEL)];
    while !unvisited.is_empty() {
        let current = tour[tour.len() - 1];
        kernels::column_dots(centroids.rows().row(current as u32), columns.columns(), &mut scores);
        let nearest = (0..unvisited.len()).max_by(|&a, &b| scores[unvisited[a]].total_cmp(&scores[unvisited[b]]));
        tour.extend(nearest.map(|position| unvisited.swap_remove(position)));
    }
    tour.into_iter().map(|group| groups[group]).collect()
}

/// The mean of a group's rows. Except for L2, it is moved onto the unit sphere. The rows have had `center` taken off,
/// so that is added back for the normalisation.
fn centroid(rows: Rows<'_>, group: &[u32], center: &[f32], metric: Metric) -> Vec<f32> {
    let mut mean = rows.mean(group.iter().copied());
    if metric != Metric::L2 {
        kernels::add_scaled(&mut mean, 1.0, center);
        let factor = Metric::Cosine.factor(kernels::norm(&mean));
        mean.iter_mut().zip(center).for_each(|(value, center)| *value = *value * factor - center);
    }
    mean
}

/// Groups points by the nearest of `count` centroids.
fn assign(rows: Rows<'_>, points: &[u32], centroids: &Panels, count: usize) -> Vec<Vec<u32>> {
    let nearest = points.par_chunks(BLOCK).flat_map_iter(|points| {
        let mut nearest = vec![0; points.len()];
        let mut best_scores = vec![f32::MIN; points.len()];
        rows.for_each_tile(points, centroids, &mut best_scores, |position, first_column, scores, reached, best| {
            for column in set_bits(reached) {
                if scores[column] > *best {
                    *best = scores[column];
                    nearest[position] = first_column + column;
                }
            }
        });
        nearest
    });
    let nearest: Vec<usize> = nearest.collect();
    let mut groups = vec![Vec::new(); count];
    for (group, &point) in nearest.into_iter().zip(points) {
        groups[group].push(point);
    }
    groups
}
