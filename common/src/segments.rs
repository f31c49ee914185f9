//! The archives of one shard of a version, seen as one index of their live points.
//!
//! A build makes one segment. An update deletes points from the segments there are, and adds another for its own.

use std::borrow::Cow;
use std::sync::OnceLock;

use crate::filter::Region;
use crate::index::{DiskFault, Fetcher, Index, Lengths, PointId};
use crate::objects::{Object, ObjectList, WHOLE_POINT};
use crate::schema::{FieldId, Schema, SortValue, Value};
use crate::{kernels, shuffle};

/// Any number of segments, in which no two live points share an id. A [`PointId`] counts through all that they store.
#[derive(Clone, Debug)]
pub struct Segments {
    schema: Schema,
    parts: Vec<Index>,
    /// The first point of each.
    starts: Vec<u32>,
    points: usize,
    sample: OnceLock<Vec<(u64, Vec<f32>)>>,
}

/// The points in the sample by which a hybrid search knows what score is usual.
pub(crate) const SAMPLE: usize = 32;

/// A value in a form that compares across segments, in the order of its text or its sort value.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Comparable<'a> {
    SortValue(i128),
    Text(Cow<'a, [u8]>),
}

impl<'a> Comparable<'a> {
    pub(crate) fn of(index: &'a Index, field: FieldId, ordinal: usize) -> Self {
        let sort_value = index.column(field).sort_values().get(ordinal);
        sort_value
            .map_or_else(|| Self::Text(index.texts(field).bytes(ordinal)), |&sort_value| Self::SortValue(sort_value))
    }

    /// A list has none.
    pub(crate) fn of_value(value: &'a Value) -> Option<Self> {
        match value {
            Value::Text(text) => Some(Self::Text(text.as_bytes().into())),
            other => SortValue::of(other).map(|sort_value| Self::SortValue(sort_value.0)),
        }
    }

    /// The rising ordinals of those of some values that a segment stores.
    pub(crate) fn ordinals_in(values: &[Self], index: &Index, field: FieldId) -> Vec<u32> {
        let mut ordinals = Vec::from_iter(values.iter().filter_map(|value| value.ordinal_in(index, field)));
        ordinals.sort_unstable();
        ordinals
    }

    /// Its ordinal in a segment's field, if the segment stores it.
    pub(crate) fn ordinal_in(&self, index: &Index, field: FieldId) -> Option<u32> {
        let column = index.holds(field).then(|| index.column(field))?;
        let wanted = match self {
            Self::Text(text) => return index.texts(field).find(str::from_utf8(text).ok()?),
            Self::SortValue(sort_value) => sort_value,
        };
        let Some(Value::Geo(place)) = SortValue(*wanted).value(index.schema().field(field).kind) else {
            return column.sort_values().binary_search(wanted).ok().map(|ordinal| ordinal as u32);
        };
        // Places form a tree, and are not sorted.
        let mut found = None;
        column.places_in(Region::Box { south_west: place, north_east: place }, &mut |mut ordinals| {
            found = found.or(ordinals.find(|&ordinal| column.sort_values()[ordinal as usize] == *wanted));
        });
        found
    }
}

impl From<Index> for Segments {
    fn from(index: Index) -> Self {
        Self::new(index.schema().clone(), vec![index.in_version(index.schema(), index.live().cloned())])
    }
}

impl Segments {
    /// Each part must be [in the version](Index::in_version) of this schema.
    pub(crate) fn new(schema: Schema, parts: Vec<Index>) -> Self {
        let starts = parts.iter().scan(0, |next, part| Some(std::mem::replace(next, *next + part.points() as u32)));
        let points = parts.iter().map(|part| part.live().map_or(part.points(), |live| live.count())).sum();
        Self { schema, starts: starts.collect(), parts, points, sample: OnceLock::new() }
    }

    /// Does what the first search by text would: it makes the word indexes that the archives lack, and draws the sample.
    pub fn prepare_for_text(&self) {
        for (field, _) in self.schema.each_field().filter(|(_, field)| field.words.is_some()) {
            self.parts.iter().for_each(|part| _ = part.word_index(field));
            self.sample();
        }
    }

    /// The vectors of the live points that come first in a shuffled order of ids, each after its place in that. For cosine
    /// they are unit vectors.
    pub(crate) fn sample(&self) -> &[(u64, Vec<f32>)] {
        self.sample.get_or_init(|| {
            let drawn = self.numbered().flat_map(|(part, start)| {
                part.first_drawn(SAMPLE).into_iter().map(move |point| PointId(start + point.0))
            });
            let placed = |point: PointId| {
                let mut vector = self.vector(point);
                let factor = self.schema.metric.factor(kernels::norm(&vector));
                vector.iter_mut().for_each(|value| *value *= factor);
                (shuffle::place(0, self.id(point)).0, vector)
            };
            shuffle::first(0, SAMPLE, drawn, |point| self.id(point)).into_iter().map(placed).collect()
        })
    }

