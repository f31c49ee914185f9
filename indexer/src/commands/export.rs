//! `fiber-indexer export`.

use std::path::PathBuf;

use fiber_common::filter::Filter;
use fiber_indexer::export::{Format, export};
use fiber_indexer::update::{completed, race};

use super::{Location, Outcome, say};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    location: Location,
    /// A local file whose name ends in .parquet or .jsonl. It is replaced if it exists.
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Writes only the points that satisfy this filter.
    #[arg(long = "where", value_name = "TEXT")]
    filter: Option<String>,
}

pub fn run(args: &Args) -> Outcome {
    let out = &args.out;
    let format =
        Format::of(out).ok_or_else(|| format!("--out is {out:?}: give a name that ends in .parquet or .jsonl"))?;
    if args.filter.as_ref().is_some_and(|text| text.trim().is_empty()) {
        return Err("--where is empty: give a filter, or leave the flag out to export every point".into());
    }
    let misfit = |error| format!("--where: {error}");
    let filter: Filter = args.filter.as_deref().unwrap_or_default().parse().map_err(misfit)?;

    let store = args.location.open()?;
    // One who may only read the location can hold nothing, and fails if the version is pruned meanwhile.
    let held = |version: &str| Ok((store.hold(&[version]).ok(), store.outline(version)?.manifest, version.to_owned()));
    let (_hold, manifest, version) = race::on_current(&store, held)?;
    let manifest = completed(&store, manifest)?;
    let points = export(&store, &manifest, &filter.bind(&manifest.schema).map_err(misfit)?, out, format)?;
    Ok(say(format_args!("exported {points} points of version {version} to {out:?}"))?)
}
