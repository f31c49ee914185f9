//! Parquet and Arrow IPC, whose columns declare their types.

mod cells;
mod contain;
mod ipc;
mod parquet;
mod scalar;
mod vectors;

use arrow_array::RecordBatch;

pub use ipc::ipc_chunks;
pub use parquet::parquet_chunks;

use super::Chunk;
use crate::input::rows::Batch;

/// Rows that have been decoded already.
struct Decoded {
    rows: RecordBatch,
    /// The number of the first in its file, from 1.
    first_row: u64,
}

impl Chunk for Decoded {
    fn parse(&self, batch: &mut Batch) -> Result<(), String> {
        cells::push_rows(&self.rows, self.first_row, batch)
    }
}
