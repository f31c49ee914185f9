//! Chooses the layout of the codes, and encodes a point that is given on their axes.
//!
//! A code holds a point's *residual*, which is its offset from its cluster's center.
//! The axes are taken in *planes* of [`CODE_COLUMNS`], and each plane has its own number of bits for an axis.

use fiber_common::kernels::{self, CODE_COLUMNS, Code};
use fiber_common::schema::Metric;

/// The best uniform quantizer of a standard normal variable, for some number of bits.
struct Quantizer {
    /// The distance between two levels.
    step: f32,
    /// The mean squared error.
    distortion: f64,
}

/// The quantizers for 1 to 7 bits (Max, 1960).
const QUANTIZERS: [Quantizer; MAX_WIDTH as usize] = [
    Quantizer { step: 1.596, distortion: 0.3634 },
    Quantizer { step: 0.9957, distortion: 0.1188 },
    Quantizer { step: 0.586, distortion: 0.03744 },
    Quantizer { step: 0.3352, distortion: 0.01154 },
    Quantizer { step: 0.1881, distortion: 0.003495 },
    Quantizer { step: 0.1041, distortion: 0.00104 },
    Quantizer { step: 0.0569, distortion: 0.000304 },
];
/// The most bits for an axis. A level must fit in a signed byte.
const MAX_WIDTH: u8 = 7;
/// The share of error that one more plane must save to be worth its time.
const PLANE_COST: f64 = 0.05;
/// A point's product with a near query in the directions that the axes leave out, as a share of the point's own squared
/// length there. Rescoring costs about the same from 0.1 to 0.2.
const OFF_AXES_AGREEMENT: f32 = 0.125;
/// A code is an outlier if its error is over this multiple of the 95th percentile.
const OUTLIER_RATIO: f32 = 1.3;
/// The most by which an outlier's error is multiplied.
const MAX_INFLATION: f32 = 100.0;

fn quantizer(width: u8) -> &'static Quantizer {
    &QUANTIZERS[usize::from(width) - 1]
}

/// Appends `prefix` and every layout that extends it. In a layout, the widths never grow and share the bits of a byte.
fn list_layouts(prefix: Vec<u8>, layouts: &mut Vec<Vec<u8>>) {
    let free_bits = 8 - prefix.iter().sum::<u8>();
    let widest = free_bits.min(prefix.last().copied().unwrap_or(MAX_WIDTH));
    for width in 1..=widest {
        list_layouts([&prefix[..], &[width]].concat(), layouts);
    }
    if !prefix.is_empty() {
        layouts.push(prefix);
    }
}

/// Chooses the bits of each plane that lose least, given the axes' variances in descending order. An axis weighs the
/// square of its variance, since queries vary along it as much as points do.
pub(super) fn choose_widths(variances: &[f32], dimensions: usize) -> Vec<u8> {
    let weights: Vec<f64> = variances
        .chunks(CODE_COLUMNS)
        .map(|plane| plane.iter().map(|&variance| f64::from(variance).powi(2)).sum())
        .collect();
    let cost = |widths: &[u8]| {
        // A plane that gets no bits loses all of its variance.
        let distortion = |plane: usize| widths.get(plane).map_or(1.0, |&width| quantizer(width).distortion);
        let loss: f64 = weights.iter().enumerate().map(|(plane, weight)| weight * distortion(plane)).sum();
        loss * (1.0 + PLANE_COST * widths.len() as f64)
    };
    let mut layouts = Vec::new();
    list_layouts(Vec::new(), &mut layouts);
    layouts.retain(|widths| widths.len() <= dimensions.div_ceil(CODE_COLUMNS));
    layouts.into_iter().min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(vec![MAX_WIDTH])
}

pub(super) struct Encoder {
    metric: Metric,
    /// The bits of each plane.
    pub(super) widths: Vec<u8>,
    /// For each axis, the distance between two levels.
    pub(super) steps: Vec<f32>,
    /// For each axis, one over its standard deviation, or zero if nothing varies along it.
    whitening: Vec<f32>,
    /// The number of axes along which something varies, and at least 1.
    varying_axes: f32,
}

impl Encoder {
    pub(super) fn new(metric: Metric, widths: Vec<u8>, variances: &[f32]) -> Self {
        debug_assert_eq!(variances.len(), widths.len() * CODE_COLUMNS);
        debug_assert!(widths.iter().sum::<u8>() <= 8, "the planes share the bits of a byte");
        let deviations = || variances.iter().map(|variance| variance.sqrt());
        let step = |(axis, deviation): (usize, f32)| deviation * quantizer(widths[axis / CODE_COLUMNS]).step;
        Self {
            metric,
            steps: deviations().enumerate().map(step).collect(),
            whitening: deviations().map(|deviation| if deviation > 0.0 { deviation.recip() } else { 0.0 }).collect(),
            varying_axes: deviations().filter(|&deviation| deviation > 0.0).count().max(1) as f32,
            widths,
        }
    }

