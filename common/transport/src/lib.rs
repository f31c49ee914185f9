//! Carries calls in gRPC or in `http` to a program's [`Service`], and bounds the memory and the time that a client can take.
//!
//! A [`Server`] takes a port. `connections` accepts and secures a socket, and `cork` joins its small writes. Each call
//! passes the `gate`, which checks its [`Credentials`], reads its `request`, hands it to the service and sends the
//! `response`. The bytes that wait in either direction count against a [`Quota`], and long work queues for the
//! [`Workers`]. `busy_poll` keeps a thread awake between calls that come close together.

pub mod admin;
mod busy_poll;
mod connections;
mod cork;
mod credentials;
mod deadline;
pub mod duration;
mod error;
mod flags;
mod gate;
mod http;
mod impatient;
mod inline;
mod metrics;
mod open_files;
mod quota;
mod request;
mod response;
mod secrets;
mod server;
mod service;
mod shutdown;
mod signed;
mod workers;

pub use credentials::Credentials;
pub use deadline::Deadline;
pub use error::{CallError, Denial};
pub use flags::{CredentialFiles, HttpFlags, Limits};
pub use metrics::{Metrics, SECONDS};
pub use quota::Quota;
pub use response::{EncodedReply, Parts, begin_message, push_message};
pub use secrets::Secret;
pub use server::{Ports, Server, bind};
pub use service::{Call, JsonRoute, JsonRoutes, Service};
pub use shutdown::on_signals;
pub use signed::Rights;
pub use workers::{IsCancelled, Pass, Ticket, Workers};

/// The start of the target of every line that this crate logs.
pub const LOG_TARGET: &str = module_path!();
