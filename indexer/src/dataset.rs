//! The points as the readers hand them to the build: checked, typed, and in input order.

use fiber_common::schema::{FieldType, Key};

/// At least one point. Every coordinate is finite and within `MAX_COORDINATE`, ids are distinct, and for
/// cosine no vector is all zeros.
#[derive(Clone, Debug, PartialEq)]
pub struct Dataset {
    /// The length of every vector, from 1 to `MAX_DIMENSIONS`.
    pub dimensions: usize,
    /// The vectors as given, row after row.
    pub vectors: Vec<f32>,
    /// One per point.
    pub ids: Texts,
    /// The metadata, with distinct names.
    pub columns: Vec<Column>,
}

/// One field, dictionary-coded.
#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    /// Dotted where the input nested it.
    pub name: String,
    /// The type of each value.
    pub kind: FieldType,
    /// Whether a point may hold several values.
    pub list: bool,
    /// Whether filters may test it.
    pub indexed: bool,
    /// The values, in any order. Repeats and unused ones are fine: the build sorts and merges them.
    pub dictionary: Dictionary,
    /// Point `i` holds `entries[starts[i]..starts[i + 1]]`; an empty run is a missing value.
    pub starts: Vec<u32>,
    /// Positions in `dictionary`.
    pub entries: Vec<u32>,
}

/// A column's values.
#[derive(Clone, Debug, PartialEq)]
pub enum Dictionary {
    /// Of a text field.
    Texts(Texts),
    /// Of any other.
    Keys(Vec<Key>),
}

/// Many strings in one allocation.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Texts {
    joined: String,
    ends: Vec<usize>,
}

impl Texts {
    /// Appends a string.
    pub fn push(&mut self, text: &str) {
        self.joined.push_str(text);
        self.ends.push(self.joined.len());
    }

    /// How many strings there are.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The string at a position below `len`.
    pub fn get(&self, at: usize) -> &str {
        &self.joined[if at == 0 { 0 } else { self.ends[at - 1] }..self.ends[at]]
    }

    /// Every string, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> {
        (0..self.len()).map(|at| self.get(at))
    }
}

impl<S: AsRef<str>> FromIterator<S> for Texts {
    fn from_iter<I: IntoIterator<Item = S>>(texts: I) -> Self {
        let mut all = Self::default();
        texts.into_iter().for_each(|text| all.push(text.as_ref()));
        all
    }
}
