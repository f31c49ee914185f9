//! Ranking by text, alone and with a vector.

mod corpus;
mod model;
mod requests;
