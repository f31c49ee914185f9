//! Reads users' files and builds Fiber's index from them.

pub mod build;
mod calibrate;
pub mod comparison;
pub mod dataset;
pub mod export;
pub mod finish;
pub mod input;
mod outcome;
pub mod patch;
mod peak;
mod progress;
pub mod prune;
mod runs;
pub mod serve;
pub mod update;

pub use outcome::Outcome;
