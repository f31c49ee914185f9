//! A filter that has been bound to a schema.

use std::ops::RangeInclusive;

use crate::filter::Pattern;
use crate::schema::{FieldId, ListId, Region, SortValue};
use crate::words::Words;

/// A condition whose fields exist, are indexed, and have the types that its tests need.
///
/// A test on a missing value is false, and a test on a list holds when it holds for any element.
#[derive(Clone, Debug, PartialEq)]
pub enum Predicate {
    /// Every child holds; with none, true.
    All(Vec<Predicate>),
    /// Some child holds; with none, false.
    Any(Vec<Predicate>),
    /// The plain complement.
    Not(Box<Predicate>),
    /// The field holds a value.
    Exists(FieldId),
    /// The point's id is one of these.
    Ids(Vec<String>),
    /// A text value equals one of these.
    Texts(FieldId, Vec<String>),
    /// A text value starts with this.
    Prefix(FieldId, String),
    /// A number, boolean or timestamp lies in one of these ranges, which may be empty, overlap or come in any order.
    SortValues(FieldId, Vec<RangeInclusive<SortValue>>),
    /// A place lies in the region.
    Place(FieldId, Region),
    /// A text value fits the pattern.
    Like(FieldId, Box<Pattern>),
    /// One text value has all the words.
    Words(FieldId, Box<Words>),
    /// One element of a list of objects satisfies a test.
    Element(Box<Elements>),
}

/// What ANY tests.
#[derive(Clone, Debug, PartialEq)]
pub struct Elements {
    /// The list.
    pub list: ListId,
    /// It tests only the list's members, and no ids.
    pub test: Predicate,
}

impl Predicate {
    /// No filter at all.
    pub const EVERYTHING: Self = Self::All(Vec::new());

    /// The field that it tests, if it is a test of one.
    #[inline]
    pub fn field(&self) -> Option<FieldId> {
        match *self {
            Self::All(_) | Self::Any(_) | Self::Not(_) | Self::Ids(_) | Self::Element(_) => None,
            Self::Exists(field)
            | Self::Texts(field, _)
            | Self::Prefix(field, _)
            | Self::SortValues(field, _)
            | Self::Like(field, _)
            | Self::Words(field, _)
            | Self::Place(field, _) => Some(field),
        }
    }

    /// Whether one of its tests is of some kind.
    pub fn has_test(&self, is_meant: &impl Fn(&Self) -> bool) -> bool {
        match self {
            Self::All(children) | Self::Any(children) => children.iter().any(|child| child.has_test(is_meant)),
            Self::Not(inner) => inner.has_test(is_meant),
            Self::Element(elements) => is_meant(self) || elements.test.has_test(is_meant),
            test => is_meant(test),
        }
    }

    /// About how much memory it takes, in bytes.
    pub fn footprint(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::All(children) | Self::Any(children) => children.iter().map(Self::footprint).sum(),
                Self::Not(inner) => inner.footprint(),
                Self::Ids(texts) | Self::Texts(_, texts) => {
                    texts.iter().map(|text| size_of_val(text) + text.len()).sum()
                }
                Self::Prefix(_, text) => text.len(),
                Self::Like(_, pattern) => pattern.footprint(),
                Self::Words(_, words) => words.footprint(),
                Self::Element(elements) => elements.test.footprint(),
                Self::SortValues(_, ranges) => size_of_val(&ranges[..]),
                Self::Exists(_) | Self::Place(..) => 0,
            }
    }
}
