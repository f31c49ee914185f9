//! The variables that say how to reach an object store.

use std::env;

/// Those whose names begin alike, such as with `AWS_`.
pub(super) fn variables_of(family: &str) -> impl Iterator<Item = (String, String)> {
    let all = env::vars_os().filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
    all.filter(move |(name, _)| name.starts_with(family))
}
