//! Centers the vectors and narrows them to bytes.

use fiber_common::archive::Array;
use fiber_common::index::{Full, Vectors};
use fiber_common::kernels::{self, Line, QuantizedVector};
use fiber_common::schema::Metric;
use rand::Rng;
use rayon::prelude::*;

use super::matrix::{Rows, Terms, spread};

/// Points whose mean is the center.
const SAMPLE: usize = 20_000;
/// A few fine steps of a unit vector. It keeps equal coordinates from all rounding the same way.
const DITHER: f32 = 1e-4;

/// Sixteen bits keep a cosine within 1e-4 whatever the vectors are. Other metrics have no such bound, and a short
/// vector is read as fast as it was given.
pub fn has_fine_plane(metric: Metric, dimensions: usize) -> bool {
    metric == Metric::Cosine && dimensions > 64
}

/// What is taken off every vector before narrowing. A product changes under a shift, so for dot it is nothing.
pub fn center(given: &[f32], dimensions: usize, metric: Metric, rng: &mut impl Rng) -> Vec<f32> {
    let mut sums = vec![0.0f64; dimensions];
    let sample = spread(given.len() / dimensions, if metric == Metric::Dot { 0 } else { SAMPLE });
    for &row in &sample {
        let vector = &given[row as usize * dimensions..][..dimensions];
        let factor = f64::from(metric.factor(kernels::norm(vector))) / sample.len() as f64;
        sums.iter_mut().zip(vector).for_each(|(sum, &value)| *sum += factor * f64::from(value));
    }
    let dither = if metric == Metric::Cosine { DITHER } else { 0.0 };
    sums.into_iter().map(|mean| mean as f32 + dither * rng.random_range(-1.0..1.0)).collect()
}

pub struct QuantizedVectors {
    metric: Metric,
    dimensions: usize,
    coarse: Vec<Line>,
    fine: Vec<Line>,
    terms: Vec<Terms>,
    /// For dot, the terms that make each row a unit vector.
    directions: Vec<Terms>,
    pub norms: Vec<f32>,
}

impl QuantizedVectors {
    pub fn new(given: &[f32], center: &[f32], metric: Metric, with_fine: bool) -> Self {
        let (dimensions, width) = (center.len(), center.len().div_ceil(64));
        let points = given.len() / dimensions;
        let blank = |count| rayon::iter::repeat_n(Line::default(), count).collect::<Vec<_>>();
        let (mut coarse, mut fine) = (blank(points * width), blank(if with_fine { points * width } else { 0 }));
        let mut fine_rows: Vec<&mut [Line]> = fine.chunks_mut(width).collect();
        fine_rows.resize_with(points, Default::default);
        let rows = given.par_chunks(dimensions).zip(coarse.par_chunks_mut(width)).zip(fine_rows);
        let (terms, norms): (Vec<Terms>, Vec<f32>) = rows
            .map_init(QuantizedVector::default, |split, ((vector, coarse), fine)| {
                let norm = kernels::norm(vector);
                kernels::quantize(vector, metric.factor(norm), center, split);
                coarse.copy_from_slice(&split.coarse);
                fine.copy_from_slice(&split.fine[..fine.len()]);
                (Terms::of(split), norm)
            })
            .unzip();
        let unit =
            |(terms, &norm): (&Terms, &f32)| Terms { scale: terms.scale / norm.max(terms.scale), bias: -0.5, ..*terms };
        let directions = if metric == Metric::Dot { terms.iter().zip(&norms).map(unit).collect() } else { Vec::new() };
        Self { metric, dimensions, coarse, fine, terms, directions, norms }
    }

    /// The rows as a search scores them.
    pub fn rows(&self) -> Rows<'_> {
        Rows { dimensions: self.dimensions, lines: &self.coarse, terms: &self.terms }
    }

    /// The rows among which atlas and graph measure Euclidean distance. A product is no distance, so for dot they are
    /// the directions.
    pub fn geometry(&self) -> Rows<'_> {
        Rows { terms: if self.metric == Metric::Dot { &self.directions } else { &self.terms }, ..self.rows() }
    }

    pub fn into_vectors(self, full: Full, center: Vec<f32>) -> Vectors {
        Vectors {
            full,
            norms: Array(self.norms),
            center: Array(center),
            coarse: Array(self.coarse),
            fine: Array(self.fine),
            scales_and_biases: self
                .terms
                .iter()
                .map(|terms| [terms.scale, self.metric.bias(-2.0 * terms.bias)])
                .collect(),
        }
    }
}
