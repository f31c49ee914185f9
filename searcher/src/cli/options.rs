//! The flags that say how to search, which `query` and `eval` share. The searcher checks their ranges.

use fiber_common::search::{Fusion, Strategy};
use fiber_proto::v1;

use crate::wire;

#[derive(clap::Args)]
pub struct SearchOptions {
    /// Hits wanted
    #[arg(long, short, value_name = "N", default_value_t = 10)]
    pub k: u32,
    /// How to search
    #[arg(long, value_name = "NAME", default_value = "auto")]
    strategy: Strategy,
    /// The mean recall to aim for, above 0 and at most 1 [default: 0.95]
    #[arg(long, value_name = "SHARE")]
    target_recall: Option<f32>,
    #[command(flatten)]
    text: TextOptions,
    #[command(flatten)]
    walk: WalkOptions,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Options of a search by text")]
struct TextOptions {
    /// The fields in which to look for the words, each perhaps with a weight, as in title=2,body [default: all that have a
    /// word index]
    #[arg(long, value_name = "NAME[=WEIGHT],...", value_delimiter = ',', value_parser = weighted)]
    text_fields: Vec<(String, f32)>,
    /// The share of the text in a hybrid search, from 0 to 1 [default: 0.5]
    #[arg(long, value_name = "SHARE")]
    text_weight: Option<f32>,
    /// How a hybrid search makes one score of two [default: scores]
    #[arg(long, value_name = "NAME")]
    fusion: Option<Fusion>,
}

fn weighted(text: &str) -> Result<(String, f32), &'static str> {
    let (name, weight) = text.rsplit_once('=').unwrap_or((text, "1"));
    Ok((name.to_owned(), weight.trim().parse().map_err(|_| "a weight is a number, as in title=2")?))
}

#[derive(clap::Args)]
#[command(next_help_heading = "Options of the strategies beam and guided")]
struct WalkOptions {
    /// Candidates kept in the beam [default: 40 for beam, 2 for guided]
    #[arg(long, value_name = "N")]
    beam_width: Option<u32>,
    /// Matching neighbours followed from each point of a guided descent [default: 5]
    #[arg(long, value_name = "N")]
    frontier_width: Option<u32>,
    /// Expansions in a row without a new match that end a guided walk [default: 100]
    #[arg(long, value_name = "N")]
    stall_budget: Option<u32>,
    /// Expansions per guided walk [default: 100]
    #[arg(long, value_name = "N")]
    max_hops: Option<u32>,
    /// Restarts after the first walk [default: 3]
    #[arg(long, value_name = "N")]
    jump_budget: Option<u32>,
    /// Seeds per walk [default: 10]
    #[arg(long, value_name = "N")]
    seed_budget: Option<u32>,
    /// Clusters that a walk's seeds may come from [default: 5]
    #[arg(long, value_name = "N")]
    cluster_budget: Option<u32>,
}

impl SearchOptions {
    /// A query with these options, still without an origin or a filter.
    pub fn query(&self) -> v1::Query {
        let walk = v1::WalkOptions {
            beam_width: self.walk.beam_width,
            frontier_width: self.walk.frontier_width,
            stall_budget: self.walk.stall_budget,
            max_hops: self.walk.max_hops,
            jump_budget: self.walk.jump_budget,
            seed_budget: self.walk.seed_budget,
            cluster_budget: self.walk.cluster_budget,
        };
        v1::Query {
            k: Some(self.k),
            strategy: wire::diagnostics::strategy(self.strategy).into(),
            target_recall: self.target_recall,
            walk: Some(walk),
            text_fields: self.text.text_fields.iter().cloned().collect(),
            text_weight: self.text.text_weight,
            fusion: if self.text.fusion == Some(Fusion::Ranks) { v1::Fusion::Ranks } else { v1::Fusion::Unspecified }
                .into(),
            ..Default::default()
        }
    }
}
