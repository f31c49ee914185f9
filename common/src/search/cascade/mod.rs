//! The cascade that narrows candidates: estimates on codes, a shortlist, then rescoring on rows.

mod estimate;
mod rescore;
mod shortlist;

pub use estimate::{Estimator, Projection};
pub use rescore::{Accuracy, Rescorer};
pub(super) use rescore::{LINES_IN_FLIGHT, prefetch_rows};
pub use shortlist::Shortlist;
