//! Why a request gets no answer, and the status code of each reason.

use fiber_common::filter::FilterError;
use fiber_common::quoted::Quoted;
use fiber_common::search::SearchError;
use fiber_proto::tonic::{Code, Status};

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Filter(#[from] FilterError),
    #[error(transparent)]
    Search(#[from] SearchError),
    #[error("the index has no point with the id {}: give one that it has, or a vector", Quoted(.0))]
    UnknownPoint(String),
    #[error("no index named {} is served here: ask for {}, or leave the name out", Quoted(asked), Quoted(served))]
    UnknownIndex { asked: String, served: String },
    #[error("version {} is not served: ask for {}, or leave the version out", Quoted(asked), Quoted(served))]
    OtherVersion { asked: String, served: String },
    #[error("the reply is over the limit of {0} bytes: ask for less at a time, or raise --max-reply-bytes")]
    ReplyTooLarge(usize),
    #[error("query {number} of the batch, counting from 1: {refusal}")]
    InBatch { number: usize, refusal: Box<Refusal> },
    #[error("the searcher failed on this request, which is a bug: its log has the cause")]
    Panicked,
}

impl Refusal {
    fn code(&self) -> Code {
        match self {
            Self::Search(SearchError::Cancelled) => Code::Cancelled,
            Self::Invalid(_)
            | Self::Filter(_)
            | Self::Search(SearchError::Dimensions { .. } | SearchError::Coordinate { .. } | SearchError::ZeroVector) => {
                Code::InvalidArgument
            }
            Self::UnknownPoint(_) | Self::UnknownIndex { .. } => Code::NotFound,
            Self::OtherVersion { .. } => Code::FailedPrecondition,
            Self::ReplyTooLarge(_) => Code::ResourceExhausted,
            Self::InBatch { refusal, .. } => refusal.code(),
            Self::Panicked => Code::Internal,
        }
    }
}

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        tracing::debug!(code = ?refusal.code(), "refused: {refusal}");
        Self::new(refusal.code(), refusal.to_string())
    }
}
