//! Holds a change to its scope before anything is applied.
//!
//! A point outside the scope is unknown to a delete or a patch. Each point that the change would leave behind is put
//! together from its stored values and its edits, and must satisfy the scope.

use fiber_common::archive::{Manifest, Parts};
use fiber_common::fiber::{Record, satisfies};
use fiber_common::filter::{Filter, Predicate};
use fiber_common::index::{Index, PointId};
use fiber_common::schema::{FieldId, FieldType, ListId, Schema, SortValue, Value, member_name};
use fiber_common::search::matching_in;
use foldhash::{HashMap, HashSet};

use super::change::Change;
use super::error::UpdateError;
use super::excerpts::Excerpts;
use super::pending::{Edit, Pending};
use crate::dataset::{Column, Dataset};

const TAKEN: &str = "its id is taken outside the token's filter: give it another";
const LEAVES: &str = "it would not satisfy the token's filter: give it values that do";
const RETYPES: &str =
    "that would change its type for all points: write its first such value with a token that has no filter";
const SHADOWS: &str = "it repeats the name of its list: give it another";

#[derive(Clone, Copy)]
enum Source<'a> {
    Stored(&'a Index, PointId),
    Row(&'a Dataset, usize),
}

/// A point as it will be.
#[derive(Clone)]
struct Edited<'a> {
    schema: &'a Schema,
    id: &'a str,
    source: Source<'a>,
    /// In the order in which they came.
    edits: Vec<Edit>,
}

impl Edited<'_> {
    /// Where it has its values under a name.
    fn source_of(&self, name: &str) -> Source<'_> {
        let last = self.edits.iter().rfind(|edit| edit.patch.touches(edit.row, name));
        last.map_or(self.source, |edit| Source::Row(&edit.patch.values, edit.row))
    }
}

fn held<'a>(columns: &'a [Column], name: &'a str, row: usize) -> impl Iterator<Item = Value> {
    columns.iter().filter(move |column| column.name == name).flat_map(move |column| column.values(row))
}

fn numbers(values: impl Iterator<Item = Value>) -> Vec<i128> {
    values.filter_map(|value| Some(SortValue::of(&value)?.0)).collect()
}

impl Record for Edited<'_> {
    fn id(&self) -> &str {
        self.id
    }

    fn values(&self, id: FieldId) -> Vec<Value> {
        let field = self.schema.field(id);
        let widened = |value| match value {
            Value::Integer(whole) if field.kind == FieldType::Real => Value::Real(whole as f64),
            value => value,
        };
        match self.source_of(&field.name) {
            Source::Stored(index, point) => {
                index.ordinals(id, point).iter().map(|&at| index.value_at(id, at as usize)).collect()
            }
            Source::Row(rows, row) => held(&rows.columns, &field.name, row).map(widened).collect(),
        }
    }

    fn owners(&self, id: FieldId) -> Vec<i128> {
        let name = &self.schema.field(id).name;
        match self.source_of(name) {
            Source::Stored(index, point) => index.owners(id, point).collect(),
            Source::Row(rows, row) => numbers(held(&rows.pairing.owners, name, row)),
        }
    }

    fn objects(&self, list: ListId) -> Vec<i128> {
        let name = &self.schema.object_lists[list.0].name;
        match self.source_of(name) {
            Source::Stored(index, point) => index.object_numbers(list, point).collect(),
            Source::Row(rows, row) => numbers(held(&rows.pairing.objects, name, row)),
        }
    }
}

/// A version, with the earlier changes of its update.
pub(super) struct Before<'a> {
    pub manifest: &'a Manifest,
    pub pending: &'a Pending,
    pub excerpts: &'a mut Excerpts,
}

/// Whether a change's patch by filter can move a point out of its scope. The version must then have nothing pending.
pub(super) fn may_move_by_filter(change: &Change, scope: &Predicate, schema: &Schema) -> bool {
    let Some((_, patch)) = &change.patch_where else { return false };
    let tested = Parts::of_filter(schema, scope);
    schema.names().any(|name| tested.has(name) && patch.touches(0, name))
}

/// All points share the fields, so a change with a scope must leave what those mean to the others.
pub(super) fn check_fields(before: &Schema, after: &Schema) -> Result<(), UpdateError> {
    let refusal = |name: &str, reason| Err(UpdateError::SharedField { name: name.to_owned(), reason });
    for (held, now) in before.fields.iter().zip(&after.fields) {
        if held.present > 0 && held.kind != now.kind {
            return refusal(&held.name, RETYPES);
        }
    }
    // Within `ANY list`, the name `list.x` stands for the member `x` only while there is no member `list.x`.
    let repeats_a_list = |name: &str| {
        let repeats = |list: &str| member_name(list, name).and_then(|member| member_name(list, member)).is_some();
        after.object_lists.iter().any(|list| repeats(&list.name))
    };
    let mut added = after.fields[before.fields.len()..].iter();
    added.find(|field| repeats_a_list(&field.name)).map_or(Ok(()), |field| refusal(&field.name, SHADOWS))
}

