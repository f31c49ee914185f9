//! The trial queries by which a build calibrates its index.

mod scan;
mod walk;

pub use scan::{Need, Needs, Trial, trial};
pub use walk::{WalkTrial, Walked, nearest_of_all};
