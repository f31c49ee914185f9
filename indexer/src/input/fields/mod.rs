//! Gives each column its type: the one asked for, the one it had before, or the one that all its values fit.
//!
//! A rule that asks something new of a column's values must add that question to `traits`, or shards may disagree.

mod boolean;
mod context;
mod convert;
mod geo;
mod geo_pairs;
mod infer;
mod literal;
mod nested;
mod number;
mod pairing;
mod traits;

use fiber_common::objects::Owner;
use fiber_common::quoted::quoted;
use fiber_common::schema::{FieldType, Schema};
use rayon::prelude::*;

pub use convert::spelled;
pub use traits::{Trait, traits};

use super::error::{listed, warn};
use super::rows::{Origin, RawColumn, Table};
use super::{InputArgs, InputError, TypeOverride};
use crate::dataset::{Column, Dictionary, Pairing};
use context::{Context, keep_shape};
use convert::{Converted, Locale, Reading};
use nested::Separators;

/// The table's fields, in the order in which they first appear.
pub fn typed(
    mut table: Table,
    args: &InputArgs,
    previous: Option<&Schema>,
) -> Result<(Vec<Column>, Pairing, Separators), InputError> {
    let mut separators = Vec::new();
    let raw = std::mem::take(&mut table.columns);
    let is_declared = |raw: &&RawColumn| {
        raw.values().next().is_some_and(|(origin, _)| origin == Origin::Json)
            && args.type_of(&raw.name).is_none_or(|given| !given.json)
    };
    let declared_json = raw.iter().filter(is_declared).map(|raw| raw.name.clone()).collect();
    let context = Context { args, previous, places: &table.places, rows: table.rows(), declared_json };
    let mut raw = nested::unfold(raw, &context, &mut separators)?;
    let ignored: Vec<String> = raw.extract_if(.., |raw| raw.ignored).map(|raw| raw.name).collect();
    let lists = pairing::lists(&raw, &context);
    drop_non_fields(&mut raw, &context);

    let locale = Locale::of(&raw, table.semicolons);
    let columns: Vec<_> = raw.par_iter().map(|raw| typed_column(raw, &locale, &context)).collect();
    let (mut columns, owners): (Vec<_>, Vec<_>) = columns.into_iter().collect::<Result<_, _>>()?;
    let mut owners = columns.iter().map(|column| column.name.clone()).zip(owners).collect();
    geo_pairs::join_pairs(&mut columns, &mut owners, &context)?;

    let names = || columns.iter().map(|column| column.name.as_str());
    let known =
        |given: &&TypeOverride| names().chain(ignored.iter().map(String::as_str)).any(|name| given.covers(name));
    if let Some(unknown) = args.types.iter().find(|given| !given.is_earlier && !known(given)) {
        let problem = format!("--type names {}, but the fields are {}", quoted(&unknown.field), listed(names()));
        return Err(InputError::at(context.file(), problem));
    }
    columns.iter_mut().for_each(|column| column.has_words = context.wants_words(column));
    let pairing = pairing::pairing(&columns, lists, &owners, &context);
    Ok((columns, pairing, separators))
}

/// Drops a dataframe's saved index, nameless empty columns, and the names of objects, whose members are the fields.
fn drop_non_fields(columns: &mut Vec<RawColumn>, context: &Context) {
    let objects: foldhash::HashSet<String> =
        columns.iter().flat_map(|raw| raw.name.match_indices('.').map(|(dot, _)| raw.name[..dot].to_owned())).collect();
    columns.retain(|raw| {
        let name = raw.name.as_str();
        if raw.rows.is_empty() {
            return !objects.contains(name) && !context.had_list(name) && !name.starts_with("Unnamed: ");
        }
        let saved_index = name == "Unnamed: 0" || name.starts_with("Unnamed: 0.") || name.starts_with("__index_level_");
        if !saved_index || context.args.type_of(name).is_some() {
            return true;
        }
        if raw.values().any(|(_, text)| text.parse::<i64>().is_err()) {
            let remark = format!("the dataframe's index is left out; --id {} makes it the ids", quoted(name));
            warn(context.file(), remark);
        }
        false
    });
}

fn typed_column(raw: &RawColumn, locale: &Locale, context: &Context) -> Result<(Column, Vec<Owner>), InputError> {
    let name = &raw.name;
    let given = context.args.type_of(name);
    let retyped = given.is_some_and(|given| given.kind.is_some());
    let previous = context.previous(name);
    let reading = Reading { raw, locale, given: given.filter(|_| retyped) };
    let converted = match context.settled_kind(name) {
        Some(kind) => reading.convert(kind).map_err(|misfit| match retyped {
            true => misfit.advised(format!("correct it, or pass --type {name}=text")),
            false => misfit.advised(format!(
                "the current version has this field as {kind}, which its clients may rely on. Correct the value, or \
                 change the type with --type {name}={}",
                infer::infer(&reading, context).map_or(FieldType::Text, |inferred| inferred.kind)
            )),
        }),
        None if context.is_unasked(name) => infer::infer(&reading, context).or_else(|misfit| {
            warn(context.refuse(raw, misfit), "the field is read as text");
            Ok(Converted::TEXT)
        }),
        None => infer::infer(&reading, context),
    };
    let converted = converted.map_err(|misfit| context.refuse(raw, misfit))?;
    let owners = pairing::owners(raw, &converted);
    let mut column = assemble(raw, converted, context)?;

    column.indexed = given.map_or(previous.is_none_or(|field| field.indexed), |given| !given.stored);
    column.list |= given.is_some_and(|given| given.list);
    if let Some(previous) = previous.filter(|_| !retyped && !given.is_some_and(|given| given.list)) {
        keep_shape(&mut column, previous, context)?;
    }
    Ok((column, owners))
}

fn assemble(raw: &RawColumn, converted: Converted, context: &Context) -> Result<Column, InputError> {
    let mut starts = Vec::new();
    starts.try_reserve_exact(context.rows + 1).map_err(|_| {
        InputError::at(context.file(), "the fields do not fit in memory; leave some out with --type FIELD=skip")
    })?;
    let mut entries = Vec::with_capacity(raw.codes.len());
    for (row, code) in raw.entries().filter(|&(_, code)| converted.is_present(code)) {
        starts.resize(row + 1, entries.len() as u32);
        entries.push(code);
    }
    starts.resize(context.rows + 1, entries.len() as u32);
    let kind = converted.kind;
    let dictionary = match kind {
        FieldType::Text => Dictionary::Texts(raw.values().map(spelled).collect()),
        _ => Dictionary::SortValues(converted.into_sort_values()),
    };
    Ok(Column {
        name: raw.name.clone(),
        kind,
        list: raw.list,
        indexed: true,
        has_words: false,
        dictionary,
        starts,
        entries,
    })
}
