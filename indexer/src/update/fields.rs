//! The fields of a version after an upsert, and after a compaction.

use fiber_common::archive::{Manifest, Recipe};
use fiber_common::schema::{Field, FieldType, MAX_FIELDS, PairedList, Schema, Value, covers};

use super::error::UpdateError;
use crate::dataset::{Column, Dataset};

fn type_in_words(field: &Field) -> String {
    let list = if field.list { " list" } else { "" };
    let stored = if field.indexed { "" } else { " (stored only)" };
    format!("{}{list}{stored}", field.kind)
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

/// The same for the integers that some rows hold in a field.
pub(super) fn check_integers(values: &Dataset, name: &str) -> Result<(), UpdateError> {
    let columns = values.columns.iter().filter(|column| column.name == name);
    let held = columns.flat_map(|column| (0..values.ids.len()).flat_map(|row| column.values(row)));
    check_widening(
        name,
        held.filter_map(|value| if let Value::Integer(whole) = value { Some(whole.into()) } else { None }),
    )
}

/// The real fields of a schema that hold integers in one of some `earlier` ones.
pub(super) fn widened<'a>(earlier: &[&Schema], schema: &'a Schema) -> impl Iterator<Item = &'a str> {
    let was_integer = |at: usize, new: &Field| {
        earlier.iter().filter_map(|schema| schema.fields.get(at)).any(|old| old.kind != new.kind && old.is_read_as(new))
    };
    schema.fields.iter().enumerate().filter(move |&(at, field)| was_integer(at, field)).map(|(_, field)| &*field.name)
}

/// How many points hold a value in each field, and in each list of objects.
pub(super) fn present(schema: &Schema) -> [Vec<u64>; 2] {
    [
        schema.fields.iter().map(|field| field.present).collect(),
        schema.object_lists.iter().map(|list| list.present).collect(),
    ]
}

/// Adds some such counts to a schema's, and takes others off. Each may end before the schema does.
pub(super) fn recount(schema: &mut Schema, gained: &[Vec<u64>; 2], lost: &[Vec<u64>; 2]) {
    let fields = schema.fields.iter_mut().map(|field| &mut field.present).enumerate().map(|count| (0, count));
    let lists = schema.object_lists.iter_mut().map(|list| &mut list.present).enumerate().map(|count| (1, count));
    for (kind, (at, present)) in fields.chain(lists) {
        let of = |counts: &[Vec<u64>; 2]| counts[kind].get(at).copied().unwrap_or(0);
        *present = (*present + of(gained)).saturating_sub(of(lost));
    }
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

/// A schema with the new fields of an upsert or a patch at its end, and with those values counted. The values that they
/// replace are not taken off.
///
/// A field keeps its type, unless no point has a value in it, or a real widens it from integer.
pub fn with_values(mut schema: Schema, upsert: &Dataset) -> Result<Schema, UpdateError> {
    match (upsert.dimensions, schema.dimensions) {
        (given, 0) => schema.dimensions = given as u32,
        (given, expected) if given != 0 && given != expected as usize => {
            return Err(UpdateError::Dimensions { given, expected });
        }
        _ => {}
    }
    upsert.pairing.objects.iter().for_each(|objects| add_list(&mut schema, objects));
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
            check_integers(upsert, &given.name)?;
            held.kind = FieldType::Real;
        }
        if fits || given.present == 0 {
            held.present += given.present;
            held.words = given.words.filter(|_| held.kind == FieldType::Text && held.indexed).or(held.words);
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
        None => Ok(schema),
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
