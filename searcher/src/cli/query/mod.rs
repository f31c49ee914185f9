//! `fiber-searcher query`: one search from the command line.

mod plot;
mod prose;
mod vector;

use std::io::{self, Write};
use std::path::PathBuf;

use fiber_proto::v1;

use crate::cli::options::SearchOptions;
use crate::cli::output::Output;
use crate::cli::remote::Credentials;
use crate::cli::source::{Source, SourceOptions};
use crate::cli::terminal;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Diagnostics {
    /// Hits and summary only
    None,
    /// Also the plan, each walk and each step
    Walks,
    /// Also each hop of each walk
    Hops,
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("origin").required(true).multiple(true))]
pub struct Arguments {
    #[command(flatten)]
    source: SourceOptions,
    /// Search from this point's vector, and leave the point out
    #[arg(long, value_name = "ID", group = "origin", allow_negative_numbers = true)]
    like: Option<String>,
    /// Search from a vector: 0.1,-0.2 or [0.1, -0.2], @FILE, or - for standard input
    #[arg(long, value_name = "NUMBERS", group = "origin", conflicts_with = "like", allow_hyphen_values = true)]
    vector: Option<String>,
    /// Rank by these words. With --like or --vector, the search is hybrid
    #[arg(long, value_name = "WORDS", group = "origin", allow_hyphen_values = true)]
    text: Option<String>,
    /// A filter, such as "colour IN ('red', 'blue') AND price < 30"
    #[arg(long = "where", value_name = "TEXT", allow_hyphen_values = true)]
    filter: Option<String>,
    /// Fields to show with each hit; '*' for all
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    fields: Vec<String>,
    /// Show each hit's vector
    #[arg(long)]
    with_vector: bool,
    /// Hits to skip, for paging
    #[arg(long, value_name = "N", default_value_t = 0)]
    offset: u32,
    /// Drop hits whose score is worse than this
    #[arg(long, value_name = "SCORE", allow_negative_numbers = true)]
    score_threshold: Option<f32>,
    /// Let only --group-size hits share a value of this field
    #[arg(long, value_name = "FIELD")]
    group_by: Option<String>,
    /// Hits per value of --group-by [default: 1]
    #[arg(long, value_name = "N", requires = "group_by")]
    group_size: Option<u32>,
    /// Answer from the shards that respond
    #[arg(long)]
    allow_partial: bool,
    /// How much to tell of the search
    #[arg(long, value_name = "LEVEL", default_value = "walks")]
    diagnostics: Diagnostics,
    /// Print one JSON object with plans, walks, hits and summary
    #[arg(long)]
    json: bool,
    /// Draw the search: the work of each step, a scan's rounds, and each walk's hops and stall
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    search: SearchOptions,
    #[command(flatten)]
    credentials: Credentials,
}

pub fn run(arguments: Arguments) -> anyhow::Result<()> {
    let query = v1::Query {
        vector: arguments.vector.as_deref().map(vector::read).transpose()?.unwrap_or_default(),
        like_id: arguments.like,
        text: arguments.text.unwrap_or_default(),
        r#where: arguments.filter.unwrap_or_default(),
        fields: arguments.fields.clone(),
        with_vector: arguments.with_vector,
        offset: arguments.offset,
        score_threshold: arguments.score_threshold,
        group_by: arguments.group_by.unwrap_or_default(),
        group_size: arguments.group_size,
        allow_partial: arguments.allow_partial,
        ..arguments.search.query()
    };
    let plot = Output::check("--plot", arguments.plot.as_deref())?;
    let diagnostics = match arguments.diagnostics {
        _ if plot.is_some() => v1::Diagnostics::Hops,
        Diagnostics::None => v1::Diagnostics::None,
        Diagnostics::Walks => v1::Diagnostics::Unspecified,
        Diagnostics::Hops => v1::Diagnostics::Hops,
    };
    let mut outcome = Source::open(arguments.source, &arguments.credentials)?.search(query.clone(), diagnostics)?;
    // The hits are printed even where there is nothing to draw.
    let plotted = plot.map_or(Ok(()), |output| output.write(&plot::draw(&query, &outcome)?));
    // A plot asks for more than may be printed.
    match arguments.diagnostics {
        Diagnostics::None => (outcome.plans, outcome.walks) = Default::default(),
        Diagnostics::Walks => outcome.walks.iter_mut().for_each(|walk| walk.hops.clear()),
        Diagnostics::Hops => {}
    }
    if !matches!(arguments.diagnostics, Diagnostics::Hops) {
        outcome.summary.steps.iter_mut().for_each(|step| step.rounds.clear());
    }
    let mut out = io::stdout().lock();
    if arguments.json {
        writeln!(out, "{}", terminal::json(&outcome.to_json()))?;
    } else {
        prose::write(&mut out, &outcome, &arguments.fields, arguments.offset)?;
    }
    plotted
}
