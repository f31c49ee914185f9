//! The cascade that narrows candidates: estimates on short codes and on codes, keys from rows for a shortlist, then final scores.

mod bounds;
mod errors;
mod estimate;
mod exact;
mod radii;
mod rank;
mod rescore;
mod rows;
mod short;
mod shortlist;
mod vector;

pub(super) use bounds::{Bounds, FirstLook};
pub(super) use estimate::prefetch_codes;
pub use estimate::{Estimator, Projection};
pub use rescore::{Accuracy, Rescorer};
pub use rows::RowScores;
pub(super) use rows::{SPENT, Scored, prefetch_rows};
pub(super) use short::{ShortEstimates, prefetch_runs, strangeness};
pub use shortlist::Shortlist;

pub use exact::{ExactScorer, POINTS_AT_ONCE};
pub use radii::cluster_radii;
pub use rank::Rank;
pub use vector::QueryVector;
pub(super) use vector::checked_norm;
