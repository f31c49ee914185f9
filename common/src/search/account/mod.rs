//! What a search tells of itself: its plan and walks as it goes, and its steps with its answer.

mod answer;
mod binomial;
mod observer;
mod progress;
mod step;

pub use answer::{Answer, Halves, Hit};
pub use observer::{Hop, Observer, Phase, Plan, Reason, Regime, Silent, Stall, Termination, Walk};
pub use progress::Progress;
pub(super) use progress::SegmentPlace;
pub use step::{Cause, Method, ScanState, Step};
