//! The gRPC contract of Fiber. A Rust client needs this crate and an async runtime, nothing else.
//!
//! ```
//! use fiber_proto::v1::filtered_search_response::Event;
//! use fiber_proto::v1::search_service_client::SearchServiceClient;
//! use fiber_proto::v1::{FilteredSearchRequest, Query};
//!
//! // `..Default::default()` keeps this compiling when the contract gains a field.
//! let query = Query {
//!     like_id: Some("gimp".into()),
//!     r#where: "section = 'science'".into(),
//!     k: Some(5),
//!     ..Default::default()
//! };
//! let request = FilteredSearchRequest { query: Some(query), ..Default::default() };
//! assert!(request.index.is_empty(), "a searcher with one index needs no name");
//!
//! async fn print_hits(request: FilteredSearchRequest) -> Result<(), Box<dyn std::error::Error>> {
//!     let mut client = SearchServiceClient::connect("http://127.0.0.1:50051").await?;
//!     let mut stream = client.filtered_search(request).await?.into_inner();
//!     while let Some(response) = stream.message().await? {
//!         if let Some(Event::Hits(part)) = response.event {
//!             part.hits.iter().for_each(|hit| println!("{} {}", hit.id, hit.score));
//!         }
//!     }
//!     Ok(())
//! }
//! ```

pub use {prost, prost_types, tonic};

/// The package `fiber.v1`.
#[allow(missing_docs, clippy::all, reason = "generated code")]
pub mod v1 {
    tonic::include_proto!("fiber.v1");
}

/// What searchers ask of each other. It is no part of this crate's stable API.
#[doc(hidden)]
#[allow(missing_docs, clippy::all, reason = "generated code")]
pub mod peer {
    pub mod v1 {
        tonic::include_proto!("fiber.peer.v1");
    }
}

/// `SearchService` and its imports as an encoded `FileDescriptorSet`, for gRPC reflection.
pub const FILE_DESCRIPTOR_SET: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/search.bin"));

/// The same for `WriteService`.
pub const WRITE_FILE_DESCRIPTOR_SET: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/write.bin"));
