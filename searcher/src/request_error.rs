//! Why a request gets no answer, and the status code of each reason.

use std::time::Duration;

use fiber_common::filter::FilterError;
use fiber_common::index::DiskFault;
use fiber_common::quoted::Quoted;
use fiber_common::search::SearchError;
use fiber_proto::prost::DecodeError;
use fiber_proto::tonic::metadata::MetadataValue;
use fiber_proto::tonic::{Code, Status};

#[derive(Debug, thiserror::Error)]
pub enum RequestError {
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Filter(#[from] FilterError),
    #[error(transparent)]
    Search(#[from] SearchError),
    #[error("{0}: try again when it has been fetched anew, or on another replica")]
    Disk(#[from] DiskFault),
    #[error("the index has no point with the id {}: give one that it has, or a vector", Quoted(.0))]
    UnknownPoint(String),
    #[error("no index named {} is served here: ask for {served}", Quoted(asked))]
    UnknownIndex { asked: String, served: String },
    #[error("version {} is not served: ask for {}, or leave the version out", Quoted(asked), Quoted(served))]
    OtherVersion { asked: String, served: String },
    #[error("the reply is over the limit of {0} bytes: ask for less at a time, or raise --max-reply-bytes")]
    ReplyTooLarge(usize),
    #[error("query {number} of the batch, counting from 1: {error}")]
    InBatch { number: usize, error: Box<RequestError> },
    #[error("the index {} has no version loaded yet: try again when the searcher is ready", Quoted(.0))]
    NotLoaded(String),
    #[error("shard {shard} of version {} is unavailable ({cause}): {advice}", Quoted(version))]
    NoReplica { shard: u32, version: String, cause: String, advice: &'static str, is_exhausted: bool },
    #[error("shard {0} of that version is not held here: ask another searcher")]
    NotHeld(u32),
    /// What a peer said of the request itself.
    #[error("{1}")]
    OfPeer(Code, String),
    #[error("a peer's answer does not fit the question: run one release, and one location, on all searchers")]
    BadPeerAnswer,
    #[error("the searcher is overloaded, and its queue of {0} is full: try again later, or on another replica")]
    QueueFull(usize),
    #[error("the searcher is overloaded, and would not answer by the deadline: try again later, or on another replica")]
    QueueTooLong,
    #[error(
        "{0} is overloaded with waiting requests and unread replies: send fewer at once, or raise --max-buffer-bytes"
    )]
    BuffersFull(&'static str),
    #[error("the deadline passed before the answer was complete")]
    Late,
    #[error("the client kept the searcher waiting for {0:?}: send and read without pausing, or raise --stall-timeout")]
    Stalled(Duration),
    #[error("{0}")]
    Unauthenticated(&'static str),
    #[error("the request is compressed with {}: use gzip, or send it as it is", Quoted(.0))]
    Compressed(String),
    #[error("the request is not a message of the contract: {0}")]
    Malformed(String),
    #[error("the searcher failed on this request, which is a bug: its log has the cause")]
    Panicked,
}

impl RequestError {
    /// Nobody waits for the answer any more.
    pub const CANCELLED: Self = Self::Search(SearchError::Cancelled);

    /// Names the query at a position of a batch, unless the fault is the whole batch's.
    pub fn in_batch(self, at: usize) -> Self {
        match self {
            Self::ReplyTooLarge(_) | Self::BuffersFull(_) | Self::QueueFull(_) | Self::QueueTooLong => self,
            _ => Self::InBatch { number: at + 1, error: Box::new(self) },
        }
    }

    fn code(&self) -> Code {
        match self {
            Self::Search(SearchError::Cancelled) => Code::Cancelled,
            Self::Invalid(_)
            | Self::Filter(_)
            | Self::Search(SearchError::Dimensions { .. } | SearchError::Coordinate { .. } | SearchError::ZeroVector) => {
                Code::InvalidArgument
            }
            Self::UnknownPoint(_) | Self::UnknownIndex { .. } => Code::NotFound,
            Self::OtherVersion { .. } | Self::NotHeld(_) => Code::FailedPrecondition,
            Self::ReplyTooLarge(_) | Self::QueueFull(_) | Self::QueueTooLong | Self::BuffersFull(_) => {
                Code::ResourceExhausted
            }
            Self::NoReplica { is_exhausted: true, .. } => Code::ResourceExhausted,
            Self::NotLoaded(_) | Self::NoReplica { .. } | Self::Disk(_) => Code::Unavailable,
            Self::OfPeer(code, _) => *code,
            Self::Late | Self::Stalled(_) => Code::DeadlineExceeded,
            Self::Unauthenticated(_) => Code::Unauthenticated,
            Self::Compressed(_) => Code::Unimplemented,
            Self::InBatch { error, .. } => error.code(),
            Self::Malformed(_) | Self::BadPeerAnswer | Self::Panicked => Code::Internal,
        }
    }
}

impl From<DecodeError> for RequestError {
    fn from(error: DecodeError) -> Self {
        match error.to_string() {
            // Filters and lists of values are the only messages that nest.
            message if message.ends_with("recursion limit reached") => FilterError::TooDeep.into(),
            message => Self::Malformed(message),
        }
    }
}

impl From<RequestError> for Status {
    fn from(error: RequestError) -> Self {
        tracing::debug!(code = ?error.code(), "refused: {error}");
        let mut status = Self::new(error.code(), error.to_string());
        if let RequestError::Compressed(_) = error {
            status.metadata_mut().insert("grpc-accept-encoding", MetadataValue::from_static("identity,gzip"));
        }
        status
    }
}
