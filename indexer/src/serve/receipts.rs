//! How recent requests were answered, so that a repeat is not applied again.
//!
//! A receipt is published with its version, in the record. This is only a copy of the records, which a new replica reads
//! at its first write, and which catches up with other replicas before each update.

use std::collections::VecDeque;
use std::time::{Duration, Instant, SystemTime};

use fiber_common::store::{Receipt, Since, Store, StoreError};
use fiber_proto::v1::WriteResponse;
use foldhash::HashMap;

pub struct Receipts {
    window: Duration,
    /// The version up to which the records have been read.
    known: Option<String>,
    answers: HashMap<String, WriteResponse>,
    /// Their ids, the oldest first, each with when it was learned.
    order: VecDeque<(Instant, String)>,
}

pub fn answer(version: &str, [added, replaced, deleted, patched, unknown]: [u64; 5]) -> WriteResponse {
    WriteResponse { index_version: version.to_owned(), added, replaced, deleted, patched, unknown }
}

impl Receipts {
    pub fn new(window: Duration) -> Self {
        Self { window, known: None, answers: HashMap::default(), order: VecDeque::new() }
    }

    /// Learns of every request that has led to a version.
    pub fn catch_up(&mut self, store: &Store, version: &str) -> Result<(), StoreError> {
        let start = SystemTime::now().checked_sub(self.window).unwrap_or(SystemTime::UNIX_EPOCH);
        let history = store.known_history(version, &Since { time: Some(start), version: self.known.clone() })?;
        history.updates.into_iter().rev().for_each(|update| self.add(&update.version, update.changed.receipts));
        self.known = Some(version.to_owned());
        while let Some((_, id)) = self.order.pop_front_if(|(learned, _)| learned.elapsed() > self.window) {
            self.answers.remove(&id);
        }
        Ok(())
    }

    /// Takes those of a version whose base is known.
    pub fn add(&mut self, version: &str, receipts: Vec<Receipt>) {
        for Receipt { request_id, counts } in receipts {
            if self.answers.insert(request_id.clone(), answer(version, counts)).is_none() {
                self.order.push_back((Instant::now(), request_id));
            }
        }
        self.known = Some(version.to_owned());
    }

    pub fn find(&self, request_id: &str) -> Option<WriteResponse> {
        self.answers.get(request_id).cloned()
    }
}
