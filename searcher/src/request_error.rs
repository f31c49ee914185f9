//! Why a request gets no answer, and the status code of each reason.

use fiber_common::filter::FilterError;
use fiber_common::index::DiskFault;
use fiber_common::quoted::Quoted;
use fiber_common::search::SearchError;
use fiber_proto::tonic::{Code, Status};
use fiber_transport::CallError;
use fiber_wire::WireError;

/// What the messages of the transport call this program.
const PROGRAM: &str = "searcher";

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
    /// What both programs refuse alike.
    #[error(transparent)]
    Wire(WireError),
    #[error("version {} is not served: ask for {}, or leave the version out", Quoted(asked), Quoted(served))]
    OtherVersion { asked: String, served: String },
    #[error("query {number} of the batch, counting from 1: {error}")]
    InBatch { number: usize, error: Box<RequestError> },
    #[error("the index {} has no version loaded yet: try again when the searcher is ready", Quoted(.0))]
    NotLoaded(String),
    #[error("the searcher cannot catch up with min_version, since {0}: try again, or on another replica")]
    Behind(String),
    #[error("shard {shard} of version {} is unavailable ({cause}): {advice}", Quoted(version))]
    NoReplica { shard: u32, version: String, cause: String, advice: &'static str, is_exhausted: bool },
    #[error("shard {0} of that version is not held here: ask another searcher")]
    NotHeld(u32),
    /// What a peer said of the request itself.
    #[error("{1}")]
    OfPeer(Code, String),
    #[error("a peer's answer does not fit the question: run one release, and one location, on all searchers")]
    BadPeerAnswer,
    #[error("{}", .0.explain(PROGRAM))]
    Call(CallError),
}

impl RequestError {
    /// Names the query at a position of a batch, unless the fault is the whole batch's.
    pub fn in_batch(self, at: usize) -> Self {
        match &self {
            Self::Call(error) if error.code() == Code::ResourceExhausted => self,
            _ => Self::InBatch { number: at + 1, error: Box::new(self) },
        }
    }

    fn code(&self) -> Code {
        match self {
            Self::Search(SearchError::Cancelled) => Code::Cancelled,
            Self::Invalid(_)
            | Self::Filter(_)
            | Self::Search(
                SearchError::Dimensions { .. }
                | SearchError::Coordinate { .. }
                | SearchError::ZeroVector
                | SearchError::NothingToRankBy,
            ) => Code::InvalidArgument,
            Self::UnknownPoint(_) => Code::NotFound,
            Self::Wire(error) => error.code(),
            Self::OtherVersion { .. } | Self::NotHeld(_) => Code::FailedPrecondition,
            Self::NoReplica { is_exhausted: true, .. } => Code::ResourceExhausted,
            Self::NotLoaded(_) | Self::Behind(_) | Self::NoReplica { .. } | Self::Disk(_) => Code::Unavailable,
            Self::OfPeer(code, _) => *code,
            Self::Call(error) => error.code(),
            Self::InBatch { error, .. } => error.code(),
            Self::BadPeerAnswer => Code::Internal,
        }
    }
}

impl From<CallError> for RequestError {
    fn from(error: CallError) -> Self {
        Self::Call(error)
    }
}

impl From<WireError> for RequestError {
    fn from(error: WireError) -> Self {
        match error {
            WireError::Invalid(message) => Self::Invalid(message),
            WireError::Filter(error) => Self::Filter(error),
            WireError::Malformed(message) => CallError::Malformed(message).into(),
            error => Self::Wire(error),
        }
    }
}

impl From<RequestError> for Status {
    fn from(error: RequestError) -> Self {
        tracing::debug!(code = ?error.code(), "refused: {error}");
        match error {
            RequestError::Call(error) => error.status(PROGRAM),
            error => Self::new(error.code(), error.to_string()),
        }
    }
}
