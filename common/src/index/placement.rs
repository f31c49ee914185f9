//! Which parts of an index may stay on disk, and how a query fetches them from there.

use std::ops::Range;

use bytemuck::{Pod, cast_slice};

use super::disk::{DiskFault, Fetcher};
use super::{ArchivedContents, Index};
use crate::schema::{FieldId, Schema};

/// How often queries read a part of an index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Temperature {
    /// Widely, by every query: atlas, codes, ids and inverted indexes.
    Hot,
    /// For some tens of points in each query: rows, neighbours, and short text that is only stored.
    Warm,
    /// Only for hits or an exact search: full vectors and long text.
    Cold,
}

/// Where the parts of an archive lie that are not hot.
#[derive(Clone, Debug)]
pub struct Sections {
    /// In order.
    parts: Vec<(Temperature, Range<usize>)>,
    len: usize,
}

/// Where an array lies in the bytes of its archive.
pub(crate) fn offsets<T: Pod>(archive: &[u8], array: &[T]) -> Range<usize> {
    // An empty array may stand anywhere.
    let start = if array.is_empty() { 0 } else { array.as_ptr().addr() - archive.as_ptr().addr() };
    start..start + size_of_val(array)
}

impl ArchivedContents {
    /// Without a fine plane, every query takes its final scores from the full vectors.
    fn full_temperature(&self) -> Temperature {
        if self.vectors.has_fine_plane() { Temperature::Cold } else { Temperature::Warm }
    }

    fn text_temperature(&self, schema: &Schema, field: usize, is_compressed: bool) -> Temperature {
        let texts = &self.columns[field].texts;
        if is_compressed || texts.is_long() {
            Temperature::Cold
        } else if schema.fields[field].indexed || texts.joined().is_empty() {
            Temperature::Hot
        } else {
            Temperature::Warm
        }
    }
}

impl Sections {
    /// Reads no item of any array. `schema` has a field for each column.
    pub(crate) fn of(
        archive: &[u8],
        contents: &ArchivedContents,
        schema: &Schema,
        is_compressed: impl Fn(usize) -> bool,
    ) -> Self {
        let mut parts = vec![
            (contents.full_temperature(), offsets(archive, contents.vectors.full_bytes())),
            (Temperature::Warm, offsets(archive, &contents.vectors.rows)),
            (Temperature::Warm, offsets(archive, &contents.vectors.fine)),
            (Temperature::Warm, offsets(archive, &contents.graph.items)),
        ];
        for (field, column) in contents.columns.iter().enumerate() {
            let temperature = contents.text_temperature(schema, field, is_compressed(field));
            parts.push((temperature, offsets(archive, column.texts.joined())));
        }
        parts.retain(|(temperature, range)| *temperature > Temperature::Hot && !range.is_empty());
        parts.sort_by_key(|(_, range)| range.start);
        Self { parts, len: archive.len() }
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

impl Index {
    /// Whether every search reads the disk.
    #[inline]
    pub fn has_rows_on_disk(&self) -> bool {
        self.resident < Temperature::Warm
    }

    /// Whether a point's full vector is read from the disk.
    #[inline]
    pub fn has_vectors_on_disk(&self) -> bool {
        self.resident < Temperature::Cold && self.resident < self.contents().full_temperature()
    }

    /// Whether a field's values are.
    pub fn has_values_on_disk(&self, field: FieldId) -> bool {
        let temperature = || self.contents().text_temperature(&self.schema, field.0, self.dictionary(field).is_some());
        self.resident < Temperature::Cold && self.holds(field) && self.resident < temperature()
    }

    /// Fails if anything that has been read from the disk so far may be wrong.
    pub fn check_disk(&self) -> Result<(), DiskFault> {
        self.archive.memory().disk().map_or(Ok(()), |disk| disk.check())
    }

    /// Makes the next query read from the disk itself all that is not resident.
    pub fn drop_cached_pages(&self) {
        self.archive.memory().disk().inspect(|disk| disk.drop_cached_pages());
    }

    /// Fetches the coarse rows of some points, with the fine ones where they lie side by side.
    #[inline]
    pub(crate) fn fetch_rows(&self, points: &[u32], fetcher: &Fetcher) {
        if self.has_rows_on_disk() {
            let plane = self.contents().vectors.coarse();
            fetcher.fetch(points, |point| cast_slice(plane.row(point, plane.stride)));
        }
    }

    /// Fetches the fine rows that did not come with the coarse ones.
    #[inline]
    pub(crate) fn fetch_fine_rows(&self, points: &[u32], fetcher: &Fetcher) {
        if self.has_rows_on_disk() && !self.contents().vectors.fine.is_empty() {
            let plane = self.contents().vectors.fine();
            fetcher.fetch(points, |point| cast_slice(plane.row(point, plane.stride)));
        }
    }

    #[inline]
    pub(crate) fn fetch_neighbours(&self, points: &[u32], fetcher: &Fetcher) {
        if self.has_rows_on_disk() {
            let graph = &self.contents().graph;
            fetcher.fetch(points, |point| cast_slice(graph.get(point as usize)));
        }
    }

    #[inline]
    pub(crate) fn fetch_vectors(&self, points: &[u32], fetcher: &Fetcher) {
        if self.has_vectors_on_disk() {
            let bytes = self.contents().vectors.full_bytes();
            let len = bytes.len() / self.points;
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
