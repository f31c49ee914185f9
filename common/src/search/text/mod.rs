//! Ranks by BM25, and fuses that with nearness.
//!
//! `statistics` counts what the weights need, over the live points of all segments and shards. A score is a sum of
//! integers, so it depends neither on the order of its terms nor on where its point lies. `windows` finds a segment's best
//! points, through a `cursor` for each term of each field.

mod best;
mod cursor;
mod fusion;
mod ranker;
mod scores;
mod statistics;
mod windows;

pub(super) use fusion::Fuser;
pub use fusion::leading_depth;
pub(super) use ranker::TextRanker;
pub use statistics::statistics;
pub(super) use windows::TextScratch;
