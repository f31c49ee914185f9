//! Measures recall in production, by repeating a share of the live searches exactly.
//!
//! A drawn search waits in a bounded queue in memory, and is forgotten once it has been repeated. Each searcher audits
//! the archives that it holds, so a version in shards is audited shard by shard and no peer is asked.

mod pace;

use std::collections::HashSet;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak, mpsc};
use std::time::Duration;
use std::{io, thread};

use fiber_common::index::Index;
use fiber_common::search::{self, Answer, Hit, Observer, Origin, Plan, Query, Scratch, Strategy, Walk};
use pace::Pace;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::bins::BINS;
use crate::engine::{Auditor, Snapshot};
use crate::serve::metrics::Metrics;

/// The most memory that waiting searches may take. Any more are skipped.
const QUEUE_BYTES: usize = 8 << 20;
/// The most that it reads of vectors that are on disk. They push the pages of live searches out of the page cache.
const DISK_BYTES_PER_SECOND: f64 = 16e6;
/// A hit whose score is this near to the last true one ties with it. A search's own scores are no more exact.
const TIE: f32 = 2e-5;

/// A live search, waiting to be repeated.
struct Case {
    /// The audit keeps no version in memory.
    snapshot: Weak<Snapshot>,
    query: Query,
    hits: Vec<Hit>,
    bytes: usize,
}

/// Draws the searches to repeat.
pub struct Audit {
    share: f64,
    searches: AtomicUsize,
    queued_bytes: Arc<AtomicUsize>,
    queue: mpsc::Sender<Case>,
    metrics: Arc<Metrics>,
}

impl Audit {
    /// Starts the thread that repeats this `share` of the searches, while one of so many `threads` is idle.
    pub fn start(share: f64, threads: usize, metrics: Arc<Metrics>) -> io::Result<Arc<dyn Auditor>> {
        let (queue, cases) = mpsc::channel::<Case>();
        let queued_bytes = Arc::new(AtomicUsize::new(0));
        let audit = Self {
            share,
            searches: AtomicUsize::new(0),
            queued_bytes: Arc::clone(&queued_bytes),
            queue,
            metrics: Arc::clone(&metrics),
        };
        thread::Builder::new().name("audit".into()).spawn(move || {
            let pace = Pace::on_this_thread(threads);
            for case in cases {
                let bytes = case.bytes;
                if !matches!(panic::catch_unwind(AssertUnwindSafe(|| repeat(case, &pace, &metrics))), Ok(Some(()))) {
                    metrics.audits_skipped.inc();
                }
                queued_bytes.fetch_sub(bytes, Relaxed);
            }
        })?;
        Ok(Arc::new(audit))
    }
}

impl Auditor for Audit {
    fn searched(&self, snapshot: &Arc<Snapshot>, query: &Query, answer: &Answer) {
        // Only these have a target to be held against. A later page or round has none of its own.
        let has_target =
            matches!(query.strategy, Strategy::Auto | Strategy::Scan | Strategy::Walk) && query.origin != Origin::Text;
        if !has_target || query.target_recall >= 1.0 || query.offset > 0 || !query.passed_over.points.is_empty() {
            return;
        }
        // A draw, since every thousandth search could always be of the same kind.
        if !SmallRng::seed_from_u64(self.searches.fetch_add(1, Relaxed) as u64).random_bool(self.share) {
            return;
        }
        let vector_bytes = snapshot.index.schema().dimensions as usize * size_of::<f32>();
        let bytes = size_of::<Case>()
            + vector_bytes
            + query.filter.footprint()
            + query.text.as_ref().map_or(0, |text| text.footprint())
            + size_of_val(&answer.hits[..]);
        let with_room = |queued: usize| Some(queued + bytes).filter(|&sum| sum <= QUEUE_BYTES);
        if self.queued_bytes.fetch_update(Relaxed, Relaxed, with_room).is_err() {
            return self.metrics.audits_skipped.inc();
        }
        let case = Case { snapshot: Arc::downgrade(snapshot), query: query.clone(), hits: answer.hits.clone(), bytes };
        // Sending fails only while the process ends.
        let _ = self.queue.send(case);
    }
}

/// Paces an exact search, and hears the size of its fiber.
struct Repetition<'a> {
    pace: &'a Pace,
    snapshot: &'a Snapshot,
    /// The sleep at each look, which holds the reads from the disk to their rate.
    disk_rest: Duration,
    selectivity: f64,
}

impl Observer for Repetition<'_> {
    fn plan(&mut self, plan: Plan) {
        self.selectivity = plan.selectivity;
    }

    fn walk(&mut self, _: Walk) {}

    fn cancelled(&self) -> bool {
        let is_retired = || self.snapshot.is_retired.load(Relaxed);
        thread::sleep(self.disk_rest);
        self.pace.rest(&is_retired);
        is_retired()
    }
}

/// Searches exactly, and records the recall. It gives nothing if the version has gone meanwhile.
fn repeat(case: Case, pace: &Pace, metrics: &Metrics) -> Option<()> {
    pace.rest(&|| false);
    let snapshot = &case.snapshot.upgrade().filter(|snapshot| !snapshot.is_retired.load(Relaxed))?;
    let target = case.query.target_recall;
    let exact = Query { strategy: Strategy::Exact, ..case.query };
    let is_on_disk = snapshot.index.parts().iter().any(Index::has_vectors_on_disk);
    let bytes_per_look = search::EXACT_POINTS_PER_LOOK * snapshot.index.schema().dimensions as usize * size_of::<f32>();
    let disk_rest =
        Duration::from_secs_f64(if is_on_disk { bytes_per_look as f64 / DISK_BYTES_PER_SECOND } else { 0.0 });
    let mut repetition = Repetition { pace, snapshot, disk_rest, selectivity: 0.0 };
    // A scratch that was kept would hold the last query's vector, and a list as long as the largest fiber.
    let truth = search::search(&snapshot.index, &exact, &mut Scratch::default(), &mut repetition).ok()?.hits;
    snapshot.check_disk().ok()?;
    let bin = BINS.iter().find(|bin| bin.shares.contains(&repetition.selectivity))?;
    if let Some(recall) = recall(&case.hits, &truth) {
        metrics.audited(&snapshot.name, bin.name, recall, target.into());
    }
    Some(())
}

/// With nothing to find there is no recall.
fn recall(hits: &[Hit], truth: &[Hit]) -> Option<f64> {
    let last = truth.last()?.score;
    let points: HashSet<_> = truth.iter().map(|hit| hit.point).collect();
    let is_true = |hit: &&Hit| points.contains(&hit.point) || (hit.score - last).abs() <= TIE * last.abs();
    Some(hits.iter().filter(is_true).count().min(truth.len()) as f64 / truth.len() as f64)
}
