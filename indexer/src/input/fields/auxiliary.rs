//! Makes the [auxiliary fields](fiber_common::auxiliary) that pair the members of lists of objects, and those that ask
//! for a word index.
//!
//! Which of them there are depends only on flags, names and types, so that every shard has the same.

use fiber_common::auxiliary::{Auxiliary, Owner, member_name};
use fiber_common::schema::{FieldType, SortValue};
use foldhash::HashMap;

use super::Context;
use super::convert::Converted;
use crate::dataset::{Column, Dictionary};
use crate::input::rows::RawColumn;

/// For each value of a field with a dotted name, the object that holds it.
pub(super) type Owners = HashMap<String, Vec<Owner>>;

/// The owners of the values of a column that are no gaps.
pub(super) fn owners(raw: &RawColumn, converted: &Converted) -> Vec<Owner> {
    let present = raw.nesting.owners.iter().zip(&raw.codes).filter(|&(_, &code)| converted.is_present(code));
    present.map(|(&object, _)| Owner { object, in_list: raw.nesting.is_list }).collect()
}

/// A column with one entry for each sort value, all but for its `starts`.
fn column_of(kind: Auxiliary, about: &str, sort_values: impl Iterator<Item = SortValue>) -> Column {
    let mut distinct = Vec::new();
    let mut positions = HashMap::default();
    let position = |sort_value| {
        *positions.entry(sort_value).or_insert_with(|| {
            distinct.push(sort_value);
            distinct.len() as u32 - 1
        })
    };
    let entries = sort_values.map(position).collect();
    Column { entries, dictionary: Dictionary::SortValues(distinct), ..Column::empty(&kind.field(about), 0) }
}

/// The objects of each raw column that is a list in this input, or a list of objects in the current version.
pub(super) fn lists(raw: &[RawColumn], context: &Context) -> Vec<Column> {
    let list = |raw: &RawColumn| {
        let objects = &raw.nesting.objects;
        let start = |row| objects.partition_point(|&(other, _)| (other as usize) < row) as u32;
        let column =
            column_of(Auxiliary::Objects, &raw.name, objects.iter().map(|&(_, object)| SortValue(object.into())));
        Column { starts: (0..=context.rows).map(start).collect(), ..column }
    };
    let has_members = |list: &RawColumn| raw.iter().any(|other| member_name(&list.name, &other.name).is_some());
    raw.iter()
        .filter(|raw| context.had(Auxiliary::Objects, &raw.name) || (raw.nesting.is_list && has_members(raw)))
        .map(list)
        .collect()
}

/// All that go with the typed `columns`, given their [`lists`].
pub(super) fn columns(columns: &[Column], mut lists: Vec<Column>, owners: &Owners, context: &Context) -> Vec<Column> {
    let name_of = |list: &Column| Auxiliary::of(&list.name).map(|(_, name)| name.to_owned()).unwrap_or_default();
    // A list of places has no members left.
    lists.retain(|list| {
        let list = name_of(list);
        context.had(Auxiliary::Objects, &list)
            || columns.iter().any(|column| member_name(&list, &column.name).is_some())
    });
    let names = Vec::from_iter(lists.iter().map(name_of));
    let members = columns.iter().filter(|column| names.iter().any(|list| member_name(list, &column.name).is_some()));
    let paired = members.filter_map(|member| {
        let sort_values = owners.get(&member.name)?.iter().map(|owner| SortValue(owner.sort_value()));
        Some(Column { starts: member.starts.clone(), ..column_of(Auxiliary::Owners, &member.name, sort_values) })
    });
    let wants_words = |column: &&Column| {
        let retyped = context.args.type_of(&column.name).filter(|given| given.kind.is_some());
        let is_asked = retyped.map_or(context.had(Auxiliary::Words, &column.name), |given| given.words);
        is_asked && column.kind == FieldType::Text && column.indexed
    };
    let words = columns
        .iter()
        .filter(wants_words)
        .map(|column| Column::empty(&Auxiliary::Words.field(&column.name), context.rows));
    lists.into_iter().chain(paired).chain(words).collect()
}
