//! What every RPC works with.

use std::sync::Arc;

use fiber_transport::{Call, EncodedReply};
use fiber_wire::Scope;

use crate::engine::LoadedVersion;
use crate::limits::{self, within};
use crate::request_error::RequestError;
use crate::serve::cluster::local::{Local, Resources};
use crate::serve::cluster::replicas::Replicas;
use crate::serve::versions::catalog::{Catalog, Slot};
use crate::serve::versions::loader::Loader;

/// How an RPC ends.
pub type Answered = Result<EncodedReply<RequestError>, RequestError>;

pub struct Searcher {
    pub catalog: Arc<Catalog>,
    pub resources: Arc<Resources>,
    pub loader: Arc<Loader>,
}

impl Searcher {
    pub(super) fn local(&self, call: &Call) -> Result<Local, RequestError> {
        Ok(Local::new(&self.resources, call.deadline, Scope::new(call.scope())?))
    }

    /// The shards of the one version that answers all of a call.
    pub(super) async fn shards(&self, call: &Call, local: Local, names: Names<'_>) -> Result<Replicas, RequestError> {
        let slot = self.catalog.find(names.index, call)?;
        let loaded = match names.at_hand(slot)? {
            Some(loaded) => loaded,
            // Boxed, so that it adds nothing to the future of a quick search.
            None => Box::pin(self.fetch(slot, names)).await?,
        };
        Ok(Replicas::new(local, loaded, Arc::clone(&slot.metrics)))
    }

    async fn fetch(&self, slot: &Arc<Slot>, names: Names<'_>) -> Result<Arc<LoadedVersion>, RequestError> {
        if names.version.is_empty() {
            slot.versions.freshness.reach(names.min_version).await.map_err(RequestError::Behind)?;
        } else if let Some(loaded) = self.loader.for_page(slot, names.version).await {
            self.resources.peers.spread(&loaded).await;
        }
        slot.version(names.version)
    }
}

/// What a request says of the version that it wants. Each may be empty.
#[derive(Clone, Copy)]
pub(super) struct Names<'a> {
    pub index: &'a str,
    /// It overrules the next.
    pub version: &'a str,
    pub min_version: &'a str,
}

impl Names<'_> {
    /// That version, unless it must be fetched first.
    pub(super) fn at_hand(self, slot: &Slot) -> Result<Option<Arc<LoadedVersion>>, RequestError> {
        if self.version.is_empty() && !self.min_version.is_empty() {
            within("the length of min_version", self.min_version.len(), 0..=limits::MIN_VERSION_BYTES)?;
            if !slot.versions.freshness.has_reached(self.min_version) {
                return Ok(None);
            }
        }
        match slot.version(self.version) {
            Err(RequestError::OtherVersion { .. }) => Ok(None),
            loaded => loaded.map(Some),
        }
    }
}
