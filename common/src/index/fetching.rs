//! How a query fetches the parts of an index that stay on disk.

use bytemuck::cast_slice;

use super::disk::{DiskFault, Fetcher};
use super::loaded::Index;
use crate::kernels::ShortCode;
use crate::schema::FieldId;

impl Index {
    /// Whether every search reads the disk.
    #[inline]
    pub fn has_rows_on_disk(&self) -> bool {
        self.vectors().rows.is_on_disk
    }

    /// Whether a point's full vector is read from the disk.
    #[inline]
    pub fn has_vectors_on_disk(&self) -> bool {
        self.vectors().full.is_on_disk
    }

    /// Whether a field's values are.
    pub fn has_values_on_disk(&self, field: FieldId) -> bool {
        self.field(field).is_some_and(|field| field.values.has_texts_on_disk())
    }

    /// Whether the postings of its word index are.
    pub(crate) fn has_words_on_disk(&self, field: FieldId) -> bool {
        self.words(field).and_then(|words| words.at_hand()).is_some_and(|index| index.is_on_disk)
    }

    /// Fetches some of those postings.
    pub(crate) fn fetch_postings(&self, field: FieldId, bytes: &[u8], fetcher: &Fetcher) {
        if self.has_words_on_disk(field) {
            fetcher.fetch(&[0], |_| bytes);
        }
    }

    /// Fails if anything that has been read from the disk so far may be wrong.
    pub fn check_disk(&self) -> Result<(), DiskFault> {
        self.memory().disk().map_or(Ok(()), |disk| disk.check())
    }

    /// Lets go of the pages that have been read from the disk, so that one pass over all of them takes no memory.
    pub fn unmap_pages(&self) {
        self.memory().disk().inspect(|disk| disk.unmap_pages());
    }

    /// Makes the next query read from the disk itself all that is not resident.
    pub fn drop_cached_pages(&self) {
        self.memory().disk().inspect(|disk| disk.drop_cached_pages());
    }

    /// Fetches the coarse rows of some points, with the fine ones where they lie side by side.
    #[inline]
    pub(crate) fn fetch_rows(&self, points: &[u32], fetcher: &Fetcher) {
        if self.has_rows_on_disk() {
            let plane = self.vectors().coarse();
            fetcher.fetch(points, |point| cast_slice(plane.row(point, plane.stride)));
        }
    }

    /// Fetches the fine rows that did not come with the coarse ones.
    #[inline]
    pub(crate) fn fetch_fine_rows(&self, points: &[u32], fetcher: &Fetcher) {
        if self.vectors().has_fine_rows_apart_on_disk() {
            let plane = self.vectors().fine();
            fetcher.fetch(points, |point| cast_slice(plane.row(point, plane.stride)));
        }
    }

    /// Runs are as warm as rows. Those of a patch are in memory all the same.
    #[inline]
    pub(crate) fn fetch_run(&self, run: &[ShortCode], fetcher: &Fetcher) {
        if self.has_rows_on_disk() && self.memory().bytes().as_ptr_range().contains(&run.as_ptr().cast()) {
            fetcher.fetch(&[0], |_| cast_slice(run));
        }
    }

    #[inline]
    pub(crate) fn fetch_neighbours(&self, points: &[u32], fetcher: &Fetcher) {
        if self.graph.is_on_disk {
            let graph = self.graph();
            fetcher.fetch(points, |point| cast_slice(graph.get(point as usize)));
        }
    }

    #[inline]
    pub(crate) fn fetch_vectors(&self, points: &[u32], fetcher: &Fetcher) {
        if self.has_vectors_on_disk() {
            let bytes = self.vectors().full.bytes();
            let len = bytes.len() / self.points();
            fetcher.fetch(points, |point| &bytes[point as usize * len..][..len]);
        }
    }

    pub(crate) fn fetch_values(&self, field: FieldId, points: &[u32], fetcher: &Fetcher) {
        if self.has_values_on_disk(field) {
            let column = self.column(field);
            let ordinals = Vec::from_iter(points.iter().flat_map(|&point| column.held(point)).copied());
            fetcher.fetch(&ordinals, |ordinal| column.texts.bytes(ordinal as usize));
        }
    }
}
