//! Why a filter was refused.

use crate::filter::limits::{MAX_ELEMENT_TESTS, MAX_TEXT_TESTS};
use crate::filter::{MAX_DEPTH, MAX_TESTS, MAX_VALUES};
use crate::quoted::Quoted;
use crate::schema::FieldType;

/// A fault of the filter, never of the index. Each message is one short line with no control character.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum FilterError {
    /// The text is not in the grammar.
    #[error("syntax error at column {column}: {problem}")]
    Syntax {
        /// In characters, counted from 1.
        column: usize,
        /// What stands there, and what should.
        problem: String,
    },
    /// The schema has no field of that name.
    #[error("the index has no field {}: {}", Quoted(name), match nearest {
        Some(nearest) => format!("the nearest is {}", Quoted(nearest)),
        None => "it was built without metadata".to_owned(),
    })]
    UnknownField {
        /// As given.
        name: String,
        /// The real name most like it.
        nearest: Option<String>,
    },
    /// The field is only stored.
    #[error("the field {} is stored but not indexed: rebuild with it indexed to filter on it", Quoted(.0))]
    NotIndexed(String),
    /// The test or its value does not suit the field's type.
    #[error("the {kind} field {} cannot be tested with {given}: {}", Quoted(field), way_out(*kind))]
    Type {
        /// Its name.
        field: String,
        /// Its type.
        kind: FieldType,
        /// The test or value, described.
        given: String,
    },
    /// A region does not lie on the globe.
    #[error("in the region for {}, {problem}", Quoted(field))]
    Region {
        /// The field tested.
        field: String,
        /// Which number is wrong.
        problem: String,
    },
    /// A pattern, some words or the filter of an ANY cannot be used.
    #[error("the test of {} {problem}", Quoted(field))]
    Test {
        /// The field or the list that is tested.
        field: String,
        /// What is wrong, and the way out.
        problem: String,
    },
    /// ANY names something that holds no objects.
    #[error("{} is no list of objects: a test of a plain list already holds when it holds for any element", Quoted(.0))]
    NotObjects(String),
    /// The index has a list's members, and not which of them belong together.
    #[error("the index does not know {} as a list of objects: if it is one, rebuild the index from its input", Quoted(.0))]
    NotPaired(String),
    /// Past the limit on tests that may read a whole field.
    #[error("the filter has more than {MAX_TEXT_TESTS} LIKE, ILIKE and MATCHES tests: split the query")]
    TooManyTextTests,
    /// Past the limit on ANY.
    #[error("the filter has more than {MAX_ELEMENT_TESTS} ANY tests: join alternatives with OR inside one")]
    TooManyElementTests,
    /// Past [`MAX_DEPTH`].
    #[error("the filter nests more than {MAX_DEPTH} levels deep: write each run of ANDs or ORs as one flat list")]
    TooDeep,
    /// Past [`MAX_TESTS`].
    #[error("the filter has more than {MAX_TESTS} tests: gather the values of one field with IN")]
    TooManyTests,
    /// Past [`MAX_VALUES`].
    #[error("the filter lists more than {MAX_VALUES} values: split the query, or store the set as a field")]
    TooManyValues,
}

fn way_out(kind: FieldType) -> &'static str {
    match kind {
        FieldType::Text => "use =, IN, STARTS WITH, LIKE or MATCHES and text in quotes",
        FieldType::Integer | FieldType::Real => "compare it with a number, without quotes",
        FieldType::Boolean => "use = true or = false",
        FieldType::Timestamp => "compare it with a time such as '2024-03-01' or '2024-03-01T09:30:00+01:00'",
        FieldType::Geo => "use GEO_RADIUS or GEO_BOX",
    }
}
