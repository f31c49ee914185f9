//! The contract's messages as plain JSON.
//!
//! Everything here follows the contract's own descriptors, so a new field is read, written and described without a change.
//! A key is a field's name, an enum is its value in lower case and without its prefix, and metadata are plain values.

mod contract;
mod openapi;
mod path;
mod plain;
mod read;
mod routes;
mod vector;
mod write;

pub use routes::Routes;
pub use write::to_json;
