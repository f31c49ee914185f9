//! The series of connections and calls. docs/operations.md lists each name. No label holds a caller's text.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use prometheus::core::Collector;
use prometheus::{Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, Opts, Registry};
use tonic::Code;

/// The buckets of every histogram of times.
pub const SECONDS: [f64; 19] = [
    1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0,
];

/// gRPC's names for its codes, by number.
pub(crate) const CODES: [&str; 17] = [
    "OK",
    "CANCELLED",
    "UNKNOWN",
    "INVALID_ARGUMENT",
    "DEADLINE_EXCEEDED",
    "NOT_FOUND",
    "ALREADY_EXISTS",
    "PERMISSION_DENIED",
    "RESOURCE_EXHAUSTED",
    "FAILED_PRECONDITION",
    "ABORTED",
    "OUT_OF_RANGE",
    "UNIMPLEMENTED",
    "INTERNAL",
    "UNAVAILABLE",
    "DATA_LOSS",
    "UNAUTHENTICATED",
];

/// More than any program has.
const METHODS: usize = 16;

/// What `/metrics` shows.
pub struct Metrics {
    /// A program adds its own series here.
    pub registry: Registry,
    pub(crate) ready: IntGauge,
    pub(crate) connections: IntGauge,
    pub(crate) refused_connections: IntCounter,
    pub(crate) in_flight: IntGauge,
    pub(crate) worker_requests: IntGauge,
    pub(crate) buffered_bytes: IntGauge,
    pub(crate) credential_reload_failures: IntCounter,
    requests: IntCounterVec,
    request_seconds: HistogramVec,
    /// The two series of each method's calls that end OK, so that no label is hashed for those.
    answered: [OnceLock<(&'static str, IntCounter, Histogram)>; METHODS],
}

impl Metrics {
    /// In a registry of their own.
    pub fn new() -> prometheus::Result<Self> {
        fn listed<M: Collector + Clone + 'static>(registry: &Registry, metric: M) -> prometheus::Result<M> {
            registry.register(Box::new(metric.clone())).map(|()| metric)
        }
        let registry = &Registry::new();
        let gauge = |name: &str, help: &str| listed(registry, IntGauge::new(name, help)?);
        let counter = |name: &str, help: &str| listed(registry, IntCounter::new(name, help)?);
        let requests = Opts::new("fiber_requests_total", "Calls that have ended.");
        let seconds = HistogramOpts::new("fiber_request_duration_seconds", "The time of calls that ended OK.");
        Ok(Self {
            ready: gauge("fiber_ready", "1 while the program is ready for calls and is not stopping.")?,
            connections: gauge("fiber_connections", "Connections that are open.")?,
            refused_connections: counter("fiber_connections_refused_total", "Connections past the limit.")?,
            in_flight: gauge("fiber_requests_in_flight", "Calls under way.")?,
            worker_requests: gauge("fiber_worker_requests", "Calls that run on a worker or wait for one.")?,
            buffered_bytes: gauge("fiber_buffered_bytes", "Bytes of waiting requests and unread replies.")?,
            credential_reload_failures: counter(
                "fiber_credential_reload_failures_total",
                "Rereads that found unfit files.",
            )?,
            requests: listed(registry, IntCounterVec::new(requests, &["method", "code"])?)?,
            request_seconds: listed(registry, HistogramVec::new(seconds.buckets(SECONDS.into()), &["method"])?)?,
            answered: Default::default(),
            registry: registry.clone(),
        })
    }
}

/// A call under way, which is counted when dropped.
pub(crate) struct Record {
    metrics: Arc<Metrics>,
    method: &'static str,
    started: Instant,
    code: Code,
}

impl Record {
    pub fn begin(metrics: Arc<Metrics>, method: &'static str) -> Self {
        metrics.in_flight.inc();
        // A call that is dropped before its end has lost its client.
        Self { metrics, method, started: Instant::now(), code: Code::Cancelled }
    }

    pub fn end(mut self, code: Code) {
        self.code = code;
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        let (method, Metrics { requests, request_seconds, answered, .. }) = (self.method, &*self.metrics);
        let counter = || requests.with_label_values(&[method, CODES[self.code as usize]]);
        let series = || (method, counter(), request_seconds.with_label_values(&[method]));
        if self.code != Code::Ok {
            counter().inc();
        } else if let Some((_, count, seconds)) =
            answered.iter().map(|own| own.get_or_init(series)).find(|own| own.0 == method)
        {
            seconds.observe(self.started.elapsed().as_secs_f64());
            count.inc();
        }
        self.metrics.in_flight.dec();
    }
}
