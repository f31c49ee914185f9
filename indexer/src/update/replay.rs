//! Applies updates again, to a build whose input was exported before them.
//!
//! A record holds no points. Each id that one names is made what it is in the current version, since that is what all the
//! updates together have made of it.

use std::collections::BTreeSet;
use std::sync::Arc;

use fiber_common::archive::Manifest;
use fiber_common::quoted::Quoted;
use fiber_common::store::{Changed, Hold, Store};

use super::change::Change;
use super::error::UpdateError;
use super::excerpts::Excerpts;
use super::lookup;
use super::merging::Merging;
use super::plan::Plan;
use super::rows::Rows;
use crate::dataset::Dataset;
use crate::input::InputArgs;

/// A `build` with the changes that have led to the `current` version. New segments are stored under the hold's token.
pub fn replayed(
    store: &Store,
    hold: &Hold,
    build: Manifest,
    current: &Manifest,
    changes: &[Changed],
) -> Result<Manifest, UpdateError> {
    let excerpts = &mut Excerpts::new(store);
    let mut plan = Plan::new(excerpts, build, Some(hold), Merging::AsDue);
    // The build may have points that no update saw, so filters are applied again too. They come first, and the ids
    // then bring back whatever was upserted afterwards.
    for text in BTreeSet::from_iter(changes.iter().flat_map(|changed| &changed.delete_where)) {
        match plan.make(&Change { delete_where: Some(text.parse()?), ..Change::default() }) {
            Err(UpdateError::Filter(error)) => {
                tracing::warn!("the filter {} deletes only the points that it deleted before: {error}", Quoted(text));
            }
            applied => drop(applied?),
        }
    }
    let ids = BTreeSet::from_iter(changes.iter().flat_map(|changed| &changed.ids).map(String::as_str));
    let ids = Vec::from_iter(ids);
    let upsert =
        live_points(store, current, &ids)?.map(|points| as_built(points, current, &plan.manifest)).transpose()?;
    plan.make(&Change { delete: ids.into_iter().collect(), upsert: upsert.map(Arc::new), ..Change::default() })?;
    plan.write()
}

fn live_points(store: &Store, version: &Manifest, ids: &[&str]) -> Result<Option<Dataset>, UpdateError> {
    let located = lookup::locate(store, version, ids)?;
    let mut rows = Rows::new(&version.schema, located.iter().map(|(_, found)| found.len()).sum());
    for (segment, found) in &located {
        rows.add_stored(store, segment, &Vec::from_iter(found.iter().map(|&(point, _)| point)))?;
    }
    Ok((!located.is_empty()).then(|| rows.finish()))
}

/// Some points of the `current` version, with their fields as a build wants them.
fn as_built(mut points: Dataset, current: &Manifest, build: &Manifest) -> Result<Dataset, UpdateError> {
    let space = |version: &Manifest| (version.schema.dimensions, version.schema.metric);
    let is_relabelled = current.model().is_some() && current.model() != build.model();
    if space(current) != space(build) || is_relabelled {
        return Err(UpdateError::OtherVectors);
    }
    let flags = InputArgs::default().after(build);
    points.columns.retain(|column| column.present() > 0 && !flags.skips(&column.name));
    points.pairing.objects.retain(|list| list.present() > 0 && !flags.skips(&list.name));
    for column in &mut points.columns {
        if let Some(field) = build.schema.find(&column.name).map(|id| build.schema.field(id)) {
            (column.indexed, column.words) = (field.indexed, field.words);
        }
    }
    Ok(points)
}
