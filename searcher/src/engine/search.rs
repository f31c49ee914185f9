//! One search: its diagnostics as they happen, then its hits and summary.

use std::cell::Cell;
use std::iter::Peekable;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fiber_common::index::PointId;
use fiber_common::search::{self, Answer, Observer, Plan, Scratch, Walk};
use fiber_common::segments::Segments;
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
    /// Whether the fields or vectors of its hits come from the cache.
    pub shows_disk: bool,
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
        let reads_disk = self.has_cache() && search::reads_disk(&self.index, query);
        let answer = self.vouched(reads_disk, || Ok(search::search(&self.index, query, &mut scratch, observer)?));
        let took = started.elapsed();
        SCRATCH.set(Some(scratch));
        let mut answer = answer?;
        if !reads_disk && answer.disk.reads > 0 {
            self.check_disk()?;
        }
        let shows_disk = self.has_cache() && projection.reads_disk(&self.index);
        if shows_disk {
            let points = Vec::<PointId>::from_iter(answer.hits.iter().map(|hit| hit.point));
            answer.disk += projection.fetch(&self.index, &points);
        }
        if let Some(auditor) = &self.auditor {
            auditor.searched(self, query, &answer);
        }
        Ok(Ranked { answer, projection, took, shows_disk })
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
            disk_reads: ranked.answer.disk.reads,
            disk_bytes: ranked.answer.disk.bytes,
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
        let source = ranked.shows_disk.then(|| Arc::clone(&self));
        let hits = ranked.answer.hits.into_iter().map(move |hit| ranked.projection.hit(&self.index, hit));
        Ok(Reply { source, ..Reply::new(Box::new(hits), Some(summary)) })
    }
}

/// Passes what a search reports on to a listener, as messages.
pub(super) struct Relay<'a> {
    pub index: &'a Segments,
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
    /// The snapshot from whose cache the hits are made, if they are.
    source: Option<Arc<Snapshot>>,
    /// A message that has been made ahead of its turn.
    made: Option<Box<Event>>,
}

impl Reply {
    /// Without a summary, these are not the last hits of their stream.
    pub fn new(hits: Hits, summary: Option<v1::Summary>) -> Self {
        Self { hits: Some(hits.peekable()), summary, source: None, made: None }
    }

    /// The summary, until it has been taken.
    pub fn summary(&self) -> Option<&v1::Summary> {
        self.summary.as_ref()
    }

    pub fn has_hits(&self) -> bool {
        self.hits.is_some() || self.made.is_some()
    }

    pub fn is_done(&self) -> bool {
        !self.has_hits() && self.summary.is_none()
    }

    /// Whether making the next message may wait for the disk.
    pub fn may_wait(&self) -> bool {
        self.source.is_some() && self.hits.is_some() && self.made.is_none()
    }

    /// Does that waiting on this thread.
    pub fn make_next(&mut self) -> Result<(), RequestError> {
        if self.may_wait() {
            self.made = self.next_event()?.map(Box::new);
        }
        Ok(())
    }

    pub fn next_event(&mut self) -> Result<Option<Event>, RequestError> {
        let event = self.made.take().map(|made| *made).or_else(|| self.make());
        self.source.as_ref().map_or(Ok(()), |source| source.check_disk())?;
        Ok(event)
    }

    fn make(&mut self) -> Option<Event> {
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
