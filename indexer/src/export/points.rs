//! Reads a version's points one segment at a time, from a copy on disk.

use std::io::{self, Seek, Write};
use std::path::Path;

use fiber_common::archive::{self, Manifest, Segment};
use fiber_common::filter::Predicate;
use fiber_common::index::{Index, PointId};
use fiber_common::search;
use fiber_common::segments::Segments;
use fiber_common::store::Store;

use crate::Outcome;

/// About how much of its points is in memory at once.
const BATCH_BYTES: usize = 8 << 20;

/// The points that are exported.
pub(super) struct Points<'a> {
    pub store: &'a Store,
    pub manifest: &'a Manifest,
    pub filter: &'a Predicate,
    /// Has room for one segment.
    pub folder: &'a Path,
}

impl Points<'_> {
    /// `read` makes something of each point, and gives its size in bytes. `take` gets those in batches.
    pub fn each_batch<T>(
        &self,
        mut read: impl FnMut(&Segments, PointId) -> (T, usize),
        mut take: impl FnMut(Vec<T>) -> Outcome,
    ) -> Outcome {
        for segment in self.manifest.segments().filter(|segment| segment.live_points() > 0) {
            let view = self.open(segment)?;
            let mut matches = search::matching_in(&view, self.filter);
            matches.sort_unstable();
            let index = Segments::from(view.clone());
            let mut matches = matches.into_iter().peekable();
            while matches.peek().is_some() {
                let (mut batch, mut bytes) = (Vec::new(), 0);
                while let Some(point) = matches.next_if(|_| bytes < BATCH_BYTES) {
                    let (made, size) = read(&index, PointId(point));
                    batch.push(made);
                    bytes += size;
                }
                view.check_disk()?;
                view.unmap_pages();
                take(batch)?;
            }
        }
        Ok(())
    }

    fn open(&self, segment: &Segment) -> Outcome<Index> {
        let Self { store, folder, .. } = self;
        let failed = |error: io::Error| {
            let megabytes = segment.identity.bytes.div_ceil(1_000_000);
            format!("cannot copy a segment to {folder:?}: {error}; export to a folder with {megabytes} MB to spare")
        };
        let mut copy = tempfile::tempfile_in(folder).map_err(failed)?;
        store.download(segment, |piece| Outcome::Ok(copy.write_all(piece).map_err(failed)?))?;
        copy.rewind().map_err(failed)?;
        let archive = archive::open_for_one_pass(copy, segment.identity);
        let archive = archive.map_err(|error| store.blame(&segment.key, error))?;
        Ok(store.view_of(&self.manifest.schema, segment, &archive)?)
    }
}
