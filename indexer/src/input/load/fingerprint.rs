//! The checksums that show whether shards were built from the same input and flags.

use crc32fast::Hasher;

use super::Request;
use crate::input::rows::Batch;
use crate::input::{InputArgs, TypeOverride};

/// The checksum of all that was read from a chunk. It covers the rows and not the file, so that a pipe has one too.
pub(super) fn of_batch(batch: &Batch) -> Hasher {
    let mut sum = Hasher::new();
    // Each part ends with 0xff, which no UTF-8 text holds.
    let mut add = |bytes: &[u8]| [bytes, &[0xff]].iter().for_each(|bytes| sum.update(bytes));
    for cells in batch.columns.iter().filter(|cells| !cells.ignored) {
        add(cells.name.as_bytes());
        add(bytemuck::cast_slice(&cells.rows));
        add(bytemuck::cast_slice(&cells.nesting.owners));
        cells.tagged.iter().for_each(|value| add(value.as_bytes()));
    }
    add(bytemuck::cast_slice(&batch.coordinates));
    add(bytemuck::cast_slice(&batch.ends));
    add(bytemuck::cast_slice(&batch.blank));
    batch.faults.iter().for_each(|(row, _)| add(&row.to_le_bytes()));
    sum
}

/// The checksum of the flags that decide which rows are points and what they hold. Paths are left out, since they may
/// differ from machine to machine.
pub(super) fn of_settings(request: &Request) -> u32 {
    let InputArgs { id, vector, types, skip_invalid, .. } = request.args;
    let types = Vec::from_iter(types.iter().map(TypeOverride::meaning));
    let Request { metric, precision, .. } = request;
    crc32fast::hash(format!("{metric} {precision} {id:?} {vector:?} {types:?} {skip_invalid}").as_bytes())
}
