//! Compares new points with the current version, to catch an export that has gone wrong.
//!
//! Each finding is a sentence. A job may mean any of them, so they are warnings unless it asks for a check.

use fiber_common::archive::Manifest;
use fiber_common::quoted::Quoted;
use fiber_common::schema::{Field, Metric, Schema, member_name};
use fiber_common::store::{Store, StoreError};
use fiber_common::twins::are_twins;

use crate::dataset::Dataset;
use crate::input::Input;
use crate::update::{Applied, Change, Plan, lookup};

/// The new ids that are looked up in the current version.
const SAMPLED_IDS: usize = 256;
/// The near twins that one finding names.
const SHOWN_TWINS: usize = 3;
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

/// What a rebuild is told, beside its input.
pub struct Rebuild<'a> {
    /// `--metric`.
    pub metric: Metric,
    /// `--model`.
    pub model: Option<&'a str>,
    /// Whether `--field` names a field.
    pub declares: &'a dyn Fn(&str) -> bool,
    /// Whether updates will be replayed on it.
    pub replays: bool,
}

/// What sets a rebuild's input apart from the current version. A shard's points stand for those of all shards.
pub fn of_rebuild(store: &Store, current: &Manifest, input: &Input, rebuild: &Rebuild<'_>) -> Vec<String> {
    let Input { dataset, stamp, recipe, .. } = input;
    let (has_ids, metric) = (&recipe.has_ids, rebuild.metric);
    let schema = &current.schema;
    let mut findings = Vec::new();
    if dataset.dimensions != schema.dimensions as usize && !schema.is_blank() {
        findings.push(format!("the vectors have {} dimensions, and had {}", dataset.dimensions, schema.dimensions));
    }
    if metric != schema.metric {
        findings.push(format!("the metric is {metric}, and was {0} (--metric {0} keeps it)", schema.metric));
    }
    if let Some(model) = current.model().filter(|&model| Some(model) != rebuild.model) {
        let now = rebuild.model.map_or("not named".to_owned(), |now| Quoted(now).to_string());
        findings.push(format!("the model is {now}, and was {} (--model names it)", Quoted(model)));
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
    // A replay brings back the fields that updates have added, and a rare field is declared because it may be absent.
    let built = current.built_fields.filter(|_| rebuild.replays).map_or(usize::MAX, |built| built as usize);
    let is_expected = |field: &&Field| !(rebuild.declares)(&field.name) || 2 * field.present > current.points();
    findings.extend(emptied_fields(
        schema.fields.iter().take(built).filter(is_expected),
        current.points(),
        dataset,
        noise,
    ));
    findings
}

/// What is suspect in a change to the `current` version. `names` are all those in the upsert's table.
pub fn of_update(
    store: &Store,
    current: &Manifest,
    change: &Change,
    (plan, applied): (&Plan<'_>, &Applied),
    names: &[String],
) -> Result<Vec<String>, StoreError> {
    let mut findings = Vec::new();
    if has_halved(plan.points() as f64, current.points() as f64, 0.0) {
        findings.push(format!("the count of points falls from {} to {}", current.points(), plan.points()));
    }
    let unknown = &applied.counts.unknown;
    if let Some(first) = change.delete.iter().next().filter(|_| change.delete.iter().all(|id| unknown.contains(id))) {
        findings.push(format!("no point has any of the ids to delete, which begin with {}", Quoted(first)));
    }
    let unpatched = &applied.counts.unpatched;
    if let Some(first) = unpatched.first().filter(|_| applied.counts.patched == 0) {
        findings.push(format!("no point has any of the ids to patch, such as {}", Quoted(first)));
    }
    let strangers = Vec::from_iter(applied.new_ids.iter().chain(unknown).chain(unpatched).map(String::as_str));
    let twins = lookup::twins(store, &plan.manifest, &strangers)?;
    for (id, stored) in twins.iter().take(SHOWN_TWINS) {
        findings.push(format!(
            "the id {} is not stored, and is a near twin of {}, which is",
            Quoted(id),
            Quoted(stored)
        ));
    }
    if twins.len() > SHOWN_TWINS {
        findings.push(format!("{} more ids are such twins", twins.len() - SHOWN_TWINS));
    }
    findings.extend(change.upsert.iter().flat_map(|upsert| of_fields(current, upsert, names)));
    findings.extend(change.patch.iter().flat_map(|patch| twin_fields(&current.schema, &patch.values)));
    Ok(findings)
}

fn of_fields(current: &Manifest, upsert: &Dataset, names: &[String]) -> Vec<String> {
    let mut findings = Vec::new();
    let schema = &current.schema;
    let has_column = |field: &Field| upsert.columns.iter().any(|column| column.name == field.name);
    let lacking = Vec::from_iter(schema.fields.iter().filter(|field| !has_column(field)));
    // A few rows may well lack a value, so only a column that nearly every point has is missed.
    for field in lacking.iter().filter(|field| field.present > 0 && field.present * 10 >= current.points() * 9) {
        let is_null_object = |name: &String| {
            member_name(name, &field.name).is_some() && names.iter().all(|other| member_name(name, other).is_none())
        };
        if !names.iter().any(is_null_object) {
            findings.push(format!(
                "the upsert has no column {}, so its points will have no value there",
                Quoted(&field.name)
            ));
        }
    }
    findings.extend(twin_fields(schema, upsert));
    if let Some((_, member, list)) = upsert.loose_member(schema) {
        let (member, list) = (Quoted(member), Quoted(list));
        findings
            .push(format!("the upsert gives {member} outside any object of the list {list}, so ANY will not find it"));
    }
    findings
}

/// The new fields of some rows that are near twins of fields which those lack.
fn twin_fields(schema: &Schema, rows: &Dataset) -> impl Iterator<Item = String> {
    let lacking = schema.fields.iter().filter(|field| rows.columns.iter().all(|column| column.name != field.name));
    rows.columns.iter().filter(|column| schema.find(&column.name).is_none()).filter_map(move |new| {
        let twin = lacking.clone().find(|field| are_twins(&field.name, &new.name))?;
        Some(format!("the field {} is new, and a near twin of {}", Quoted(&new.name), Quoted(&twin.name)))
    })
}

/// The share of a sample of the new ids that the current version has.
fn known_share(store: &Store, current: &Manifest, dataset: &Dataset) -> Result<f64, StoreError> {
    let sample = Vec::from_iter(dataset.ids.iter().step_by(dataset.ids.len().div_ceil(SAMPLED_IDS)));
    let known = lookup::are_live(store, current, &sample)?.into_iter().filter(|&is_live| is_live).count();
    Ok(known as f64 / sample.len() as f64)
}

fn emptied_fields<'a>(
    fields: impl Iterator<Item = &'a Field>,
    points_before: u64,
    dataset: &Dataset,
    noise: f64,
) -> Vec<String> {
    let points = dataset.ids.len() as f64;
    let findings = fields.filter(|field| field.present > 0).filter_map(|field| {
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
