//! One index's thread for writes. It makes the calls that came during an update the next one.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::Instant;
use std::{io, thread};

use fiber_common::quoted::Quoted;
use fiber_common::store::{Changed, Receipt};
use fiber_proto::tonic::Code;
use fiber_proto::v1::WriteResponse;
use fiber_transport::CallError;
use tokio::sync::{mpsc, oneshot};

use super::error::WriteError;
use super::receipts::{self, Receipts};
use super::request::Write;
use super::settings::Settings;
use super::target::{Target, most_segments};
use crate::outcome::Outcome;
use crate::update::merging::Merging;
use crate::update::race::{self, ATTEMPTS};
use crate::update::{Counts, Excerpts, Plan, UpdateError, completed, learn};

/// An update takes no more calls once they have this many bytes.
const UPDATE_BYTES: usize = 32 << 20;
/// After so many lost races, a replica asks the others to wait.
const PATIENT_ATTEMPTS: usize = 2;

type Answer = Result<WriteResponse, WriteError>;

pub struct Job {
    pub write: Write,
    pub answer: oneshot::Sender<Answer>,
}

struct Writer {
    target: Arc<Target>,
    settings: Arc<Settings>,
    excerpts: Excerpts,
    receipts: Receipts,
}

/// Gives the thread's queue.
pub fn start(target: Arc<Target>, settings: Arc<Settings>) -> io::Result<mpsc::Sender<Job>> {
    let (queue, mut jobs) = mpsc::channel::<Job>(settings.limits.max_queue.max(1) as usize);
    let run = move || {
        let mut writer = Writer::new(&target, &settings);
        while let Some(first) = jobs.blocking_recv() {
            let mut bytes = first.write.bytes;
            let later = std::iter::from_fn(|| {
                (bytes < UPDATE_BYTES).then(|| jobs.try_recv().ok())?.inspect(|job| bytes += job.write.bytes)
            });
            let wanted = [first].into_iter().chain(later).filter(|job| !job.answer.is_closed());
            let (writes, senders): (Vec<_>, Vec<_>) = wanted.map(|job| (job.write, job.answer)).unzip();
            let answers = target.writing(|| panic::catch_unwind(AssertUnwindSafe(|| writer.commit(&writes))));
            let answers = answers.unwrap_or_else(|_| {
                writer = Writer::new(&target, &settings);
                vec![Err(CallError::Panicked.into()); writes.len()]
            });
            // The requests' bytes make room for their callers' next ones. Sending fails only for one who has gone.
            drop(writes);
            senders.into_iter().zip(answers).for_each(|(sender, answer)| drop(sender.send(answer)));
        }
    };
    thread::Builder::new().name("write".into()).spawn(run).map(|_| queue)
}

impl Writer {
    fn new(target: &Arc<Target>, settings: &Arc<Settings>) -> Self {
        let (excerpts, receipts) = (Excerpts::new(&target.store), Receipts::new(settings.retry_window));
        Self { target: Arc::clone(target), settings: Arc::clone(settings), excerpts, receipts }
    }

    fn commit(&mut self, writes: &[Write]) -> Vec<Answer> {
        self.race(writes).unwrap_or_else(|error| {
            tracing::error!(index = %self.target.name, %error, "an update failed");
            vec![Err(WriteError::Unstored); writes.len()]
        })
    }

    fn race(&mut self, writes: &[Write]) -> Outcome<Vec<Answer>> {
        let target = Arc::clone(&self.target);
        let store = &target.store;
        for lost in 0..ATTEMPTS {
            store.wait_for_turn()?;
            let publishing = target.publishing.blocking_lock();
            let turn = (lost >= PATIENT_ATTEMPTS).then(|| store.take_turn()).transpose()?;
            let began = Instant::now();
            if let Some(answers) = race::on_current(store, |base| self.attempt(base, writes))? {
                return Ok(answers);
            }
            drop((turn, publishing));
            race::back_off(began.elapsed());
        }
        Err(format!("other versions were published first {ATTEMPTS} times").into())
    }

