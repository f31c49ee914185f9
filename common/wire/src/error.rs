//! Why a request cannot be read.

use fiber_common::filter::FilterError;
use fiber_proto::prost::DecodeError;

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
    /// The bytes are no message of the contract, for this reason.
    #[error("{0}")]
    Malformed(String),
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
