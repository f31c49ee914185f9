//! Fields that an index keeps for itself, about one of the user's. Users neither see nor name them.
//!
//! They stand in the schema like any other, so that updates, merges and shards carry them along.

use crate::schema::{Field, FieldId, FieldType, Schema};

/// What an auxiliary field holds. Each is a list.
///
/// The objects of one point are numbered from 1 in the order in which they open, however they nest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Auxiliary {
    /// The words of a text field. Only their inverted index is stored.
    Words,
    /// The number of each object in a list of objects.
    Objects,
    /// An [`Owner`] for each value of a field that lies within such a list.
    Owners,
}

impl Auxiliary {
    /// Part of the format.
    fn prefix(self) -> &'static str {
        match self {
            Self::Words => "\0words\0",
            Self::Objects => "\0objects\0",
            Self::Owners => "\0owners\0",
        }
    }

    /// The kind of an auxiliary field, and the name of what it is about.
    pub fn of(name: &str) -> Option<(Self, &str)> {
        [Self::Words, Self::Objects, Self::Owners]
            .into_iter()
            .find_map(|kind| Some((kind, name.strip_prefix(kind.prefix())?)))
    }

    /// The field of this kind about a field or a list of objects, as yet without a value.
    pub fn field(self, about: &str) -> Field {
        let indexed = self == Self::Words;
        let kind = if indexed { FieldType::Text } else { FieldType::Integer };
        Field { name: [self.prefix(), about].concat(), kind, list: true, indexed, present: 0 }
    }

    /// Its position in a schema that has it.
    pub fn find(self, schema: &Schema, about: &str) -> Option<FieldId> {
        let wanted = self.field(about);
        schema.fields.iter().position(|field| field.is_like(&wanted)).map(FieldId)
    }
}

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

/// The rest of a dotted name that lies within an object.
pub fn member_name<'a>(object: &str, name: &'a str) -> Option<&'a str> {
    name.strip_prefix(object)?.strip_prefix('.')
}

impl Schema {
    /// The fields that are not auxiliary.
    pub fn user_fields(&self) -> impl DoubleEndedIterator<Item = (FieldId, &Field)> {
        let fields = self.fields.iter().enumerate().map(|(at, field)| (FieldId(at), field));
        fields.filter(|(_, field)| Auxiliary::of(&field.name).is_none())
    }

    /// The name of each list of objects whose members are paired, with its [`Auxiliary::Objects`].
    pub fn object_lists(&self) -> impl Iterator<Item = (&str, FieldId)> {
        self.fields.iter().enumerate().filter_map(|(at, field)| match Auxiliary::of(&field.name)? {
            (Auxiliary::Objects, list) => Some((list, FieldId(at))),
            _ => None,
        })
    }
}
