//! `FilteredSearch`: at once if it is quick, and otherwise streamed from a worker that never waits for the reader.

use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use bytes::Bytes;
use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::{Diagnostics, FilteredSearchRequest, FilteredSearchResponse};
use futures_util::{StreamExt, stream};
use tokio::sync::mpsc;

use crate::engine::{Listener, Reply, Snapshot};
use crate::request_error::RequestError;
use crate::serve::metrics::IndexMetrics;
use crate::serve::rpc::service::{Call, Service};
use crate::serve::transport::budget::Budget;
use crate::serve::transport::response::{Answer, push_message};
use crate::serve::versions::catalog::Target;
use crate::wire::decode::{self, EncodedQuery};
use crate::wire::diagnostics;
use crate::wire::query::Parsed;

impl Service {
    pub(super) async fn filtered_search(self: &Arc<Self>, message: Bytes, call: Call) -> Result<Answer, RequestError> {
        let (request, parts): (FilteredSearchRequest, _) = decode::envelope(message)?;
        let (target, metrics) = self.catalog.target(&request.index, &request.index_version)?;
        let query = EncodedQuery::of_parts(parts);
        let level = diagnostics::level(request.diagnostics)?;
        let snapshot = match target {
            Target::Whole(snapshot) => snapshot,
            Target::Sharded(loaded) => {
                return Box::pin(self.search_shards((loaded, metrics), query, level, call)).await;
            }
        };
        let encoder = Encoder { budget: call.budget, metrics };

        let mut parsed = query.is_small().then(|| query.parse()).transpose()?;
        if let Some(parsed) = &mut parsed
            && parsed.may_be_quick(&snapshot)
        {
            let attempt = self.workers.try_inline(|is_overdue| {
                let mut listener = Collector { events: Vec::new(), is_overdue };
                Ok((search(&snapshot, parsed, level, &mut listener, &encoder.metrics)?, listener.events))
            });
            if let Some(outcome) = attempt {
                let (mut reply, events) = outcome?;
                let first = encoder.part(events, &mut reply)?;
                let is_done = reply.is_done();
                let rest = std::iter::from_fn(move || (!reply.is_done()).then(|| encoder.part([], &mut reply)));
                return Ok(Answer { first, rest: (!is_done).then(|| stream::iter(rest).boxed()) });
            }
        }

        let (sender, receiver) = mpsc::unbounded_channel();
        let mut sender = Sender { sender, encoder: encoder.clone(), failure: None };
        let metrics = Arc::clone(&encoder.metrics);
        let job = move || {
            let parsed = if sender.is_cancelled() {
                Err(RequestError::CANCELLED)
            } else {
                parsed.map_or_else(move || query.parse(), Ok)
            };
            (parsed.and_then(|mut parsed| search(&snapshot, &mut parsed, level, &mut sender, &metrics)), sender)
        };
        self.workers.admit(call.deadline)?.spawn(job, |(outcome, sender)| sender.finish(outcome)).await;
        let mut receiver = Receiver { receiver, encoder, reply: None };
        // A bad query fails the call itself, and the headers of a good one share a packet with its first message.
        let first = std::future::poll_fn(|context| receiver.poll(context)).await.ok_or(RequestError::Panicked)??;
        let is_done = receiver.reply.as_ref().is_some_and(Reply::is_done);
        Ok(Answer { first, rest: (!is_done).then(|| stream::poll_fn(move |context| receiver.poll(context)).boxed()) })
    }
}

fn search(
    snapshot: &Arc<Snapshot>,
    parsed: &mut Parsed,
    level: Diagnostics,
    listener: &mut dyn Listener,
    metrics: &IndexMetrics,
) -> Result<Reply, RequestError> {
    let started = Instant::now();
    let mut reply = Arc::clone(snapshot)
        .filtered_search(parsed, level, listener)
        .inspect_err(|error| metrics.slow_log.note_failure(error, &snapshot.version, started, parsed.filter()))?;
    if let Some(summary) = reply.summary() {
        metrics.slow_log.note(summary, parsed.filter());
    }
    reply.make_next().map(|()| reply)
}

#[derive(Clone)]
pub(super) struct Encoder {
    pub budget: Arc<Budget>,
    pub metrics: Arc<IndexMetrics>,
}

impl Encoder {
    pub fn encode(&self, events: impl IntoIterator<Item = Event>) -> Result<Bytes, RequestError> {
        let mut bytes = Vec::new();
        for event in events {
            self.metrics.sent(&event);
            push_message(&mut bytes, &FilteredSearchResponse { event: Some(event) })?;
        }
        self.budget.hold(bytes)
    }

    /// Encodes some diagnostics, the next message of hits, and after the last of those the summary.
    pub fn part(&self, diagnostics: impl IntoIterator<Item = Event>, reply: &mut Reply) -> Result<Bytes, RequestError> {
        if reply.may_wait() {
            // The worker made the first message. For a later one, this thread's other tasks move to a new I/O thread.
            tokio::task::block_in_place(|| reply.make_next())?;
        }
        let hits = reply.next_event()?;
        let summary = if reply.has_hits() { None } else { reply.next_event()? };
        self.encode(diagnostics.into_iter().chain(hits).chain(summary))
    }
}

/// Keeps an inline search's diagnostics unsent, since the search may be given up and run again on a worker.
pub struct Collector<'a> {
    pub events: Vec<Event>,
    pub is_overdue: &'a dyn Fn() -> bool,
}

impl Listener for Collector<'_> {
    fn on_event(&mut self, event: Event) {
        self.events.push(event);
    }

    fn is_cancelled(&self) -> bool {
        (self.is_overdue)()
    }
}

#[expect(clippy::large_enum_variant, reason = "a box would cost every call an allocation")]
enum Message {
    Diagnostic(Bytes),
    End(Result<Reply, RequestError>),
}

/// The worker's end of a streamed search. The connection's budget bounds what queues here.
struct Sender {
    sender: mpsc::UnboundedSender<Message>,
    encoder: Encoder,
    failure: Option<RequestError>,
}

impl Sender {
    fn finish(self, outcome: Result<Reply, RequestError>) {
        // Here and below, sending fails only for a client who has gone.
        let _ = self.sender.send(Message::End(self.failure.map_or(outcome, Err)));
    }
}

impl Listener for Sender {
    fn on_event(&mut self, event: Event) {
        match self.encoder.encode([event]) {
            Ok(bytes) => drop(self.sender.send(Message::Diagnostic(bytes))),
            Err(error) => self.failure = Some(error),
        }
    }

    fn is_cancelled(&self) -> bool {
        self.failure.is_some() || self.sender.is_closed()
    }
}

/// The connection's end of a streamed search. Dropping it cancels the search.
struct Receiver {
    receiver: mpsc::UnboundedReceiver<Message>,
    encoder: Encoder,
    reply: Option<Reply>,
}

impl Receiver {
    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Option<Result<Bytes, RequestError>>> {
        let reply = match &mut self.reply {
            Some(reply) => reply,
            None => match ready!(self.receiver.poll_recv(context)).unwrap_or(Message::End(Err(RequestError::Panicked)))
            {
                Message::Diagnostic(bytes) => return Poll::Ready(Some(Ok(bytes))),
                Message::End(Err(error)) => return Poll::Ready(Some(Err(error))),
                Message::End(Ok(reply)) => self.reply.insert(reply),
            },
        };
        Poll::Ready((!reply.is_done()).then(|| self.encoder.part([], reply)))
    }
}
