//! Lists of objects. Their members are stored as flat lists, and [auxiliary fields](crate::auxiliary) pair them again.

use std::ops::Range;

use crate::auxiliary::{Auxiliary, Owner, member_name};
use crate::index::{Index, PointId};
use crate::schema::{FieldId, Schema, Value};

/// The numbers of one object and of all that lie within it. It may also cover later objects of other lists.
pub(crate) type Span = Range<u32>;

/// Every object of a point.
pub(crate) const WHOLE_POINT: Span = 1..u32::MAX;

/// A field within a list of objects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Member {
    /// Its values.
    pub field: FieldId,
    /// Its [`Auxiliary::Owners`]. A field without one has no value in any object.
    pub owners: Option<FieldId>,
}

/// An auxiliary field's sort value. Only a damaged archive has none.
fn sort_value(index: &Index, field: FieldId, ordinal: u32) -> i128 {
    index.column(field).sort_values.get(ordinal as usize).copied().unwrap_or(0)
}

/// The positions of those of some rising numbers that lie in a span.
fn within(ordinals: &[u32], span: &Span, number: impl Fn(u32) -> u32) -> Range<usize> {
    ordinals.partition_point(|&ordinal| number(ordinal) < span.start)
        ..ordinals.partition_point(|&ordinal| number(ordinal) < span.end)
}

/// The elements of a list that lie within an outer object. `objects` is the list's [`Auxiliary::Objects`].
pub(crate) fn elements(index: &Index, objects: FieldId, point: PointId, outer: Span) -> impl Iterator<Item = Span> {
    let number = move |ordinal| sort_value(index, objects, ordinal) as u32;
    let ordinals = index.ordinals(objects, point);
    let ordinals = ordinals.get(within(ordinals, &outer, number)).unwrap_or_default();
    (0..ordinals.len())
        .map(move |at| number(ordinals[at])..ordinals.get(at + 1).map_or(outer.end, |&next| number(next)))
}

impl Member {
    pub(crate) fn new(schema: &Schema, field: FieldId) -> Self {
        Self { field, owners: Auxiliary::Owners.find(schema, &schema.field(field).name) }
    }

    /// The ordinals of the values that one object holds, and whether it holds them as a list.
    pub(crate) fn ordinals<'a>(self, index: &'a Index, point: PointId, object: &Span) -> (&'a [u32], bool) {
        let Some(field) = self.owners else { return (&[], false) };
        let owner = |ordinal| Owner::of_sort_value(sort_value(index, field, ordinal));
        let owners = index.ordinals(field, point);
        let own = within(owners, object, |ordinal| owner(ordinal).object);
        let ordinals = index.ordinals(self.field, point).get(own.clone()).unwrap_or_default();
        (ordinals, ordinals.len() > 1 || (!ordinals.is_empty() && owner(owners[own.start]).in_list))
    }
}

/// How the objects of one list are put together.
#[derive(Debug)]
pub struct ObjectList {
    objects: FieldId,
    /// By their names within an object.
    members: Vec<(String, Member)>,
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
        let objects = Auxiliary::Objects.find(schema, name)?;
        let inner = Vec::from_iter(schema.object_lists().filter_map(|(list, _)| member_name(name, list)));
        let is_direct = |member: &&str| inner.iter().all(|list| member_name(list, member).is_none());
        let members = schema.user_fields().filter_map(|(id, field)| {
            Some((member_name(name, &field.name).filter(is_direct)?.to_owned(), Member::new(schema, id)))
        });
        let lists = inner.iter().copied().filter(is_direct);
        let lists = lists.filter_map(|list| Some((list.to_owned(), Self::find(schema, &format!("{name}.{list}"))?)));
        Some(Self { objects, members: members.collect(), lists: lists.collect() })
    }

    /// Every field whose values it shows.
    pub fn fields(&self) -> Vec<FieldId> {
        let inner = self.lists.iter().flat_map(|(_, list)| list.fields());
        self.members.iter().map(|(_, member)| member.field).chain(inner).collect()
    }

    /// What a point holds in it.
    pub(crate) fn read(&self, index: &Index, point: PointId, outer: Span) -> Vec<Object<'_>> {
        let object = |span: Span| {
            let fields = self.members.iter().filter_map(|(name, member)| {
                let (ordinals, is_list) = member.ordinals(index, point, &span);
                let mut values = ordinals.iter().map(|&ordinal| index.value_at(member.field, ordinal as usize));
                Some((name.as_str(), if is_list { Value::List(values.collect()) } else { values.next()? }))
            });
            let lists = self.lists.iter().map(|(name, list)| (name.as_str(), list.read(index, point, span.clone())));
            Object { fields: fields.collect(), lists: lists.filter(|(_, objects)| !objects.is_empty()).collect() }
        };
        elements(index, self.objects, point, outer).map(object).collect()
    }
}
