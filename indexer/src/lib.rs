//! Reads users' files and builds Fiber's index from them.

pub mod dataset;
pub mod input;
