//! The upper level of a two-level atlas: a search measures the clusters of only those regions that it enters.

use std::ops::Range;

use super::state::{Scratch, Search};
use crate::fiber::Fiber;
use crate::index::{ArchivedRegions, Tier};
use crate::kernels::{self, PANEL};

/// What one query knows of each region.
#[derive(Debug, Default)]
pub(super) struct Survey {
    /// The key of its center.
    bases: Vec<f32>,
    /// Whether the keys of its clusters' centers have been worked out.
    is_measured: Vec<bool>,
    /// The fiber-present regions not yet entered, each with its promise, the best last.
    waiting: Vec<(f32, u32)>,
}

impl Search<'_> {
    /// Works out the keys of the regions' centers, and forgets those of the clusters.
    pub(super) fn measure_regions(&mut self, regions: &ArchivedRegions) {
        let query_bias = self.query_bias();
        let Scratch { survey, estimator, .. } = &mut *self.scratch;
        survey.bases.resize(regions.len().next_multiple_of(PANEL), 0.0);
        kernels::column_dots(estimator.narrowed.row(), regions.centers.columns(), &mut survey.bases);
        survey.bases.iter_mut().for_each(|base| *base += query_bias);
        survey.is_measured.clear();
        survey.is_measured.resize(regions.len(), false);
    }

    fn measure_region(&mut self, regions: &ArchivedRegions, region: usize) {
        if !std::mem::replace(&mut self.scratch.survey.is_measured[region], true) {
            self.measure(regions.clusters(region));
        }
    }

    /// Measures every cluster that is not yet.
    pub(super) fn measure_all(&mut self) {
        if self.regions.is_some() && self.scratch.survey.is_measured.contains(&false) {
            self.measure(0..self.index.clusters());
            self.scratch.survey.is_measured.fill(true);
        }
    }

    /// Measures at least the clusters of some points.
    pub(super) fn measure_around(&mut self, points: &[u32]) {
        let Some(regions) = self.regions else { return };
        if points.len() > self.index.clusters() {
            return self.measure_all();
        }
        let (starts, mut known) = (&regions.starts[..], 0..0);
        for &point in points {
            if !known.contains(&point) {
                let region = starts.partition_point(|&start| start <= point) - 1;
                self.measure_region(regions, region);
                known = starts[region]..starts[region + 1];
            }
        }
    }

    /// The promise of a region's best cluster, as `level + reach * gain`.
    pub(super) fn forecast(&self, regions: &ArchivedRegions, region: usize) -> (f32, f32) {
        let ([lift, margin, spread], length) = (regions.forecasts[region], self.length());
        (lift * self.scratch.survey.bases[region] + margin * length, spread * length)
    }

    /// Ranks the regions that may hold a match, and counts their clusters.
    pub(super) fn promise_regions(&mut self, regions: &ArchivedRegions, fiber: &Fiber<'_>, reach: f32) -> usize {
        fiber.cells(Tier::Regions, 0..regions.len(), &mut self.scratch.prospects.map);
        let (mut waiting, map) = (std::mem::take(&mut self.scratch.survey.waiting), &self.scratch.prospects.map);
        let present = (0..regions.len()).filter(|region| map[region / 64] >> (region % 64) & 1 == 1);
        waiting.clear();
        waiting.extend(present.clone().map(|region| {
            let (level, gain) = self.forecast(regions, region);
            ((level + reach * gain).max(f32::MIN), region as u32)
        }));
        waiting.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let clusters = present.map(|region| regions.clusters(region).len()).sum();
        self.scratch.survey.waiting = waiting;
        clusters
    }

    /// Measures the most promising region not yet entered, if it reaches the floor, and gives its clusters.
    pub(super) fn enter_region(&mut self, regions: &ArchivedRegions, floor: f32) -> Option<Range<usize>> {
        let (_, region) = self.scratch.survey.waiting.pop_if(|(promise, _)| *promise >= floor)?;
        self.measure_region(regions, region as usize);
        Some(regions.clusters(region as usize))
    }
}
