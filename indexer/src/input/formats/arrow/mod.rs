//! Parquet and Arrow IPC, whose columns declare their types.

mod cells;
mod int96;
mod ipc;
mod notes;
mod pandas;
mod panics;
mod parquet;
mod points;
mod positions;
mod scalar;
mod vectors;

pub use ipc::{ipc_file_chunks, ipc_file_rows, ipc_stream_chunks};
pub use parquet::{parquet_chunks, parquet_rows};
