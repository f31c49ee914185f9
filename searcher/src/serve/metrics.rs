//! What `/metrics` shows. docs/operations.md lists each name. No label holds a caller's text.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

use fiber_proto::v1;
use fiber_proto::v1::filtered_search_response::Event;
use fiber_transport::SECONDS;
use prometheus::core::Collector;
use prometheus::{
    GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry,
};

use crate::account;
use crate::engine::LoadedVersion;
use crate::slow_log::SlowLog;
use crate::storage::Archive;
use crate::wire::enum_name;

const RECALLS: [f64; 9] = [0.0, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 1.0];

pub struct Metrics {
    /// Those of connections and calls. Its registry holds the rest too.
    pub transport: Arc<fiber_transport::Metrics>,
    pub peer_failures: IntCounter,
    pub audits_skipped: IntCounter,
    audit_recall: HistogramVec,
    audit_target: HistogramVec,
    searches: IntCounterVec,
    search_seconds: HistogramVec,
    steps: IntCounterVec,
    work: IntCounterVec,
    walks: IntCounterVec,
    stalls: IntCounterVec,
    versions: IntGaugeVec,
    points: IntGaugeVec,
    loaded_at: GaugeVec,
    built_at: GaugeVec,
    rebuilt_at: GaugeVec,
    resident_bytes: IntGaugeVec,
    cached_bytes: IntGaugeVec,
    disk_reads: IntCounterVec,
    disk_bytes: IntCounterVec,
    held: IntGaugeVec,
    missing: IntGaugeVec,
    stale: IntGaugeVec,
    reload_failures: IntCounterVec,
}

impl Metrics {
    pub fn new() -> prometheus::Result<Self> {
        fn listed<M: Collector + Clone + 'static>(registry: &Registry, metric: M) -> prometheus::Result<M> {
            registry.register(Box::new(metric.clone())).map(|()| metric)
        }
        let transport = Arc::new(fiber_transport::Metrics::new()?);
        let registry = &transport.registry;
        let counter = |name: &str, help: &str| listed(registry, IntCounter::new(name, help)?);
        let gauges = |name: &str, labels: &[&str], help: &str| {
            listed(registry, IntGaugeVec::new(Opts::new(name, help), labels)?)
        };
        let counters = |name: &str, labels: &[&str], help: &str| {
            listed(registry, IntCounterVec::new(Opts::new(name, help), labels)?)
        };
        let times = |name: &str, label: &str, help: &str| {
            listed(registry, HistogramVec::new(HistogramOpts::new(name, help).buckets(SECONDS.into()), &[label])?)
        };
        let recalls = |name: &str, help: &str| {
            let options = HistogramOpts::new(name, help).buckets(RECALLS.into());
            listed(registry, HistogramVec::new(options, &["index", "selectivity"])?)
        };
        let loaded_at = Opts::new("fiber_index_loaded_timestamp_seconds", "When the version began to serve.");
        let built_at = Opts::new("fiber_index_built_timestamp_seconds", "When the version served was built.");
        let rebuilt_at = Opts::new("fiber_index_rebuilt_timestamp_seconds", "When its last full build began.");
        Ok(Self {
            peer_failures: counter("fiber_peer_failures_total", "Calls to peers that failed.")?,
            audits_skipped: counter("fiber_audits_skipped_total", "Searches drawn for the audit and not repeated.")?,
            audit_recall: recalls("fiber_audit_recall", "The recall of live searches that were repeated exactly.")?,
            audit_target: recalls("fiber_audit_target", "The recall that those searches asked for.")?,
            searches: counters("fiber_searches_total", &["index", "strategy"], "Queries answered.")?,
            search_seconds: times("fiber_search_duration_seconds", "index", "The time of each search alone.")?,
            steps: counters("fiber_search_steps_total", &["index", "method", "cause"], "Steps that searches ran.")?,
            work: counters("fiber_search_work_total", &["index", "unit"], "What those steps read and scored.")?,
            walks: counters("fiber_walks_total", &["index"], "Walks made by the queries answered.")?,
            stalls: counters("fiber_stalls_total", &["index", "regime"], "Walks reported, by where they ended.")?,
            versions: gauges("fiber_index_info", &["index", "version"], "1 for the version served.")?,
            points: gauges("fiber_index_points", &["index"], "Points in the version served.")?,
            loaded_at: listed(registry, GaugeVec::new(loaded_at, &["index"])?)?,
            rebuilt_at: listed(registry, GaugeVec::new(rebuilt_at, &["index"])?)?,
            built_at: listed(registry, GaugeVec::new(built_at, &["index"])?)?,
            resident_bytes: gauges("fiber_index_resident_bytes", &["index"], "Memory that the versions take.")?,
            cached_bytes: gauges("fiber_index_cached_bytes", &["index"], "Their copies in the cache folder.")?,
            disk_reads: counters("fiber_disk_reads_total", &["index"], "Runs of pages that searches read there.")?,
            disk_bytes: counters("fiber_disk_read_bytes_total", &["index"], "The bytes of those pages.")?,
            held: gauges("fiber_index_versions", &["index"], "Versions in memory.")?,
            missing: gauges("fiber_index_missing_shards", &["index"], "Shards that no searcher in sight holds.")?,
            stale: gauges("fiber_index_stale", &["index"], "1 while the published version cannot be served.")?,
            reload_failures: counters("fiber_reload_failures_total", &["index"], "Polls and loads that failed.")?,
            transport: Arc::clone(&transport),
        })
    }

    pub fn audited(&self, index: &str, bin: &str, recall: f64, target: f64) {
        self.audit_target.with_label_values(&[index, bin]).observe(target);
        self.audit_recall.with_label_values(&[index, bin]).observe(recall);
    }

    pub fn index(&self, name: &str, slow_query: Option<Duration>) -> IndexMetrics {
        let labelled = |counters: &IntCounterVec, value: &str| counters.with_label_values(&[name, &enum_name(value)]);
        let strategies = (1..).map_while(|number| v1::Strategy::try_from(number).ok());
        let regimes = (1..).map_while(|number| v1::Regime::try_from(number).ok());
        let work = account::amounts(&v1::Step::default()).map(|(unit, _)| unit.replace(' ', "_"));
        IndexMetrics {
            slow_log: Arc::new(SlowLog { index: name.to_owned(), least: slow_query }),
            name: name.to_owned(),
            step_family: self.steps.clone(),
            steps: Default::default(),
            work: work.map(|unit| self.work.with_label_values(&[name, &unit])),
            searches: strategies.map(|each| (each.into(), labelled(&self.searches, each.as_str_name()))).collect(),
            stalls: regimes.map(|each| (each.into(), labelled(&self.stalls, each.as_str_name()))).collect(),
            search_seconds: self.search_seconds.with_label_values(&[name]),
            walks: self.walks.with_label_values(&[name]),
            versions: self.versions.clone(),
            points: self.points.with_label_values(&[name]),
            loaded_at: self.loaded_at.clone(),
            built_at: self.built_at.clone(),
            rebuilt_at: self.rebuilt_at.clone(),
            resident_bytes: self.resident_bytes.with_label_values(&[name]),
            cached_bytes: self.cached_bytes.with_label_values(&[name]),
            disk_reads: self.disk_reads.with_label_values(&[name]),
            disk_bytes: self.disk_bytes.with_label_values(&[name]),
            held: self.held.with_label_values(&[name]),
            missing: self.missing.with_label_values(&[name]),
            stale: self.stale.with_label_values(&[name]),
            reload_failures: self.reload_failures.with_label_values(&[name]),
        }
    }
}

