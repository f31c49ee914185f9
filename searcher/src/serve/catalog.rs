//! What is served, and under which name.

use std::sync::Arc;

use fiber_common::store::StoreError;

use crate::engine::{DEFAULT_NAME, Snapshot};
use crate::refusal::Refusal;

/// The only way from a request to an index.
pub struct Catalog {
    served: Arc<Snapshot>,
}

impl Catalog {
    /// Loads the current version of `[NAME=]LOCATION`.
    pub fn load(argument: &str) -> Result<Self, StoreError> {
        let (name, location) = split(argument);
        let served = Snapshot::load(name, location, None)?;
        tracing::info!(name, ?location, version = ?served.version, points = served.index.points(), "loaded");
        Ok(Self { served: Arc::new(served) })
    }

    /// The version that is to answer a whole request. An empty name or version asks for no particular one.
    pub fn snapshot(&self, name: &str, version: &str) -> Result<Arc<Snapshot>, Refusal> {
        let served = &self.served;
        if !name.is_empty() && name != served.name {
            return Err(Refusal::UnknownIndex { asked: name.to_owned(), served: served.name.clone() });
        }
        if !version.is_empty() && version != served.version {
            return Err(Refusal::OtherVersion { asked: version.to_owned(), served: served.version.clone() });
        }
        Ok(Arc::clone(served))
    }
}

fn split(argument: &str) -> (&str, &str) {
    let is_name = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    argument.split_once('=').filter(|(name, _)| is_name(name)).unwrap_or((DEFAULT_NAME, argument))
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
