//! Many searches in one request, spread over the threads of the pool that calls.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use fiber_common::search::SearchError;
use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::{self, Diagnostics};
use rayon::prelude::*;

use crate::engine::reply_size::ReplySize;
use crate::engine::search::Relay;
use crate::engine::{Listener, Snapshot};
use crate::limits::{self, within};
use crate::refusal::Refusal;
use crate::wire::query::Parsed;

/// Hears nothing, and can still call a search off.
struct Deaf<'a>(&'a (dyn Fn() -> bool + Sync));

impl Listener for Deaf<'_> {
    fn hear(&mut self, _: Event) {}

    fn gone(&self) -> bool {
        self.0()
    }
}

impl Snapshot {
    /// `gone` says whether the answer is no longer wanted.
    pub fn batch_search(
        &self,
        request: v1::BatchSearchRequest,
        max_bytes: usize,
        gone: &(dyn Fn() -> bool + Sync),
    ) -> Result<v1::BatchSearchResponse, Refusal> {
        within("the number of queries", request.queries.len(), 0..=limits::BATCH)?;
        let size = ReplySize::new(max_bytes);
        // Only queries after a failure are skipped, so the one reported is the first whatever the threads do.
        let first_failure = AtomicUsize::new(usize::MAX);
        let attempt = |(at, query): (usize, v1::Query)| {
            if at > first_failure.load(Ordering::Relaxed) || gone() {
                return Err(SearchError::Cancelled.into());
            }
            self.answer(query, &size, gone).map_err(|refusal| {
                first_failure.fetch_min(at, Ordering::Relaxed);
                match refusal {
                    Refusal::ReplyTooLarge(_) => refusal,
                    _ => Refusal::InBatch { number: at + 1, refusal: Box::new(refusal) },
                }
            })
        };
        let outcomes: Vec<_> = request.queries.into_par_iter().enumerate().map(attempt).collect();
        size.whole(v1::BatchSearchResponse { answers: outcomes.into_iter().collect::<Result<_, _>>()? })
    }

    fn answer(
        &self,
        query: v1::Query,
        size: &ReplySize,
        gone: &(dyn Fn() -> bool + Sync),
    ) -> Result<v1::Answer, Refusal> {
        let started = Instant::now();
        let mut relay = Relay { index: &self.index, level: Diagnostics::None, listener: &mut Deaf(gone) };
        let ranked = self.rank(&mut Parsed::new(query)?, started, &mut relay)?;
        let hits = ranked.answer.hits.iter().map(|&hit| size.part(ranked.projection.hit(&self.index, hit)));
        Ok(v1::Answer { hits: hits.collect::<Result<_, _>>()?, summary: Some(self.summary(&ranked)) })
    }
}
