//! What every RPC works with.

use std::sync::Arc;

use fiber_transport::{Call, EncodedReply};

use crate::request_error::RequestError;
use crate::serve::cluster::local::{Local, Resources};
use crate::serve::cluster::replicas::Replicas;
use crate::serve::versions::catalog::Catalog;

/// How an RPC ends.
pub type Answered = Result<EncodedReply<RequestError>, RequestError>;

pub struct Searcher {
    pub catalog: Arc<Catalog>,
    pub resources: Arc<Resources>,
}

impl Searcher {
    pub(super) fn local(&self, call: &Call) -> Local {
        Local::new(&self.resources, call.deadline)
    }

    /// The shards of the one version that answers all of a call.
    pub(super) fn shards(&self, local: Local, index: &str, version: &str) -> Result<Replicas, RequestError> {
        let (loaded, metrics) = self.catalog.version(index, version)?;
        Ok(Replicas::new(local, loaded, metrics))
    }
}