    /// The shape of their version.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// Each segment, the oldest first.
    pub fn parts(&self) -> &[Index] {
        &self.parts
    }

    /// Each segment with the number of its first point.
    pub(crate) fn numbered(&self) -> impl Iterator<Item = (&Index, u32)> {
        self.parts.iter().zip(self.starts.iter().copied())
    }

    /// A point's segment, and its number there.
    #[inline]
    pub(crate) fn locate(&self, point: PointId) -> (&Index, PointId) {
        let at = self.starts[1..].iter().take_while(|&&start| start <= point.0).count();
        (&self.parts[at], PointId(point.0 - self.starts[at]))
    }

    /// How many live points they hold.
    pub fn points(&self) -> usize {
        self.points
    }

    /// How many clusters their atlases have.
    pub fn clusters(&self) -> usize {
        self.parts.iter().map(Index::clusters).sum()
    }

    /// How many neighbours the stored points have.
    pub fn degrees(&self) -> Lengths {
        self.parts.iter().map(Index::degrees).reduce(Lengths::join).unwrap_or_default()
    }

    /// The live point with this id.
    pub fn find(&self, id: &str) -> Option<PointId> {
        self.numbered().find_map(|(part, start)| Some(PointId(start + part.find(id)?.0)))
    }

    /// Whether a point has not been deleted.
    pub fn is_live(&self, point: PointId) -> bool {
        let (part, point) = self.locate(point);
        part.is_live(point)
    }

    /// A point's id.
    pub fn id(&self, point: PointId) -> &str {
        let (part, point) = self.locate(point);
        part.id(point)
    }

    /// The same without a check of its UTF-8, for sorting and measuring.
    pub fn id_bytes(&self, point: PointId) -> &[u8] {
        let (part, point) = self.locate(point);
        part.ids().bytes(point.0 as usize)
    }

    /// Starts fetching the ids of some points. Only the first segment is large enough for that to pay.
    pub fn prefetch_ids(&self, points: impl Iterator<Item = PointId> + Clone) {
        if let Some(first) = self.parts.first() {
            first.prefetch_ids(points.filter(|point| (point.0 as usize) < first.points()));
        }
    }

    /// A point's vector, as it is stored.
    pub fn vector(&self, point: PointId) -> Vec<f32> {
        let (part, point) = self.locate(point);
        part.vector(point)
    }

    /// What a point holds in a field.
    pub fn value(&self, field: FieldId, point: PointId) -> Option<Value> {
        let (part, point) = self.locate(point);
        part.value(field, point)
    }

    /// What a point holds in a list of objects.
    pub fn objects<'a>(&self, list: &'a ObjectList, point: PointId) -> Vec<Object<'a>> {
        let (part, point) = self.locate(point);
        list.read(part, point, WHOLE_POINT)
    }

    /// The segment of a value, and its ordinal there. Ranks count through the distinct values of each segment in turn.
    pub(crate) fn locate_value(&self, field: FieldId, mut ordinal: usize) -> (&Index, usize) {
        let mut at = 0;
        while ordinal >= self.parts[at].distinct(field) {
            ordinal -= self.parts[at].distinct(field);
            at += 1;
        }
        (&self.parts[at], ordinal)
    }

    /// A value by the ordinal that a [tally](crate::search::tally) gave it.
    pub fn value_at(&self, field: FieldId, ordinal: usize) -> Value {
        let (part, ordinal) = self.locate_value(field, ordinal);
        part.value_at(field, ordinal)
    }

    /// Asks the disk at once for the fields and perhaps the vectors of some points.
    pub fn fetch(&self, points: &[PointId], fields: &[FieldId], with_vector: bool, fetcher: &Fetcher) {
        for (part, start) in self.numbered() {
            let own = points.iter().filter_map(|point| point.0.checked_sub(start));
            let own = Vec::from_iter(own.filter(|&point| (point as usize) < part.points()));
            fields.iter().for_each(|&field| part.fetch_values(field, &own, fetcher));
            if with_vector {
                part.fetch_vectors(&own, fetcher);
            }
        }
    }

    /// Fails if anything that has been read from the disk so far may be wrong.
    pub fn check_disk(&self) -> Result<(), DiskFault> {
        self.parts.iter().try_for_each(Index::check_disk)
    }
}
