//! The first stage of the cascade: a query turned to the codes' axes.
//!
//! A code holds a point's offset from its cluster's center. So an estimate needs the key of that center, its *base*.
//! A flat atlas has all its bases worked out at once, and a two-level one a region at a time.

use std::ops::Range;

use super::rows::LINES_IN_FLIGHT;
use super::vector::QueryVector;
use crate::index::{ArchivedFit, ArchivedRegions, Index};
use crate::kernels::{self, CODE_COLUMNS, CodeQuery, PANEL, Pool, QuantizedVector, SHORT_AXES};
use crate::schema::Metric;
use crate::search::fitted::{ON_AXES, UNLIKE};

/// The error of the projection itself, as a share of the product of the two lengths.
const PROJECTION_ERROR: f32 = 1e-3;
/// An error of rounding counts as a code's width of this many times its size.
const WIDTH_PER_ROUNDING: f32 = 4.0;
/// From this many planes on, table look-ups are faster than a product for each plane, and such narrow planes lose
/// little to the tables' rounding.
const TABLE_PLANES: usize = 5;
/// The planes that hold most of a code's worth.
const LEADING_PLANES: usize = 2;

/// The buffers of a [`Projection`].
#[derive(Debug, Default)]
pub struct Estimator {
    against_codes: CodeQuery,
    /// The query on the axes.
    /// Its last items are zeros where there are fewer axes than a short code has.
    projected: Vec<f32>,
    /// What one level of a code is worth on each axis.
    worths: Vec<f32>,
    /// For fitted codes, what is left of the query without the mean query: as reals, and as bytes.
    own_part: (Vec<f32>, QuantizedVector),
    quantized: QuantizedVector,
    /// The key of each region's center.
    region_bases: Vec<f32>,
    /// For each region, whether its clusters' bases have been worked out.
    is_measured: Vec<bool>,
}

/// A query that is ready to estimate keys from codes.
pub struct Projection<'a> {
    pub(in crate::search) vector: QueryVector<'a>,
    /// Of a two-level atlas.
    pub(in crate::search) regions: Option<&'a ArchivedRegions>,
    /// What an estimate may be wrong by even for a perfect code.
    pub(in crate::search) noise: f32,
    /// The part of every key that depends on the query alone.
    bias: f32,
    /// The query's squared length, in the space where the axes are orthonormal.
    squared_norm: f32,
    slack: f32,
    uses_tables: bool,
    buffers: &'a mut Estimator,
}

/// Starts fetching the first codes of a list, so that they arrive while the query is projected.
pub(in crate::search) fn prefetch_codes(index: &Index, points: &[u32]) {
    let codes = &index.codes().points[..];
    points.iter().take(LINES_IN_FLIGHT).for_each(|&point| kernels::prefetch(&codes[point as usize]));
}

impl Estimator {
    /// Turns a query to the axes.
    pub fn project<'a>(&'a mut self, vector: QueryVector<'a>) -> Projection<'a> {
        let codes = vector.index.codes();
        let fit = vector.index.fit();
        let (bias, bias_gain, squared_norm) = match fit {
            Some(fit) => self.take_own_part(vector, fit),
            None => (vector.bias(), 1.0, vector.quantized.squared_norm),
        };
        let Self { against_codes, projected, worths, own_part, quantized, .. } = self;
        let axes = codes.steps.len();
        let row = if fit.is_some() { own_part.1.row() } else { vector.quantized.row() };
        projected.resize(axes.next_multiple_of(PANEL), 0.0);
        kernels::column_dots(row, codes.axes.columns(), projected);
        projected.truncate(axes);
        kernels::quantize(projected, 1.0, &[], quantized);
        against_codes.bases.resize(vector.index.clusters().next_multiple_of(PANEL), 0.0);
        against_codes.bias_gain = bias_gain;

        worths.clear();
        worths.extend(projected.iter().zip(&codes.steps[..]).map(|(value, step)| value * step));
        projected.resize(axes.max(SHORT_AXES), 0.0);
        let uses_tables = codes.widths.len() >= TABLE_PLANES;
        let prepare = if uses_tables { kernels::tabulate } else { kernels::weigh };
        prepare(worths.as_chunks::<CODE_COLUMNS>().0, &codes.widths, against_codes);
        let squared_norm = if fit.is_some() { squared_norm.max(quantized.squared_norm) } else { squared_norm };

        let noise = if vector.metric == Metric::Dot { 0.0 } else { PROJECTION_ERROR * vector.quantized.squared_norm };
        let regions = vector.index.atlas().regions.as_ref();
        let mut projection =
            Projection { vector, regions, noise, bias, squared_norm, slack: 1.0, uses_tables, buffers: self };
        projection.set_slack(1.0);
        match projection.regions {
            Some(regions) => projection.measure_region_centers(regions),
            None => projection.measure(0..vector.index.clusters()),
        }
        projection
    }

