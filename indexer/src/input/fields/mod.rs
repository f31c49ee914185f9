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

use fiber_common::archive::FieldConventions;
use fiber_common::objects::Owner;
use fiber_common::quoted::quoted;
use fiber_common::schema::{Field, FieldType, Schema, member_name};
use fiber_common::timestamp::DateOrder;
use rayon::prelude::*;

pub use convert::spelled;
pub use literal::json_member;
pub use traits::{Trait, traits};

use super::args::DecimalMark;
use super::error::{listed, warn};
use super::rows::{Origin, RawColumn, Table, without_fraction};
use super::{InputArgs, InputError, TypeOverride};
use crate::dataset::{Column, Dictionary, Pairing};
use context::{Context, keep_shape};
use convert::{Converted, Earlier, Locale, Misfit, Reading};
use nested::Separators;

/// A table's fields, and how they were written.
pub struct Typed {
    /// In the order in which they first appear.
    pub columns: Vec<Column>,
    /// Which of their values share an object.
    pub pairing: Pairing,
    /// Every name in the table, also those of objects.
    pub names: Vec<String>,
    /// Of the lists that have no brackets.
    pub separators: Separators,
    /// What its columns of numbers show together.
    pub has_decimal_comma: Option<bool>,
    /// Of the fields that show any.
    pub conventions: Vec<FieldConventions>,
}

/// Types every column of a table.
pub fn typed(mut table: Table, args: &InputArgs, previous: Option<&Schema>) -> Result<Typed, InputError> {
    let mut separators = Vec::new();
    let raw = std::mem::take(&mut table.columns);
    let is_declared = |raw: &&RawColumn| {
        raw.values().next().is_some_and(|(origin, _)| origin == Origin::Json)
            && args.type_of(&raw.name).is_none_or(|given| !given.json)
    };
    let declared_json = raw.iter().filter(is_declared).map(|raw| raw.name.clone()).collect();
    let is_of_the_builds_form = args.earlier.conventions.text.delimiter == table.form.delimiter;
    let context =
        Context { args, previous, places: &table.places, rows: table.rows(), is_of_the_builds_form, declared_json };
    let mut raw = nested::unfold(raw, &context, &mut separators)?;
    add_declared(&mut raw, &context);
    let all_names = raw.iter().map(|raw| raw.name.clone()).collect();
    let ignored: Vec<String> = raw.extract_if(.., |raw| raw.ignored).map(|raw| raw.name).collect();
    let lists = pairing::lists(&raw, &context);
    drop_non_fields(&mut raw, &context);

    let mark = args.earlier.conventions.has_decimal_comma.map(DecimalMark::of_comma);
    let locale = Locale::of(&raw, table.semicolons, Earlier { mark, order: None, binds: is_of_the_builds_form });
    let columns: Vec<_> = raw.par_iter().map(|raw| typed_column(raw, &locale, &context)).collect();
    let (mut columns, owners, mut conventions): (Vec<_>, Vec<_>, Vec<_>) =
        columns.into_iter().collect::<Result<_, _>>()?;
    conventions.retain(|field| field.has_decimal_comma.or(field.is_month_first).is_some() || field.keeps_fractions);
    let mut owners = columns.iter().map(|column| column.name.clone()).zip(owners).collect();
    geo_pairs::join_pairs(&mut columns, &mut owners, &context)?;

    let names = || columns.iter().map(|column| column.name.as_str());
    let known =
        |given: &&TypeOverride| names().chain(ignored.iter().map(String::as_str)).any(|name| given.covers(name));
    if let Some(unknown) =
        args.types.iter().find(|given| !given.is_earlier && !args.declares(&given.field) && !known(given))
    {
        let problem = format!("--type names {}, but the fields are {}", quoted(&unknown.field), listed(names()));
        return Err(InputError::at(context.file(), problem));
    }
    columns.iter_mut().for_each(|column| column.words = context.words(column));
    let pairing = pairing::pairing(&columns, lists, &owners, &context);
    let has_decimal_comma = locale.mark.map(|mark| mark == DecimalMark::Comma);
    Ok(Typed { columns, pairing, names: all_names, separators, has_decimal_comma, conventions })
}

/// Adds an empty column for each field that `--field` declares and no row holds, and for each list of objects around one.
fn add_declared(columns: &mut Vec<RawColumn>, context: &Context) {
    let declared = &context.args.fields;
    let is_list = |name: &str| context.had_list(name) || declared.iter().any(|given| given.field == name && given.list);
    for TypeOverride { field, .. } in declared.iter().filter(|given| !context.args.skips(&given.field)) {
        let lists = Vec::from_iter(field.match_indices('.').map(|(dot, _)| &field[..dot]).filter(|name| is_list(name)));
        for name in lists.iter().copied().chain([field.as_str()]) {
            let at = columns.iter().position(|raw| raw.name == name).unwrap_or_else(|| {
                columns.push(RawColumn::named(name));
                columns.len() - 1
            });
            if columns[at].rows.is_empty() {
                columns[at].list |= !lists.is_empty();
                columns[at].nesting.is_list |= name != field;
            }
        }
    }
}

