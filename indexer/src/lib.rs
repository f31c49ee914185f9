//! Reads users' files and builds Fiber's index from them.

pub mod build;
mod calibrate;
pub mod comparison;
pub mod dataset;
pub mod finish;
pub mod input;
mod peak;
mod progress;
mod runs;
pub mod update;
