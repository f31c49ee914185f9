//! Filters: text and trees, checked against a schema once and bound to a [`Predicate`].

mod bind;
mod error;
mod lexer;
mod limits;
mod parser;
mod pattern;
mod predicate;
mod printer;
mod tally;
mod tree;

pub use bind::{ceiling, find_field, find_object_list};
pub use error::FilterError;
pub use limits::{MAX_DEPTH, MAX_TESTS, MAX_VALUES};
pub use pattern::Pattern;
pub use predicate::{Elements, Predicate};
pub use tree::{Filter, Like, Literal};

pub use crate::schema::Region;
