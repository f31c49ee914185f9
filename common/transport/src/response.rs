//! An answer on its way out: messages, then the status.

use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::BoxStream;
use futures_util::{FutureExt, StreamExt};
use hyper::body::Frame;
use hyper::header::CONTENT_TYPE;
use hyper::{HeaderMap, Response};
use prost::Message;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tonic::body::Body;
use tonic::metadata::GRPC_CONTENT_TYPE;
use tonic::{Code, Status};

use crate::deadline::Deadline;
use crate::error::CallError;
use crate::metrics::Record;

/// The size of the prefix of a gRPC message, which says whether the message is compressed and how long it is.
pub const PREFIX_BYTES: usize = 5;

/// Encoded messages of a stream. Dropping it stops the work behind it.
pub type Parts<E> = BoxStream<'static, Result<Bytes, E>>;

/// A reply's messages, each with its gRPC prefix.
pub struct EncodedReply<E> {
    /// These share a packet with the headers.
    pub first: Bytes,
    /// Each part is asked for when the client has taken the one before.
    pub rest: Option<Parts<E>>,
}

impl<E> From<Bytes> for EncodedReply<E> {
    fn from(first: Bytes) -> Self {
        Self { first, rest: None }
    }
}

/// Starts a message of `len` bytes.
pub fn begin_message(out: &mut Vec<u8>, len: usize) -> Result<(), CallError> {
    let stated = u32::try_from(len).map_err(|_| CallError::ReplyTooLarge(u32::MAX as usize))?;
    out.reserve(PREFIX_BYTES + len);
    out.push(0);
    out.extend(stated.to_be_bytes());
    Ok(())
}

/// Appends a message with its prefix.
pub fn push_message(out: &mut Vec<u8>, message: &impl Message) -> Result<(), CallError> {
    begin_message(out, message.encoded_len())?;
    message.encode(out).expect("a Vec grows");
    Ok(())
}

pub fn send<E: From<CallError> + Into<Status> + Send + 'static>(
    outcome: Result<EncodedReply<E>, E>,
    record: Record,
    deadline: Deadline,
    stall: Duration,
) -> Response<Body> {
    let (first, rest) = match outcome {
        Err(error) => return conclude(Err(error), record).into_http(),
        Ok(EncodedReply { first, rest }) => (Some(first), rest),
    };
    let rest = match rest {
        None => {
            record.end(Code::Ok);
            Rest::Nothing
        }
        // The connection does not poll a body whose client is not reading, so a task must watch the clock.
        Some(rest) => {
            let (sender, receiver) = mpsc::channel(1);
            let pumping = async move {
                let outcome = tokio::select! {
                    outcome = deadline.limit(pump(rest, &sender, stall)) => outcome,
                    () = sender.closed() => Err(CallError::Cancelled.into()),
                };
                conclude(outcome, record)
            };
            Rest::Pumped(receiver, tokio::spawn(pumping), || E::from(CallError::Panicked).into())
        }
    };
    let mut response = Response::new(Body::new(Messages { first, rest }));
    response.headers_mut().insert(CONTENT_TYPE, GRPC_CONTENT_TYPE);
    response
}

fn conclude(outcome: Result<(), impl Into<Status>>, record: Record) -> Status {
    let status = outcome.map_or_else(Into::into, |()| Status::ok(""));
    record.end(status.code());
    status
}

async fn pump<E: From<CallError>>(mut rest: Parts<E>, sender: &mpsc::Sender<Bytes>, stall: Duration) -> Result<(), E> {
    loop {
        // Room comes first, so that a part is made only when the one before has been taken.
        let room = timeout(stall, sender.reserve()).await.map_err(|_| CallError::Stalled(stall))?;
        let room = room.map_err(|_| CallError::Cancelled)?;
        let Some(part) = rest.next().await else { return Ok(()) };
        room.send(part?);
    }
}

struct Messages {
    first: Option<Bytes>,
    rest: Rest,
}

enum Rest {
    Nothing,
    /// The parts, the task that makes them, and the status if that task panics.
    Pumped(mpsc::Receiver<Bytes>, JoinHandle<Status>, fn() -> Status),
    Ended,
}

impl hyper::body::Body for Messages {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        if let Some(first) = self.first.take() {
            return Poll::Ready(Some(Ok(Frame::data(first))));
        }
        let status = match &mut self.rest {
            Rest::Ended => return Poll::Ready(None),
            Rest::Nothing => Status::ok(""),
            Rest::Pumped(parts, pumping, panicked) => match ready!(parts.poll_recv(context)) {
                Some(part) => return Poll::Ready(Some(Ok(Frame::data(part)))),
                None => ready!(pumping.poll_unpin(context)).unwrap_or_else(|_| panicked()),
            },
        };
        self.rest = Rest::Ended;
        let mut trailers = HeaderMap::new();
        status.add_header(&mut trailers).expect("a status escapes its message");
        Poll::Ready(Some(Ok(Frame::trailers(trailers))))
    }
}
