//! An index whose sections have been opened and checked.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, OnceLock};

use rkyv::rancor::Failure;

use super::array::Array;
use super::atlas::{ATLAS, ArchivedAtlas, Atlas, Tier};
use super::calibration::{Calibration, Depths, SCAN_CALIBRATION, SHORT_CALIBRATION};
use super::codes::{ArchivedCodes, CODES, Codes};
use super::costs::Costs;
use super::fields::{ColumnReader, StoredColumn, StoredField};
use super::fit::{ArchivedFit, FIT, Fit};
use super::lists::{ArchivedLists, GRAPH, Lengths, Lists};
use super::live::Live;
use super::memory::Memory;
use super::numbers::{ClusterId, MAX_POINTS, PointId};
use super::order::{ID_ORDER, Orders};
use super::radii::Radii;
use super::sections::{InPlace, Misfit, Sections, fits};
use super::short_codes::{ArchivedShortCodes, SHORT_CODES, ShortCodes};
use super::texts::{ArchivedTexts, FieldTexts, IDS, Texts};
use super::vectors::{Precision, StoredVectors};
use super::walks::{WALK_CALIBRATION, WalkCalibration};
use super::words::{ArchivedWordIndex, FieldWords};
use crate::kernels::ShortCode;
use crate::schema::{Field, FieldId, ListId, MAX_DIMENSIONS, Schema, SortValue, Value};
use crate::shuffle;

/// A verified archive, ready to search. Its clones share its memory.
#[derive(Clone)]
pub struct Index {
    file: Arc<Memory>,
    pub(super) schema: Schema,
    points: usize,
    ids: InPlace<Texts>,
    vectors: StoredVectors,
    codes: InPlace<Codes>,
    fit: Option<InPlace<Fit>>,
    pub(super) short_codes: Option<InPlace<ShortCodes>>,
    /// Absent unless it has short codes.
    depths: Option<InPlace<Array<Depths>>>,
    atlas: InPlace<Atlas>,
    pub(super) graph: InPlace<Lists>,
    /// For each field of the schema, unless the archive lacks it.
    pub(super) fields: Vec<Option<Arc<StoredField>>>,
    /// The same for each list of objects.
    pub(super) object_lists: Vec<Option<Arc<StoredColumn>>>,
    /// For each field of a version that has a word index. It is empty until the index is in a version.
    pub(super) words: Vec<Option<Arc<FieldWords>>>,
    /// The points that come first in a shuffled order of ids, which all versions share.
    pub(super) drawn: Arc<OnceLock<Vec<PointId>>>,
    pub(super) orders: Arc<Orders>,
    radii: Radii,
    calibration: Calibration,
    walk: WalkCalibration,
    costs: Costs,
    degrees: Lengths,
    /// Absent if no point is deleted.
    live: Option<Live>,
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Index").field("points", &self.points).field("schema", &self.schema).finish_non_exhaustive()
    }
}

