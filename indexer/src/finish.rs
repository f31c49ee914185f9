//! What is added to an archive once its index can be searched: the calibration, and the runs of short codes.

use fiber_common::archive::{Calibrated, Recipe};
use fiber_common::index::{Array, Index, SHORT_CALIBRATION, Temperature};

use crate::calibrate::calibrate;
use crate::runs;

/// Unless a flag says otherwise, runs take no more than one byte for so many of the rest of the archive.
const BYTES_PER_RUN_BYTE: usize = 8;

/// `queries` is the user's sample, row after row, or none.
pub fn finish(index: &Index, queries: &[f32], recipe: &Recipe) -> Calibrated {
    let (scan, depths, walk) = calibrate(index, queries, recipe.seed);
    let by_flag = recipe.run_bytes.map(|bytes| index.points().saturating_mul(bytes as usize));
    let mut contents = runs::within(index, by_flag.unwrap_or(index.bytes() / BYTES_PER_RUN_BYTE));
    contents.add(&SHORT_CALIBRATION, "", Temperature::Hot, Array(depths));
    Calibrated { scan, walk, contents }
}
