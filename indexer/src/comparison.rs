//! Compares new points with the current version, to catch an export that has gone wrong.
//!
//! Each finding is a sentence. A job may mean any of them, so they are warnings unless it asks for a check.

use fiber_common::archive::Manifest;
use fiber_common::quoted::Quoted;
use fiber_common::schema::{Metric, Schema};
use fiber_common::shard::shard_of;
use fiber_common::store::{Store, StoreError};

use crate::dataset::Dataset;
use crate::input::Input;

/// The new ids that are looked up in the current version.
const SAMPLED_IDS: usize = 256;
/// A count is held to have fallen only by more than this many standard deviations of a chance draw.
const DEVIATIONS: f64 = 2.0;
/// The same where one shard stands for all. There are more chances then, since every shard is compared.
const DEVIATIONS_IN_A_SHARD: f64 = 4.0;

/// Whether what was seen is at most half of what was expected, and not by chance.
fn has_halved(seen: f64, expected: f64, deviations: f64) -> bool {
    2.0 * seen <= expected && expected - seen > deviations * expected.sqrt()
}

fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}

/// What sets a rebuild's input apart from the current version. A shard's points stand for those of all shards.
pub fn of_rebuild(store: &Store, current: &Manifest, input: &Input, metric: Metric) -> Vec<String> {
    let Input { dataset, stamp, has_ids, .. } = input;
    let schema = &current.schema;
    let mut findings = Vec::new();
    if dataset.dimensions != schema.dimensions as usize {
        findings.push(format!("the vectors have {} dimensions, and had {}", dataset.dimensions, schema.dimensions));
    }
    if metric != schema.metric {
        findings.push(format!("the metric is {metric}, and was {0} (--metric {0} keeps it)", schema.metric));
    }
    if current.points() == 0 {
        return findings;
    }

    let shards = stamp.map_or(1.0, |stamp| f64::from(stamp.shard.count()));
    let noise = if shards > 1.0 { DEVIATIONS_IN_A_SHARD } else { 0.0 };
    let points = dataset.ids.len() as f64;
    let expected = current.points() as f64 / shards;
    let is_halved = has_halved(points, expected, noise);
    if is_halved {
        let about = if shards > 1.0 { "about " } else { "" };
        findings.push(format!(
            "the count of points has fallen from {} to {about}{}",
            current.points(),
            points * shards
        ));
    }
    if !has_ids && current.recipe.as_ref().is_some_and(|recipe| recipe.has_ids) {
        findings.push("the ids are lost: no column of ids was found, so they are row numbers (--id names one)".into());
    } else {
        match known_share(store, current, dataset) {
            Ok(known) if known < 0.5 && has_halved(known * points, points, noise) => {
                let hint = if *has_ids { "" } else { ": no column of ids was found, so they are row numbers" };
                findings.push(format!(
                    "the ids are mostly new, and about {} of them were there before{hint}",
                    percent(known)
                ));
            }
            Ok(known) if !is_halved && has_halved(known * points, expected, noise) => {
                findings.push(format!("about {} of the ids are lost", percent(1.0 - known * points / expected)));
            }
            Ok(_) => {}
            Err(error @ StoreError::Io(..)) => findings.push(format!("the ids could not be looked up: {error}")),
            // A rebuild is the cure for a damaged version, so that must not stop it.
            Err(error) => tracing::warn!("the ids are not compared with those of the current version, because {error}"),
        }
    }
    findings.extend(emptied_fields(schema, current.points(), dataset, noise));
    findings
}

/// What sets an update apart from the version that it changes. `points` is the count afterwards.
pub fn of_update(current: &Manifest, points: u64, upsert: Option<&Dataset>) -> Vec<String> {
    let mut findings = Vec::new();
    if has_halved(points as f64, current.points() as f64, 0.0) {
        findings.push(format!("the count of points falls from {} to {points}", current.points()));
    }
    // A few rows may well lack a value, so only a column that nearly every point has is missed.
    let usual =
        current.schema.fields.iter().filter(|field| field.present > 0 && field.present * 10 >= current.points() * 9);
    for field in usual {
        if upsert.is_some_and(|upsert| upsert.columns.iter().all(|column| column.name != field.name)) {
            findings.push(format!(
                "the upsert has no column {}, so its points will have no value there",
                Quoted(&field.name)
            ));
        }
    }
    findings
}

/// The share of a sample of the new ids that the current version has.
fn known_share(store: &Store, current: &Manifest, dataset: &Dataset) -> Result<f64, StoreError> {
    let sample = Vec::from_iter(dataset.ids.iter().step_by(dataset.ids.len().div_ceil(SAMPLED_IDS)));
    let mut known = 0;
    for (segments, shard) in current.shards.iter().zip(0..) {
        let ids =
            Vec::from_iter(sample.iter().copied().filter(|id| shard_of(id, current.shards.len() as u32) == shard));
        for segment in segments.iter().filter(|_| !ids.is_empty()) {
            let blame = |error| store.blame(&segment.key, error);
            let live = segment.live().map_err(blame)?;
            let found = store.excerpt(segment)?.find(&ids).map_err(blame)?;
            known += found.into_iter().flatten().filter(|&point| live.contains(point)).count();
        }
    }
    Ok(known as f64 / sample.len() as f64)
}

fn emptied_fields(schema: &Schema, points_before: u64, dataset: &Dataset, noise: f64) -> Vec<String> {
    let points = dataset.ids.len() as f64;
    let findings = schema.fields.iter().filter(|field| field.present > 0).filter_map(|field| {
        let name = Quoted(&field.name);
        let Some(column) = dataset.columns.iter().find(|column| column.name == field.name) else {
            return Some(format!("the field {name} is gone"));
        };
        let share_before = field.present as f64 / points_before as f64;
        let present = column.present() as f64;
        let is_emptied = has_halved(present, share_before * points, noise.max(DEVIATIONS));
        let [now, before] = [present / points, share_before].map(percent);
        is_emptied.then(|| format!("the field {name} is mostly empty: {now} of the points have it, and {before} had"))
    });
    findings.collect()
}
