//! Why a write is not applied, and the status code of each reason.

use fiber_proto::tonic::{Code, Status};
use fiber_transport::CallError;
use fiber_wire::WireError;

use crate::input::InputError;

/// What the messages of the transport call this program.
const PROGRAM: &str = "writer";
/// The characters of a message that a caller is sent, so that it fits a header.
const SHOWN: usize = 1000;

#[derive(Clone, Debug, thiserror::Error)]
pub enum WriteError {
    #[error("{0}")]
    Invalid(String),
    /// With its status.
    #[error("{1}")]
    Refused(Code, String),
    #[error(
        "the writer is overloaded, and a shard has {0} segments that wait to be merged: try again later, or raise --max-segments"
    )]
    Behind(usize),
    /// The cause may name the location, which is not for callers.
    #[error(
        "the write could not be stored, or that could not be confirmed: send it again. The writer's log has the cause"
    )]
    Unstored,
    #[error("{}", .0.explain(PROGRAM))]
    Call(CallError),
}

impl From<CallError> for WriteError {
    fn from(error: CallError) -> Self {
        Self::Call(error)
    }
}

impl From<InputError> for WriteError {
    fn from(error: InputError) -> Self {
        Self::Invalid(error.to_string())
    }
}

impl From<WireError> for WriteError {
    fn from(error: WireError) -> Self {
        match error {
            WireError::Malformed(message) => CallError::Malformed(message).into(),
            error => Self::Refused(error.code(), error.to_string()),
        }
    }
}

impl From<WriteError> for Status {
    fn from(error: WriteError) -> Self {
        tracing::debug!("refused: {error}");
        let code = match error {
            WriteError::Call(error) => return error.status(PROGRAM),
            WriteError::Invalid(_) => Code::InvalidArgument,
            WriteError::Refused(code, _) => code,
            WriteError::Behind(_) => Code::ResourceExhausted,
            WriteError::Unstored => Code::Unavailable,
        };
        Self::new(code, String::from_iter(error.to_string().chars().take(SHOWN)))
    }
}
