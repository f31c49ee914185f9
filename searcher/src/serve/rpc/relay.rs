//! A stream whose first messages are diagnostics from several threads and peers, sent as they come.

use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Poll, ready};

use bytes::Bytes;
use fiber_proto::v1::filtered_search_response::Event;
use fiber_transport::{CallError, EncodedReply, Parts};
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt, stream};
use tokio::sync::{Notify, mpsc};

use crate::merge::EventSink;
use crate::request_error::RequestError;
use crate::serve::rpc::searcher::Answered;

/// Makes messages of an RPC's stream from diagnostics.
pub trait Encoder: Send + Sync + 'static {
    fn encode(&self, events: impl IntoIterator<Item = Event>) -> Result<Bytes, RequestError>;
}

/// Takes the diagnostics of one call.
///
/// They are held back until the work first has to wait. A quick search never does, and so sends them in one piece with
/// its hits, through no channel and no other task.
pub struct Relay<E>(Arc<Shared<E>>);

struct Shared<E> {
    encoder: E,
    state: Mutex<State>,
    /// Calls the work off when a diagnostic cannot be sent.
    failed: Notify,
}

enum State {
    HoldingBack(Vec<Event>),
    /// The connection's quota bounds what queues here.
    Sending(mpsc::UnboundedSender<Message>),
}

enum Message {
    Diagnostics(Bytes),
    End(Answered),
}

impl<E> Clone for Relay<E> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<E: Encoder> Relay<E> {
    pub fn new(encoder: E) -> Self {
        Self(Arc::new(Shared { encoder, state: Mutex::new(State::HoldingBack(Vec::new())), failed: Notify::new() }))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn sink(&self) -> EventSink {
        let relay = self.clone();
        Arc::new(move |event| match &mut *relay.state() {
            State::HoldingBack(events) => events.push(event),
            State::Sending(sender) => relay.send(sender, [event]),
        })
    }

    /// The diagnostics that are held back. The work starts its reply with them.
    pub fn take(&self) -> Vec<Event> {
        match &mut *self.state() {
            State::HoldingBack(events) => std::mem::take(events),
            State::Sending(_) => Vec::new(),
        }
    }

    fn send(&self, sender: &mpsc::UnboundedSender<Message>, events: impl IntoIterator<Item = Event>) {
        let encoded = self.0.encoder.encode(events).inspect_err(|_| self.0.failed.notify_one());
        // Here and below, sending fails only for a client who has gone.
        drop(sender.send(encoded.map_or_else(|error| Message::End(Err(error)), Message::Diagnostics)));
    }

    /// The diagnostics that `work` passes to the sink, and then its reply.
    pub async fn answer(self, mut work: BoxFuture<'static, Answered>) -> Answered {
        if let Poll::Ready(answered) = std::future::poll_fn(|context| work.poll_unpin(context).into()).await {
            return answered;
        }
        let mut parts = self.detach(work);
        // A bad request fails the call itself, and the headers of a good one share a packet with its first message.
        let first = parts.next().await.ok_or(CallError::Panicked)??;
        Ok(EncodedReply { first, rest: Some(parts) })
    }

    /// Gives the work a task of its own, because a client who does not read must hold up no connection to a peer.
    /// Dropping the stream calls the work off.
    fn detach(self, work: BoxFuture<'static, Answered>) -> Parts<RequestError> {
        let (sender, mut receiver) = mpsc::unbounded_channel();
        let mut state = self.state();
        if let State::HoldingBack(events) = std::mem::replace(&mut *state, State::Sending(sender.clone()))
            && !events.is_empty()
        {
            self.send(&sender, events);
        }
        drop(state);
        let panicked = || Err(CallError::Panicked.into());
        tokio::spawn(async move {
            tokio::select! {
                outcome = AssertUnwindSafe(work).catch_unwind() => {
                    drop(sender.send(Message::End(outcome.unwrap_or_else(|_| panicked()))));
                }
                () = sender.closed() => {}
                () = self.0.failed.notified() => {}
            }
        });
        let mut rest = None::<Parts<RequestError>>;
        let parts = stream::poll_fn(move |context| {
            if let Some(rest) = &mut rest {
                return rest.poll_next_unpin(context);
            }
            Poll::Ready(Some(match ready!(receiver.poll_recv(context)).unwrap_or_else(|| Message::End(panicked())) {
                Message::Diagnostics(bytes) => Ok(bytes),
                Message::End(answered) => answered.map(|reply| {
                    rest = Some(reply.rest.unwrap_or_else(|| stream::empty().boxed()));
                    reply.first
                }),
            }))
        });
        parts.boxed()
    }
}
