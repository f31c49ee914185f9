//! The upserts and patches of an update that are not in any file yet.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use crate::dataset::Dataset;
use crate::patch::Patch;

/// One row of a patch.
#[derive(Clone)]
pub(super) struct Edit {
    pub patch: Arc<Patch>,
    pub row: usize,
}

/// A point for a new segment.
pub(super) struct Added {
    pub source: Arc<Dataset>,
    pub row: usize,
    /// In the order in which they came.
    pub edits: Vec<Edit>,
}

#[derive(Default)]
pub(super) struct Pending {
    /// In the order in which they came. One that has been deleted again leaves a gap.
    pub added: Vec<Option<Added>>,
    positions: HashMap<String, usize>,
    /// For the key of each segment, its points' edits in the order in which they came.
    pub edits: BTreeMap<String, Vec<(u32, Edit)>>,
    /// What the schema counts for all these until they are stored: for each field, and for each list of objects.
    pub promised: [Vec<u64>; 2],
}

impl Pending {
    pub(super) fn points(&self) -> usize {
        self.positions.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.added.is_empty() && self.edits.is_empty()
    }

    /// No other point has its id.
    pub(super) fn add(&mut self, added: Added) {
        self.positions.insert(added.source.ids.get(added.row).to_owned(), self.added.len());
        self.added.push(Some(added));
    }

    /// Says whether there was such a point.
    pub(super) fn remove(&mut self, id: &str) -> bool {
        self.positions.remove(id).map(|at| self.added[at] = None).is_some()
    }

    pub(super) fn get(&self, id: &str) -> Option<&Added> {
        self.added[*self.positions.get(id)?].as_ref()
    }

    pub(super) fn find(&mut self, id: &str) -> Option<&mut Added> {
        self.added[*self.positions.get(id)?].as_mut()
    }
}
