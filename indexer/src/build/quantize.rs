//! Centers the vectors and quantizes them to bytes.

use fiber_common::index::Array;
use fiber_common::index::{Full, Vectors};
use fiber_common::kernels::{self, Line, QuantizedVector};
use fiber_common::schema::Metric;
use rand::RngExt;
use rayon::prelude::*;

use super::matrix::{RowTerms, Rows, evenly_spaced, lines_per_row, zeroed};
use super::outliers;

/// The center is the mean of this many points.
const CENTER_SAMPLE: usize = 20_000;
/// The most noise that is added to each coordinate of the center, which is a few fine steps of a unit vector. It keeps
/// equal coordinates from all rounding the same way.
const DITHER: f32 = 1e-4;

/// Whether a second byte of each coordinate is worth storing.
///
/// Sixteen bits keep a cosine within 1e-4 whatever the vectors are. Other metrics have no such bound, and a short
/// vector is read just as fast at full precision.
fn has_fine_plane(metric: Metric, dimensions: usize) -> bool {
    metric == Metric::Cosine && dimensions > 64
}

/// What is subtracted from every vector before it is quantized. A shift changes inner products, so for dot it is zero.
pub fn center(vectors: &[f32], dimensions: usize, metric: Metric, rng: &mut impl RngExt) -> Vec<f32> {
    let mut sample = evenly_spaced(vectors.len() / dimensions, if metric == Metric::Dot { 0 } else { CENTER_SAMPLE });
    let vector = |row: u32| &vectors[row as usize * dimensions..][..dimensions];
    let mean_of = |sample: &[u32]| {
        let mut mean = vec![0.0f64; dimensions];
        for vector in sample.iter().copied().map(vector) {
            let factor = f64::from(metric.factor(kernels::norm(vector))) / sample.len() as f64;
            mean.iter_mut().zip(vector).for_each(|(sum, &value)| *sum += factor * f64::from(value));
        }
        Vec::from_iter(mean.into_iter().map(|value| value as f32))
    };
    let mut mean = mean_of(&sample);
    // Each outlier that goes brings the mean nearer to the others, which may show a lesser one. Directions have none.
    let mut before = if metric == Metric::L2 { usize::MAX } else { 0 };
    while sample.len() < before {
        before = sample.len();
        sample = outliers::without(sample, |row| kernels::squared_distance(vector(row), &mean));
        if sample.len() < before {
            mean = mean_of(&sample);
        }
    }
    let dither = if metric == Metric::Cosine { DITHER } else { 0.0 };
    mean.into_iter().map(|value| value + dither * rng.random_range(-1.0..1.0)).collect()
}

/// Every point's vector, centered and quantized.
pub struct QuantizedVectors {
    metric: Metric,
    dimensions: usize,
    /// The leading byte of each coordinate.
    coarse: Vec<Line>,
    terms: Vec<RowTerms>,
    /// For dot, the terms that make each row a unit vector. It is empty for the other metrics.
    unit_terms: Vec<RowTerms>,
    /// The length of each vector as it was given.
    pub norms: Vec<f32>,
}

impl QuantizedVectors {
    pub fn new(vectors: &[f32], center: &[f32], metric: Metric) -> Self {
        let dimensions = center.len();
        debug_assert!(vectors.len().is_multiple_of(dimensions));
        let points = vectors.len() / dimensions;
        let width = lines_per_row(dimensions);
        let mut coarse = zeroed(points * width);
        let rows = vectors.par_chunks(dimensions).zip(coarse.par_chunks_mut(width));
        let (terms, norms): (Vec<RowTerms>, Vec<f32>) = rows
            .map_init(QuantizedVector::default, |quantized, (vector, coarse)| {
                let norm = kernels::norm(vector);
                kernels::quantize(vector, metric.factor(norm), center, quantized);
                coarse.copy_from_slice(&quantized.coarse);
                (RowTerms::of(quantized), norm)
            })
            .unzip();

        // The `max` keeps a vector of zeros from dividing by zero.
        let to_unit = |(terms, &norm): (&RowTerms, &f32)| RowTerms {
            sum: terms.sum,
            scale: terms.scale / norm.max(terms.scale),
            bias: -0.5,
        };
        let unit_terms =
            if metric == Metric::Dot { terms.iter().zip(&norms).map(to_unit).collect() } else { Vec::new() };
        Self { metric, dimensions, coarse, terms, unit_terms, norms }
    }

    /// The rows as a search scores them.
    pub fn rows(&self) -> Rows<'_> {
        Rows { dimensions: self.dimensions, lines: &self.coarse, terms: &self.terms, are_sketches: false }
    }

    /// The rows among which the atlas and the graph measure Euclidean distance. An inner product is not a distance, so
    /// for dot they are scaled to unit length.
    pub fn euclidean_rows(&self) -> Rows<'_> {
        Rows { terms: if self.metric == Metric::Dot { &self.unit_terms } else { &self.terms }, ..self.rows() }
    }

    /// Each point's coarse row and then its fine one, which has the second byte of each coordinate.
    fn both_planes(vectors: &[f32], norms: &[f32], center: &[f32], metric: Metric) -> Vec<Line> {
        let width = lines_per_row(center.len());
        let mut both = zeroed(norms.len() * 2 * width);
        let rows = vectors.par_chunks(center.len()).zip(both.par_chunks_mut(2 * width));
        rows.zip(norms).for_each_init(QuantizedVector::default, |quantized, ((vector, both), &norm)| {
            kernels::quantize(vector, metric.factor(norm), center, quantized);
            both[..width].copy_from_slice(&quantized.coarse);
            both[width..].copy_from_slice(&quantized.fine);
        });
        both
    }

    /// The fine plane is made only here, so that it never shares the memory with the sketches.
    pub fn into_vectors(self, full: Full, center: Vec<f32>) -> Vectors {
        let has_fine_plane = matches!(full, Full::F32(_)) && has_fine_plane(self.metric, self.dimensions);
        let rows = match &full {
            Full::F32(vectors) if has_fine_plane => {
                drop(self.coarse);
                Self::both_planes(vectors, &self.norms, &center, self.metric)
            }
            _ => self.coarse,
        };
        let scale_and_bias = |terms: &RowTerms| [terms.scale, self.metric.bias(terms.squared_norm())];
        Vectors {
            full,
            norms: Array(self.norms),
            center: Array(center),
            rows: Array(rows),
            has_fine_plane,
            scales_and_biases: self.terms.iter().map(scale_and_bias).collect(),
        }
    }
}
