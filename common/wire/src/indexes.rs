//! The names of a program's indexes: how `--index` gives them, and which one a request means.

use fiber_common::quoted::Quoted;

use crate::error::WireError;

/// The name of an index that was given none.
pub const DEFAULT_NAME: &str = "default";

/// The name and the location in each `[NAME=]LOCATION`. There is at least one.
pub fn parse(arguments: &[String]) -> Result<Vec<(&str, &str)>, String> {
    let mut indexes = Vec::new();
    // `FIBER_INDEX` holds an index on each line, so a final line break gives an empty argument.
    for (name, location) in arguments.iter().filter(|argument| !argument.is_empty()).map(|argument| split(argument)) {
        if indexes.iter().any(|&(other, _)| other == name) {
            return Err(format!(
                "two indexes are named {}: give each its own, with --index NAME=LOCATION",
                Quoted(name)
            ));
        }
        indexes.push((name, location));
    }
    if indexes.is_empty() { Err("--index is empty: give [NAME=]LOCATION".into()) } else { Ok(indexes) }
}

/// Text before `=` that is not a valid name belongs to the location.
fn split(argument: &str) -> (&str, &str) {
    let is_name = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    argument.split_once('=').filter(|(name, _)| is_name(name)).unwrap_or((DEFAULT_NAME, argument))
}

/// The index that a request has `asked` for. It need name none if there is only one, or one with the default name.
///
/// A caller learns nothing of the indexes that its token does not `permit`, not even whether they exist.
pub fn find<'a, T>(
    indexes: &'a [T],
    name_of: impl Fn(&T) -> &str,
    asked: &str,
    permits: impl Fn(&str) -> bool,
) -> Result<&'a T, WireError> {
    let permitted = || indexes.iter().filter(|index| permits(name_of(index)));
    let wanted = match permitted().next() {
        Some(only) if asked.is_empty() && permitted().nth(1).is_none() => return Ok(only),
        _ if asked.is_empty() => DEFAULT_NAME,
        _ => asked,
    };
    permitted().find(|index| name_of(index) == wanted).ok_or_else(|| {
        // The list is cut short, because a gRPC status must fit in a header.
        let mut served = Vec::from_iter(permitted().take(20).map(|index| Quoted(name_of(index)).to_string()));
        served.extend((permitted().count() > served.len()).then(|| "another".to_owned()));
        match (asked, served.join(" or ")) {
            ("", served) if !served.is_empty() => {
                WireError::Invalid(format!("several indexes are served here: set index to {served}"))
            }
            _ if !permits(wanted) => WireError::ForbiddenIndex(wanted.to_owned()),
            (_, served) => {
                let way_out = if served.is_empty() { "ask elsewhere".to_owned() } else { format!("ask for {served}") };
                WireError::UnknownIndex(format!("no index named {} is served here: {way_out}", Quoted(wanted)))
            }
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_may_hold_an_equals_sign() {
        assert_eq!(split("my-shop_2=/data/day=1"), ("my-shop_2", "/data/day=1"));
        assert_eq!(split("./day=1"), ("default", "./day=1"));
        assert_eq!(split("=x"), ("default", "=x"));
    }
}