    /// Returns the code of a point and its squared distance from its cluster's center.
    ///
    /// `point` and `center` are given on the axes, and `squared_norm` is the point's in all dimensions. Both `point` and
    /// the buffer `decoded` are overwritten.
    pub(super) fn encode(
        &self,
        point: &mut [f32],
        center: &[f32],
        squared_norm: f32,
        cluster: usize,
        decoded: &mut [f32],
    ) -> (Code, f32) {
        debug_assert!(cluster <= usize::from(u16::MAX));
        // These two are the squared lengths of the residual's parts outside and within the span of the axes.
        let off_axes = (squared_norm - kernels::dot(point, point)).max(0.0);
        kernels::add_scaled(point, -1.0, center);
        let residual = &*point;
        let on_axes = kernels::dot(residual, residual);
        let bytes = self.quantize(residual, decoded);

        // The scale makes the decoded residual's product with the true one exact. The error and the bias are worked out
        // from the scale as it is stored.
        let agreement = kernels::dot(residual, decoded);
        let stored_scale = Code::narrow(if agreement > 0.0 { (on_axes / agreement).min(1e15) } else { 0.0 });
        let scale = Code::widen(stored_scale);
        let squared_distance = on_axes + off_axes;
        let squared_error =
            squared_distance - 2.0 * scale * agreement + scale * (scale * kernels::dot(decoded, decoded));
        let bias = match self.metric {
            Metric::Dot => 0.0,
            _ => -0.5 * squared_distance - scale * kernels::dot(center, decoded) + OFF_AXES_AGREEMENT * off_axes,
        };
        let code = Code {
            bytes,
            error: Code::narrow(squared_error.max(0.0).sqrt()),
            bias: Code::narrow(bias),
            cluster: cluster as u16,
            scale: stored_scale,
        };
        (code, squared_distance)
    }

    /// Rounds a residual to a level on each axis. It returns the packed levels, and leaves what they stand for, before
    /// the code's scale, in `decoded`.
    fn quantize(&self, residual: &[f32], decoded: &mut [f32]) -> [u8; CODE_COLUMNS] {
        // The quantizers suit a standard normal variable, so the residual is whitened and divided by its root mean
        // square. Each whitened value stays in `decoded` until its level replaces it.
        for ((slot, value), factor) in decoded.iter_mut().zip(residual).zip(&self.whitening) {
            *slot = value * factor;
        }
        let root_mean_square = (kernels::dot(decoded, decoded) / self.varying_axes).sqrt().max(1e-10);

        let mut bytes = [0; CODE_COLUMNS];
        let mut shift = 0;
        let planes = decoded.chunks_mut(CODE_COLUMNS).zip(self.steps.chunks(CODE_COLUMNS));
        for ((values, steps), &width) in planes.zip(&self.widths) {
            let levels = f32::from(1u8 << width);
            let levels_per_unit = 1.0 / (root_mean_square * quantizer(width).step);
            for ((byte, value), step) in bytes.iter_mut().zip(values).zip(steps) {
                let level = (*value * levels_per_unit + 0.5 * levels).clamp(0.0, levels - 1.0) as u8;
                // Each plane takes the next `width` bits of the byte, from the lowest up.
                *byte |= level << shift;
                *value = (f32::from(level) - 0.5 * (levels - 1.0)) * step;
            }
            shift += width;
        }
        bytes
    }
}

/// Raises the stored error of the codes whose error is unusually large.
///
/// A search allows for only a small share of a code's error, since an error usually has nothing to do with the query's
/// direction. An outlier's error points at the very queries that should find it, so it needs its worst case.
pub(super) fn inflate_outlier_errors(codes: &mut [Code], norms: &[f32], metric: Metric) {
    let relative_error = |point: usize, code: &Code| {
        Code::widen(code.error) * if metric == Metric::Dot { Metric::Cosine.factor(norms[point]) } else { 1.0 }
    };
    let mut errors: Vec<f32> = codes.iter().enumerate().map(|(point, code)| relative_error(point, code)).collect();
    let (_, &mut percentile_95, _) = errors.select_nth_unstable_by(codes.len() * 19 / 20, f32::total_cmp);
    let threshold = OUTLIER_RATIO * percentile_95;
    for (point, code) in codes.iter_mut().enumerate() {
        let error = relative_error(point, code);
        if error > threshold {
            let inflation = (error / threshold).powi(4).min(MAX_INFLATION);
            code.error = Code::narrow(Code::widen(code.error) * inflation);
        }
    }
}
