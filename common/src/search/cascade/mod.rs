//! The cascade that narrows candidates: estimates on codes, keys from rows for a shortlist, then final scores.

mod errors;
mod estimate;
mod rescore;
mod rows;
mod shortlist;

pub use estimate::{Estimator, Projection};
pub use rescore::{Accuracy, Rescorer};
pub use rows::RowScores;
pub(super) use rows::{LINES_IN_FLIGHT, prefetch_rows};
pub use shortlist::Shortlist;

/// Some points, each with its key or an estimate of it.
#[derive(Clone, Copy)]
pub(super) struct Scored<'a> {
    pub(super) points: &'a [u32],
    pub(super) keys: &'a [f32],
}
