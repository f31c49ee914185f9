//! Runs Fiber's real programs for the tests beside it. Every call blocks, and panics where a test should fail.
//!
//! ```no_run
//! use fiber_proto::v1::Query;
//! use fiber_tests::Index;
//! use serde_json::json;
//!
//! let points = [json!({"id": "a", "vector": [1, 0]}), json!({"id": "b", "vector": [0, 1]})];
//! let server = Index::of_points(&points, &["--metric", "l2"]).serve();
//! let found = server.search(Query { vector: vec![0.1, 0.9], ..Default::default() }).unwrap();
//! assert_eq!(found.ids(), ["b", "a"]);
//! ```

mod admin;
mod index;
mod noise;
mod programs;
mod s3;
mod server;
mod wait;
mod writes;

pub use index::Index;
pub use noise::noise;
pub use programs::{Run, after, indexer, repository, searcher};
pub use s3::{Mishap, Quirk, S3};
pub use server::{Found, Server};
pub use wait::wait_until;
pub use writes::{Writes, as_json, object, row};
