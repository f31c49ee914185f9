//! What an index holds: its metric, its typed fields and their values.

use std::fmt;

use crate::words::Analysis;

/// The most dimensions that a vector may have.
pub const MAX_DIMENSIONS: usize = 65_536;

/// The largest magnitude of a coordinate, so that squared norms and products stay finite in `f32`.
pub const MAX_COORDINATE: f32 = 1e15;

/// The most fields in an index.
pub const MAX_FIELDS: usize = 4096;

/// How nearness is measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize, clap::ValueEnum)]
pub enum Metric {
    /// The cosine of the angle; larger is nearer.
    Cosine,
    /// The inner product; larger is nearer.
    Dot,
    /// The Euclidean distance; smaller is nearer.
    L2,
}

impl Metric {
    /// What a vector of this length is multiplied by before it is compared.
    pub fn factor(self, norm: f32) -> f32 {
        if self == Self::Cosine { norm.recip().min(f32::MAX) } else { 1.0 }
    }

    /// What a vector of this squared length adds to a product to make it a key, which is larger for nearer.
    pub fn bias(self, squared_norm: f32) -> f32 {
        if self == Self::Dot { 0.0 } else { -0.5 * squared_norm }
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Cosine => "cosine",
            Self::Dot => "dot",
            Self::L2 => "l2",
        })
    }
}

/// The type of a field's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub enum FieldType {
    /// UTF-8, compared whole and case-sensitively.
    Text,
    /// Signed, 64 bits.
    Integer,
    /// A double. NaN is a missing value.
    Real,
    /// True or false.
    Boolean,
    /// An instant, to the nanosecond.
    Timestamp,
    /// A place on the globe.
    Geo,
}

impl FieldType {
    /// Whether its values are numbers or times.
    pub fn has_ranges(self) -> bool {
        matches!(self, Self::Integer | Self::Real | Self::Timestamp)
    }
}

impl fmt::Display for FieldType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Text => "text",
            Self::Integer => "integer",
            Self::Real => "real",
            Self::Boolean => "boolean",
            Self::Timestamp => "timestamp",
            Self::Geo => "geo",
        })
    }
}

/// A field's position in its [`Schema`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FieldId(pub usize);

/// One metadata field.
#[derive(Clone, Debug, PartialEq, Eq, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub struct Field {
    /// Dotted where the input nested it.
    pub name: String,
    /// The type of each value.
    pub kind: FieldType,
    /// Whether a point may hold several values.
    pub list: bool,
    /// Whether filters may test it. A field that is only stored can be returned, counted and grouped by.
    pub indexed: bool,
    /// The kind of its word index, if it is indexed text that has one.
    pub words: Option<Analysis>,
    /// Points that hold a value.
    pub present: u64,
}

impl Field {
    /// Whether an archive's field holds the values of this field of a version. They have the same name and type, but that
    /// the version may have widened integers to reals.
    pub fn is_read_as(&self, version: &Self) -> bool {
        (&self.name, self.list, self.indexed) == (&version.name, version.list, version.indexed)
            && (self.kind == version.kind || (self.kind, version.kind) == (FieldType::Integer, FieldType::Real))
    }
}

/// The position of a list of objects in its [`Schema`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ListId(pub usize);

/// A list of objects of which the index knows which values share an object. Its members are list fields.
#[derive(Clone, Debug, PartialEq, Eq, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub struct PairedList {
    /// What the dotted name of each member begins with.
    pub name: String,
    /// Points that hold an object in it.
    pub present: u64,
}

/// The rest of a dotted name that lies within an object.
pub fn member_name<'a>(object: &str, name: &'a str) -> Option<&'a str> {
    name.strip_prefix(object)?.strip_prefix('.')
}

/// Whether a name is that of an object, or lies within it.
pub fn covers(object: &str, name: &str) -> bool {
    name == object || member_name(object, name).is_some()
}

/// The shape of an index.
#[derive(Clone, Debug, PartialEq, Eq, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub struct Schema {
    /// The length of every vector.
    pub dimensions: u32,
    /// How vectors are compared.
    pub metric: Metric,
    /// Addressed by [`FieldId`].
    pub fields: Vec<Field>,
    /// Addressed by [`ListId`].
    pub object_lists: Vec<PairedList>,
}

impl Schema {
    /// Whether no vector has been written yet. Any query then suits it, and finds nothing.
    pub fn is_blank(&self) -> bool {
        self.dimensions == 0
    }

    /// The same with only some of its fields and lists of objects.
    pub fn narrowed(&self, is_kept: impl Fn(&str) -> bool) -> Self {
        let fields = self.fields.iter().filter(|field| is_kept(&field.name)).cloned().collect();
        let object_lists = self.object_lists.iter().filter(|list| is_kept(&list.name)).cloned().collect();
        Self { fields, object_lists, ..*self }
    }

