//! The structures of an index, as the build makes them and as a search reads them in place.
//!
//! Points are numbered in cluster order, so a cluster is a range and its share of a posting list is a slice. Each
//! structure checks itself once, at loading, so that no search can read past it.

mod array;
mod atlas;
mod calibration;
mod codes;
mod column;
mod costs;
mod dictionary;
pub(crate) mod disk;
mod lists;
mod live;
pub(crate) mod memory;
mod panels;
mod placement;
mod places;
mod radii;
pub(crate) mod texts;
mod vectors;

use std::sync::Arc;

pub use array::{ArchivedArray, Array};
pub(crate) use atlas::{ArchivedRegions, Tier};
pub use atlas::{Atlas, MAX_CLUSTERS, Regions};
pub use calibration::{Band, CALIBRATED_KS, Calibration, DEFAULT_TARGET, Efforts, MISSES, ScanEffort, WalkEffort};
pub use codes::Codes;
pub(crate) use column::ArchivedColumn;
pub use column::{Column, MISSING, Presence};
pub use costs::Costs;
use dictionary::Dictionary;
pub use disk::{DiskFault, DiskReads, Fetcher};
pub use lists::{Lengths, Lists};
pub use live::Live;
pub(crate) use memory::{Memory, Validated};
pub use panels::Panels;
pub(crate) use placement::offsets;
pub use placement::{Sections, Temperature};
pub use places::{arrange_places, meters_between};
use radii::Radii;
use rkyv::rancor::Failure;
use rkyv::{Archive, Serialize};
use texts::FieldTexts;
pub use texts::Texts;
pub use vectors::{Full, Precision, Vectors};

use crate::schema::{Field, FieldId, MAX_DIMENSIONS, Schema, SortValue, Value};

/// The most points in one index.
pub const MAX_POINTS: usize = u32::MAX as usize - 64;

/// A point's position in the index, in cluster order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PointId(pub u32);

/// A cluster's position in the atlas.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct ClusterId(pub u32);

/// All of an index but its calibration.
#[derive(Archive, Serialize)]
pub struct Contents {
    /// Its shape.
    pub schema: Schema,
    /// Each point's id.
    pub ids: Texts,
    /// The vectors at each precision above the codes.
    pub vectors: Vectors,
    /// The first stage of scoring.
    pub codes: Codes,
    /// The clusters.
    pub atlas: Atlas,
    /// Each point's neighbours, in the α-kNN graph or in one that the build was given.
    pub graph: Lists,
    /// One per field of the schema.
    pub columns: Vec<Column>,
}

/// Names the parts of an archive that contradict each other.
pub(crate) type Misfit = &'static str;

fn fits(holds: bool, parts: Misfit) -> Result<(), Misfit> {
    holds.then_some(()).ok_or(parts)
}

fn all_below(values: &[u32], limit: usize) -> bool {
    values.iter().copied().max().is_none_or(|largest| (largest as usize) < limit)
}

/// A verified archive, ready to search. Its clones share its memory.
#[derive(Clone, Debug)]
pub struct Index {
    archive: Arc<Validated>,
    /// The coldest of its parts that are in memory.
    resident: Temperature,
    schema: Schema,
    points: usize,
    /// For each field, if its values are compressed.
    dictionaries: Arc<[Option<Dictionary>]>,
    calibration: Calibration,
    costs: Costs,
    degrees: Lengths,
    radii: Radii,
    /// Absent if no point is deleted.
    live: Option<Live>,
    /// For each field of the version, whether the column at its position holds it.
    held: Vec<bool>,
}

impl Index {
    /// Checks every part. `dictionaries` is empty, or has an entry for each field.
    pub(crate) fn new(
        archive: Validated,
        resident: Temperature,
        calibration: Calibration,
        dictionaries: &[Option<Vec<u8>>],
    ) -> Result<Self, Misfit> {
        let index = Self::of_fields(archive, dictionaries, |_| true, true)?;
        let contents = index.contents();
        let points = index.points;
        let dimensions = index.schema.dimensions as usize;
        fits(contents.vectors.is_sound(points, dimensions), "vectors")?;
        fits(contents.atlas.is_sound(points, dimensions, contents.codes.steps.len()), "clusters")?;
        fits(contents.codes.is_sound(points, dimensions, contents.atlas.clusters()), "codes")?;
        fits(contents.graph.is_sound(points, points), "edges")?;
        fits(calibration.is_sound(), "calibration's tables")?;
        let degrees = contents.graph.lengths();
        let radii = Radii::of(&contents.codes, contents.atlas.starts(Tier::Clusters));
        let index = Self { resident, calibration, degrees, radii, ..index };
        Ok(Self { costs: Costs::of(&index), ..index })
    }

