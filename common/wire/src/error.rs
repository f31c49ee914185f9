//! Why a request cannot be read.

use fiber_common::filter::FilterError;
use fiber_common::quoted::Quoted;
use fiber_proto::prost::DecodeError;
use fiber_proto::tonic::Code;

/// Each but the last is a finished sentence for the caller.
#[derive(Debug, thiserror::Error)]
pub enum WireError {
    /// A field has a value that it may not have.
    #[error("{0}")]
    Invalid(String),
    /// The filter is at fault.
    #[error(transparent)]
    Filter(#[from] FilterError),
    /// The program has no index with that name.
    #[error("{0}")]
    UnknownIndex(String),
    /// The caller's token does not name the index.
    #[error("the token is not for the index {}: ask for one that names it in its claim indexes", Quoted(.0))]
    ForbiddenIndex(String),
    /// The filter of the caller's token cannot be read.
    #[error("the token's claim where is no filter: {0}")]
    BadScope(FilterError),
    /// It does not suit the index.
    #[error("the token's filter does not suit this index: {0}")]
    UnfitScope(FilterError),
    /// The bytes are no message of the contract, for this reason.
    #[error("{0}")]
    Malformed(String),
}

impl WireError {
    /// The status that the caller gets.
    pub fn code(&self) -> Code {
        match self {
            Self::Invalid(_) | Self::Filter(_) => Code::InvalidArgument,
            Self::UnknownIndex(_) => Code::NotFound,
            Self::BadScope(_) => Code::Unauthenticated,
            Self::ForbiddenIndex(_) | Self::UnfitScope(_) => Code::PermissionDenied,
            Self::Malformed(_) => Code::Internal,
        }
    }
}

impl From<DecodeError> for WireError {
    fn from(error: DecodeError) -> Self {
        match error.to_string() {
            // Filters, lists and objects are the only messages that nest.
            message if message.ends_with("recursion limit reached") => FilterError::TooDeep.into(),
            message => Self::Malformed(message),
        }
    }
}