impl Index {
    /// Opens and checks every section that it knows.
    pub(crate) fn new(sections: &Sections, schema: Schema, points: usize) -> Result<Self, Misfit> {
        let index = Self::with_fields(sections, schema, points, true, true)?;
        let Self { vectors, atlas, codes, graph, .. } = &index;
        let dimensions = index.schema.dimensions as usize;
        fits(vectors.is_sound(points, dimensions), "vectors")?;
        fits(atlas.is_sound(points, dimensions, codes.steps.len()), "clusters")?;
        fits(codes.is_sound(points, dimensions, atlas.clusters()), "codes")?;
        fits(graph.is_sound(points, points), "edges")?;
        let (fit, short_codes) = (sections.get(&FIT, "")?, sections.get(&SHORT_CODES, "")?);
        fits(
            fit.as_ref().is_none_or(|fit| fit.is_sound(dimensions, index.clusters(), index.regions())),
            "fitted codes",
        )?;
        fits(short_codes.as_ref().is_none_or(|codes| codes.is_sound(points)), "short codes")?;
        let depths = sections.get(&SHORT_CALIBRATION, "")?.filter(|_| short_codes.is_some());
        let calibration = rkyv::deserialize::<Calibration, Failure>(&*sections.require(&SCAN_CALIBRATION, "")?);
        let walk = rkyv::deserialize::<WalkCalibration, Failure>(&*sections.require(&WALK_CALIBRATION, "")?);
        let sound = calibration.ok().filter(Calibration::is_sound).zip(walk.ok().filter(WalkCalibration::is_sound));
        let Some((calibration, walk)) = sound else {
            return Err("its calibration's tables do not fit together".into());
        };
        Ok(Self {
            radii: Radii::open(sections, atlas.clusters())?,
            costs: Costs::of(atlas, codes.steps.len(), dimensions, points, &calibration),
            degrees: graph.lengths(),
            orders: Arc::new(Orders::new(sections.get(&ID_ORDER, "")?)),
            fit,
            short_codes,
            depths,
            calibration,
            walk,
            ..index
        })
    }

    /// Checks only the fields of `schema`, and perhaps the ids. The index is then fit to list the points of a filter on
    /// those, and for nothing else.
    pub(crate) fn for_filters(
        sections: &Sections,
        schema: Schema,
        points: usize,
        with_ids: bool,
    ) -> Result<Self, Misfit> {
        Self::with_fields(sections, schema, points, with_ids, false)
    }

    fn with_fields(
        sections: &Sections,
        schema: Schema,
        points: usize,
        with_ids: bool,
        with_runs: bool,
    ) -> Result<Self, Misfit> {
        let dimensions = schema.dimensions as usize;
        fits((1..=MAX_POINTS).contains(&points) && (1..=MAX_DIMENSIONS).contains(&dimensions), "sizes")?;
        let ids = sections.require(&IDS, "")?;
        fits(ids.len() == points && (!with_ids || ids.is_sound(false)), "ids")?;
        let atlas = sections.require(&ATLAS, "")?;
        let (fields, object_lists) = ColumnReader::new(sections, points, &atlas, with_runs)?.all(&schema)?;
        Ok(Self {
            fields,
            object_lists,
            words: Vec::new(),
            drawn: Arc::default(),
            orders: Arc::default(),
            file: Arc::clone(&sections.file),
            schema,
            points,
            ids,
            vectors: StoredVectors::open(sections)?,
            codes: sections.require(&CODES, "")?,
            fit: None,
            short_codes: None,
            depths: None,
            atlas,
            graph: sections.require(&GRAPH, "")?,
            radii: Radii::default(),
            calibration: Calibration::default(),
            walk: WalkCalibration::default(),
            costs: Costs::default(),
            degrees: Lengths::default(),
            live: None,
        })
    }

    /// The same archive as a segment of a version with this schema, which has deleted all but the `live` points.
    ///
    /// Fields are matched by name. An archive lacks those that were added after it. It may also have a field with
    /// another type, which the version took once no live point had a value there.
    pub(crate) fn in_version(&self, version: &Schema, live: Option<Live>) -> Self {
        let by_name = HashMap::<_, _>::from_iter(self.schema.each_field().map(|(id, field)| (&field.name, id)));
        let own = |field: &Field| {
            let id = by_name.get(&field.name).copied().filter(|&id| self.schema.field(id).is_read_as(field));
            let present = id.map_or(0, |id| self.schema.field(id).present);
            let is_widened = id.is_some_and(|id| self.schema.field(id).kind != field.kind);
            let stored = id.and_then(|id| self.fields[id.0].clone());
            let stored = stored.map(|stored| if is_widened { Arc::new(stored.widened()) } else { stored });
            (Field { present, ..field.clone() }, stored)
        };
        let (counted, fields): (_, Vec<_>) = version.fields.iter().map(own).unzip();
        let words = version.fields.iter().zip(&fields);
        let words =
            words.map(|(field, stored)| Some(Arc::new(stored.as_ref()?.words.in_version(field.words?)))).collect();
        let own_list = |name: &str| self.object_lists[self.schema.find_list(name)?.0].clone();
        let object_lists = version.object_lists.iter().map(|list| own_list(&list.name)).collect();
        let schema = Schema { fields: counted, object_lists: version.object_lists.clone(), ..self.schema };
        Self { schema, fields, object_lists, words, live, ..self.clone() }
    }