    /// Checks only what a filter on some fields reads. The index is then fit to list that filter's points, and for
    /// nothing else.
    pub(crate) fn of_fields(
        archive: Validated,
        dictionaries: &[Option<Vec<u8>>],
        is_read: impl Fn(FieldId) -> bool,
        reads_ids: bool,
    ) -> Result<Self, Misfit> {
        let contents = archive.contents();
        let schema = rkyv::deserialize::<Schema, Failure>(&contents.schema).map_err(|_| "fields")?;
        let points = contents.vectors.norms.len();
        let dimensions = schema.dimensions as usize;
        fits((1..=MAX_POINTS).contains(&points) && (1..=MAX_DIMENSIONS).contains(&dimensions), "sizes")?;
        fits(!reads_ids || (contents.ids.is_sound(false) && contents.ids.len() == points), "ids")?;
        fits(contents.columns.len() == schema.fields.len(), "fields")?;
        let ready = |sample: &Option<Vec<u8>>| sample.as_deref().map(|sample| Dictionary::new(sample).ok_or("values"));
        let dictionaries: Arc<[_]> =
            dictionaries.iter().map(|sample| ready(sample).transpose()).collect::<Result<_, _>>()?;
        let groups = [Tier::Clusters, Tier::Regions].map(|tier| contents.atlas.starts(tier).len().saturating_sub(1));
        let held = Vec::from_iter((0..schema.fields.len()).map(FieldId).map(is_read));
        for at in (0..held.len()).filter(|&at| held[at]) {
            let is_compressed = matches!(dictionaries.get(at), Some(Some(_)));
            fits(contents.columns[at].is_sound(&schema.fields[at], points, groups, is_compressed), "values")?;
        }
        Ok(Self {
            archive: Arc::new(archive),
            resident: Temperature::Cold,
            schema,
            points,
            dictionaries,
            calibration: Calibration::default(),
            costs: Costs::default(),
            degrees: Lengths::default(),
            radii: Radii::default(),
            live: None,
            held,
        })
    }

    /// The same archive as a segment of a version with this schema, which has deleted all but the `live` points.
    ///
    /// Fields keep their positions from version to version. An archive lacks those that were added after it. It may
    /// also have a field with another type, which the version took once no live point had a value there.
    pub(crate) fn in_version(&self, schema: &Schema, live: Option<Live>) -> Self {
        let holds = |(at, field): (usize, &Field)| self.holds(FieldId(at)) && self.schema.fields[at].is_like(field);
        Self { live, held: schema.fields.iter().enumerate().map(holds).collect(), ..self.clone() }
    }

    /// Whether it has a column for a field of its version. If not, none of its points has a value there.
    #[inline]
    pub fn holds(&self, field: FieldId) -> bool {
        self.held.get(field.0) == Some(&true)
    }

    /// Its points that have not been deleted, unless that is all of them.
    #[inline]
    pub(crate) fn live(&self) -> Option<&Live> {
        self.live.as_ref()
    }

    /// Whether a point has not been deleted.
    #[inline]
    pub fn is_live(&self, point: PointId) -> bool {
        self.live().is_none_or(|live| live.contains(point.0))
    }

    pub(crate) fn memory(&self) -> &Memory {
        self.archive.memory()
    }

    #[inline]
    pub(crate) fn contents(&self) -> &ArchivedContents {
        self.archive.contents()
    }

    #[inline]
    pub(crate) fn ids(&self) -> &texts::ArchivedTexts {
        &self.contents().ids
    }

    #[inline]
    pub(crate) fn vectors(&self) -> &vectors::ArchivedVectors {
        &self.contents().vectors
    }

    #[inline]
    pub(crate) fn codes(&self) -> &codes::ArchivedCodes {
        &self.contents().codes
    }

