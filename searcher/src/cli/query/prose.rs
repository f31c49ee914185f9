//! A search's outcome for people: the plan, a line per walk and per step, a table of hits and a closing line.

use std::collections::{BTreeSet, HashMap};
use std::io::{self, Write};

use fiber_proto::v1;
use serde_json::Value;

use crate::account;
use crate::cli::outcome::Outcome;
use crate::cli::terminal::Align::{Left, Right};
use crate::cli::terminal::words::{self, counted};
use crate::cli::terminal::{Table, escape};
use crate::wire::enum_name;

/// Characters of a field's value in the table. `--json` gives them all.
const CELL: usize = 60;

pub fn write(out: &mut impl Write, outcome: &Outcome, fields: &[String], offset: u32) -> io::Result<()> {
    for each in &outcome.plans {
        let shard = of_shard(outcome, each.shard);
        writeln!(out, "plan{shard}: {}", escape(&plan(each, if shard.is_empty() { "index" } else { "shard" })))?;
    }
    for each in &outcome.walks {
        writeln!(out, "walk {}{}: {}", each.number, of_shard(outcome, each.shard), walk(each))?;
        if !each.hops.is_empty() {
            write!(out, "{}", hops(&each.hops))?;
        }
    }
    if !outcome.plans.is_empty() {
        for (number, step) in numbered(&outcome.summary.steps) {
            writeln!(out, "step {number}{}: {}", of_shard(outcome, step.shard), account::line(step))?;
        }
        writeln!(out)?;
    }
    if !outcome.hits.is_empty() {
        writeln!(out, "{}", hits(outcome, fields, offset))?;
    }
    let summary = &outcome.summary;
    let hits = counted(outcome.hits.len() as u64, "hit", "hits");
    let scored = counted(summary.points_scored, "point", "points");
    writeln!(
        out,
        "{hits} in {:.0} µs; {scored} scored; version {}",
        summary.search_micros,
        escape(&summary.index_version)
    )
}

/// Each step with its number, which counts from 1 within its shard.
pub fn numbered(steps: &[v1::Step]) -> impl Iterator<Item = (usize, &v1::Step)> {
    let mut counts = HashMap::<u32, usize>::new();
    steps.iter().map(move |step| (*counts.entry(step.shard).and_modify(|count| *count += 1).or_insert(1), step))
}

fn plan(plan: &v1::Plan, whole: &str) -> String {
    format!(
        "{}, for {}{} ({}% of the {whole}): {}",
        enum_name(plan.strategy().as_str_name()),
        if plan.matches_estimated { "about " } else { "" },
        counted(plan.matches, "match", "matches"),
        words::rounded(plan.selectivity * 100.0),
        plan.reason,
    )
}

pub fn walk(walk: &v1::Walk) -> String {
    let hops = counted(words::hops(walk), "hop", "hops");
    let found = counted(walk.new_matches, "new match", "new matches");
    let chance = walk.stall.as_ref().and_then(words::chance).map_or_else(String::new, |chance| format!(" ({chance})"));
    format!("{hops}, {found}; {}{chance}", words::ending(walk))
}

/// What sets one shard's plan or walk apart, where there are several.
pub fn of_shard(outcome: &Outcome, shard: u32) -> String {
    if outcome.plans.iter().any(|plan| plan.shard > 0) { format!(" of shard {shard}") } else { String::new() }
}

fn hops(hops: &[v1::Hop]) -> Table {
    let mut table = Table::new([
        ("  hop", Right),
        ("id", Left),
        ("phase", Left),
        ("potential", Right),
        ("density", Right),
        ("drift", Right),
    ]);
    for (number, hop) in (1..).zip(hops) {
        table.push([
            format!("{number}"),
            hop.id.clone(),
            enum_name(hop.phase().as_str_name()),
            format!("{:.4}", hop.potential),
            format!("{:.2}", hop.fiber_density),
            hop.drift.map_or_else(String::new, |drift| format!("{drift:+.4}")),
        ]);
    }
    table
}

fn hits(outcome: &Outcome, asked: &[String], offset: u32) -> Table {
    let (hits, json) = (&outcome.hits, outcome.to_json());
    let mut fields: Vec<_> = asked.iter().map(String::as_str).collect();
    if fields.contains(&"*") {
        let names = hits.iter().flat_map(|hit| hit.fields.keys().chain(hit.objects.keys()));
        fields = Vec::from_iter(names.map(String::as_str).collect::<BTreeSet<_>>());
    }
    let with_vector = hits.iter().any(|hit| !hit.vector.is_empty());
    let extra = fields.iter().copied().chain(with_vector.then_some("vector")).map(|name| (name, Left));
    let halves = [("by vector", Right), ("by text", Right)].into_iter().filter(|_| hits[0].text_score.is_some());
    let mut table = Table::new([("#", Right), ("id", Left), ("score", Right)].into_iter().chain(halves).chain(extra));
    for (at, hit) in hits.iter().enumerate() {
        let (rank, members) = (offset as usize + at + 1, &json["hits"][at]["fields"]);
        let values = fields.iter().map(|&name| members.get(name).map_or_else(String::new, |held| shorten(plain(held))));
        let vector = with_vector.then(|| json["hits"][at]["vector"].to_string());
        let scores =
            [hit.score].into_iter().chain(hit.vector_score).chain(hit.text_score).map(|score| format!("{score:.4}"));
        table.push([rank.to_string(), hit.id.clone()].into_iter().chain(scores).chain(values).chain(vector));
    }
    table
}

fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(values) => values.iter().map(plain).collect::<Vec<_>>().join(", "),
        Value::Object(place) => format!("({}, {})", place["lat"], place["lon"]),
        _ => value.to_string(),
    }
}

fn shorten(cell: String) -> String {
    if cell.chars().count() > CELL { cell.chars().take(CELL - 1).chain(['…']).collect() } else { cell }
}
