//! `update`, `compact`, and what they mean for `publish` and `prune`.

mod commands;
mod fields;
mod model;
mod races;
mod replay;
