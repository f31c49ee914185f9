//! Users' files through `fiber-indexer build`, judged by what a searcher then serves.

mod arrow;
mod batches;
mod cases;
mod changes;
mod delimited;
mod exports;
mod graphs;
mod indexed;
mod json;
mod limits;
mod memory;
mod rebuild;
mod round_trips;
mod rows;
mod shards;
mod typing;
mod vectors;
