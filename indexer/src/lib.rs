//! Reads users' files and builds Fiber's index from them.

pub mod build;
pub mod calibrate;
pub mod comparison;
pub mod dataset;
pub mod input;
mod peak;
mod progress;
pub mod update;