    /// Whether it has a column for a field of its version. If not, none of its points has a value there.
    #[inline]
    pub fn holds(&self, field: FieldId) -> bool {
        self.field(field).is_some()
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

    /// The length of its archive.
    pub fn bytes(&self) -> usize {
        self.file.bytes().len()
    }

    pub(crate) fn memory(&self) -> &Memory {
        &self.file
    }

    #[inline]
    pub(crate) fn ids(&self) -> &ArchivedTexts {
        &self.ids
    }

    #[inline]
    pub(crate) fn vectors(&self) -> &StoredVectors {
        &self.vectors
    }

    #[inline]
    pub(crate) fn codes(&self) -> &ArchivedCodes {
        &self.codes
    }

    /// Present if its codes are fitted to a sample of queries.
    #[inline]
    pub(crate) fn fit(&self) -> Option<&ArchivedFit> {
        self.fit.as_deref()
    }

    /// Whether they are.
    pub fn has_fitted_codes(&self) -> bool {
        self.fit.is_some()
    }

    #[inline]
    pub(crate) fn short_codes(&self) -> Option<&ArchivedShortCodes> {
        self.short_codes.as_deref()
    }

    /// The short code of each point, or none at all.
    pub fn short_code_of_each(&self) -> &[ShortCode] {
        self.short_codes().map_or(&[], |codes| &codes.points)
    }

    /// How many of a fiber's `matches` go on from their short codes, if it has those and they can reach the target.
    #[inline]
    pub fn short_depth(&self, matches: usize, k: usize, target_recall: f32) -> Option<f32> {
        self.calibration.depth(self.depths.as_ref()?, matches, k, target_recall)
    }

    /// The postings of a field that it holds: where each value's begin, and all of them.
    pub fn postings(&self, field: FieldId) -> (&[u64], &[u32]) {
        let postings = &self.column(field).postings;
        (&postings.starts, &postings.items)
    }

    /// A field's words, if its version indexes them and it holds the field.
    #[inline]
    pub(crate) fn words(&self, field: FieldId) -> Option<&FieldWords> {
        self.words.get(field.0)?.as_deref()
    }

    /// Their index. If the archive has none for the version's analysis, the first call makes it from the field's values.
    pub(crate) fn word_index(&self, field: FieldId) -> Option<&ArchivedWordIndex> {
        let values =
            |point| self.column(field).held(point).iter().map(|&ordinal| self.texts(field).get(ordinal as usize));
        self.words(field)?.made_from((0..self.points as u32).map(values))
    }

    /// The `count` live points whose ids come first in a fixed shuffled order, in that order.
    pub(crate) fn first_drawn(&self, count: usize) -> Vec<PointId> {
        /// So many times as many are remembered, since later versions may delete some.
        const SPARE: usize = 16;
        let all = || (0..self.points as u32).map(PointId);
        let remembered = self.drawn.get_or_init(|| shuffle::first(0, SPARE * count, all(), |point| self.id(point)));
        let drawn = Vec::from_iter(remembered.iter().copied().filter(|&point| self.is_live(point)).take(count));
        if drawn.len() == count {
            return drawn;
        }
        shuffle::first(0, count, all().filter(|&point| self.is_live(point)), |point| self.id(point))
    }

    #[inline]
    pub(crate) fn atlas(&self) -> &ArchivedAtlas {
        &self.atlas
    }

    #[inline]
    pub(crate) fn graph(&self) -> &ArchivedLists {
        &self.graph
    }

    /// What it stores about a field, if it [holds](Self::holds) that.
    #[inline]
    pub(crate) fn field(&self, field: FieldId) -> Option<&StoredField> {
        self.fields.get(field.0)?.as_deref()
    }

    /// The numbers of the objects in a list, if it holds that.
    pub(crate) fn objects(&self, list: ListId) -> Option<&StoredColumn> {
        self.object_lists.get(list.0)?.as_deref()
    }

    /// The values of a field that it holds.
    #[inline]
    pub(crate) fn column(&self, field: FieldId) -> &StoredColumn {
        &self.field(field).expect("the index holds the field").values
    }

    #[inline]
    pub(crate) fn texts(&self, field: FieldId) -> FieldTexts<'_> {
        self.column(field).texts()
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
        self.atlas.clusters()
    }