    #[inline]
    pub(crate) fn atlas(&self) -> &atlas::ArchivedAtlas {
        &self.contents().atlas
    }

    #[inline]
    pub(crate) fn graph(&self) -> &lists::ArchivedLists {
        &self.contents().graph
    }

    #[inline]
    pub(crate) fn column(&self, field: FieldId) -> &ArchivedColumn {
        &self.contents().columns[field.0]
    }

    fn dictionary(&self, field: FieldId) -> Option<&Dictionary> {
        self.dictionaries.get(field.0)?.as_ref()
    }

    #[inline]
    pub(crate) fn texts(&self, field: FieldId) -> FieldTexts<'_> {
        FieldTexts { stored: &self.column(field).texts, dictionary: self.dictionary(field) }
    }

    /// Its shape.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// How many points it stores, deleted ones included.
    pub fn points(&self) -> usize {
        self.points
    }

    /// How many clusters its atlas has.
    pub fn clusters(&self) -> usize {
        self.contents().atlas.clusters()
    }

    /// How many regions its atlas has; none if it is flat.
    pub fn regions(&self) -> usize {
        self.contents().atlas.starts(Tier::Regions).len() - 1
    }

    /// The points of a cluster.
    pub fn members(&self, cluster: ClusterId) -> std::ops::Range<u32> {
        self.contents().atlas.members(cluster.0 as usize)
    }

    /// How far each cluster's points lie from its center.
    pub(crate) fn radii(&self) -> &Radii {
        &self.radii
    }

    /// The effort that each recall needs.
    pub fn calibration(&self) -> &Calibration {
        &self.calibration
    }

    /// What each step of a search costs on it.
    pub fn costs(&self) -> &Costs {
        &self.costs
    }

    /// The live point with this id.
    pub fn find(&self, id: &str) -> Option<PointId> {
        self.contents().ids.find(id).map(PointId).filter(|&point| self.is_live(point))
    }

    /// A point's id.
    pub fn id(&self, point: PointId) -> &str {
        self.contents().ids.get(point.0 as usize)
    }

    /// Starts fetching the ids of some points, each of which would otherwise wait twice for memory.
    pub fn prefetch_ids(&self, points: impl Iterator<Item = PointId> + Clone) {
        self.contents().ids.prefetch(points.take(256).map(|point| point.0 as usize));
    }

    /// How its vectors are stored.
    pub fn precision(&self) -> Precision {
        self.contents().vectors.precision()
    }

    /// A point's vector, as it is stored.
    pub fn vector(&self, point: PointId) -> Vec<f32> {
        self.contents().vectors.full(point.0, &mut Vec::new()).to_vec()
    }

    /// A point's neighbours in the graph.
    #[inline]
    pub fn neighbours(&self, point: PointId) -> &[u32] {
        self.contents().graph.get(point.0 as usize)
    }

    /// How many neighbours the points have.
    pub fn degrees(&self) -> Lengths {
        self.degrees
    }

    /// The [ordinals](Index::value_at) of the values that a point holds in a field.
    #[inline]
    pub fn ordinals(&self, field: FieldId, point: PointId) -> &[u32] {
        if self.holds(field) { self.column(field).held(point.0) } else { &[] }
    }

    /// What a point holds in a field.
    pub fn value(&self, field: FieldId, point: PointId) -> Option<Value> {
        let mut values =
            self.ordinals(field, point).iter().map(|&ordinal| self.value_at(field, ordinal as usize)).peekable();
        values.peek()?;
        if self.schema.field(field).list { Some(Value::List(values.collect())) } else { values.next() }
    }

    /// How many distinct values it stores in a field.
    pub fn distinct(&self, field: FieldId) -> usize {
        if self.holds(field) { self.column(field).distinct() } else { 0 }
    }

    /// A field's value by its ordinal among the [`Index::distinct`] ones.
    pub fn value_at(&self, field: FieldId, ordinal: usize) -> Value {
        let sortable = self
            .column(field)
            .sort_values
            .get(ordinal)
            .and_then(|&sort_value| SortValue(sort_value).value(self.schema.field(field).kind));
        sortable.unwrap_or_else(|| Value::Text(self.texts(field).get(ordinal)))
    }
}
