//! The series of the service. docs/writes.md lists each name.

use std::sync::Arc;

use prometheus::{IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts};

pub struct Metrics {
    pub transport: Arc<fiber_transport::Metrics>,
    points: IntCounterVec,
    updates: IntCounterVec,
    merged: IntCounterVec,
    failures: IntCounterVec,
    segments: IntGaugeVec,
    deleted: IntGaugeVec,
}

/// Those of one index.
pub struct IndexMetrics {
    /// Added, replaced, deleted and patched.
    pub points: [IntCounter; 4],
    pub updates: IntCounter,
    pub merged: IntCounter,
    pub merge_failures: IntCounter,
    pub prune_failures: IntCounter,
    pub segments: IntGauge,
    pub deleted: IntGauge,
}

impl Metrics {
    pub fn new() -> prometheus::Result<Self> {
        let transport = Arc::new(fiber_transport::Metrics::new()?);
        let registry = transport.registry.clone();
        let counters = |name: &str, labels: &[&str], help: &str| {
            let family = IntCounterVec::new(Opts::new(name, help), labels)?;
            registry.register(Box::new(family.clone())).map(|()| family)
        };
        let gauges = |name: &str, help: &str| {
            let family = IntGaugeVec::new(Opts::new(name, help), &["index"])?;
            registry.register(Box::new(family.clone())).map(|()| family)
        };
        Ok(Self {
            points: counters("fiber_writer_points_total", &["index", "change"], "Points that writes have changed.")?,
            updates: counters("fiber_writer_updates_total", &["index"], "Versions published for writes.")?,
            merged: counters("fiber_writer_merged_points_total", &["index"], "Points that merges have rebuilt.")?,
            failures: counters(
                "fiber_writer_upkeep_failures_total",
                &["index", "task"],
                "Merges and prunes that failed.",
            )?,
            segments: gauges("fiber_writer_segments", "The segments of the shard that has the most.")?,
            deleted: gauges("fiber_writer_deleted_points", "Points that are deleted and still stored.")?,
            transport,
        })
    }

    pub fn index(&self, name: &str) -> IndexMetrics {
        IndexMetrics {
            points: ["added", "replaced", "deleted", "patched"]
                .map(|change| self.points.with_label_values(&[name, change])),
            updates: self.updates.with_label_values(&[name]),
            merged: self.merged.with_label_values(&[name]),
            merge_failures: self.failures.with_label_values(&[name, "merge"]),
            prune_failures: self.failures.with_label_values(&[name, "prune"]),
            segments: self.segments.with_label_values(&[name]),
            deleted: self.deleted.with_label_values(&[name]),
        }
    }
}
