//! Lists of objects. Their members are stored as flat lists, and two more columns pair them again.
//!
//! The objects of one point are numbered from 1 in the order in which they open, however they nest. A list stores the
//! number of each of its objects, and a member stores an [`Owner`] for each of its values.

use std::ops::Range;

use crate::index::{Index, PointId, StoredColumn};
use crate::schema::{FieldId, ListId, Schema, Value, member_name};

/// Which object holds a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Owner {
    /// The number of the innermost one, or 0 for none.
    pub object: u32,
    /// Whether the object holds it in a list.
    pub in_list: bool,
}

impl Owner {
    /// As it is stored. Sort values order as the objects do.
    pub fn sort_value(self) -> i128 {
        i128::from(self.object) << 1 | i128::from(self.in_list)
    }

    pub(crate) fn of_sort_value(sort_value: i128) -> Self {
        Self { object: (sort_value >> 1) as u32, in_list: sort_value & 1 == 1 }
    }
}

/// The numbers of one object and of all that lie within it. It may also cover later objects of other lists.
pub(crate) type Span = Range<u32>;

/// Every object of a point.
pub(crate) const WHOLE_POINT: Span = 1..u32::MAX;

/// Only a damaged archive has none.
fn sort_value(column: &StoredColumn, ordinal: u32) -> i128 {
    column.sort_values().get(ordinal as usize).copied().unwrap_or(0)
}

impl Index {
    /// The numbers of the objects that a point holds in a list.
    pub fn object_numbers(&self, list: ListId, point: PointId) -> impl Iterator<Item = i128> {
        sort_values(self.objects(list), point)
    }

    /// The [sort value](Owner::sort_value) of the owner of each value that a point holds in a field.
    pub fn owners(&self, field: FieldId, point: PointId) -> impl Iterator<Item = i128> {
        sort_values(self.field(field).and_then(|field| field.owners.as_ref()), point)
    }
}

fn sort_values(column: Option<&StoredColumn>, point: PointId) -> impl Iterator<Item = i128> {
    column.into_iter().flat_map(move |column| column.held(point.0).iter().map(|&ordinal| sort_value(column, ordinal)))
}

/// The positions of those of some rising numbers that lie in a span.
fn within(ordinals: &[u32], span: &Span, number: impl Fn(u32) -> u32) -> Range<usize> {
    ordinals.partition_point(|&ordinal| number(ordinal) < span.start)
        ..ordinals.partition_point(|&ordinal| number(ordinal) < span.end)
}

/// The elements of a list that lie within an outer object.
pub(crate) fn elements(index: &Index, list: ListId, point: PointId, outer: Span) -> impl Iterator<Item = Span> {
    let objects = index.objects(list);
    let number = move |ordinal| objects.map_or(0, |objects| sort_value(objects, ordinal) as u32);
    let ordinals = objects.map_or(&[][..], |objects| objects.held(point.0));
    let ordinals = ordinals.get(within(ordinals, &outer, number)).unwrap_or_default();
    (0..ordinals.len())
        .map(move |at| number(ordinals[at])..ordinals.get(at + 1).map_or(outer.end, |&next| number(next)))
}

/// The ordinals of the values that one object holds in a field, and whether it holds them as a list.
pub(crate) fn member_ordinals<'a>(
    index: &'a Index,
    field: FieldId,
    point: PointId,
    object: &Span,
) -> (&'a [u32], bool) {
    let Some(column) = index.field(field).and_then(|field| field.owners.as_ref()) else { return (&[], false) };
    let owner = |ordinal| Owner::of_sort_value(sort_value(column, ordinal));
    let owners = column.held(point.0);
    let own = within(owners, object, |ordinal| owner(ordinal).object);
    let ordinals = index.ordinals(field, point).get(own.clone()).unwrap_or_default();
    (ordinals, ordinals.len() > 1 || (!ordinals.is_empty() && owner(owners[own.start]).in_list))
}

/// How the objects of one list are put together.
#[derive(Debug)]
pub struct ObjectList {
    id: ListId,
    /// By their names within an object.
    members: Vec<(String, FieldId)>,
    lists: Vec<(String, ObjectList)>,
}

/// One element. It lacks the members that have no value.
pub struct Object<'a> {
    /// Dotted where it nests further objects.
    pub fields: Vec<(&'a str, Value)>,
    /// Its own lists of objects.
    pub lists: Vec<(&'a str, Vec<Object<'a>>)>,
}

impl ObjectList {
    /// The list of this name, if the schema pairs its members.
    pub fn find(schema: &Schema, name: &str) -> Option<Self> {
        let id = schema.find_list(name)?;
        let inner = Vec::from_iter(schema.object_lists.iter().filter_map(|list| member_name(name, &list.name)));
        let is_direct = |member: &&str| inner.iter().all(|list| member_name(list, member).is_none());
        let members = schema
            .each_field()
            .filter_map(|(id, field)| Some((member_name(name, &field.name).filter(is_direct)?.to_owned(), id)));
        let lists = inner.iter().copied().filter(is_direct);
        let lists = lists.filter_map(|list| Some((list.to_owned(), Self::find(schema, &format!("{name}.{list}"))?)));
        Some(Self { id, members: members.collect(), lists: lists.collect() })
    }

    /// Its own fields, by their names within an object.
    pub fn members(&self) -> &[(String, FieldId)] {
        &self.members
    }

    /// The same for the lists of objects that its objects hold.
    pub fn lists(&self) -> &[(String, Self)] {
        &self.lists
    }

    /// Every field whose values it shows.
    pub fn fields(&self) -> Vec<FieldId> {
        let inner = self.lists.iter().flat_map(|(_, list)| list.fields());
        self.members.iter().map(|&(_, member)| member).chain(inner).collect()
    }

    /// What a point holds in it.
    pub(crate) fn read(&self, index: &Index, point: PointId, outer: Span) -> Vec<Object<'_>> {
        let object = |span: Span| {
            let fields = self.members.iter().filter_map(|(name, member)| {
                let (ordinals, is_list) = member_ordinals(index, *member, point, &span);
                let mut values = ordinals.iter().map(|&ordinal| index.value_at(*member, ordinal as usize));
                Some((name.as_str(), if is_list { Value::List(values.collect()) } else { values.next()? }))
            });
            let lists = self.lists.iter().map(|(name, list)| (name.as_str(), list.read(index, point, span.clone())));
            Object { fields: fields.collect(), lists: lists.filter(|(_, objects)| !objects.is_empty()).collect() }
        };
        elements(index, self.id, point, outer).map(object).collect()
    }
}
