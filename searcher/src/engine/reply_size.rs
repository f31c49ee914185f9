//! The limit on a unary reply.

use std::sync::atomic::{AtomicUsize, Ordering};

use fiber_proto::prost::Message;
use fiber_transport::CallError;

use crate::request_error::RequestError;

/// Counts a reply's parts as they are made, so that one far past the limit is refused before it fills memory.
pub struct ReplySize {
    limit: usize,
    counted: AtomicUsize,
}

impl ReplySize {
    pub fn new(limit: usize) -> Self {
        Self { limit, counted: AtomicUsize::new(0) }
    }

    pub fn part<M: Message>(&self, part: M) -> Result<M, RequestError> {
        self.count(part.encoded_len()).map(|()| part)
    }

    pub fn count(&self, bytes: usize) -> Result<(), RequestError> {
        self.admit(self.counted.fetch_add(bytes, Ordering::Relaxed) + bytes)
    }

    /// For a part that is still growing, and will be counted when it is done.
    pub fn check_room(&self, bytes: usize) -> Result<(), RequestError> {
        self.admit(self.counted.load(Ordering::Relaxed) + bytes)
    }

    /// The exact check, framing included.
    pub fn whole<M: Message>(&self, reply: M) -> Result<M, RequestError> {
        self.admit(reply.encoded_len()).map(|()| reply)
    }

    fn admit(&self, bytes: usize) -> Result<(), RequestError> {
        if bytes > self.limit { Err(CallError::ReplyTooLarge(self.limit).into()) } else { Ok(()) }
    }
}
