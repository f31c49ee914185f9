//! Why an input was refused, in words that are safe to print.

use std::fmt::Display;

use fiber_common::quoted::{escape, quoted};

/// Names the place, the value and the way out. Control characters from the input are escaped.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct InputError {
    message: String,
    is_for_no_rows: bool,
}

impl InputError {
    pub(super) fn at(place: impl Display, problem: impl Display) -> Self {
        Self { message: escape(&format!("{place}: {problem}")), is_for_no_rows: false }
    }

    pub(super) fn no_rows(place: impl Display) -> Self {
        Self { is_for_no_rows: true, ..Self::at(place, "it holds no points; an index needs at least one") }
    }

    /// Whether the input is sound, and only has no row.
    pub fn is_for_no_rows(&self) -> bool {
        self.is_for_no_rows
    }
}

/// The first of some names, quoted, for a message.
pub(super) fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let mut names = names.into_iter();
    let mut shown: Vec<String> = names.by_ref().take(30).map(quoted).collect();
    match names.count() {
        0 if shown.is_empty() => shown.push("none".into()),
        0 => {}
        more => shown.push(format!("and {more} more")),
    }
    shown.join(", ")
}

/// Logs a choice that the user may want to overrule.
pub(super) fn warn(place: impl Display, remark: impl Display) {
    tracing::warn!("{}", InputError::at(place, remark));
}
