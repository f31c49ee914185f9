//! Why an input was refused, in words that are safe to print.

use std::fmt::Display;

use fiber_common::quoted::escape;

use super::remote::with_urls;

/// Names the place, the value and the way out. Control characters from the input are escaped.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InputError(String);

impl InputError {
    pub(super) fn at(place: impl Display, problem: impl Display) -> Self {
        Self(escape(&with_urls(format!("{place}: {problem}"))))
    }
}

/// A user's value in quotes, cut short enough for one line.
pub(super) fn quoted(value: &str) -> String {
    match value.char_indices().nth(60) {
        Some((end, _)) => format!("\"{}…\"", &value[..end]),
        None => format!("\"{value}\""),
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
