//! Maps the index and the version that a request names to the loaded version that answers it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use fiber_common::store::Store;
use fiber_proto::peer::v1::Version;
use fiber_transport::Call;
use fiber_wire::indexes;
use tokio::sync::Mutex;

use crate::engine::{Auditor, LoadedVersion};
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
    /// Is held while a version is loaded and until it is in the set, so that no archive is read twice.
    pub loading: Arc<Mutex<()>>,
}

impl Catalog {
    /// Makes a slot for each `[NAME=]LOCATION`, with nothing loaded.
    pub fn new(
        arguments: &[String],
        metrics: &Metrics,
        slow_query: Option<Duration>,
        keep_replaced: Duration,
        auditor: Option<Arc<dyn Auditor>>,
    ) -> anyhow::Result<Self> {
        let mut slots: Vec<Arc<Slot>> = Vec::new();
        for (name, location) in indexes::parse(arguments).map_err(anyhow::Error::msg)? {
            let store = Store::open(location)?;
            let metrics = Arc::new(metrics.index(name, slow_query));
            slots.push(Arc::new(Slot {
                name: name.to_owned(),
                store,
                auditor: auditor.clone(),
                versions: VersionSet::new(Arc::clone(&metrics), keep_replaced),
                loading: Arc::default(),
                metrics,
            }));
        }
        Ok(Self { slots })
    }

    pub fn slots(&self) -> &[Arc<Slot>] {
        &self.slots
    }

    /// The index that a request names. An empty name asks for no particular one.
    pub fn find(&self, name: &str, call: &Call) -> Result<&Arc<Slot>, RequestError> {
        Ok(indexes::find(&self.slots, |slot| &slot.name, name, |name| call.permits(name))?)
    }
}

impl Slot {
    /// Picks the version that answers all of a request, among those in memory. An empty name asks for the one that serves.
    pub fn version(&self, name: &str) -> Result<Arc<LoadedVersion>, RequestError> {
        let serving = self.versions.serving().ok_or_else(|| RequestError::NotLoaded(self.name.clone()))?;
        if name.is_empty() {
            return Ok(serving);
        }
        let served = serving.version.clone();
        let named = Some(serving).filter(|_| served == name).or_else(|| self.versions.find(name));
        let named = named.ok_or_else(|| RequestError::OtherVersion { asked: name.to_owned(), served })?;
        named.is_named.store(true, Ordering::Relaxed);
        Ok(named)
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
        let each = self.slots.iter().flat_map(|slot| slot.versions.all()).filter_map(|loaded| loaded.fingerprint);
        BTreeSet::from_iter(each).into_iter().collect()
    }

    fn reconcile(&self, peers: &Peers) {
        self.slots.iter().for_each(|slot| slot.versions.reconcile(peers));
    }
}
