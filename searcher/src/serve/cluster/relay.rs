//! A stream whose first messages are diagnostics from several threads and peers, sent as they come.

use std::sync::Arc;

use bytes::Bytes;
use fiber_proto::v1::filtered_search_response::Event;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use tokio::sync::mpsc;

use crate::merge::EventSink;
use crate::request_error::RequestError;
use crate::serve::transport::response::Answer;

pub type Parts = BoxStream<'static, Result<Bytes, RequestError>>;

/// Makes an answer of a stream that has at least one part.
pub async fn answer(mut parts: Parts) -> Result<Answer, RequestError> {
    // A bad request fails the call itself.
    let first = parts.next().await.ok_or(RequestError::Panicked)??;
    Ok(Answer { first, rest: (parts.size_hint().1 != Some(0)).then_some(parts) })
}

/// Streams the diagnostics that `work` passes to its sink, and then the parts that it returns.
///
/// The work has a task of its own, because a client who does not read must hold up no connection to a peer. What waits
/// for that client counts against its budget. Dropping the stream calls the work off.
pub fn relayed<F: Future<Output = Result<Parts, RequestError>> + Send + 'static>(
    encode: impl Fn(Event) -> Result<Bytes, RequestError> + Send + Sync + 'static,
    work: impl FnOnce(EventSink) -> F,
) -> Parts {
    let (sender, mut receiver) = mpsc::unbounded_channel();
    let diagnostics = sender.clone();
    // Here and below, sending fails only for a client who has gone.
    let work = work(Arc::new(move |event| drop(diagnostics.send(encode(event).map(Message::Diagnostic)))));
    tokio::spawn(async move {
        tokio::select! {
            outcome = std::panic::AssertUnwindSafe(work).catch_unwind() => {
                drop(sender.send(outcome.unwrap_or(Err(RequestError::Panicked)).map(Message::Rest)));
            }
            () = sender.closed() => {}
        }
    });
    let mut rest = None::<Parts>;
    let parts = stream::poll_fn(move |context| {
        loop {
            if let Some(rest) = &mut rest {
                return rest.poll_next_unpin(context);
            }
            match std::task::ready!(receiver.poll_recv(context)).unwrap_or(Err(RequestError::Panicked)) {
                Ok(Message::Rest(parts)) => rest = Some(parts),
                Ok(Message::Diagnostic(bytes)) => return Some(Ok(bytes)).into(),
                Err(error) => return Some(Err(error)).into(),
            }
        }
    });
    parts.boxed()
}

enum Message {
    Diagnostic(Bytes),
    Rest(Parts),
}