    /// Applies some calls to the `base` version. It gives nothing if the pointer moves meanwhile.
    fn attempt(&mut self, base: &str, writes: &[Write]) -> Outcome<Option<Vec<Answer>>> {
        let Self { target, settings, excerpts, receipts } = self;
        let store = &target.store;
        let version = race::new_name();
        let hold = store.hold(&[base, &version])?;
        let mut current = completed(store, store.outline(base)?.manifest)?;
        settings.new_index.add_types(&mut current);
        let build_began = store.build_began(base, &current)?;
        receipts.catch_up(store, base)?;
        excerpts.keep_only(&current);
        target.observe(&current);
        let segments = most_segments(&current);
        let mut plan = Plan::new(excerpts, current, Some(&hold), Merging::Least);
        let mut changed = Changed { kept_for: Some(settings.retention.keep_history.as_secs()), ..Changed::default() };
        let mut applied = Vec::new();
        let mut answers = Vec::new();
        for write in writes {
            let is_named = !write.request_id.is_empty();
            let in_update = changed.receipts.iter().find(|receipt| is_named && receipt.request_id == write.request_id);
            let earlier = in_update.map(|receipt| receipts::answer(&version, receipt.counts));
            answers.push(match earlier.or_else(|| receipts.find(&write.request_id)) {
                Some(answer) => Ok(answer),
                None if write.is_empty() => Ok(receipts::answer(base, [0; 5])),
                // What takes a permission away is never refused.
                None if write.has_upsert() && segments >= settings.max_segments => Err(WriteError::Behind(segments)),
                None => apply(&mut plan, write, &mut changed)?.map(|counts| {
                    applied.push(counts);
                    changed.receipts.extend(is_named.then(|| Receipt { request_id: write.request_id.clone(), counts }));
                    receipts::answer(&version, counts)
                }),
            });
        }
        // A delete that finds nothing is published too, since a nightly build's export may have its points.
        if !applied.is_empty() {
            let mut manifest = plan.write()?;
            manifest.last_update = version.clone();
            let new_receipts = changed.receipts.clone();
            if !race::publish_manifest(store, base, &version, &manifest, build_began, changed)? {
                return Ok(None);
            }
            receipts.add(&version, new_receipts);
            target.observe(&manifest);
            target.metrics.updates.inc();
            for (counter, count) in applied.into_iter().flat_map(|counts| target.metrics.points.iter().zip(counts)) {
                counter.inc_by(count);
            }
        }
        target.wake_mergers();
        Ok(Some(answers))
    }
}

/// The outer error fails the update, and the inner one only this call, which has then changed nothing.
fn apply(
    plan: &mut Plan<'_>,
    write: &Write,
    changed: &mut Changed,
) -> Result<Result<[u64; 5], WriteError>, UpdateError> {
    let (change, read) = match write.change(&plan.manifest) {
        Ok(change) => change,
        Err(error) => return Ok(Err(error)),
    };
    let checked = match plan.check(&change) {
        Err(error @ (UpdateError::Outside { .. } | UpdateError::SharedField { .. } | UpdateError::Scope(_))) => {
            return Ok(Err(WriteError::Refused(Code::PermissionDenied, error.to_string())));
        }
        // The value may be that of a point outside the scope.
        Err(UpdateError::Widening { name, .. }) if write.scope.is_some() => {
            let problem =
                format!("the field {} cannot widen from integer to real: keep to whole numbers there", Quoted(&name));
            return Ok(Err(WriteError::Invalid(problem)));
        }
        Err(error) if error.is_of_the_change() => return Ok(Err(WriteError::Invalid(error.to_string()))),
        checked => checked?,
    };
    if let Some((recipe, upsert)) = plan.manifest.recipe.as_mut().zip(change.upsert.as_ref()) {
        learn(recipe, &plan.manifest.schema, upsert, &read);
    }
    let applied = plan.apply(checked)?;
    changed.ids.extend(applied.ids);
    changed.delete_where.extend(write.delete_where.as_ref().map(ToString::to_string));
    let Counts { added, replaced, deleted, patched, unknown, unpatched } = applied.counts;
    Ok(Ok([added, replaced, deleted, patched, (unknown.len() + unpatched.len()) as u64]))
}
