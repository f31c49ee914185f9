//! What is asked of an update, and what that comes to.

use std::collections::BTreeSet;
use std::sync::Arc;

use fiber_common::filter::Filter;

use crate::dataset::{Dataset, Texts};
use crate::patch::Patch;

/// Its parts are applied in this order, and each sees what the earlier ones did.
#[derive(Debug, Default)]
pub struct Change {
    /// Ids, which may repeat.
    pub delete: Texts,
    /// Every point that satisfies it is deleted.
    pub delete_where: Option<Filter>,
    /// Each point takes the place of the one with its id, whole.
    pub upsert: Option<Arc<Dataset>>,
    /// Each row changes the point with its id, if there is one.
    pub patch: Option<Arc<Patch>>,
    /// The patch's one row changes every point that satisfies the filter.
    pub patch_where: Option<(Filter, Arc<Patch>)>,
    /// No point outside it may be touched, and none may leave it. The two filters above must already lie within it.
    pub scope: Option<Filter>,
}

/// How many points a change has met.
#[derive(Clone, Debug, Default)]
pub struct Counts {
    /// Upserted points whose ids were new, or had just been deleted.
    pub added: u64,
    /// The other upserted points.
    pub replaced: u64,
    /// By id or by the filter.
    pub deleted: u64,
    /// Likewise.
    pub patched: u64,
    /// The ids to delete that no point had, in order.
    pub unknown: BTreeSet<String>,
    /// The same of the ids to patch.
    pub unpatched: BTreeSet<String>,
}

impl Counts {
    /// Whether the new version would hold just what the current one does.
    pub fn changes_nothing(&self) -> bool {
        self.added + self.replaced + self.deleted + self.patched == 0
    }
}

/// What a change has done.
#[derive(Debug, Default)]
pub struct Applied {
    /// How much.
    pub counts: Counts,
    /// Every id that it upserted, patched, deleted or was asked to delete.
    pub ids: Vec<String>,
    /// The upserted ids that no stored point has, whether live or not.
    pub new_ids: BTreeSet<String>,
}
