//! One search: its diagnostics as they happen, then its hits and summary.

use std::cell::Cell;
use std::iter::Peekable;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fiber_common::index::Index;
use fiber_common::search::{self, Answer, Observer, Plan, Scratch, Walk};
use fiber_proto::prost::Message;
use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::{self, Diagnostics};

use crate::engine::Snapshot;
use crate::limits::CLIENT_MESSAGE_BYTES;
use crate::request_error::RequestError;
use crate::wire::diagnostics;
use crate::wire::query::Parsed;
use crate::wire::schema::Projection;

/// Hits per message, in bytes. Well under a client's limit, so that framing needs no exact count.
const PART_BYTES: usize = CLIENT_MESSAGE_BYTES / 4;

thread_local! {
    /// Taken for the length of a search, so a panic leaves no half-used buffers behind.
    static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) };
}

/// Receives a search's diagnostics on behalf of its caller, and says when to cancel it.
pub trait Listener {
    /// Takes the plan, or a walk. The search goes on when this returns.
    fn on_event(&mut self, event: Event);

    /// Whether the answer is no longer wanted.
    fn is_cancelled(&self) -> bool;
}

/// A listener made of functions. Without a `sink` it drops every event, and can still cancel the search.
pub struct FnListener<'a> {
    pub sink: Option<&'a (dyn Fn(Event) + Send + Sync)>,
    pub is_cancelled: &'a dyn Fn() -> bool,
}

impl Listener for FnListener<'_> {
    fn on_event(&mut self, event: Event) {
        if let Some(sink) = self.sink {
            sink(event);
        }
    }

    fn is_cancelled(&self) -> bool {
        (self.is_cancelled)()
    }
}

/// A finished search whose hits are not yet messages.
pub struct Ranked {
    pub answer: Answer,
    pub projection: Projection,
    pub took: Duration,
}

impl Snapshot {
    /// Binds the query and runs it. The time taken counts from `started`.
    pub fn rank(
        self: &Arc<Self>,
        parsed: &mut Parsed,
        started: Instant,
        observer: &mut impl Observer,
    ) -> Result<Ranked, RequestError> {
        let (query, projection) = parsed.bind(&self.index)?;
        let mut scratch = SCRATCH.take().unwrap_or_default();
        let answer = search::search(&self.index, query, &mut scratch, observer);
        let took = started.elapsed();
        SCRATCH.set(Some(scratch));
        let answer = answer?;
        if let Some(auditor) = &self.auditor {
            auditor.searched(self, query, &answer);
        }
        Ok(Ranked { answer, projection, took })
    }

    pub fn summary(&self, ranked: &Ranked) -> v1::Summary {
        v1::Summary {
            index_version: self.version.clone(),
            strategy: diagnostics::strategy(ranked.answer.strategy).into(),
            walks: ranked.answer.walks,
            points_scored: ranked.answer.points_scored,
            search_micros: ranked.took.as_nanos() as f64 / 1e3,
            missing_shards: Vec::new(),
            steps: ranked.answer.steps.iter().map(diagnostics::step).collect(),
        }
    }

    /// Passes the plan and the walks to the listener, and returns the rest of the stream.
    pub fn filtered_search(
        self: Arc<Self>,
        parsed: &mut Parsed,
        level: Diagnostics,
        listener: &mut dyn Listener,
    ) -> Result<Reply, RequestError> {
        let ranked = self.rank(parsed, Instant::now(), &mut Relay { index: &self.index, level, listener })?;
        self.index.prefetch_ids(ranked.answer.hits.iter().map(|hit| hit.point));
        let summary = self.summary(&ranked);
        let hits = ranked.answer.hits.into_iter().map(move |hit| ranked.projection.hit(&self.index, hit));
        Ok(Reply::new(Box::new(hits), Some(summary)))
    }
}

/// Passes what a search reports on to a listener, as messages.
pub(super) struct Relay<'a> {
    pub index: &'a Index,
    pub level: Diagnostics,
    pub listener: &'a mut dyn Listener,
}

impl Observer for Relay<'_> {
    fn wants_walks(&self) -> bool {
        self.level != Diagnostics::None
    }

    fn wants_hops(&self) -> bool {
        self.level == Diagnostics::Hops
    }

    fn plan(&mut self, plan: Plan) {
        if self.wants_walks() {
            self.listener.on_event(Event::Plan(diagnostics::plan(plan)));
        }
    }

    fn walk(&mut self, walk: Walk) {
        if self.wants_walks() {
            self.listener.on_event(Event::Walk(diagnostics::walk(self.index, walk)));
        }
    }

    fn cancelled(&self) -> bool {
        self.listener.is_cancelled()
    }
}

type Hits = Box<dyn Iterator<Item = v1::Hit> + Send>;

/// At least one message of hits, then the summary. Each is made when it is read, so a slow reader holds little.
pub struct Reply {
    hits: Option<Peekable<Hits>>,
    summary: Option<v1::Summary>,
}

impl Reply {
    /// Without a summary, these are not the last hits of their stream.
    pub fn new(hits: Hits, summary: Option<v1::Summary>) -> Self {
        Self { hits: Some(hits.peekable()), summary }
    }

    /// The summary, until it has been taken.
    pub fn summary(&self) -> Option<&v1::Summary> {
        self.summary.as_ref()
    }

    pub fn has_hits(&self) -> bool {
        self.hits.is_some()
    }

    pub fn is_done(&self) -> bool {
        self.hits.is_none() && self.summary.is_none()
    }
}

impl Iterator for Reply {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        let Some(rest) = &mut self.hits else { return self.summary.take().map(Event::Summary) };
        let mut hits = Vec::new();
        let mut bytes = 0;
        while let Some(hit) = rest.peek() {
            bytes += hit.encoded_len();
            if bytes > PART_BYTES && !hits.is_empty() {
                return Some(Event::Hits(v1::Hits { hits }));
            }
            hits.extend(rest.next());
        }
        self.hits = None;
        Some(Event::Hits(v1::Hits { hits }))
    }
}