/// Room for every value of `Method` and of `Cause`.
const ENUM_VALUES: usize = 16;

/// The series of one index.
pub struct IndexMetrics {
    pub slow_log: Arc<SlowLog>,
    name: String,
    step_family: IntCounterVec,
    /// By the numbers of method and cause. Most pairs never occur, so each gets its series when it first does.
    steps: [[OnceLock<IntCounter>; ENUM_VALUES]; ENUM_VALUES],
    work: [IntCounter; 6],
    pub stale: IntGauge,
    pub reload_failures: IntCounter,
    searches: Vec<(i32, IntCounter)>,
    stalls: Vec<(i32, IntCounter)>,
    search_seconds: Histogram,
    walks: IntCounter,
    versions: IntGaugeVec,
    points: IntGauge,
    held: IntGauge,
    missing: IntGauge,
    loaded_at: GaugeVec,
    built_at: GaugeVec,
    rebuilt_at: GaugeVec,
    resident_bytes: IntGauge,
    cached_bytes: IntGauge,
    disk_reads: IntCounter,
    disk_bytes: IntCounter,
}

impl IndexMetrics {
    pub fn searched(&self, summary: &v1::Summary) {
        count(&self.searches, summary.strategy);
        self.search_seconds.observe(summary.search_micros / 1e6);
        self.walks.inc_by(summary.walks.into());
        if summary.disk_reads > 0 {
            self.disk_reads.inc_by(summary.disk_reads);
            self.disk_bytes.inc_by(summary.disk_bytes);
        }
        for step in &summary.steps {
            let series = || {
                let [method, cause] = [step.method().as_str_name(), step.cause().as_str_name()].map(enum_name);
                self.step_family.with_label_values(&[&self.name, &method, &cause])
            };
            self.steps[step.method() as usize][step.cause() as usize].get_or_init(series).inc();
            self.work.iter().zip(account::amounts(step)).for_each(|(counter, (_, amount))| counter.inc_by(amount));
        }
    }

    pub fn sent(&self, event: &Event) {
        match event {
            Event::Walk(v1::Walk { stall: Some(stall), .. }) => count(&self.stalls, stall.regime),
            Event::Summary(summary) => self.searched(summary),
            _ => {}
        }
    }

    pub fn set_versions_in_memory(&self, versions: usize, missing_shards: usize) {
        self.held.set(versions as i64);
        self.missing.set(missing_shards as i64);
    }

    /// Takes each archive of the versions in memory once.
    pub fn set_archives(&self, archives: &[&Arc<Archive>]) {
        self.resident_bytes.set(archives.iter().map(|archive| archive.resident_bytes as i64).sum());
        self.cached_bytes.set(archives.iter().map(|archive| archive.cached_bytes as i64).sum());
    }

    pub fn swapped(&self, old: Option<&LoadedVersion>, new: &LoadedVersion) {
        self.points.set(new.points as i64);
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        self.loaded_at.with_label_values(&[&new.name]).set(now.as_secs_f64());
        for (gauge, time) in [(&self.built_at, new.built_at), (&self.rebuilt_at, new.rebuilt_at)] {
            match time.and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok()) {
                Some(time) => gauge.with_label_values(&[&new.name]).set(time.as_secs_f64()),
                None => drop(gauge.remove_label_values(&[&new.name])),
            }
        }
        if let Some(old) = old {
            // It fails only for a series that is not there.
            let _ = self.versions.remove_label_values(&[&old.name, &old.version]);
        }
        self.versions.with_label_values(&[&new.name, &new.version]).set(1);
    }
}

fn count(counters: &[(i32, IntCounter)], value: i32) {
    counters.iter().filter(|(each, _)| *each == value).for_each(|(_, counter)| counter.inc());
}
