//! One path, with the messages of its RPC.

use super::contract::{CONTRACT, Message};
use super::read::Body;

/// Every path starts with this and an index's name.
pub(super) const INDEXES: &str = "/v1/indexes/";

pub(super) struct Path {
    /// What follows the index's name. Only the path without one takes GET.
    pub(super) end: &'static str,
    pub(super) summary: &'static str,
    pub(super) rpc: &'static str,
    pub(super) body: Body,
    pub(super) reply: &'static Message,
}

impl Path {
    pub(super) fn new(end: &'static str, rpc: &'static str, summary: &'static str) -> Self {
        let named = |suffix: &str| CONTRACT.named(&format!("{}{suffix}", rpc.rsplit('/').next().unwrap_or(rpc)));
        let body = Body { request: named("Request"), inlined: (end == "/search").then_some("query") };
        Self { end, summary, rpc, body, reply: named("Response") }
    }
}
