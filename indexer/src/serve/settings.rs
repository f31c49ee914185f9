//! What the service is told.

use std::time::Duration;

use fiber_transport::{CredentialFiles, HttpFlags, Limits};

use super::new_index::NewIndex;
use crate::prune::Retention;

/// Each field is a flag of `serve`, or several.
pub struct Settings {
    /// Each is `[NAME=]LOCATION`.
    pub indexes: Vec<String>,
    /// The address for gRPC.
    pub listen: String,
    /// That for probes and metrics.
    pub admin_listen: Option<String>,
    /// That for JSON.
    pub http: HttpFlags,
    /// What clients may take.
    pub limits: Limits,
    /// Who may call.
    pub credentials: CredentialFiles,
    /// For how long a request is known by its id.
    pub retry_window: Duration,
    /// The segments of a shard at which upserts are refused.
    pub max_segments: usize,
    /// The most points in one merge.
    pub max_merge_points: u64,
    /// What pruning keeps.
    pub retention: Retention,
    /// What an empty location gets.
    pub new_index: NewIndex,
}
