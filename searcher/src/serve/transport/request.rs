//! A call's deadline and its one message, still encoded.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::HeaderMap;
use hyper::body::Incoming;
use tokio::time::{Instant, timeout, timeout_at};

use crate::limits::REQUEST_BYTES;
use crate::request_error::RequestError;
use crate::serve::transport::budget::Budget;

/// The size of the prefix of a gRPC message, which says whether the message is compressed and how long it is.
pub const PREFIX_BYTES: usize = 5;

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

pub async fn read(mut body: Incoming, budget: &Arc<Budget>, stall_timeout: Duration) -> Result<Bytes, RequestError> {
    let whole = async {
        let mut bytes = Vec::new();
        let (compressed, len) = loop {
            match bytes.first_chunk() {
                Some(&[compressed, a, b, c, d]) => break (compressed, u32::from_be_bytes([a, b, c, d]) as usize),
                None => more(&mut body, &mut bytes).await?,
            }
        };
        if compressed != 0 {
            return Err(RequestError::Compressed);
        }
        if len > REQUEST_BYTES {
            return Err(RequestError::Invalid(format!(
                "the request is over the limit of {REQUEST_BYTES} bytes: split it"
            )));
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
        Ok(charge.attach(bytes).slice(PREFIX_BYTES..))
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
