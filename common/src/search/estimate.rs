//! The first stage of the cascade: a query turned to the codes' axes.

use std::ops::Range;

use super::state::{Scratch, Search};
use crate::kernels::{self, CODE_COLUMNS, CodeQuery, PANEL, QuantizedVector};
use crate::schema::Metric;

/// The error of the projection itself, as a share of the product of the two lengths.
const PROJECTION_ERROR: f32 = 1e-3;

#[derive(Debug, Default)]
pub(super) struct Estimator {
    pub(super) query: CodeQuery,
    /// The query on the axes.
    projected: Vec<f32>,
    pub(super) narrowed: QuantizedVector,
    /// Taken off every floor: what an estimate may be wrong by even for a perfect code.
    pub(super) noise: f32,
}

impl Search<'_> {
    /// Readies `scratch.estimator`, with bounds that are `slack` times each code's error above its estimate.
    pub(super) fn project(&mut self, slack: f32) {
        let codes = &self.index.contents().codes;
        let Scratch { split, estimator, .. } = &mut *self.scratch;
        let Estimator { query, projected, narrowed, .. } = estimator;
        let (axes, clusters) = (codes.steps.len(), codes.lifts.len());
        projected.resize(axes.next_multiple_of(PANEL), 0.0);
        kernels::column_dots(split.row(), codes.axes.columns(), projected);
        projected.truncate(axes);
        kernels::quantize(projected, 1.0, &[], narrowed);
        query.bases.resize(clusters.next_multiple_of(PANEL), 0.0);

        projected.iter_mut().zip(&codes.steps[..]).for_each(|(value, step)| *value *= step);
        kernels::weigh(projected.as_chunks::<CODE_COLUMNS>().0, &codes.widths, query);

        // A code's error counts in proportion to the query's distance from the center; for dot, to its length.
        let noise = PROJECTION_ERROR * split.squared_norm;
        let squared_slack = slack * slack;
        (query.slope, query.level, estimator.noise) = match self.metric {
            Metric::Dot => (0.0, squared_slack * split.squared_norm, 0.0),
            Metric::Cosine | Metric::L2 => (-2.0 * squared_slack, 2.0 * squared_slack * noise, noise),
        };
        match self.regions {
            Some(regions) => self.measure_regions(regions),
            None => self.measure(0..clusters),
        }
    }

    /// Works out the keys of some clusters' centers, on which the estimates of their points rest.
    pub(super) fn measure(&mut self, clusters: Range<usize>) {
        let ((centers, held), query_bias) =
            (self.index.contents().codes.centers.columns().around(clusters), self.query_bias());
        let Estimator { query, narrowed, .. } = &mut self.scratch.estimator;
        kernels::column_dots(narrowed.row(), centers, &mut query.bases[held.clone()]);
        query.bases[held].iter_mut().for_each(|base| *base += query_bias);
    }

    /// The floor that a candidate's bound must reach to be among the best `k`, after dropping those that do not.
    /// It is found sooner if `spare` more may pass.
    pub(super) fn tighten(&mut self, k: usize, spare: usize, floor: f32) -> f32 {
        let Scratch { estimated: pool, estimator, .. } = &mut *self.scratch;
        let floor = floor.max(kernels::kth_largest(&pool.keys, k, spare, floor) - estimator.noise);
        kernels::prune(pool, floor);
        floor
    }

    /// Adds the points of `scratch.batch`, of any clusters, to the candidates.
    pub(super) fn estimate_batch(&mut self, floor: f32) {
        let batch = std::mem::take(&mut self.scratch.batch);
        self.measure_around(&batch);
        let Scratch { estimator, estimated, .. } = &mut *self.scratch;
        kernels::estimate(&self.index.contents().codes.points, &batch, &estimator.query, floor, estimated);
        self.scored += batch.len();
        self.scratch.batch = batch;
    }
}
