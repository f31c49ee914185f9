//! Filters: text and trees, checked against a schema once and bound to a [`Predicate`].

mod bind;
mod error;
mod lexer;
mod limits;
mod parser;
mod predicate;
mod printer;
mod tree;

pub use bind::find_field;
pub use error::FilterError;
pub use limits::{MAX_DEPTH, MAX_TESTS, MAX_VALUES};
pub use predicate::{Predicate, Region};
pub use tree::{Filter, Literal};
