//! Filters: text and trees, checked against a schema once and bound to a [`Predicate`].

mod predicate;

pub use predicate::{Predicate, Region};
