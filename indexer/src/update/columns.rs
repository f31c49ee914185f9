//! Writes some columns of a segment anew, as a patch.

use fiber_common::archive::{self, Patch, Recipe, Segment};
use fiber_common::index::Index;
use fiber_common::store::{Hold, Store};

use super::error::UpdateError;
use crate::build::build_columns;
use crate::dataset::Dataset;
use crate::finish::runs_of;

/// `layout` has the segment's clusters and short codes, and `order` gives each of its points a row of the `values`.
pub(super) fn write_patch(
    (store, hold): (&Store, &Hold),
    segment: &mut Segment,
    layout: &Index,
    values: Dataset,
    order: &[u32],
    recipe: &Recipe,
) -> Result<(), UpdateError> {
    let key = hold.new_key();
    let draft = store.draft_segment(&key)?;
    let built = build_columns(values, layout.schema().metric, order, layout.tiers());
    let label = draft.finish(|file| {
        archive::write_patch(file, built?, (layout, segment.identity), |index| runs_of(index, recipe))
    })?;
    let mut names = Vec::from_iter(label.schema.names().map(str::to_owned));
    names.sort_unstable();
    names.dedup();
    segment.add_patch(Patch { key, identity: label.identity, names });
    Ok(())
}
