//! Applies updates again, to a build whose input was exported before them.
//!
//! A record holds no points. Each id that one names is made what it is in the current version, since that is what all the
//! updates together have made of it.

use std::collections::BTreeSet;

use fiber_common::archive::Manifest;
use fiber_common::index::PointId;
use fiber_common::quoted::Quoted;
use fiber_common::store::{Changed, Hold, Store};

use super::rows::Rows;
use super::{Change, Plan, UpdateError, lookup};
use crate::dataset::Dataset;
use crate::input::InputArgs;

/// A `build` with the changes that have led to the `current` version. New segments are stored under the hold's token.
pub fn replayed(
    store: &Store,
    hold: &Hold,
    mut build: Manifest,
    current: &Manifest,
    changes: &[Changed],
) -> Result<Manifest, UpdateError> {
    // The build may have points that no update saw, so filters are applied again too. They come first, and the ids
    // then bring back whatever was upserted afterwards.
    for text in BTreeSet::from_iter(changes.iter().filter_map(|changed| changed.delete_where.as_deref())) {
        let change = Change { delete_where: Some(text.parse()?), ..Change::default() };
        match Plan::new(store, build.clone(), &change) {
            Err(UpdateError::Filter(error)) => {
                tracing::warn!("the filter {} deletes only the points that it deleted before: {error}", Quoted(text));
            }
            plan => build = plan?.manifest,
        }
    }
    let ids = BTreeSet::from_iter(changes.iter().flat_map(|changed| &changed.ids).map(String::as_str));
    let ids = Vec::from_iter(ids);
    let upsert = live_points(store, current, &ids)?.map(|points| as_built(points, current, &build)).transpose()?;
    let change = Change { delete: ids.into_iter().collect(), delete_where: None, upsert };
    Plan::new(store, build, &change)?.write(store, hold, false)
}

fn live_points(store: &Store, version: &Manifest, ids: &[&str]) -> Result<Option<Dataset>, UpdateError> {
    let located = lookup::locate(store, version, ids)?;
    let mut rows = Rows::new(&version.schema, located.iter().map(|(_, found)| found.len()).sum());
    for (segment, found) in &located {
        let index = store.view(version, segment, &store.load(segment)?)?;
        rows.add_points(&index, found.iter().map(|&(point, _)| PointId(point)))?;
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
            (column.indexed, column.has_words) = (field.indexed, field.has_words);
        }
    }
    Ok(points)
}
