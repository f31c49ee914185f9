//! The commands `query` and `eval`, and the code that only they use. `serve` imports nothing from here.
//!
//! Both commands get an `outcome` for each search from a `source`, which is either a `remote` searcher or the engine in
//! this process. They print with `terminal`, draw with `chart`, and write files through `output`.

mod chart;
pub mod eval;
mod gathered;
mod options;
mod outcome;
mod output;
pub mod query;
mod remote;
mod source;
mod terminal;
