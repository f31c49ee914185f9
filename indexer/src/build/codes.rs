//! Chooses the layout of the codes and encodes every point.

use fiber_common::archive::Array;
use fiber_common::index::Codes;
use fiber_common::kernels::{self, CODE_COLUMNS, Code, MAX_PLANES};
use fiber_common::schema::Metric;
use rand::Rng;
use rayon::prelude::*;

use super::axes;
use super::matrix::{BLOCK, Matrix, spread};
use super::quantize::QuantizedVectors;
use crate::progress::Stage;

/// For 1 to 7 bits, the best even step for a standard normal variable, and the variance that it loses (Max, 1960).
const QUANTISERS: [(f32, f64); 7] = [
    (1.596, 0.3634),
    (0.9957, 0.1188),
    (0.586, 0.03744),
    (0.3352, 0.01154),
    (0.1881, 0.003495),
    (0.1041, 0.00104),
    (0.0569, 0.000304),
];
/// Points whose offsets give the spread along each axis.
const SAMPLE: usize = 8000;
/// The share of error that one more plane must save to be worth its time.
const PLANE_COST: f64 = 0.05;

/// A point's product with a near query in the directions that the axes leave out, as a share of its own square there.
/// Rescoring costs about the same from 0.1 to 0.2.
const OUTSIDE_AGREEMENT: f32 = 0.125;

/// The bits of each plane that lose least, given the variances from the largest. An axis counts twice, since queries
/// spread along it as points do.
fn widths(variances: &[f32], dimensions: usize) -> Vec<u8> {
    fn layouts(start: Vec<u8>, all: &mut Vec<Vec<u8>>) {
        let room = (8 - start.iter().sum::<u8>()).min(start.last().copied().unwrap_or(7));
        (1..=room).for_each(|width| layouts([&start[..], &[width]].concat(), all));
        all.extend((!start.is_empty()).then_some(start));
    }
    let weights: Vec<f64> = variances
        .chunks(CODE_COLUMNS)
        .map(|plane| plane.iter().map(|&variance| f64::from(variance).powi(2)).sum())
        .collect();
    let loss = |widths: &Vec<u8>| {
        let lost = |plane: usize| widths.get(plane).map_or(1.0, |&width| QUANTISERS[usize::from(width) - 1].1);
        let loss: f64 = weights.iter().enumerate().map(|(plane, weight)| weight * lost(plane)).sum();
        loss * (1.0 + PLANE_COST * widths.len() as f64)
    };
    let mut all = Vec::new();
    layouts(Vec::new(), &mut all);
    all.retain(|widths| widths.len() <= dimensions.div_ceil(CODE_COLUMNS));
    all.into_iter().min_by(|a, b| loss(a).total_cmp(&loss(b))).unwrap_or(vec![7])
}

struct Encoder {
    metric: Metric,
    widths: Vec<u8>,
    steps: Vec<f32>,
    /// By axis, one over its standard deviation.
    whitening: Vec<f32>,
    live_axes: f32,
}

impl Encoder {
    /// The code of a point and its squared distance from the center, given both on the axes and its squared length.
    fn code(&self, point: &mut [f32], center: &[f32], length: f32, cluster: usize, kept: &mut [f32]) -> (Code, f32) {
        let outside = (length - kernels::dot(point, point)).max(0.0);
        kernels::add_scaled(point, -1.0, center);
        let offset = &*point;
        kept.iter_mut().zip(offset).zip(&self.whitening).for_each(|((slot, value), factor)| *slot = value * factor);
        let size = (kernels::dot(kept, kept) / self.live_axes).sqrt().max(1e-10);

        let (mut bytes, mut shift) = ([0; CODE_COLUMNS], 0);
        let planes = kept.chunks_mut(CODE_COLUMNS).zip(self.steps.chunks(CODE_COLUMNS));
        for ((kept, steps), &width) in planes.zip(&self.widths) {
            let (levels, per_step) = (f32::from(1u8 << width), 1.0 / (size * QUANTISERS[usize::from(width) - 1].0));
            for ((byte, kept), step) in bytes.iter_mut().zip(kept).zip(steps) {
                let level = (*kept * per_step + 0.5 * levels).clamp(0.0, levels - 1.0) as u8;
                *byte |= level << shift;
                *kept = (f32::from(level) - 0.5 * (levels - 1.0)) * step;
            }
            shift += width;
        }

        let (inside, agreement) = (kernels::dot(offset, offset), kernels::dot(offset, kept));
        let scale = Code::narrow(if agreement > 0.0 { (inside / agreement).min(1e15) } else { 0.0 });
        let worth = Code::widen(scale);
        let error = inside + outside - 2.0 * worth * agreement + worth * (worth * kernels::dot(kept, kept));
        let bias = match self.metric {
            Metric::Dot => 0.0,
            _ => -0.5 * (inside + outside) - worth * kernels::dot(center, kept) + OUTSIDE_AGREEMENT * outside,
        };
        let (error, bias) = (Code::narrow(error.max(0.0).sqrt()), Code::narrow(bias));
        (Code { bytes, error, bias, cluster: cluster as u16, scale }, inside + outside)
    }
}

/// A search allows for a small share of a code's error, since errors point anywhere. An outlier's points at the
/// queries that want it, so it is given its worst case.
fn widen_outliers(codes: &mut [Code], norms: &[f32], metric: Metric) {
    let relative = |at: usize, code: &Code| {
        Code::widen(code.error) * if metric == Metric::Dot { Metric::Cosine.factor(norms[at]) } else { 1.0 }
    };
    let mut errors: Vec<f32> = codes.iter().enumerate().map(|(at, code)| relative(at, code)).collect();
    let usual = 1.3 * *errors.select_nth_unstable_by(codes.len() * 19 / 20, f32::total_cmp).1;
    for (at, code) in codes.iter_mut().enumerate() {
        if relative(at, code) > usual {
            code.error = Code::narrow(Code::widen(code.error) * (relative(at, code) / usual).powi(4).min(100.0));
        }
    }
}

