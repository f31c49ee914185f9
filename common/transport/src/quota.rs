//! The bound on the bytes that wait: requests for a worker, and replies for their reader.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use prometheus::IntGauge;

use crate::error::CallError;

/// A message up to this size needs room only on its own connection, so that others cannot shut out a plain call.
const SMALL_BYTES: usize = 32 << 10;

/// One connection's share.
pub struct Quota {
    own: AtomicUsize,
    all: IntGauge,
    limit: usize,
}

/// Bytes that count until this is dropped.
pub(crate) struct Charge {
    quota: Arc<Quota>,
    bytes: usize,
}

struct Held {
    bytes: Vec<u8>,
    _charge: Charge,
}

impl Quota {
    /// `all` counts the bytes of every connection, and `limit` is its bound.
    pub(crate) fn of_connection(all: IntGauge, limit: usize) -> Arc<Self> {
        Arc::new(Self { own: AtomicUsize::new(0), all, limit })
    }

    /// Any one message fits while there is room at all, so no setting makes a legal message impossible.
    pub(crate) fn charge(self: &Arc<Self>, bytes: usize) -> Result<Charge, CallError> {
        if self.own.load(Ordering::Relaxed) > self.limit / 4 {
            return Err(CallError::ConnectionBuffersFull);
        }
        if bytes > SMALL_BYTES && self.all.get() as usize > self.limit {
            return Err(CallError::BuffersFull);
        }
        self.own.fetch_add(bytes, Ordering::Relaxed);
        self.all.add(bytes as i64);
        Ok(Charge { quota: Arc::clone(self), bytes })
    }

    /// Counts some bytes for as long as any part of them is kept.
    pub fn hold(self: &Arc<Self>, bytes: Vec<u8>) -> Result<Bytes, CallError> {
        Ok(self.charge(bytes.len())?.attach(bytes))
    }
}

impl Charge {
    /// The charge then lasts as long as any part of the bytes does: for a reply, until the socket has taken it.
    pub fn attach(self, bytes: Vec<u8>) -> Bytes {
        Bytes::from_owner(Held { bytes, _charge: self })
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.quota.own.fetch_sub(self.bytes, Ordering::Relaxed);
        self.quota.all.sub(self.bytes as i64);
    }
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_connection_cannot_take_all_and_several_cannot_shut_out_a_small_message() {
        let all = IntGauge::new("all", "all").unwrap();
        let connection = || Quota::of_connection(all.clone(), 4 << 20);
        let greedy = connection();
        let part = greedy.hold(vec![0; 3 << 20]).unwrap().slice(..1);
        assert!(matches!(greedy.charge(1), Err(CallError::ConnectionBuffersFull)));
        let other = connection().charge(3 << 20).unwrap();
        assert!(matches!(connection().charge(1 << 20), Err(CallError::BuffersFull)));
        assert!(connection().charge(8 << 10).is_ok());
        drop((part, other));
        assert!(all.get() == 0 && greedy.charge(1).is_ok());
    }
}
