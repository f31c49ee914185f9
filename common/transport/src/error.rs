//! Why a call fails whatever its service, and the status code of each reason.

use std::time::Duration;

use tonic::metadata::MetadataValue;
use tonic::{Code, Status};

/// The characters of a caller's text that a message shows, so that it always fits a header.
const SHOWN: usize = 80;

/// A failure of the transport, or a limit that a call has met.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CallError {
    /// Nobody waits for the answer any more.
    Cancelled,
    /// The deadline has passed.
    Late,
    /// The client neither sent nor read for this long.
    Stalled(Duration),
    /// The caller has not shown who it is.
    Unauthenticated(Denial),
    /// Its token lacks a right, as this clause says.
    Forbidden(&'static str),
    /// The request is compressed in this unknown way.
    Compressed(String),
    /// The request cannot be decoded, for this reason.
    Malformed(String),
    /// The request has more than so many bytes.
    RequestTooLarge(usize),
    /// The reply has more than so many bytes.
    ReplyTooLarge(usize),
    /// So many calls wait for a worker already.
    QueueFull(usize),
    /// The wait for a worker would outlast the deadline.
    QueueTooLong,
    /// The connection has used up its quota of waiting bytes.
    ConnectionBuffersFull,
    /// All connections together have.
    BuffersFull,
    /// The work on it panicked.
    Panicked,
}

/// What a caller's credentials lack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Denial {
    /// It showed no certificate.
    NoCertificate,
    /// It sent no token.
    NoToken,
    /// Its token is not in the file.
    UnknownToken,
    /// Its signed token gives no rights, as this clause says.
    BadToken(&'static str),
}

impl CallError {
    /// The status code that the caller gets.
    pub fn code(&self) -> Code {
        match self {
            Self::Cancelled => Code::Cancelled,
            Self::Late | Self::Stalled(_) => Code::DeadlineExceeded,
            Self::Unauthenticated(_) => Code::Unauthenticated,
            Self::Forbidden(_) => Code::PermissionDenied,
            Self::Compressed(_) => Code::Unimplemented,
            Self::RequestTooLarge(_) => Code::InvalidArgument,
            Self::ReplyTooLarge(_)
            | Self::QueueFull(_)
            | Self::QueueTooLong
            | Self::ConnectionBuffersFull
            | Self::BuffersFull => Code::ResourceExhausted,
            Self::Malformed(_) | Self::Panicked => Code::Internal,
        }
    }

    /// The message for a caller of `program`, which is a noun such as "searcher". Every refusal for load has the word
    /// "overloaded", by which callers know that another replica may do better.
    pub fn explain(&self, program: &str) -> String {
        const ELSEWHERE: &str = "try again later, or on another replica";
        const BUFFERS: &str =
            "is overloaded with waiting requests and unread replies: send fewer at once, or raise --max-buffer-bytes";
        match self {
            Self::Cancelled => "the call was cancelled".into(),
            Self::Late => "the deadline passed before the answer was complete".into(),
            Self::Stalled(time) => format!(
                "the client kept the {program} waiting for {time:?}: send and read without pausing, or raise \
                --stall-timeout"
            ),
            Self::Unauthenticated(Denial::NoCertificate) => {
                format!("this {program} requires a client certificate: connect with one")
            }
            Self::Unauthenticated(Denial::NoToken) => {
                format!("this {program} requires a token: send `authorization: Bearer TOKEN`")
            }
            Self::Unauthenticated(Denial::UnknownToken) => format!("the token is not one that this {program} accepts"),
            Self::Unauthenticated(Denial::BadToken(fault)) => {
                format!("this {program} does not accept the token: {fault}")
            }
            Self::Forbidden(lack) => format!("the token {lack}"),
            Self::Compressed(name) => {
                format!("the request is compressed with {}: use gzip, or send it as it is", quoted(name))
            }
            Self::Malformed(reason) => format!("the request is not a message of the contract: {reason}"),
            Self::RequestTooLarge(limit) => format!("the request is over the limit of {limit} bytes: split it"),
            Self::ReplyTooLarge(limit) => format!(
                "the reply is over the limit of {limit} bytes: ask for less at a time, or raise --max-reply-bytes"
            ),
            Self::QueueFull(length) => {
                format!("the {program} is overloaded, and its queue of {length} is full: {ELSEWHERE}")
            }
            Self::QueueTooLong => {
                format!("the {program} is overloaded, and would not answer by the deadline: {ELSEWHERE}")
            }
            Self::ConnectionBuffersFull => format!("this connection {BUFFERS}"),
            Self::BuffersFull => format!("the {program} {BUFFERS}"),
            Self::Panicked => format!("the {program} failed on this request, which is a bug: its log has the cause"),
        }
    }

    /// What a caller of `program` is sent.
    pub fn status(&self, program: &str) -> Status {
        let mut status = Status::new(self.code(), self.explain(program));
        if let Self::Compressed(_) = self {
            status.metadata_mut().insert("grpc-accept-encoding", MetadataValue::from_static("identity,gzip"));
        }
        status
    }
}

/// Text in double quotes, with control characters escaped and a long tail cut off.
pub(crate) fn quoted(text: &str) -> String {
    let head = String::from_iter(text.chars().take(SHOWN));
    format!("{head:?}{}", if head.len() < text.len() { "..." } else { "" })
}
