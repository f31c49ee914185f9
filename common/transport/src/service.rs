//! What a program gives the transport, and what it is given for each call.

use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use prost::Message;
use tonic::Status;

use crate::deadline::Deadline;
use crate::error::CallError;
use crate::quota::Quota;
use crate::response::{EncodedReply, push_message};
use crate::signed::Rights;

/// What a port speaks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    Grpc,
    Http,
}

/// The RPCs of a program. Each takes one message, and gives one or a stream.
///
/// Requests come as bytes, where tonic's generated server would decode them on an I/O thread with no bound on what
/// they grow into.
pub trait Service: Send + Sync + 'static {
    /// Its full name, under which health is reported.
    const NAME: &'static str;
    /// Its contract as an encoded `FileDescriptorSet`, which reflection serves.
    const DESCRIPTORS: &'static [u8];
    /// The longest request, after it has been inflated.
    const MAX_REQUEST_BYTES: usize;

    /// One of its RPCs.
    type Method: Copy + Send + Sync;
    /// Why one fails.
    type Error: From<CallError> + Into<Status> + Send + 'static;

    /// The RPC at a path such as `/package.Service/Method`, and its label in the metrics.
    fn route(path: &str) -> Option<(Self::Method, &'static str)>;

    /// Answers a call whose credentials have passed. The future is dropped at the deadline, or when the caller goes.
    fn answer(
        self: &Arc<Self>,
        method: Self::Method,
        message: Bytes,
        call: Call,
    ) -> impl Future<Output = Result<EncodedReply<Self::Error>, Self::Error>> + Send;

    /// How many connections past the limit may be open when one comes from this address.
    fn spare_connections(&self, _origin: IpAddr) -> usize {
        0
    }
}

/// A service's RPCs as HTTP and JSON. A call is translated, and then answered as any other.
pub trait JsonRoutes: Send + Sync + 'static {
    /// The route at a path, which may have a query.
    fn route(&self, path: &str) -> Option<Box<dyn JsonRoute>>;

    /// Describes all of them.
    fn openapi(&self) -> Bytes;

    /// A streamed reply takes no more messages once it has so many bytes.
    fn page_bytes(&self) -> usize;
}

/// One path of some [`JsonRoutes`].
pub trait JsonRoute: Send + Sync {
    /// Whether it takes GET, and not POST.
    fn is_get(&self) -> bool;

    /// The path of its RPC.
    fn rpc(&self) -> &'static str;

    /// The RPC's request for a body, or what is wrong with that.
    fn request(&self, body: &[u8]) -> Result<Vec<u8>, String>;

    /// The body for the RPC's messages.
    fn reply(&self, messages: &[&[u8]]) -> Vec<u8>;
}

/// The bounds on one call.
#[derive(Clone)]
pub struct Call {
    /// When its client stops waiting.
    pub deadline: Deadline,
    /// That of its connection.
    pub quota: Arc<Quota>,
    /// The address that it came from.
    pub origin: IpAddr,
    /// Those of its signed token. Any other call has all.
    pub rights: Option<Arc<Rights>>,
}

impl Call {
    /// Whether it may use the index with this name.
    pub fn permits(&self, index: &str) -> bool {
        self.rights.as_ref().is_none_or(|rights| rights.permits(index))
    }

    /// The filter of its token, if that has one.
    pub fn scope(&self) -> Option<&str> {
        self.rights.as_ref()?.filter.as_deref()
    }

    /// One message of its reply, which counts against the quota until it has been sent.
    pub fn encode(&self, message: &impl Message) -> Result<Bytes, CallError> {
        let mut bytes = Vec::new();
        push_message(&mut bytes, message)?;
        self.quota.hold(bytes)
    }

    /// A reply of one message.
    pub fn reply<E: From<CallError>>(&self, message: &impl Message) -> Result<EncodedReply<E>, E> {
        Ok(self.encode(message)?.into())
    }
}
