//! Makes the columns that pair the members of lists of objects.
//!
//! Which of them there are depends only on flags, names and types, so that every shard has the same.

use fiber_common::objects::Owner;
use fiber_common::schema::{SortValue, member_name};
use foldhash::HashMap;

use super::Context;
use super::convert::Converted;
use crate::dataset::{Column, Dictionary, Pairing};
use crate::input::rows::RawColumn;

/// For each value of a field with a dotted name, the object that holds it.
pub(super) type Owners = HashMap<String, Vec<Owner>>;

/// The owners of the values of a column that are no gaps.
pub(super) fn owners(raw: &RawColumn, converted: &Converted) -> Vec<Owner> {
    let present = raw.nesting.owners.iter().zip(&raw.codes).filter(|&(_, &code)| converted.is_present(code));
    present.map(|(&object, _)| Owner { object, in_list: raw.nesting.is_list }).collect()
}

/// A column with one entry for each sort value, all but for its `starts`.
fn column_of(about: &str, sort_values: impl Iterator<Item = SortValue>) -> Column {
    let mut distinct = Vec::new();
    let mut positions = HashMap::default();
    let position = |sort_value| {
        *positions.entry(sort_value).or_insert_with(|| {
            distinct.push(sort_value);
            distinct.len() as u32 - 1
        })
    };
    let entries = sort_values.map(position).collect();
    Column { entries, dictionary: Dictionary::SortValues(distinct), ..Column::of_numbers(about) }
}

/// The objects of each raw column that is a list in this input, or a list of objects in the current version.
pub(super) fn lists(raw: &[RawColumn], context: &Context) -> Vec<Column> {
    let list = |raw: &RawColumn| {
        let objects = &raw.nesting.objects;
        let start = |row| objects.partition_point(|&(other, _)| (other as usize) < row) as u32;
        let column = column_of(&raw.name, objects.iter().map(|&(_, object)| SortValue(object.into())));
        Column { starts: (0..=context.rows).map(start).collect(), ..column }
    };
    let has_members = |list: &RawColumn| raw.iter().any(|other| member_name(&list.name, &other.name).is_some());
    raw.iter()
        .filter(|raw| context.had_list(&raw.name) || (raw.nesting.is_list && has_members(raw)))
        .map(list)
        .collect()
}

/// All that go with the typed `columns`, given their [`lists`].
pub(super) fn pairing(columns: &[Column], mut lists: Vec<Column>, owners: &Owners, context: &Context) -> Pairing {
    let is_member = |list: &Column, column: &Column| member_name(&list.name, &column.name).is_some();
    // A list of places has no members left.
    lists.retain(|list| context.had_list(&list.name) || columns.iter().any(|column| is_member(list, column)));
    let members = columns.iter().filter(|column| lists.iter().any(|list| is_member(list, column)));
    let paired = members.filter_map(|member| {
        let sort_values = owners.get(&member.name)?.iter().map(|owner| SortValue(owner.sort_value()));
        Some(Column { starts: member.starts.clone(), ..column_of(&member.name, sort_values) })
    });
    Pairing { owners: paired.collect(), objects: lists }
}
