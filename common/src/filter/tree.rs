//! A filter as its user gave it, in either form, before it meets a schema.

use std::ops::Bound;

use crate::schema::Region;

/// A condition on fields known only by name. `parse` reads its text form and `Display` writes it.
///
/// ```
/// use fiber_common::filter::Filter;
///
/// let filter: Filter = "not (colour in ['red'] or price between 1 and 2.5)".parse()?;
/// assert_eq!(filter.to_string(), "NOT (colour = 'red' OR price BETWEEN 1 AND 2.5)");
/// # Ok::<(), fiber_common::filter::FilterError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub enum Filter {
    /// Every child holds; with none, true.
    All(Vec<Filter>),
    /// Some child holds; with none, false.
    Any(Vec<Filter>),
    /// The plain complement.
    Not(Box<Filter>),
    /// A value of the field equals one of these.
    Match(String, Vec<Literal>),
    /// One value of the field lies above the first bound and below the second.
    Range(String, Bound<Literal>, Bound<Literal>),
    /// The field holds a value.
    Exists(String),
    /// The point's id is one of these.
    Ids(Vec<String>),
    /// A text value of the field starts with the second string.
    Prefix(String, String),
    /// A place of the field lies in the region, which is not yet known to lie on the globe.
    Place(String, Region),
    /// A whole text value of the field fits the pattern.
    Like(String, Like),
    /// One text value of the field has all the words of the second string.
    Words(String, String),
    /// One element of a list of objects satisfies the filter, whose names are those of the element's members.
    Element(String, Box<Filter>),
}

/// A pattern as SQL writes it: `%` stands for any characters, and `_` for one.
#[derive(Clone, Debug, PartialEq)]
pub struct Like {
    /// As given.
    pub pattern: String,
    /// A character after which the next stands for itself, or nothing.
    pub escape: String,
    /// True for `ILIKE`.
    pub ignores_case: bool,
}

impl Filter {
    /// No filter at all.
    pub const EVERYTHING: Self = Self::All(Vec::new());

    /// Every child holds. An only child stands for itself, and so adds no depth.
    pub fn all(children: Vec<Self>) -> Self {
        <[Self; 1]>::try_from(children).map_or_else(Self::All, |[only]| only)
    }

    /// Some child holds. An only child stands for itself.
    pub fn any(children: Vec<Self>) -> Self {
        <[Self; 1]>::try_from(children).map_or_else(Self::Any, |[only]| only)
    }

    /// The complement.
    pub fn negated(self) -> Self {
        Self::Not(Box::new(self))
    }
}

/// A value that a field is compared with.
#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    /// Text, which a timestamp field reads as a time.
    Text(String),
    /// Wider than any field's, so that a bound just past 64 bits is not rounded back within them.
    Integer(i128),
    /// A double.
    Real(f64),
    /// True or false.
    Boolean(bool),
    /// Nanoseconds since 1970, within the years 1 to 9999.
    Timestamp(i128),
}
