//! The limit on hits that share a value.

use std::collections::HashMap;
use std::hash::Hash;

use smallvec::SmallVec;

/// Counts the hits of each group. A `G` names a group by its value.
pub(super) struct Groups<G> {
    size: u32,
    members: HashMap<G, u32>,
    /// In the order in which they filled.
    full: Vec<G>,
}

impl<G: Clone + Hash + Ord> Groups<G> {
    pub(super) fn new(size: u32) -> Self {
        Self { size, members: HashMap::new(), full: Vec::new() }
    }

    pub(super) fn full(&self) -> &[G] {
        &self.full
    }

    /// Takes a group as full, whatever it holds.
    pub(super) fn close(&mut self, group: G) {
        self.members.insert(group.clone(), self.size);
        self.full.push(group);
    }

    /// Counts a candidate in each of its groups, unless one of them is full. A list may name a group twice.
    pub(super) fn admit(&mut self, groups: impl IntoIterator<Item = G>) -> bool {
        let mut groups = SmallVec::<[G; 1]>::from_iter(groups);
        if groups.iter().any(|group| self.members.get(group).is_some_and(|&members| members >= self.size)) {
            return false;
        }
        groups.sort_unstable();
        groups.dedup();
        for group in groups {
            let members = self.members.entry(group.clone()).or_default();
            *members += 1;
            if *members == self.size {
                self.full.push(group);
            }
        }
        true
    }
}
