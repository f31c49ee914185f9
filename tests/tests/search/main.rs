//! What the search finds and how much work it takes, through both programs.

mod planner;
mod shapes;
mod synthetic;
