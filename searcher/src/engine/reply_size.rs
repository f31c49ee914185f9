//! The limit on a unary reply.

use std::sync::atomic::{AtomicUsize, Ordering};

use fiber_proto::prost::Message;

use crate::refusal::Refusal;

/// Counts a reply's parts as they are made, so that one far past the limit is refused before it fills memory.
pub struct ReplySize {
    limit: usize,
    counted: AtomicUsize,
}

impl ReplySize {
    pub fn new(limit: usize) -> Self {
        Self { limit, counted: AtomicUsize::new(0) }
    }

    pub fn part<M: Message>(&self, part: M) -> Result<M, Refusal> {
        let bytes = part.encoded_len();
        self.admit(self.counted.fetch_add(bytes, Ordering::Relaxed) + bytes, part)
    }

    /// The exact check, framing included.
    pub fn whole<M: Message>(&self, reply: M) -> Result<M, Refusal> {
        self.admit(reply.encoded_len(), reply)
    }

    fn admit<M>(&self, bytes: usize, message: M) -> Result<M, Refusal> {
        if bytes > self.limit { Err(Refusal::ReplyTooLarge(self.limit)) } else { Ok(message) }
    }
}
