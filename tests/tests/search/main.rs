//! What the search finds and how much work it takes, through both programs.

mod account;
mod audit;
mod baselines;
mod groups;
mod paging;
mod planner;
mod shapes;
mod synthetic;
mod thresholds;
mod updates;