/// Drops a dataframe's saved index, nameless empty columns, and the names of objects, whose members are the fields.
fn drop_non_fields(columns: &mut Vec<RawColumn>, context: &Context) {
    let objects: foldhash::HashSet<String> =
        columns.iter().flat_map(|raw| raw.name.match_indices('.').map(|(dot, _)| raw.name[..dot].to_owned())).collect();
    columns.retain(|raw| {
        let name = raw.name.as_str();
        if raw.rows.is_empty() {
            let is_field = context.previous.is_some_and(|schema| schema.find(name).is_some());
            let was_object = context.had_list(name) || (context.had_members(name) && !is_field);
            let is_place = |field: &Field| field.kind == FieldType::Geo && member_name(&field.name, name).is_some();
            let was_in_place = !is_field && context.previous.is_some_and(|schema| schema.fields.iter().any(is_place));
            return !objects.contains(name) && !was_object && !was_in_place && !name.starts_with("Unnamed: ");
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

/// A column as the type that a flag or the current version sets. In an update, a real widens a field of integers.
fn settled(reading: &Reading, kind: FieldType, context: &Context) -> Result<Converted, Misfit> {
    let name = &reading.raw.name;
    reading.convert(kind).or_else(|misfit| {
        let reals =
            (kind == FieldType::Integer && context.args.is_update()).then(|| reading.convert(FieldType::Real).ok());
        let advice = match (reals.flatten(), reading.given) {
            (Some(reals), None) => return Ok(reals),
            (Some(_), Some(_)) => format!("correct it, or widen the field with --type {name}=real"),
            (None, Some(_)) => format!("correct it, or {}", context.way_to_retype(name, FieldType::Text)),
            (None, None) => format!(
                "the current version has this field as {kind}, which its clients may rely on. Correct the value, or {}",
                context.way_to_retype(
                    name,
                    infer::infer(reading, context).map_or(FieldType::Text, |inferred| inferred.kind)
                )
            ),
        };
        Err(misfit.advised(advice))
    })
}

fn typed_column(
    raw: &RawColumn,
    locale: &Locale,
    context: &Context,
) -> Result<(Column, Vec<Owner>, FieldConventions), InputError> {
    let name = &raw.name;
    let given = context.args.type_of(name);
    let retyped = given.is_some_and(|given| given.kind.is_some());
    let previous = context.previous(name);
    let held = context.args.earlier.conventions.field(name).cloned().unwrap_or_default();
    let order = held.is_month_first.map(|is_so| if is_so { DateOrder::MonthFirst } else { DateOrder::DayFirst });
    let earlier = Earlier {
        mark: held.has_decimal_comma.map(DecimalMark::of_comma),
        order,
        binds: context.is_of_the_builds_form,
    };
    let reading = Reading { raw, locale, given: given.filter(|_| retyped), earlier };
    let converted = match context.settled_kind(name) {
        Some(kind) => settled(&reading, kind, context),
        None if context.is_unasked(name) => infer::infer(&reading, context).or_else(|misfit| {
            warn(context.refuse(raw, misfit), "the field is read as text");
            Ok(Converted::TEXT)
        }),
        None => infer::infer(&reading, context),
    };
    let converted = converted.map_err(|misfit| context.refuse(raw, misfit))?;
    let owners = pairing::owners(raw, &converted);
    // A dataframe writes 12345 as 12345.0 once its column has held a gap.
    let is_as_written =
        !context.args.is_update() || previous.is_none() || given.is_some_and(|given| retyped && !given.is_earlier);
    let keeps_fractions = is_as_written || held.keeps_fractions;
    let has_reals = || raw.values().any(|(origin, text)| is_number(origin) && text.contains('.'));
    let conventions = FieldConventions {
        name: name.clone(),
        has_decimal_comma: converted.mark.map(|mark| mark == DecimalMark::Comma),
        is_month_first: converted.order.map(|order| order == DateOrder::MonthFirst),
        keeps_fractions: converted.kind == FieldType::Text && keeps_fractions && has_reals(),
    };
    let mut column = assemble(raw, converted, keeps_fractions, context)?;

    column.indexed = context.is_indexed(name);
    column.list |= given.is_some_and(|given| given.list);
    if let Some(previous) = previous.filter(|_| !retyped && !given.is_some_and(|given| given.list)) {
        keep_shape(&mut column, previous, context)?;
    }
    Ok((column, owners, conventions))
}

fn is_number(origin: Origin) -> bool {
    matches!(origin, Origin::Number | Origin::Real)
}

fn assemble(
    raw: &RawColumn,
    converted: Converted,
    keeps_fractions: bool,
    context: &Context,
) -> Result<Column, InputError> {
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
        FieldType::Text => {
            let whole =
                |value @ (origin, _)| (!keeps_fractions && is_number(origin)).then(|| without_fraction(value))?;
            Dictionary::Texts(
                raw.values().map(|value| whole(value).map_or_else(|| spelled(value), Into::into)).collect(),
            )
        }
        _ => Dictionary::SortValues(converted.into_sort_values()),
    };
    Ok(Column { name: raw.name.clone(), kind, list: raw.list, indexed: true, words: None, dictionary, starts, entries })
}
