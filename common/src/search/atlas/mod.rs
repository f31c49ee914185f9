//! Ranks the clusters of the atlas for one query, and lists their matches.

mod forecast;
mod matches;
mod ranking;
mod regions;

pub(super) use forecast::{Forecast, cluster_forecast, cluster_forecasts, region_forecast};
pub(super) use matches::MatchLister;
pub use ranking::{ClusterRanker, ClusterRanking};
