//! A call's deadline and its one message, still encoded.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use flate2::bufread::MultiGzDecoder;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::header::CONTENT_TYPE;
use hyper::{HeaderMap, Method, Request, StatusCode};
use tokio::time::{Instant, timeout, timeout_at};

use crate::limits::REQUEST_BYTES;
use crate::request_error::RequestError;
use crate::serve::rpc::service::Call;
use crate::serve::transport::budget::Budget;
use crate::serve::workers::Workers;

/// The size of the prefix of a gRPC message, which says whether the message is compressed and how long it is.
pub const PREFIX_BYTES: usize = 5;
/// The most that an I/O thread inflates itself.
const INLINE_BYTES: usize = 64 << 10;
/// How the content type of a call begins.
const GRPC: &[u8] = b"application/grpc";

/// When the client stops waiting, if it said.
#[derive(Clone, Copy, Default)]
pub struct Deadline(Option<Instant>);

impl Deadline {
    pub fn of(headers: &HeaderMap) -> Self {
        let time = headers.get("grpc-timeout").and_then(|value| parse_timeout(value.to_str().ok()?));
        Self(time.and_then(|time| Instant::now().checked_add(time)))
    }

    pub fn after(time: Duration) -> Self {
        Self(Instant::now().checked_add(time))
    }

    pub fn left(self) -> Option<Duration> {
        self.0.map(|deadline| deadline - Instant::now())
    }

    /// Drops the work at the deadline, which is what stops it.
    pub async fn limit<T>(self, work: impl Future<Output = Result<T, RequestError>>) -> Result<T, RequestError> {
        match self.0 {
            Some(deadline) => timeout_at(deadline, work).await.unwrap_or(Err(RequestError::Late)),
            None => work.await,
        }
    }
}

fn parse_timeout(text: &str) -> Option<Duration> {
    let (count, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(count.parse().ok()?)
}

/// The HTTP status for a request that is no gRPC call.
pub fn foreign_status<B>(request: &Request<B>) -> Option<StatusCode> {
    let kind = request.headers().get(CONTENT_TYPE).map_or(&[][..], |kind| kind.as_bytes());
    let (name, rest) = kind.split_at_checked(GRPC.len()).unwrap_or_default();
    if !name.eq_ignore_ascii_case(GRPC) || !matches!(rest, [] | [b'+' | b';', ..]) {
        return Some(StatusCode::UNSUPPORTED_MEDIA_TYPE);
    }
    (request.method() != Method::POST).then_some(StatusCode::METHOD_NOT_ALLOWED)
}

/// A call's message as it came.
pub enum Message {
    Plain(Bytes),
    Gzip(Bytes),
}

fn too_long() -> RequestError {
    RequestError::Invalid(format!("the request is over the limit of {REQUEST_BYTES} bytes: split it"))
}

/// What a message inflates to, unless that is more than `most` bytes.
fn inflate_up_to(message: &[u8], most: usize) -> Result<Option<Vec<u8>>, RequestError> {
    let mut plain = Vec::new();
    let read = MultiGzDecoder::new(message).take(most as u64 + 1).read_to_end(&mut plain);
    read.map_err(|error| RequestError::Malformed(format!("its gzip is broken: {error}")))?;
    Ok((plain.len() <= most).then_some(plain))
}

/// Inflates a short message here, and a long one on a worker.
pub async fn inflate(message: Bytes, workers: &Arc<Workers>, call: &Call) -> Result<Bytes, RequestError> {
    let here = if message.len() <= INLINE_BYTES { inflate_up_to(&message, INLINE_BYTES)? } else { None };
    let plain = match here {
        Some(plain) => plain,
        None => {
            workers
                .admit(call.deadline)?
                .run(move |_| inflate_up_to(&message, REQUEST_BYTES)?.ok_or_else(too_long))
                .await?
        }
    };
    call.budget.hold(plain)
}

pub async fn read(
    request: Request<Incoming>,
    budget: &Arc<Budget>,
    stall_timeout: Duration,
) -> Result<Message, RequestError> {
    let (head, mut body) = request.into_parts();
    let whole = async {
        let mut bytes = Vec::new();
        let (compressed, len) = loop {
            match bytes.first_chunk() {
                Some(&[compressed, a, b, c, d]) => break (compressed, u32::from_be_bytes([a, b, c, d]) as usize),
                None => more(&mut body, &mut bytes).await?,
            }
        };
        let form =
            match (compressed, head.headers.get("grpc-encoding").map_or(&b"identity"[..], |name| name.as_bytes())) {
                (0, _) => Message::Plain,
                (1, b"gzip") => Message::Gzip,
                (1, name) if name != b"identity" => {
                    return Err(RequestError::Compressed(String::from_utf8_lossy(name).into()));
                }
                _ => {
                    return Err(RequestError::Malformed(
                        "it is marked as compressed, and grpc-encoding does not say how".into(),
                    ));
                }
            };
        if len > REQUEST_BYTES {
            return Err(too_long());
        }
        let charge = budget.charge(len)?;
        let end = PREFIX_BYTES + len;
        bytes.reserve_exact(end.saturating_sub(bytes.len()));
        while bytes.len() < end {
            more(&mut body, &mut bytes).await?;
        }
        // Answering before the client has closed its side would reset the stream.
        while bytes.len() == end && more(&mut body, &mut bytes).await.is_ok() {}
        if bytes.len() > end {
            return Err(RequestError::Malformed("it holds more than one message".into()));
        }
        Ok(form(charge.attach(bytes).slice(PREFIX_BYTES..)))
    };
    timeout(stall_timeout, whole).await.unwrap_or(Err(RequestError::Stalled(stall_timeout)))
}

async fn more(body: &mut Incoming, bytes: &mut Vec<u8>) -> Result<(), RequestError> {
    let frame = body.frame().await.ok_or_else(|| RequestError::Malformed("it ends early".into()))?;
    let frame = frame.map_err(|_| RequestError::CANCELLED)?;
    bytes.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn timeouts_are_read_in_every_unit() {
        let read = ["2H", "2M", "2S", "2m", "2u", "99999999n"].map(|text| parse_timeout(text).unwrap().as_nanos());
        assert_eq!(read, [7_200_000_000_000, 120_000_000_000, 2_000_000_000, 2_000_000, 2_000, 99_999_999]);
        assert_eq!(["", "S", "2", "2s", "-2S"].map(parse_timeout), [None; 5]);
    }
}
