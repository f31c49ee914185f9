//! Carries gRPC calls over HTTP/2, and bounds the memory and the time that a client can take.
//!
//! `connections` accepts and secures a socket, and `cork` joins its small writes. Each call passes the `gate`, which
//! checks its credentials, reads its `request`, hands it to the service and sends the `response`. The bytes that wait
//! in either direction count against a `budget`. `busy_poll` keeps a thread awake between calls that come close
//! together.

pub mod budget;
pub mod busy_poll;
pub mod connections;
mod cork;
pub mod gate;
pub mod open_files;
pub mod request;
pub mod response;
