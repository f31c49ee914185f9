//! What is added to an archive once its index can be searched: the calibration, and the runs of short codes.

use fiber_common::archive::{Calibrated, Recipe};
use fiber_common::index::{Array, Contents, Index, SHORT_CALIBRATION, Temperature};

pub use crate::calibrate::Measured;
use crate::calibrate::calibrate;
use crate::runs;

/// Unless a flag says otherwise, runs take no more than one byte for so many of the rest of the archive.
const BYTES_PER_RUN_BYTE: usize = 8;

/// `queries` is the user's sample, row after row, or none.
pub fn finish(index: &Index, queries: &[f32], recipe: &Recipe, measured: Measured) -> Calibrated {
    let (scan, depths, walk) = calibrate(index, queries, recipe.seed, measured);
    let mut contents = runs_of(index, recipe);
    contents.add(&SHORT_CALIBRATION, "", Temperature::Hot, Array(depths));
    Calibrated { scan, walk, contents }
}

/// The runs of an index's fields, within the budget of a whole archive.
pub fn runs_of(index: &Index, recipe: &Recipe) -> Contents {
    let by_flag = recipe.run_bytes.map(|bytes| index.points().saturating_mul(bytes as usize));
    let budget = by_flag.unwrap_or(index.bytes() / BYTES_PER_RUN_BYTE);
    runs::within(index, if index.short_code_of_each().is_empty() { 0 } else { budget })
}
