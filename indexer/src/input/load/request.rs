//! The settings that every step of loading consults.

use fiber_common::index::Precision;
use fiber_common::schema::{Metric, Schema};
use fiber_common::shard::Shard;

use crate::input::InputArgs;

/// What the caller wants of an input.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    /// The user's flags.
    pub args: &'a InputArgs,
    /// The schema of the current version.
    pub previous: Option<&'a Schema>,
    /// What the vectors must suit.
    pub metric: Metric,
    /// How they will be stored.
    pub precision: Precision,
    /// The names that mark a column of vectors, in lower case.
    pub vector_names: &'a [&'a str],
    /// False where only the vectors are wanted.
    pub with_fields: bool,
    /// False where no column holds the ids unless `--id` says so.
    pub ids_by_name: bool,
    /// Whose rows are wanted, if not all.
    pub shard: Option<Shard>,
    /// What the build may take, if that is known.
    pub memory: Option<MemoryLimit>,
}

/// The memory that a build may take.
#[derive(Clone, Copy, Debug)]
pub enum MemoryLimit {
    /// What the machine and the cgroup have free.
    Free(u64),
    /// What `--max-memory` says.
    Given(u64),
}
