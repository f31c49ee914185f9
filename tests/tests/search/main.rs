//! What the search finds and how much work it takes, through both programs.

mod account;
mod audit;
mod baselines;
mod fit;
mod groups;
mod paging;
mod planner;
mod shapes;
mod short_codes;
mod synthetic;
mod text;
mod thresholds;
mod updates;
