//! Maps the index and the version that a request names to the loaded version that answers it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use fiber_common::quoted::Quoted;
use fiber_common::store::Store;
use fiber_proto::peer::v1::Version;

use crate::engine::{Auditor, DEFAULT_NAME, LoadedVersion};
use crate::request_error::RequestError;
use crate::serve::cluster::peers::{OwnVersions, Peers};
use crate::serve::metrics::{IndexMetrics, Metrics};
use crate::serve::versions::version_set::VersionSet;

/// The indexes that this searcher serves. Every request finds its index here.
pub struct Catalog {
    slots: Vec<Arc<Slot>>,
}

/// One served index: its name, the store that it is loaded from, and its versions in memory.
pub struct Slot {
    pub name: String,
    pub store: Store,
    pub auditor: Option<Arc<dyn Auditor>>,
    pub metrics: Arc<IndexMetrics>,
    pub versions: VersionSet,
}

impl Catalog {
    /// Makes a slot for each `[NAME=]LOCATION`, with nothing loaded.
    pub fn new(
        arguments: &[String],
        metrics: &Metrics,
        slow_query: Option<Duration>,
        auditor: Option<Arc<dyn Auditor>>,
    ) -> anyhow::Result<Self> {
        let mut slots: Vec<Arc<Slot>> = Vec::new();
        // `FIBER_INDEX` holds an index on each line, so a final line break gives an empty argument.
        for (name, location) in arguments.iter().filter(|argument| !argument.is_empty()).map(|argument| split(argument))
        {
            let is_free = slots.iter().all(|slot| slot.name != name);
            ensure!(is_free, "two indexes are named {}: give each its own, with --index NAME=LOCATION", Quoted(name));
            let store = Store::open(location)?;
            let metrics = Arc::new(metrics.index(name, slow_query));
            slots.push(Arc::new(Slot {
                name: name.to_owned(),
                store,
                auditor: auditor.clone(),
                versions: VersionSet::new(Arc::clone(&metrics)),
                metrics,
            }));
        }
        ensure!(!slots.is_empty(), "--index is empty: give [NAME=]LOCATION");
        Ok(Self { slots })
    }

    pub fn slots(&self) -> &[Arc<Slot>] {
        &self.slots
    }

    /// Picks the version that answers all of a request. An empty name or version asks for no particular one.
    pub fn version(&self, name: &str, version: &str) -> Result<(Arc<LoadedVersion>, Arc<IndexMetrics>), RequestError> {
        let slot = self.find(name)?;
        let serving_name = match &*slot.versions.serving.borrow() {
            Some(serving) if version.is_empty() || version == serving.version => {
                return Ok((Arc::clone(serving), Arc::clone(&slot.metrics)));
            }
            Some(serving) => serving.version.clone(),
            None => return Err(RequestError::NotLoaded(slot.name.clone())),
        };
        // During a rollout, a request may name another version that is in memory.
        let Some(other) = slot.versions.find(version) else {
            return Err(RequestError::OtherVersion { asked: version.to_owned(), served: serving_name });
        };
        Ok((other, Arc::clone(&slot.metrics)))
    }

    fn find(&self, name: &str) -> Result<&Slot, RequestError> {
        let wanted = match (name, &self.slots[..]) {
            ("", [only]) => return Ok(only),
            ("", _) => DEFAULT_NAME,
            _ => name,
        };
        self.slots.iter().find(|slot| slot.name == wanted).map(Arc::as_ref).ok_or_else(|| {
            // The list is cut short, because a gRPC status must fit in a header.
            let mut served = Vec::from_iter(self.slots.iter().take(20).map(|slot| Quoted(&slot.name).to_string()));
            served.extend((self.slots.len() > served.len()).then(|| "another".to_owned()));
            match (name, served.join(" or ")) {
                ("", served) => {
                    RequestError::Invalid(format!("several indexes are served here: set index to {served}"))
                }
                (_, served) => RequestError::UnknownIndex { asked: name.to_owned(), served },
            }
        })
    }
}

impl OwnVersions for Catalog {
    fn in_use(&self) -> Vec<Version> {
        let of_slot = |slot: &Slot| {
            Vec::from_iter(slot.versions.in_use().into_iter().map(|name| Version { index: slot.name.clone(), name }))
        };
        self.slots.iter().flat_map(|slot| of_slot(slot)).collect()
    }

    fn fingerprints(&self) -> Vec<u64> {
        self.slots.iter().flat_map(|slot| slot.versions.all()).filter_map(|loaded| loaded.fingerprint).collect()
    }

    fn reconcile(&self, peers: &Peers) {
        self.slots.iter().for_each(|slot| slot.versions.reconcile(peers));
    }
}

/// Splits `[NAME=]LOCATION`. Text before `=` that is not a valid name belongs to the location.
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
