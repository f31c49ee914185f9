//! A call's one message, still encoded.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use flate2::bufread::MultiGzDecoder;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use hyper::header::{CONTENT_ENCODING, CONTENT_TYPE};
use hyper::{Method, Request, StatusCode};
use tokio::time::timeout;

use crate::error::CallError;
use crate::quota::Quota;
use crate::response::PREFIX_BYTES;
use crate::service::Call;
use crate::workers::Workers;

/// The most that an I/O thread inflates itself.
const INLINE_BYTES: usize = 64 << 10;
/// How the content type of a call begins.
const GRPC: &[u8] = b"application/grpc";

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

/// What a message inflates to, unless that is more than `most` bytes.
fn inflate_up_to(message: &[u8], most: usize) -> Result<Option<Vec<u8>>, CallError> {
    let mut plain = Vec::new();
    let read = MultiGzDecoder::new(message).take(most as u64 + 1).read_to_end(&mut plain);
    read.map_err(|error| CallError::Malformed(format!("its gzip is broken: {error}")))?;
    Ok((plain.len() <= most).then_some(plain))
}

/// Inflates a short message here, and a long one on a worker.
pub async fn inflate(
    message: Bytes,
    max_bytes: usize,
    workers: &Arc<Workers>,
    call: &Call,
) -> Result<Bytes, CallError> {
    let here = if message.len() <= INLINE_BYTES { inflate_up_to(&message, INLINE_BYTES.min(max_bytes))? } else { None };
    let plain = match here {
        Some(plain) => plain,
        None => {
            workers
                .admit(call.deadline)?
                .run(move |_| inflate_up_to(&message, max_bytes)?.ok_or(CallError::RequestTooLarge(max_bytes)))
                .await?
        }
    };
    call.quota.hold(plain)
}

pub async fn read(
    request: Request<Incoming>,
    quota: &Arc<Quota>,
    max_bytes: usize,
    stall_timeout: Duration,
) -> Result<Message, CallError> {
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
                    return Err(CallError::Compressed(String::from_utf8_lossy(name).into()));
                }
                _ => {
                    return Err(CallError::Malformed(
                        "it is marked as compressed, and grpc-encoding does not say how".into(),
                    ));
                }
            };
        if len > max_bytes {
            return Err(CallError::RequestTooLarge(max_bytes));
        }
        let charge = quota.charge(len)?;
        let end = PREFIX_BYTES + len;
        bytes.reserve_exact(end.saturating_sub(bytes.len()));
        while bytes.len() < end {
            more(&mut body, &mut bytes).await?;
        }
        // Answering before the client has closed its side would reset the stream.
        while bytes.len() == end && more(&mut body, &mut bytes).await.is_ok() {}
        if bytes.len() > end {
            return Err(CallError::Malformed("it holds more than one message".into()));
        }
        Ok(form(charge.attach(bytes).slice(PREFIX_BYTES..)))
    };
    timeout(stall_timeout, whole).await.unwrap_or(Err(CallError::Stalled(stall_timeout)))
}

/// The body of a call in HTTP.
pub async fn read_body(
    request: Request<Incoming>,
    quota: &Arc<Quota>,
    max_bytes: usize,
    stall_timeout: Duration,
) -> Result<Message, CallError> {
    let (head, mut body) = request.into_parts();
    let form = match head.headers.get(CONTENT_ENCODING).map_or(&b"identity"[..], |name| name.as_bytes()) {
        b"identity" => Message::Plain,
        b"gzip" => Message::Gzip,
        name => return Err(CallError::Compressed(String::from_utf8_lossy(name).into())),
    };
    let stated = body.size_hint().lower();
    if stated > max_bytes as u64 {
        return Err(CallError::RequestTooLarge(max_bytes));
    }
    let whole = async {
        let (mut charges, mut charged) = (vec![quota.charge(stated as usize)?], stated as usize);
        let mut bytes = Vec::with_capacity(charged);
        while let Some(frame) = body.frame().await {
            bytes.extend_from_slice(frame.map_err(|_| CallError::Cancelled)?.data_ref().map_or(&[], |data| data));
            if bytes.len() > max_bytes {
                return Err(CallError::RequestTooLarge(max_bytes));
            }
            // A body that states no length is counted as it comes.
            if bytes.len() > charged {
                let more = (2 * bytes.len()).min(max_bytes) - charged;
                charges.push(quota.charge(more)?);
                charged += more;
            }
        }
        drop(charges);
        quota.hold(bytes).map(form)
    };
    timeout(stall_timeout, whole).await.unwrap_or(Err(CallError::Stalled(stall_timeout)))
}

async fn more(body: &mut Incoming, bytes: &mut Vec<u8>) -> Result<(), CallError> {
    let frame = body.frame().await.ok_or_else(|| CallError::Malformed("it ends early".into()))?;
    let frame = frame.map_err(|_| CallError::Cancelled)?;
    bytes.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
    Ok(())
}
