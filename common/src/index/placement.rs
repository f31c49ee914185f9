//! Which bytes of an archive may stay on disk.

use std::ops::Range;

use super::sections::{Entry, Temperature};

/// Where the parts of an archive lie that are not hot.
#[derive(Clone, Debug)]
pub struct Placement {
    /// In order.
    parts: Vec<(Temperature, Range<usize>)>,
    len: usize,
}

impl Placement {
    /// Of an archive of `len` bytes with these sections.
    pub(crate) fn of(entries: &[Entry], len: usize) -> Self {
        let bulk = |entry: &Entry| entry.range.start + entry.bulk.start..entry.range.start + entry.bulk.end;
        let placed = entries.iter().filter(|entry| entry.temperature > Temperature::Hot && !entry.bulk.is_empty());
        let mut parts = Vec::from_iter(placed.map(|entry| (entry.temperature, bulk(entry))));
        parts.sort_by_key(|(_, range)| range.start);
        Self { parts, len }
    }

    /// The parts of some temperatures, in order.
    pub(crate) fn ranges(&self, is_wanted: impl Fn(Temperature) -> bool) -> Vec<Range<usize>> {
        self.parts.iter().filter(|(temperature, _)| is_wanted(*temperature)).map(|(_, range)| range.clone()).collect()
    }

    /// The memory that the archive takes if all that is colder than `resident` stays on disk.
    pub fn resident_bytes(&self, resident: Temperature) -> u64 {
        let on_disk: usize = self.ranges(|temperature| temperature > resident).iter().map(Range::len).sum();
        (self.len - on_disk) as u64
    }
}
