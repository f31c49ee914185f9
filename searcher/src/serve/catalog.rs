//! What is served, and under which names.

use std::sync::Arc;

use anyhow::ensure;
use fiber_common::quoted::Quoted;
use fiber_common::store::Store;
use tokio::sync::watch;

use crate::engine::{DEFAULT_NAME, Snapshot};
use crate::refusal::Refusal;
use crate::serve::metrics::{IndexMetrics, Metrics};

/// The only way from a request to an index.
pub struct Catalog {
    slots: Vec<Arc<Slot>>,
}

/// A name, and the version that answers under it once there is one.
pub struct Slot {
    pub name: String,
    pub store: Store,
    pub metrics: Arc<IndexMetrics>,
    pub served: watch::Sender<Option<Arc<Snapshot>>>,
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
            slots.push(Arc::new(Slot { name: name.to_owned(), store, metrics, served: watch::Sender::new(None) }));
        }
        ensure!(!slots.is_empty(), "--index is empty: give [NAME=]LOCATION");
        Ok(Self { slots })
    }

    pub fn slots(&self) -> &[Arc<Slot>] {
        &self.slots
    }

    /// The version that is to answer a whole request. An empty name or version asks for no particular one.
    pub fn snapshot(&self, name: &str, version: &str) -> Result<(Arc<Snapshot>, Arc<IndexMetrics>), Refusal> {
        let slot = self.find(name)?;
        let served = slot.served.borrow().clone().ok_or_else(|| Refusal::NotLoaded(slot.name.clone()))?;
        if !version.is_empty() && version != served.version {
            return Err(Refusal::OtherVersion { asked: version.to_owned(), served: served.version.clone() });
        }
        Ok((served, Arc::clone(&slot.metrics)))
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
