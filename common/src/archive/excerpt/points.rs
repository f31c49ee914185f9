//! Reads the vectors and the values of a few points.

use std::ops::Range;

use bytemuck::Pod;

use super::Excerpt;
use crate::archive::error::{ArchiveError, misfit};
use crate::index::vectors::{ArchivedFull, VECTORS};
use crate::index::{Column, ColumnKinds, Dictionary, Full, Holders, MISSING, VALUES};
use crate::kernels;
use crate::schema::{Field, FieldType, SortValue, Value};

impl Excerpt {
    /// The vectors of some points, row after row.
    pub fn vectors(&mut self, points: &[u32]) -> Result<Vec<f32>, ArchiveError> {
        let entry = self.directory.require(VECTORS.tag, "").map_err(ArchiveError::Damaged)?;
        self.image.fetch_roots([entry])?;
        let dimensions = self.label.schema.dimensions as usize;
        let rows = points.iter().map(|&point| point as usize * dimensions..(point as usize + 1) * dimensions);
        let (halves, units) = match self.image.root::<Full>(entry)? {
            ArchivedFull::F32(given) => return Ok(self.slices(self.image.place(given), rows)?.concat()),
            ArchivedFull::F16 { halves, units } => (self.image.place(halves), self.image.place(units)),
        };
        let units = self.image.items::<f32>(units, points.iter().map(|&point| point as usize))?;
        let mut vectors = vec![0.0; points.len() * dimensions];
        let stored = self.slices::<u16>(halves, rows)?.into_iter().zip(units);
        stored
            .zip(vectors.chunks_mut(dimensions.max(1)))
            .for_each(|((halves, unit), into)| kernels::widen(&halves, unit, into));
        Ok(vectors)
    }

    /// What each of some points holds in a field of a version. Integers stay so where the version has widened them.
    pub fn values(&mut self, field: &Field, points: &[u32]) -> Result<Vec<Vec<Value>>, ArchiveError> {
        match self.label.schema.fields.iter().find(|own| own.is_read_as(field)) {
            Some(&Field { kind, list, .. }) => self.held(&VALUES, &field.name, (kind, list), points),
            None => Ok(vec![Vec::new(); points.len()]),
        }
    }

    /// The same in a column that pairs the members of objects.
    pub fn numbers(
        &mut self,
        kinds: &ColumnKinds,
        name: &str,
        points: &[u32],
    ) -> Result<Vec<Vec<Value>>, ArchiveError> {
        self.held(kinds, name, (FieldType::Integer, true), points)
    }

    fn held(
        &mut self,
        kinds: &ColumnKinds,
        name: &str,
        (kind, is_list): (FieldType, bool),
        points: &[u32],
    ) -> Result<Vec<Vec<Value>>, ArchiveError> {
        let mut held = vec![Vec::new(); points.len()];
        let [arrays, holders, sample] = kinds.tags().map(|tag| self.directory.find(tag, name).cloned());
        let Some(arrays) = arrays else { return Ok(held) };
        self.image.fetch_roots([&arrays].into_iter().chain(&holders))?;
        let mut rows = Vec::from_iter(points.iter().map(|&point| point as usize).enumerate());
        if let Some(entry) = holders {
            self.image.fetch([self.image.place(self.image.root::<Holders>(&entry)?.points())])?;
            let holders = self.image.root::<Holders>(&entry)?.points();
            rows.retain_mut(|(at, row)| holders.binary_search(&points[*at]).map(|found| *row = found).is_ok());
        }

        let (image, column) = (&self.image, self.image.root::<Column>(&arrays)?);
        let lists = (image.place(&column.lists.starts), image.place(&column.lists.items));
        let texts = (image.place(&column.texts.starts), image.place(column.texts.joined()));
        let (single, sort_values) = (image.place(&column.ordinals), image.place(&column.sort_values));
        let ordinals: Vec<Vec<u32>> = if is_list {
            self.lists(lists, rows.iter().map(|&(_, row)| row))?
        } else {
            let single = self.image.items::<u32>(single, rows.iter().map(|&(_, row)| row))?.into_iter();
            single.map(|ordinal| Vec::from_iter(Some(ordinal).filter(|&ordinal| ordinal != MISSING))).collect()
        };
        let each = ordinals.iter().flatten().map(|&ordinal| ordinal as usize);
        let mut values = Vec::new();
        if kind == FieldType::Text {
            let mut dictionary = None;
            if let Some(entry) = sample {
                let sample = self.image.array::<u8>(&entry)?;
                dictionary = Some(Dictionary::new(&sample).ok_or(misfit("texts"))?);
            }
            for stored in self.lists::<u8>(texts, each)? {
                let text = dictionary.as_ref().map(|dictionary| dictionary.decompress(&stored)).unwrap_or(stored);
                values.push(Value::Text(String::from_utf8(text).map_err(|_| misfit("texts"))?));
            }
        } else {
            let sort_values = self.image.items::<i128>(sort_values, each)?;
            values.extend(sort_values.into_iter().filter_map(|sort_value| SortValue(sort_value).value(kind)));
        }
        let mut values = values.into_iter();
        rows.iter().zip(&ordinals).for_each(|(&(at, _), own)| held[at].extend(values.by_ref().take(own.len())));
        Ok(held)
    }

    /// The lists at some positions, where one array has their starts and another their items.
    fn lists<T: Pod>(
        &mut self,
        (starts, items): (Range<usize>, Range<usize>),
        positions: impl Iterator<Item = usize>,
    ) -> Result<Vec<Vec<T>>, ArchiveError> {
        let bounds = self.image.items::<u64>(starts, positions.flat_map(|at| [at, at + 1]))?;
        self.slices(items, bounds.as_chunks().0.iter().map(|&[start, end]| start as usize..end as usize))
    }

    /// Some ranges of the items of the array in a place.
    fn slices<T: Pod>(
        &mut self,
        array: Range<usize>,
        ranges: impl Iterator<Item = Range<usize>>,
    ) -> Result<Vec<Vec<T>>, ArchiveError> {
        let size = size_of::<T>();
        let place = |Range { start, end }| {
            (start <= end && end <= array.len() / size).then(|| array.start + start * size..array.start + end * size)
        };
        let places: Vec<_> = ranges.map(place).collect::<Option<_>>().ok_or(misfit("arrays"))?;
        self.image.fetch(places.iter().cloned())?;
        let items =
            |place: Range<usize>| self.image.bytes()[place].chunks(size).map(bytemuck::pod_read_unaligned).collect();
        Ok(places.into_iter().map::<Vec<T>, _>(items).collect())
    }
}
