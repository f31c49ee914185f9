//! The fields of a version after an upsert.

use fiber_common::auxiliary::{Auxiliary, member_name};
use fiber_common::schema::{Field, Schema};

use super::UpdateError;
use crate::dataset::{Column, Dataset};

fn type_in_words(field: &Field) -> String {
    let list = if field.list { " list" } else { "" };
    let stored = if field.indexed { "" } else { " (stored only)" };
    format!("{}{list}{stored}", field.kind)
}

/// Whether a column would pair the members of a list that the version already holds unpaired. ANY would then pass over
/// the old points in silence.
fn pairs_too_late(column: &Column, before: &Schema) -> bool {
    let is_unpaired = |list: &str| {
        let has_values = |(_, field): (_, &Field)| {
            field.present > 0 && (field.name == list || member_name(list, &field.name).is_some())
        };
        Auxiliary::Objects.find(before, list).is_none() && before.user_fields().any(has_values)
    };
    matches!(Auxiliary::of(&column.name), Some((Auxiliary::Objects, list)) if is_unpaired(list))
}

/// Adds the upsert's new fields at the end of a schema, and counts its values. The replaced points are not taken off.
///
/// A field keeps its type, unless no point has a value in it.
pub(super) fn add_upsert(schema: &mut Schema, upsert: &Dataset) -> Result<(), UpdateError> {
    if upsert.dimensions != schema.dimensions as usize {
        return Err(UpdateError::Dimensions { given: upsert.dimensions, expected: schema.dimensions });
    }
    let before = schema.clone();
    for column in upsert.columns.iter().filter(|column| !pairs_too_late(column, &before)) {
        let Column { kind, list, indexed, .. } = *column;
        let given = Field { name: column.name.clone(), kind, list, indexed, present: column.present() as u64 };
        let Some(held) = schema.fields.iter_mut().find(|field| field.name == given.name) else {
            schema.fields.push(given);
            continue;
        };
        let has_several = column.starts.windows(2).any(|run| run[1] - run[0] > 1);
        let fits = (given.kind, given.indexed) == (held.kind, held.indexed) && (held.list || !has_several);
        if fits || given.present == 0 {
            held.present += given.present;
        } else if held.present == 0 {
            *held = given;
        } else {
            return Err(UpdateError::Type {
                given: type_in_words(&given),
                held: type_in_words(held),
                name: given.name,
            });
        }
    }
    Ok(())
}
