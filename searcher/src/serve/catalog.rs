//! What is served, and under which names.

use std::sync::Arc;

use anyhow::ensure;
use fiber_common::quoted::Quoted;
use fiber_common::store::Store;
use fiber_proto::peer::v1::Version;

use crate::engine::{DEFAULT_NAME, Holding, Snapshot};
use crate::refusal::Refusal;
use crate::serve::metrics::{IndexMetrics, Metrics};
use crate::serve::shelf::Shelf;

/// The only way from a request to an index.
pub struct Catalog {
    slots: Vec<Arc<Slot>>,
}

/// A name, and the versions that answer under it.
pub struct Slot {
    pub name: String,
    pub store: Store,
    pub metrics: Arc<IndexMetrics>,
    pub shelf: Shelf,
}

/// The version that answers a request.
pub enum Target {
    /// It is one archive, and that is here.
    Whole(Arc<Snapshot>),
    Sharded(Arc<Holding>),
}

impl Target {
    fn of(holding: &Arc<Holding>) -> Self {
        holding.whole().map_or_else(|| Self::Sharded(Arc::clone(holding)), |whole| Self::Whole(Arc::clone(whole)))
    }
}

impl Catalog {
    /// A slot for each `[NAME=]LOCATION`, with nothing loaded.
    pub fn new(arguments: &[String], metrics: &Metrics) -> anyhow::Result<Self> {
        let mut slots: Vec<Arc<Slot>> = Vec::new();
        // A variable's last line may end with a line break.
        for (name, location) in arguments.iter().filter(|argument| !argument.is_empty()).map(|argument| split(argument))
        {
            let is_free = slots.iter().all(|slot| slot.name != name);
            ensure!(is_free, "two indexes are named {}: give each its own, with --index NAME=LOCATION", Quoted(name));
            let (store, metrics) = (Store::open(location)?, Arc::new(metrics.index(name)));
            slots.push(Arc::new(Slot {
                name: name.to_owned(),
                store,
                shelf: Shelf::new(Arc::clone(&metrics)),
                metrics,
            }));
        }
        ensure!(!slots.is_empty(), "--index is empty: give [NAME=]LOCATION");
        Ok(Self { slots })
    }

    pub fn slots(&self) -> &[Arc<Slot>] {
        &self.slots
    }

    /// The version that is to answer a whole request. An empty name or version asks for no particular one.
    pub fn target(&self, name: &str, version: &str) -> Result<(Target, Arc<IndexMetrics>), Refusal> {
        let slot = self.find(name)?;
        let served = match &*slot.shelf.front.borrow() {
            Some(front) if version.is_empty() || version == front.version => {
                return Ok((Target::of(front), Arc::clone(&slot.metrics)));
            }
            Some(front) => front.version.clone(),
            None => return Err(Refusal::NotLoaded(slot.name.clone())),
        };
        let other =
            slot.shelf.find(version).ok_or_else(|| Refusal::OtherVersion { asked: version.to_owned(), served })?;
        Ok((Target::of(&other), Arc::clone(&slot.metrics)))
    }

    /// The versions that this searcher needs of its peers.
    pub fn in_use(&self) -> Vec<Version> {
        let of_slot = |slot: &Slot| {
            Vec::from_iter(slot.shelf.in_use().into_iter().map(|name| Version { index: slot.name.clone(), name }))
        };
        self.slots.iter().flat_map(|slot| of_slot(slot)).collect()
    }

    fn find(&self, name: &str) -> Result<&Slot, Refusal> {
        let wanted = match (name, &self.slots[..]) {
            ("", [only]) => return Ok(only),
            ("", _) => DEFAULT_NAME,
            _ => name,
        };
        self.slots.iter().find(|slot| slot.name == wanted).map(Arc::as_ref).ok_or_else(|| {
            // A status travels in a header, which is short.
            let mut served = Vec::from_iter(self.slots.iter().take(20).map(|slot| Quoted(&slot.name).to_string()));
            served.extend((self.slots.len() > served.len()).then(|| "another".to_owned()));
            match (name, served.join(" or ")) {
                ("", served) => Refusal::Invalid(format!("several indexes are served here: set index to {served}")),
                (_, served) => Refusal::UnknownIndex { asked: name.to_owned(), served },
            }
        })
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