pub fn encode(narrowed: &QuantizedVectors, starts: &[u32], metric: Metric, rng: &mut impl Rng) -> Codes {
    let (rows, clusters) = (narrowed.rows(), starts.len() - 1);
    let (stage, dimensions) = (Stage::start("codes", rows.len()), rows.dimensions);
    let most = dimensions.next_multiple_of(CODE_COLUMNS).min(MAX_PLANES * CODE_COLUMNS);
    let candidates = axes::principal(rows, most, rng);
    let means: Vec<f32> = starts.par_windows(2).flat_map_iter(|range| rows.mean(range[0]..range[1])).collect();
    let (means, each_cluster) = (Matrix::new(&means, dimensions), spread(clusters, clusters));

    let (all_axes, sample) = (Matrix::new(&candidates, dimensions).rows().plain(), spread(rows.len(), SAMPLE));
    let (centers, mut variances) = (means.rows().parallel_table(&each_cluster, &all_axes, most), vec![0.0; most]);
    for (&point, projected) in sample.iter().zip(rows.parallel_table(&sample, &all_axes, most).chunks(most)) {
        let center = &centers[(starts.partition_point(|&start| start <= point) - 1) * most..];
        let offsets =
            projected.iter().zip(center).map(|(value, center)| (value - center).powi(2) / sample.len() as f32);
        variances.iter_mut().zip(offsets).for_each(|(sum, share)| *sum += share);
    }
    let mut order: Vec<usize> = (0..most).collect();
    order.sort_by(|&a, &b| variances[b].total_cmp(&variances[a]));
    let variances: Vec<f32> = order.iter().map(|&axis| variances[axis]).collect();
    let widths = widths(&variances, dimensions);
    tracing::debug!("code planes of {widths:?} bits");
    let count = widths.len() * CODE_COLUMNS;

    let chosen: Vec<f32> =
        order[..count].iter().flat_map(|axis| &candidates[axis * dimensions..][..dimensions]).copied().collect();
    let axes = Matrix::new(&chosen, dimensions).rows().plain();
    let centers = Matrix::new(&means.rows().parallel_table(&each_cluster, &axes, count), count);
    let deviations = || variances[..count].iter().map(|variance| variance.sqrt());
    let encoder = Encoder {
        metric,
        steps: deviations()
            .enumerate()
            .map(|(at, size)| size * QUANTISERS[usize::from(widths[at / CODE_COLUMNS]) - 1].0)
            .collect(),
        whitening: deviations().map(|size| if size > 0.0 { size.recip() } else { 0.0 }).collect(),
        live_axes: deviations().filter(|&size| size > 0.0).count().max(1) as f32,
        widths,
    };

    let center = |cluster: usize| centers.rows().values(cluster as u32).collect::<Vec<f32>>();
    let encoded = starts.par_windows(2).enumerate().map(|(cluster, range)| {
        let (members, center): (Vec<u32>, _) = ((range[0]..range[1]).collect(), center(cluster));
        let (mut codes, mut kept, mut squared_radius) = (Vec::new(), vec![0.0; count], 0.0);
        for block in members.chunks(BLOCK) {
            for (&point, projected) in block.iter().zip(rows.table(block, &axes, count).chunks_mut(count)) {
                let (code, distance) = encoder.code(projected, &center, -2.0 * rows.bias(point), cluster, &mut kept);
                codes.push(code);
                squared_radius += distance / members.len() as f32;
            }
        }
        stage.advance(members.len());
        (codes, squared_radius.sqrt())
    });
    let (codes, radii): (Vec<Vec<Code>>, Vec<f32>) = encoded.unzip();
    let mut codes = codes.concat();
    widen_outliers(&mut codes, &narrowed.norms, metric);

    let usual_radius = radii[..].iter().map(|radius| radius / clusters as f32).sum::<f32>();
    let prospect = |(range, &radius): (&[u32], &f32)| match metric {
        Metric::Cosine => {
            let lift = (1.0 - radius * radius).max(0.01).sqrt().recip();
            [lift, lift * (1.0 - 0.5 * radius * radius) - 1.0, usual_radius * usual_radius]
        }
        Metric::Dot => {
            let norms = &narrowed.norms[range[0] as usize..range[1] as usize];
            let (longest, sum) = (norms.iter().copied().fold(0.0, f32::max), norms.iter().sum::<f32>());
            [if sum > 0.0 { longest / sum * norms.len() as f32 } else { 1.0 }, 0.0, longest]
        }
        Metric::L2 => [1.0, 0.0, usual_radius * radius.max(usual_radius)],
    };
    let prospects: Vec<[f32; 3]> = starts.windows(2).zip(&radii).map(prospect).collect();
    let [lifts, offsets, spreads] = [0, 1, 2].map(|at| prospects.iter().map(|prospect| prospect[at]).collect());
    let keyed =
        (0..clusters).map(|at| (centers.rows().row(at as u32), metric.bias(kernels::dot(&center(at), &center(at)))));
    Codes {
        widths: Array(encoder.widths),
        axes,
        steps: Array(encoder.steps),
        centers: fiber_common::index::Panels::new(count, keyed),
        lifts,
        offsets,
        spreads,
        points: Array(codes),
    }
}