    /// How many regions its atlas has; none if it is flat.
    pub fn regions(&self) -> usize {
        self.atlas.starts(Tier::Regions).len() - 1
    }

    /// The points of a cluster.
    pub fn members(&self, cluster: ClusterId) -> std::ops::Range<u32> {
        self.atlas.members(cluster.0 as usize)
    }

    /// How far each cluster's points lie from its center.
    pub(crate) fn radii(&self) -> &Radii {
        &self.radii
    }

    /// The effort that each recall needs.
    pub fn calibration(&self) -> &Calibration {
        &self.calibration
    }

    /// The effort that walks need.
    #[inline]
    pub fn walk_calibration(&self) -> &WalkCalibration {
        &self.walk
    }

    /// The same index, as it would be searched with other calibrations.
    pub fn with_calibrations(&self, calibration: Calibration, walk: WalkCalibration) -> Self {
        Self { calibration, walk, ..self.clone() }
    }

    /// What each step of a search costs on it.
    pub fn costs(&self) -> &Costs {
        &self.costs
    }

    /// The live point with this id.
    pub fn find(&self, id: &str) -> Option<PointId> {
        self.ids.find(id).map(PointId).filter(|&point| self.is_live(point))
    }

    /// A point's id.
    pub fn id(&self, point: PointId) -> &str {
        self.ids.get(point.0 as usize)
    }

    /// Starts fetching the ids of some points, each of which would otherwise wait twice for memory.
    pub fn prefetch_ids(&self, points: impl Iterator<Item = PointId> + Clone) {
        self.ids.prefetch(points.take(256).map(|point| point.0 as usize));
    }

    /// How its vectors are stored.
    pub fn precision(&self) -> Precision {
        self.vectors.precision()
    }

    /// A point's vector, as it is stored.
    pub fn vector(&self, point: PointId) -> Vec<f32> {
        self.vectors.full(point.0, &mut Vec::new()).to_vec()
    }

    /// A point's neighbours in the graph.
    #[inline]
    pub fn neighbours(&self, point: PointId) -> &[u32] {
        self.graph.get(point.0 as usize)
    }

    /// How many neighbours the points have.
    pub fn degrees(&self) -> Lengths {
        self.degrees
    }

    /// The [ordinals](Index::value_at) of the values that a point holds in a field.
    #[inline]
    pub fn ordinals(&self, field: FieldId, point: PointId) -> &[u32] {
        self.field(field).map_or(&[], |field| field.values.held(point.0))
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
        self.field(field).map_or(0, |field| field.values.distinct())
    }

    /// A field's value by its ordinal among the [`Index::distinct`] ones.
    pub fn value_at(&self, field: FieldId, ordinal: usize) -> Value {
        let sortable = self
            .column(field)
            .sort_values()
            .get(ordinal)
            .and_then(|&sort_value| SortValue(sort_value).value(self.schema.field(field).kind));
        sortable.unwrap_or_else(|| Value::Text(self.texts(field).get(ordinal)))
    }
}
