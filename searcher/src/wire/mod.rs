//! Between the contract's messages and `fiber_common`'s types.

pub mod census;
pub mod decode;
pub mod diagnostics;
pub mod filter;
pub mod key;
pub mod query;
pub mod schema;
