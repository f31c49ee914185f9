//! How a build's input spelled things, whether a flag said so or its rows showed it.
//!
//! An update's few rows may not show the same, so they are read by these. Whatever the input left open is `None`.

use rkyv::{Archive, Deserialize, Serialize};

/// Those of a whole input.
#[derive(Clone, Debug, Default, PartialEq, Archive, Serialize, Deserialize)]
pub struct Conventions {
    /// Whether every id is a whole number, so that `11.0` means `11`.
    pub has_whole_ids: Option<bool>,
    /// `--vector-bytes`.
    pub vector_bytes: Option<String>,
    /// Of its text files.
    pub text: TextForm,
    /// What its columns of numbers show together.
    pub has_decimal_comma: Option<bool>,
    /// Of the fields that show any.
    pub fields: Vec<FieldConventions>,
}

/// How a text file is written.
#[derive(Clone, Debug, Default, PartialEq, Archive, Serialize, Deserialize)]
pub struct TextForm {
    /// The name of its encoding, unless that is a form of Unicode.
    pub encoding: Option<String>,
    /// What parts its cells, if it is delimited text.
    pub delimiter: Option<u8>,
    /// Whether a backslash starts one of COPY's escapes.
    pub has_escapes: Option<bool>,
    /// Whether a quote at the start of a cell is syntax, and not text.
    pub has_quoting: Option<bool>,
}

/// Those of one field.
#[derive(Clone, Debug, Default, PartialEq, Archive, Serialize, Deserialize)]
pub struct FieldConventions {
    /// The field's name.
    pub name: String,
    /// Of its numbers.
    pub has_decimal_comma: Option<bool>,
    /// Of its dates.
    pub is_month_first: Option<bool>,
    /// Whether it is text that holds reals, so that `2.0` is not `2` there.
    pub keeps_fractions: bool,
}

impl Conventions {
    /// Those of the field with this name.
    pub fn field(&self, name: &str) -> Option<&FieldConventions> {
        self.fields.iter().find(|field| field.name == name)
    }
}
