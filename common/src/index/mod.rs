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
mod lists;
mod memory;
mod panels;
mod places;
mod radii;
mod texts;
mod vectors;

pub use array::{ArchivedArray, Array};
pub(crate) use atlas::{ArchivedRegions, Tier};
pub use atlas::{Atlas, MAX_CLUSTERS, Regions};
pub use calibration::{Band, CALIBRATED_KS, Calibration, DEFAULT_TARGET, Level, MISSES, ScanEffort, WalkEffort};
pub use codes::Codes;
pub(crate) use column::ArchivedColumn;
pub use column::{Column, MISSING, Presence};
pub use costs::Costs;
pub use lists::{Lengths, Lists};
pub(crate) use memory::{Memory, Validated};
pub use panels::Panels;
pub use places::{arrange_places, meters_between};
use radii::Radii;
use rkyv::rancor::Failure;
use rkyv::{Archive, Serialize};
pub use texts::Texts;
pub use vectors::{Full, Precision, Vectors};

use crate::schema::{FieldId, MAX_DIMENSIONS, Schema, Value};

/// The most points in one index.
const MAX_POINTS: usize = u32::MAX as usize - 64;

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

/// A verified index, ready to search.
#[derive(Debug)]
pub struct Index {
    archive: Validated,
    schema: Schema,
    points: usize,
    calibration: Calibration,
    costs: Costs,
    degrees: Lengths,
    radii: Radii,
}

impl Index {
    pub(crate) fn new(archive: Validated, calibration: Calibration) -> Result<Self, Misfit> {
        let contents = archive.contents();
        let schema = rkyv::deserialize::<Schema, Failure>(&contents.schema).map_err(|_| "fields")?;
        let (points, dimensions) = (contents.vectors.norms.len(), schema.dimensions as usize);
        fits((1..=MAX_POINTS).contains(&points) && (1..=MAX_DIMENSIONS).contains(&dimensions), "sizes")?;
        fits(contents.ids.is_sound() && contents.ids.len() == points, "ids")?;
        fits(contents.vectors.is_sound(points, dimensions), "vectors")?;
        fits(contents.atlas.is_sound(points, dimensions, contents.codes.steps.len()), "clusters")?;
        let clusters = contents.atlas.clusters();
        fits(contents.codes.is_sound(points, dimensions, clusters), "codes")?;
        fits(contents.graph.is_sound(points, points), "edges")?;
        fits(contents.columns.len() == schema.fields.len(), "fields")?;
        let groups = [Tier::Clusters, Tier::Regions].map(|tier| contents.atlas.starts(tier).len() - 1);
        for (column, field) in contents.columns.iter().zip(&schema.fields) {
            fits(column.is_sound(field, points, groups), "values")?;
        }
        fits(calibration.is_sound(), "calibration's tables")?;
        let degrees = contents.graph.lengths();
        let radii = Radii::of(&contents.codes, contents.atlas.starts(Tier::Clusters));
        let index = Self { archive, schema, points, calibration, costs: Costs::default(), degrees, radii };
        Ok(Self { costs: Costs::of(&index), ..index })
    }

    #[inline]
    pub(crate) fn contents(&self) -> &ArchivedContents {
        self.archive.contents()
    }

    #[inline]
    pub(crate) fn column(&self, field: FieldId) -> &ArchivedColumn {
        &self.contents().columns[field.0]
    }

    /// Its shape.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// How many points it holds.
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

    /// The point with this id.
    pub fn find(&self, id: &str) -> Option<PointId> {
        self.contents().ids.find(id).map(PointId)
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

    /// What a point holds in a field.
    pub fn value(&self, field: FieldId, point: PointId) -> Option<Value> {
        let (column, field) = (self.column(field), self.schema.field(field));
        let mut values = column.held(point.0).iter().map(|&ordinal| column.value(ordinal, field.kind)).peekable();
        values.peek()?;
        if field.list { Some(Value::List(values.collect())) } else { values.next() }
    }

    /// How many distinct values a field has.
    pub fn distinct(&self, field: FieldId) -> usize {
        self.column(field).distinct()
    }

    /// A field's value by its rank among the [`Index::distinct`] ones.
    pub fn ranked_value(&self, field: FieldId, rank: usize) -> Value {
        self.column(field).value(rank as u32, self.schema.field(field).kind)
    }
}
