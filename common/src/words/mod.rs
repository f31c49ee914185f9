//! Cuts text into the terms that `MATCHES` compares and BM25 counts.
//!
//! Word indexes store the terms, so any change to them needs a new version of that section. A searcher makes a word index
//! of another version anew.

mod analysis;
mod normalize;
mod tokenizer;
mod wanted;

pub use analysis::Analysis;
pub use tokenizer::{Token, Tokenizer};
pub use wanted::{Words, weighted_terms};
