//! The atlas and its k-means: spherical, but for L2.

use fiber_common::archive::Array;
use fiber_common::index::{Atlas, Lists, Panels, Regions};
use fiber_common::kernels;
use fiber_common::schema::Metric;
use rand::Rng;
use rand::seq::{IndexedRandom, index};
use rayon::prelude::*;

use super::matrix::{BLOCK, Matrix, Rows, bits};
use super::regions::Levels;
use crate::progress::Stage;

const ROUNDS: Rounds = Rounds { count: 16, sample_per_group: 200 };

/// How hard k-means tries.
#[derive(Clone, Copy)]
pub struct Rounds {
    pub count: usize,
    /// The points that the rounds look at.
    pub sample_per_group: usize,
}

/// A cluster of rows.
pub struct Group {
    pub members: Vec<u32>,
    centroid: Vec<f32>,
}

/// The members of up to `count` clusters, none empty, and their atlas. Its regions lack their forecasts.
pub fn atlas(
    rows: Rows<'_>,
    center: &[f32],
    metric: Metric,
    count: usize,
    levels: Levels,
    rng: &mut impl Rng,
) -> (Lists, Atlas) {
    let stage = Stage::start("atlas", ROUNDS.count + 1);
    let clusters = k_means(rows, center, metric, count, ROUNDS, rng, || stage.advance(1));
    let upper = match levels.regions(clusters.len()) {
        Some(count) => k_means(centroids(&clusters).rows(), center, metric, count, ROUNDS, rng, || ()),
        None => Vec::new(),
    };
    let upper = tour(upper.iter().collect());
    let mut runs: Vec<Vec<&Group>> =
        upper.iter().map(|region| tour(region.members.iter().map(|&at| &clusters[at as usize]).collect())).collect();
    if upper.is_empty() {
        runs.push(tour(clusters.iter().collect()));
    }

    let (mut members, mut firsts) = (Lists::default(), vec![0]);
    for run in &runs {
        run.iter().for_each(|cluster| members.push(cluster.members.iter().copied()));
        firsts.push(members.starts.len() as u32 - 1);
    }
    let starts: Array<u32> = members.starts.iter().map(|&at| at as u32).collect();
    let keyed = |groups: Vec<&Group>| centroids(groups.iter().copied()).rows().keyed(0..groups.len() as u32);
    let regions = (!upper.is_empty()).then(|| Regions {
        starts: firsts.iter().map(|&first| starts[first as usize]).collect(),
        firsts: Array(firsts),
        centroids: keyed(upper),
        ..Regions::default()
    });
    (members, Atlas { starts, centroids: keyed(runs.concat()), regions })
}

fn centroids<'a>(groups: impl IntoIterator<Item = &'a Group>) -> Matrix {
    let rows: Vec<&[f32]> = groups.into_iter().map(|group| &group.centroid[..]).collect();
    Matrix::new(&rows.concat(), rows[0].len())
}

/// Up to `count` groups, none empty.
pub fn k_means(
    rows: Rows<'_>,
    center: &[f32],
    metric: Metric,
    count: usize,
    rounds: Rounds,
    rng: &mut impl Rng,
    after_round: impl Fn(),
) -> Vec<Group> {
    let sample = index::sample(rng, rows.len(), rows.len().min(count * rounds.sample_per_group));
    let mut sample: Vec<u32> = sample.into_iter().map(|row| row as u32).collect();
    let mut groups: Vec<Vec<u32>> = sample[..count].iter().map(|&row| vec![row]).collect();
    sample.sort_unstable();
    let means = |groups: &[Vec<u32>]| -> Vec<Vec<f32>> {
        groups.par_iter().map(|group| centroid(rows, group, center, metric)).collect()
    };
    let keyed = |means: &[Vec<f32>]| Matrix::new(&means.concat(), rows.dimensions).rows().keyed(0..count as u32);
    for round in 0..rounds.count {
        groups = assign(rows, &sample, &keyed(&means(&groups)), count);
        // A centroid with next to no members is better spent on splitting the largest cluster.
        let least = if 4 * round < 3 * rounds.count { (sample.len() / count / 8).max(1) } else { 1 };
        let mut largest: Vec<usize> = (0..count).collect();
        largest.sort_by_key(|&at| groups[at].len());
        for at in 0..count {
            if groups[at].len() < least {
                let donor =
                    largest.pop().map(|donor| &groups[donor]).filter(|donor| !donor.is_empty()).unwrap_or(&sample);
                groups[at] = donor.choose_multiple(rng, 8).copied().collect();
            }
        }
        after_round();
    }
    let all: Vec<u32> = (0..rows.len() as u32).collect();
    let last = means(&groups);
    let groups = assign(rows, &all, &keyed(&last), count).into_iter().zip(last);
    groups.filter(|(members, _)| !members.is_empty()).map(|(members, centroid)| Group { members, centroid }).collect()
}

/// Orders groups so that each is followed by the nearest one left. Clusters that a search reads together then tend to
/// lie together.
fn tour(groups: Vec<&Group>) -> Vec<&Group> {
    if groups.is_empty() {
        return groups;
    }
    let centroids = centroids(groups.iter().copied());
    let (columns, mut tour) = (centroids.rows().keyed(0..groups.len() as u32), vec![0]);
    let mut left: Vec<usize> = (1..groups.len()).collect();
    let mut nearness = vec![0.0; groups.len().next_multiple_of(kernels::PANEL)];
    while !left.is_empty() {
        kernels::column_dots(centroids.rows().row(tour[tour.len() - 1] as u32), columns.columns(), &mut nearness);
        let nearest = (0..left.len()).max_by(|&a, &b| nearness[left[a]].total_cmp(&nearness[left[b]]));
        tour.extend(nearest.map(|at| left.swap_remove(at)));
    }
    tour.into_iter().map(|at| groups[at]).collect()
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