    /// Those of its fields, and then of its lists of objects.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.fields.iter().map(|field| &*field.name).chain(self.object_lists.iter().map(|list| &*list.name))
    }

    /// The field with exactly this name.
    pub fn find(&self, name: &str) -> Option<FieldId> {
        self.fields.iter().position(|field| field.name == name).map(FieldId)
    }

    /// The field at a position that this schema gave out.
    pub fn field(&self, id: FieldId) -> &Field {
        &self.fields[id.0]
    }

    /// Each field with its position.
    pub fn each_field(&self) -> impl Iterator<Item = (FieldId, &Field)> {
        self.fields.iter().enumerate().map(|(at, field)| (FieldId(at), field))
    }

    /// The list of objects with exactly this name.
    pub fn find_list(&self, name: &str) -> Option<ListId> {
        self.object_lists.iter().position(|list| list.name == name).map(ListId)
    }
}

/// Degrees north, in [-90, 90], and east, in [-180, 180].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct GeoPoint {
    /// Latitude.
    pub lat: f64,
    /// Longitude.
    pub lon: f64,
}

/// A part of the globe, its edge included.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Region {
    /// Within a great-circle distance of a place.
    Circle {
        /// The middle.
        center: GeoPoint,
        /// The radius.
        meters: f64,
    },
    /// Between two parallels and two meridians. A west edge east of the east edge crosses the antimeridian.
    Box {
        /// One corner.
        south_west: GeoPoint,
        /// The opposite one.
        north_east: GeoPoint,
    },
}

/// A metadata value.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// Of a text field.
    Text(String),
    /// Of an integer field.
    Integer(i64),
    /// Of a real field.
    Real(f64),
    /// Of a boolean field.
    Boolean(bool),
    /// Nanoseconds since 1970-01-01T00:00:00Z, within the years 1 to 9999.
    Timestamp(i128),
    /// Of a geo field.
    Geo(GeoPoint),
    /// What a point holds in a list field, in the order given.
    List(Vec<Value>),
}

/// Any value but text as one integer. Within a type other than geo, sort values order as their values do, and
/// consecutive values have consecutive sort values, so an open bound is the closed one next to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SortValue(pub i128);

impl SortValue {
    /// The sort value of an integer.
    pub fn integer(value: i64) -> Self {
        Self(value.into())
    }

    /// The sort value of a real that is not NaN. Both zeros share one.
    pub fn real(value: f64) -> Self {
        let magnitude = i128::from(value.abs().to_bits());
        Self(if value < 0.0 { -magnitude } else { magnitude })
    }

    /// The sort value of a boolean.
    pub fn boolean(value: bool) -> Self {
        Self(value.into())
    }

    /// The sort value of an instant, given in nanoseconds since 1970.
    pub fn timestamp(nanos: i128) -> Self {
        Self(nanos)
    }

    /// The sort value of a place.
    pub fn geo(place: GeoPoint) -> Self {
        let bits = |degrees: f64| u128::from((degrees + 0.0).to_bits());
        Self((bits(place.lat) << 64 | bits(place.lon)) as i128)
    }

    /// The sort value of one value. Text and lists have none.
    pub fn of(value: &Value) -> Option<Self> {
        match *value {
            Value::Integer(integer) => Some(Self::integer(integer)),
            Value::Real(real) => Some(Self::real(real)),
            Value::Boolean(boolean) => Some(Self::boolean(boolean)),
            Value::Timestamp(nanos) => Some(Self::timestamp(nanos)),
            Value::Geo(place) => Some(Self::geo(place)),
            Value::Text(_) | Value::List(_) => None,
        }
    }

    /// The place that [`SortValue::geo`] was given.
    pub fn place(self) -> GeoPoint {
        GeoPoint { lat: f64::from_bits((self.0 >> 64) as u64), lon: f64::from_bits(self.0 as u64) }
    }

    /// The value that this sort value stands for in a field of that type; text has no sort values.
    pub fn value(self, kind: FieldType) -> Option<Value> {
        Some(match kind {
            FieldType::Text => return None,
            FieldType::Integer => Value::Integer(self.0 as i64),
            FieldType::Real => {
                let magnitude = f64::from_bits(self.0.unsigned_abs() as u64);
                Value::Real(if self.0 < 0 { -magnitude } else { magnitude })
            }
            FieldType::Boolean => Value::Boolean(self.0 != 0),
            FieldType::Timestamp => Value::Timestamp(self.0),
            FieldType::Geo => Value::Geo(self.place()),
        })
    }
}
