//! Why a change cannot be applied.

use fiber_common::filter::FilterError;
use fiber_common::quoted::Quoted;
use fiber_common::schema::MAX_FIELDS;
use fiber_common::store::StoreError;

/// Each is a finished sentence for the user.
#[derive(Debug, thiserror::Error)]
pub enum UpdateError {
    /// The location could not be read or written.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// The filter does not suit the index.
    #[error(transparent)]
    Filter(#[from] FilterError),
    /// That of the change's scope does not.
    #[error("the token's filter does not suit this index: {0}")]
    Scope(FilterError),
    /// A point would be taken from outside the change's scope, or left outside it.
    #[error("the token may not write the point {}, since {reason}", Quoted(id))]
    Outside {
        /// The point's id.
        id: String,
        /// A clause, with the way out.
        reason: &'static str,
    },
    /// A change with a scope would alter a field for the points outside it.
    #[error("the token may not write this to the field {}, since {reason}", Quoted(name))]
    SharedField {
        /// The field's name.
        name: String,
        /// A clause, with the way out.
        reason: &'static str,
    },
    /// The upserted vectors have another length.
    #[error("the upsert has {given} dimensions and the index has {expected}: embed it with the index's model")]
    Dimensions {
        /// The upsert's.
        given: usize,
        /// The index's.
        expected: u32,
    },
    /// An upserted field has another type.
    #[error(
        "the field {} is {given} in the upsert and {held} in the index, and an update changes no type: correct the \
         values, or give that --type to a new `build`",
        Quoted(name)
    )]
    Type {
        /// The field's name.
        name: String,
        /// Its type in the upsert, in words.
        given: String,
        /// The same in the index.
        held: String,
    },
    /// An integer field would become a real one, which cannot hold one of its values.
    #[error(
        "the field {} would widen from integer to real, and a real cannot hold its value {value}: keep to whole numbers \
         there, or give its type to a new `build`",
        Quoted(name)
    )]
    Widening {
        /// The field's name.
        name: String,
        /// That value.
        value: i128,
    },
    /// Upserted points are to join a build in another space.
    #[error("the upserted vectors have another model, metric or length than the build's")]
    OtherVectors,
    /// The schema would pass the most fields.
    #[error(
        "the upsert would give the index {total} fields, and {} is the first past the limit of {MAX_FIELDS}: leave \
         some out with --type FIELD=skip, or run `compact`, which drops the added fields that no point holds",
        Quoted(name)
    )]
    TooManyFields {
        /// The first field too many.
        name: String,
        /// How many there would be.
        total: usize,
    },
    /// A segment's field would pass the most values.
    #[error("the field {} would hold over four billion values in one segment: build more shards", Quoted(.0))]
    TooManyValues(String),
    /// A shard's rebuild would not fit.
    #[error(
        "to rebuild {points} points takes about {bytes} bytes of memory, and {room} are free: run it on a larger machine"
    )]
    TooLarge {
        /// The shard's live points.
        points: u64,
        /// What that takes.
        bytes: u64,
        /// What there is.
        room: u64,
    },
}

impl UpdateError {
    /// Whether the change is at fault, so that no other attempt would do better.
    pub fn is_of_the_change(&self) -> bool {
        use UpdateError::{Dimensions, Filter, TooManyFields, Type, Widening};
        matches!(self, Filter(_) | Dimensions { .. } | Type { .. } | Widening { .. } | TooManyFields { .. })
    }
}