pub(super) fn bind(scope: &Filter, schema: &Schema) -> Result<Predicate, UpdateError> {
    scope.bind(schema).map_err(UpdateError::Scope)
}

/// Gives the ids to delete or to patch that lie outside the scope. `schema` is that of the version after the change.
pub(super) fn check(
    before: Before<'_>,
    change: &Change,
    scope: &Predicate,
    schema: &Schema,
) -> Result<HashSet<String>, UpdateError> {
    let Before { manifest, pending, excerpts } = before;
    let moving = change.patch_where.as_ref().filter(|_| may_move_by_filter(change, scope, schema));
    let chosen = moving.map(|(filter, _)| filter.bind(schema)).transpose()?;
    let parts = Parts::of_filter(schema, &Predicate::All([scope].into_iter().chain(&chosen).cloned().collect()));
    let rows = change.upsert.as_deref().into_iter().chain(change.patch.as_ref().map(|patch| &patch.values));
    let mut ids = Vec::from_iter(change.delete.iter().chain(rows.flat_map(|rows| rows.ids.iter())));
    ids.sort_unstable();
    ids.dedup();

    let mut stored = Vec::new();
    for segment in manifest.segments() {
        let found = excerpts.ask_archive(segment, |excerpt| excerpt.find(&ids))?;
        let mut own =
            Vec::from_iter(found.into_iter().zip(&ids).filter_map(|(point, &id)| Some((point?, id.to_owned()))));
        if own.is_empty() && chosen.is_none() {
            continue;
        }
        let view = excerpts.view(segment, schema, &parts)?;
        own.retain(|&(point, _)| view.is_live(PointId(point)));
        let points = chosen.as_ref().map(|chosen| matching_in(&view, chosen)).unwrap_or_default();
        own.extend(points.iter().copied().zip(excerpts.ask_archive(segment, |excerpt| excerpt.ids_of(&points))?));
        stored.push((segment, view, own));
    }
    let mut points = HashMap::<&str, Edited<'_>>::default();
    for (segment, view, own) in &stored {
        let mut edits = HashMap::<u32, Vec<Edit>>::from_iter(own.iter().map(|&(point, _)| (point, Vec::new())));
        for (point, edit) in pending.edits.get(&segment.key).into_iter().flatten() {
            edits.get_mut(point).into_iter().for_each(|edits| edits.push(edit.clone()));
        }
        for (point, id) in own {
            points.insert(
                id,
                Edited { schema, id, source: Source::Stored(view, PointId(*point)), edits: edits[point].clone() },
            );
        }
    }
    for (&id, added) in ids.iter().filter_map(|id| Some((id, pending.get(id)?))) {
        points.insert(
            id,
            Edited { schema, id, source: Source::Row(&added.source, added.row), edits: added.edits.clone() },
        );
    }

    let outside =
        HashSet::from_iter(points.extract_if(|_, point| !satisfies(point, scope)).map(|(id, _)| id.to_owned()));
    let refusal = |id: &str, reason| UpdateError::Outside { id: id.to_owned(), reason };
    change.delete.iter().for_each(|id| drop(points.remove(id)));
    for (rows, (row, id)) in
        change.upsert.iter().flat_map(|rows| rows.ids.iter().enumerate().map(move |row| (rows, row)))
    {
        if outside.contains(id) {
            return Err(refusal(id, TAKEN));
        }
        points.insert(id, Edited { schema, id, source: Source::Row(rows, row), edits: Vec::new() });
    }
    for (patch, (row, id)) in
        change.patch.iter().flat_map(|patch| patch.values.ids.iter().enumerate().map(move |row| (patch, row)))
    {
        points.get_mut(id).into_iter().for_each(|point| point.edits.push(Edit { patch: patch.clone(), row }));
    }
    if let Some(((_, patch), chosen)) = moving.zip(chosen) {
        points
            .values_mut()
            .filter(|point| satisfies(*point, &chosen))
            .for_each(|point| point.edits.push(Edit { patch: patch.clone(), row: 0 }));
    }
    let leaving = points.values().filter(|point| !satisfies(*point, scope)).map(|point| point.id).min();
    leaving.map_or(Ok(outside), |id| Err(refusal(id, LEAVES)))
}
