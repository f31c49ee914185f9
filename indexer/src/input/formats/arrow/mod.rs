//! Parquet and Arrow IPC, whose columns declare their types.

mod cells;
mod int96;
mod ipc;
mod notes;
mod pandas;
mod panics;
mod parquet;
mod scalar;
mod vectors;

use std::sync::Arc;

use arrow_array::RecordBatch;

pub use ipc::{ipc_file_chunks, ipc_file_rows, ipc_stream_chunks};
pub use parquet::{parquet_chunks, parquet_rows};

use super::Chunk;
use crate::input::rows::Batch;

/// Rows that have been decoded already.
struct Decoded {
    rows: RecordBatch,
    /// The number of the first in its file, from 1.
    first_row: u64,
    notes: Arc<notes::Notes>,
}

impl Chunk for Decoded {
    fn parse(&self, batch: &mut Batch) -> Result<(), String> {
        cells::push_rows(self, batch)
    }
}
