//! From a request's bytes to checked messages, as far as the searcher and the writer do that alike.

mod decode;
mod error;
pub mod filter;
pub mod indexes;
pub mod json;
pub mod limits;
mod scope;

pub use decode::{SMALL_BYTES, decode, envelope};
pub use error::WireError;
pub use scope::Scope;
