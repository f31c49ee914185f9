//! The fields of a version after an upsert, and after a compaction.

use fiber_common::archive::{Manifest, Recipe};
use fiber_common::schema::{Field, FieldType, MAX_FIELDS, PairedList, Schema, Value, member_name};

use super::UpdateError;
use crate::dataset::{Column, Dataset};

fn type_in_words(field: &Field) -> String {
    let list = if field.list { " list" } else { "" };
    let stored = if field.indexed { "" } else { " (stored only)" };
    format!("{}{list}{stored}", field.kind)
}

/// Whether a name is that of an object, or lies within it.
fn covers(object: &str, name: &str) -> bool {
    name == object || member_name(object, name).is_some()
}

/// Counts the upsert's objects in a list, and adds the list if it is new. It is left out if the version already holds
/// its members unpaired, since ANY would then pass over the old points in silence.
fn add_list(schema: &mut Schema, objects: &Column) {
    let (name, present) = (&objects.name, objects.present() as u64);
    match schema.find_list(name) {
        Some(held) => schema.object_lists[held.0].present += present,
        None if schema.fields.iter().any(|field| field.present > 0 && covers(name, &field.name)) => {}
        None => schema.object_lists.push(PairedList { name: name.clone(), present }),
    }
}

/// Fails unless reals hold some integers of a field, and all between them.
pub(super) fn check_widening(name: &str, integers: impl IntoIterator<Item = i128>) -> Result<(), UpdateError> {
    let inexact = integers.into_iter().find(|value| value.unsigned_abs() > 1 << f64::MANTISSA_DIGITS);
    inexact.map_or(Ok(()), |value| Err(UpdateError::Widening { name: name.to_owned(), value }))
}

/// Adds to a version's recipe how an upsert has `read` what the build did not show, so that later ones do the same. Its
/// flags on the fields that there were `before`, and those that leave a field out, end with it.
pub fn learn(recipe: &mut Recipe, before: &Schema, upsert: &Dataset, read: &Recipe) {
    let is_new = |name: &str| {
        upsert.columns.iter().any(|column| covers(name, &column.name))
            && !before.fields.iter().any(|field| covers(name, &field.name))
    };
    let lasts = |flag: &&String| flag.rsplit_once('=').is_some_and(|(name, _)| is_new(name));
    recipe.types.extend(read.types.iter().filter(lasts).cloned());
    let separators =
        read.separators.iter().filter(|(name, _)| recipe.separators.iter().all(|(other, _)| other != name));
    recipe.separators.extend(Vec::from_iter(separators.cloned()));
    let is_of_same_form = read.conventions.text.delimiter == recipe.conventions.text.delimiter;
    for field in &read.conventions.fields {
        let may_teach = if field.keeps_fractions { is_new(&field.name) } else { is_of_same_form };
        if may_teach && recipe.conventions.field(&field.name).is_none() {
            recipe.conventions.fields.push(field.clone());
        }
    }
}

/// Adds the upsert's new fields at the end of a schema, and counts its values. The replaced points are not taken off.
///
/// A field keeps its type, unless no point has a value in it, or a real widens it from integer.
pub(super) fn add_upsert(schema: &mut Schema, upsert: &Dataset) -> Result<(), UpdateError> {
    if upsert.dimensions != schema.dimensions as usize {
        return Err(UpdateError::Dimensions { given: upsert.dimensions, expected: schema.dimensions });
    }
    upsert.pairing.objects.iter().for_each(|objects| add_list(schema, objects));
    // An index that is past the limit already may keep the fields that it has.
    let most = schema.fields.len().max(MAX_FIELDS);
    for column in &upsert.columns {
        let given = column.field();
        let Some(held) = schema.fields.iter_mut().find(|field| field.name == given.name) else {
            schema.fields.push(given);
            continue;
        };
        let has_several = column.starts.windows(2).any(|run| run[1] - run[0] > 1);
        let kinds = [given.kind, held.kind];
        let is_widened = kinds.contains(&FieldType::Integer) && kinds.contains(&FieldType::Real);
        let fits =
            (given.kind == held.kind || is_widened) && given.indexed == held.indexed && (held.list || !has_several);
        if fits && is_widened && given.present > 0 {
            let values = (0..upsert.ids.len()).flat_map(|row| column.values(row));
            check_widening(
                &given.name,
                values.filter_map(|value| if let Value::Integer(whole) = value { Some(whole.into()) } else { None }),
            )?;
            held.kind = FieldType::Real;
        }
        if fits || given.present == 0 {
            held.present += given.present;
            held.has_words |= given.has_words && held.kind == FieldType::Text && held.indexed;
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
    match schema.fields.get(most) {
        Some(field) => Err(UpdateError::TooManyFields { name: field.name.clone(), total: schema.fields.len() }),
        None => Ok(()),
    }
}

/// Erases each field that an update added and no live point holds, with the flags that name it. The build's fields
/// stay, since clients may filter on them.
pub(super) fn erase_unused(manifest: &mut Manifest) {
    let Schema { fields, object_lists, .. } = &mut manifest.schema;
    let built = manifest.built_fields.map_or(fields.len(), |built| fields.len().min(built as usize));
    let erased = Vec::from_iter(fields.extract_if(built.., |field| field.present == 0).map(|field| field.name));
    let is_gone = |object: &str| {
        erased.iter().any(|name| covers(object, name)) && !fields.iter().any(|field| covers(object, &field.name))
    };
    object_lists.retain(|list| list.present > 0 || fields.iter().any(|field| covers(&list.name, &field.name)));
    if let Some(recipe) = &mut manifest.recipe {
        // Without its `skip`, a later upsert would store what was meant to be left out.
        recipe.types.retain(|flag| flag.rsplit_once('=').is_none_or(|(field, kind)| kind == "skip" || !is_gone(field)));
        recipe.separators.retain(|(field, _)| !is_gone(field));
        recipe.conventions.fields.retain(|field| !is_gone(&field.name));
    }
}