    /// Takes the mean query out of a query, and weights the rest. It gives the query's bias, how much of the mean query it
    /// held, and about its squared length once it is whitened.
    fn take_own_part(&mut self, vector: QueryVector<'_>, fit: &ArchivedFit) -> (f32, f32, f32) {
        let (own, quantized) = &mut self.own_part;
        own.clear();
        own.extend(
            vector.given.iter().zip(&vector.index.vectors().center[..]).map(|(x, center)| x * vector.factor - center),
        );
        let gain = if vector.metric == Metric::Dot { kernels::dot(own, &fit.mean_query) } else { 1.0 };
        kernels::add_scaled(own, -gain, &fit.mean_query);
        let bias = vector.bias() + kernels::dot(own, &fit.mean_point);
        own.iter_mut().zip(&fit.weights[..]).for_each(|(value, weight)| *value *= weight);
        kernels::quantize(own, 1.0, &[], quantized);
        (bias, gain, quantized.squared_norm * fit.whitened_share.to_native())
    }
}

impl<'a> Projection<'a> {
    pub(in crate::search) fn index(&self) -> &'a Index {
        self.vector.index
    }

    /// Whether the axes hold enough of the query for the estimates to say where its neighbours are.
    pub(in crate::search) fn lies_on_the_axes(&self) -> bool {
        self.buffers.quantized.squared_norm >= ON_AXES * self.squared_norm && !self.is_unlike_the_sample()
    }

    /// Whether the codes are fitted, and to quite other queries. Their errors then do not follow their widths.
    pub(in crate::search) fn is_unlike_the_sample(&self) -> bool {
        let usual = if self.vector.metric == Metric::Dot { self.vector.quantized.squared_norm } else { 1.0 };
        self.index().fit().is_some() && self.squared_norm > UNLIKE * usual
    }

    /// The directions over which a code's error spreads, as a query sees it. The queries that codes are fitted to vary in
    /// hardly more than the axes.
    pub(super) fn directions(&self) -> u32 {
        let index = self.index();
        let dimensions = index.schema().dimensions;
        if index.fit().is_some() { dimensions.min(index.codes().steps.len() as u32) } else { dimensions }
    }

    /// What a stored spread is multiplied by: for dot, keys grow with the query's length.
    pub(in crate::search) fn spread_factor(&self) -> f32 {
        if self.vector.metric == Metric::Dot {
            self.squared_norm.max(self.vector.quantized.squared_norm).sqrt()
        } else {
            1.0
        }
    }

    /// The query on the axes that short codes know of.
    pub(super) fn leading_axes(&self) -> &[f32; SHORT_AXES] {
        self.buffers.projected.first_chunk().expect("they are padded")
    }

    /// What the bias of a code or of a short code is multiplied by.
    pub(super) fn bias_gain(&self) -> f32 {
        self.buffers.against_codes.bias_gain
    }

    /// The share of its code's width by which a bound lies above its estimate.
    pub(super) fn slack(&self) -> f32 {
        self.slack
    }

    /// A positive width that stands for the rounding in an estimate of about this key, however good its code.
    pub(super) fn rounding_width(&self, key: f32) -> f32 {
        let key = if key.is_finite() { key.abs() } else { 0.0 };
        (WIDTH_PER_ROUNDING * (self.noise + PROJECTION_ERROR * key)).max(f32::MIN_POSITIVE)
    }

    /// A code's width is its error times the most that the error can count for.
    ///
    /// The error counts in proportion to the query's distance from the cluster's center, whose square is
    /// −2 · base. For dot, and for fitted codes, it counts in proportion to the query's length.
    pub(in crate::search) fn set_slack(&mut self, slack: f32) {
        self.slack = slack;
        let squared = slack * slack;
        let query = &mut self.buffers.against_codes;
        (query.slope, query.level) = match self.vector.metric {
            Metric::Cosine | Metric::L2 if self.vector.index.fit().is_none() => {
                (-2.0 * squared, 2.0 * squared * self.noise)
            }
            _ => (0.0, squared * self.squared_norm),
        };
    }

    /// Makes each bound the most that a key could be, where the bases may be off by `margin`.
    pub(super) fn use_whole_widths(&mut self, margin: f32) {
        self.set_slack(1.0);
        if self.vector.metric != Metric::Dot {
            self.buffers.against_codes.level += 2.0 * margin;
        }
    }

    /// A query that reads only the leading planes of a code, and assumes the best of the others. Its bounds are never
    /// lower, and cost less. There is none for codes that have no planes to spare or are read by tables.
    pub(super) fn on_leading_planes(&self) -> Option<CodeQuery> {
        let whole = &self.buffers.against_codes;
        if self.uses_tables || whole.planes.len() <= LEADING_PLANES {
            return None;
        }
        let mut query = whole.clone();
        for plane in query.planes.split_off(LEADING_PLANES) {
            let gains: i32 = plane.weights.0.iter().map(|&weight| i32::from(weight.max(0))).sum();
            query.offset += query.unit * gains as f32 * f32::from(plane.mask) * f32::from(plane.gain);
        }
        Some(query)
    }

    /// Adds to the pool each point whose bound reaches the floor. The points' clusters must have been measured.
    pub(in crate::search) fn estimate(&self, points: &[u32], floor: f32, pool: &mut Pool) {
        let kernel = if self.uses_tables { kernels::look_up } else { kernels::estimate };
        kernel(&self.index().codes().points, points, &self.buffers.against_codes, floor, pool);
    }

    /// The cluster of a point whose code has just been read.
    pub(in crate::search) fn cluster_of(&self, point: u32) -> usize {
        usize::from(self.index().codes().points[point as usize].cluster).min(self.index().clusters() - 1)
    }

    /// The keys of the clusters' centers. Only those of measured clusters have a meaning.
    pub(in crate::search) fn bases(&self) -> &[f32] {
        &self.buffers.against_codes.bases
    }

    /// The keys of the regions' centers.
    pub(in crate::search) fn region_bases(&self) -> &[f32] {
        &self.buffers.region_bases
    }

    fn measure(&mut self, clusters: Range<usize>) {
        let (centers, held) = self.index().codes().centers.columns().around(clusters);
        let (bias, gain) = (self.bias, self.bias_gain());
        let bases = &mut self.buffers.against_codes.bases[held.clone()];
        kernels::column_dots(self.buffers.quantized.row(), centers, bases);
        bases.iter_mut().for_each(|base| *base += bias);
        if let Some(fit) = self.vector.index.fit() {
            kernels::add_scaled(bases, gain, &fit.cluster_biases[held.start..]);
        }
    }

    fn measure_region_centers(&mut self, regions: &ArchivedRegions) {
        let bias = self.vector.bias();
        let Estimator { quantized, region_bases, is_measured, .. } = self.buffers;
        region_bases.resize(regions.len().next_multiple_of(PANEL), 0.0);
        kernels::column_dots(quantized.row(), regions.centers.columns(), region_bases);
        region_bases.iter_mut().for_each(|base| *base += bias);
        is_measured.clear();
        is_measured.resize(regions.len(), false);
    }

    /// Works out the bases of a region's clusters, unless that has been done.
    pub(in crate::search) fn measure_region(&mut self, regions: &ArchivedRegions, region: usize) {
        if !std::mem::replace(&mut self.buffers.is_measured[region], true) {
            self.measure(regions.clusters(region));
        }
    }

    /// Works out every base that is not yet known.
    pub(in crate::search) fn measure_all(&mut self) {
        if self.regions.is_some() && self.buffers.is_measured.contains(&false) {
            self.measure(0..self.index().clusters());
            self.buffers.is_measured.fill(true);
        }
    }

    /// Works out at least the bases that some points need.
    pub(in crate::search) fn measure_around(&mut self, points: &[u32]) {
        let Some(regions) = self.regions else { return };
        if points.len() > self.index().clusters() {
            return self.measure_all();
        }
        let starts = &regions.starts[..];
        let mut last_region = 0..0;
        for &point in points {
            if !last_region.contains(&point) {
                let region = starts.partition_point(|&start| start <= point) - 1;
                self.measure_region(regions, region);
                last_region = starts[region]..starts[region + 1];
            }
        }
    }
}
