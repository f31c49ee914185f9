//! Runs the readers over an input, and decides which of its rows become points.
//!
//! `gather` parses a table's chunks on every core and merges them in order, after `roles` has found the column of
//! vectors. On the way, `forecast` stops an input that will not fit in memory, and `shard_rows` drops the rows of other
//! shards. `ids` then takes out the column of ids, and `screen` refuses or skips the broken rows.

mod fingerprint;
mod forecast;
mod gather;
mod ids;
mod paired;
mod request;
mod roles;
mod screen;
mod shard_rows;
mod type_samples;

pub use ids::{is_id_name, take_ids};
pub use request::{MemoryLimit, Request};
pub use screen::{Points, Unscreened};
pub use shard_rows::ShardRows;

use super::InputError;
use super::formats::{self, Input};
use super::source::Source;
use forecast::Forecast;
use gather::{BatchChecks, gather};

/// Reads the rows of a table that has no vectors.
pub fn read_fields(input: &Source, request: &Request<'_>) -> Result<Unscreened, InputError> {
    let Input::Tables(parts) = formats::open(input)? else {
        return Err(InputError::at(input, "this file holds vectors, and a patch changes none; give it to --upsert"));
    };
    let checks = BatchChecks { forecast: Forecast::new(*request, None), shard_rows: None };
    Ok(Unscreened::from_table(input, gather(parts, request, false, checks)?))
}

/// Reads the rows of a table, or of a file of vectors and its `metadata`. A shard gets only the rows that it keeps.
pub fn read_points<'a>(
    input: &Source,
    metadata: Option<&Source>,
    request: &Request<'a>,
    shard_rows: Option<&mut ShardRows<'a>>,
) -> Result<Unscreened, InputError> {
    match formats::open(input)? {
        Input::Tables(_) if metadata.is_some() => Err(InputError::at(
            input,
            "this is a table, which holds its own metadata; --metadata goes with .npy, .fvecs, .bvecs, .fbin or .u8bin",
        )),
        Input::Tables(parts) => {
            let checks = BatchChecks { forecast: Forecast::new(*request, None), shard_rows };
            Ok(Unscreened::from_table(input, gather(parts, request, true, checks)?))
        }
        Input::Vectors(matrix) => {
            if let Some(name) = &request.args.vector {
                let problem = format!("this file holds vectors alone and has no column {name}; leave --vector out");
                return Err(InputError::at(input, problem));
            }
            let form = request.args.bytes_of(Some(matrix.dimensions()));
            let matrix = matrix.of_bytes(form)?;
            let (vectors, table) = match shard_rows {
                Some(shard_rows) => paired::read_shard(&matrix, metadata, request, shard_rows)?,
                None => paired::read_all(&matrix, metadata, request)?,
            };
            Ok(Unscreened::from_matrix(input, vectors, table))
        }
    }
}
