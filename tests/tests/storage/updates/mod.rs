//! `update`, `compact`, and what they mean for `publish` and `prune`.

mod commands;
mod model;
mod races;
