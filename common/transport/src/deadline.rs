//! The time by which a call must be answered.

use std::time::Duration;

use hyper::HeaderMap;
use tokio::time::{Instant, timeout_at};

use crate::error::CallError;

/// When the client stops waiting, if it said.
#[derive(Clone, Copy, Default)]
pub struct Deadline(Option<Instant>);

impl Deadline {
    /// What the `grpc-timeout` of a call says.
    pub(crate) fn of(headers: &HeaderMap) -> Self {
        let time = headers.get("grpc-timeout").and_then(|value| parse_timeout(value.to_str().ok()?));
        Self(time.and_then(|time| Instant::now().checked_add(time)))
    }

    /// So long from now.
    pub fn after(time: Duration) -> Self {
        Self(Instant::now().checked_add(time))
    }

    /// The time until then, which is zero once it has passed.
    pub fn left(self) -> Option<Duration> {
        self.0.map(|deadline| deadline - Instant::now())
    }

    /// Drops the work at the deadline, which is what stops it.
    pub(crate) async fn limit<T, E: From<CallError>>(self, work: impl Future<Output = Result<T, E>>) -> Result<T, E> {
        match self.0 {
            Some(deadline) => timeout_at(deadline, work).await.unwrap_or_else(|_| Err(CallError::Late.into())),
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
