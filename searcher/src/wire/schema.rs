//! Fields, values and points as messages.

use std::time::SystemTime;

use fiber_common::filter::{FilterError, find_field, find_object_list};
use fiber_common::index::{DiskReads, Fetcher, Index, PointId};
use fiber_common::objects::{Object, ObjectList};
use fiber_common::schema::{Field, FieldId, FieldType, Metric, Schema, Value};
use fiber_common::search::Hit;
use fiber_common::segments::Segments;
use fiber_common::timestamp::SECOND;
use fiber_proto::prost_types::Timestamp;
use fiber_proto::v1::{self, value::Kind};

use crate::request_error::RequestError;

/// What a request wants to see of each point.
#[derive(Debug)]
pub struct ReturnedFields {
    fields: Vec<FieldId>,
    lists: Vec<(String, ObjectList)>,
    /// The fields, and the members of the lists.
    read: Vec<FieldId>,
    with_vector: bool,
}

fn unknown(schema: &Schema, name: &str, error: FilterError) -> RequestError {
    RequestError::Invalid(match find_object_list(schema, name) {
        Err(error @ FilterError::NotPaired(_)) => format!("fields: {error}. Its members can be named one by one"),
        _ => format!("fields: {error}. The id always comes, and with_vector (--with-vector) gives the vector"),
    })
}

impl ReturnedFields {
    pub fn new(schema: &Schema, names: &[String], with_vector: bool) -> Result<Self, RequestError> {
        let mut fields = Vec::new();
        let mut lists = Vec::<(String, ObjectList)>::new();
        for name in names.iter().filter(|name| *name != "*" && !schema.is_blank()) {
            if lists.iter().any(|(list, _)| list == name) {
                continue;
            }
            // A column of JSON is both a text field and a list of objects.
            let list = ObjectList::find(schema, name);
            match find_field(schema, name) {
                Ok(field) => fields.push(field),
                Err(error) if list.is_none() => return Err(unknown(schema, name, error)),
                Err(_) => {}
            }
            lists.extend(list.map(|list| (name.clone(), list)));
        }
        if names.iter().any(|name| name == "*") {
            fields = schema.each_field().map(|(field, _)| field).collect();
        }
        fields.sort_unstable();
        fields.dedup();
        let read = fields.iter().copied().chain(lists.iter().flat_map(|(_, list)| list.fields())).collect();
        Ok(Self { fields, lists, read, with_vector })
    }

    pub fn is_nothing(&self) -> bool {
        self.read.is_empty() && self.lists.is_empty() && !self.with_vector
    }

    /// Whether any of it is read from the cache.
    pub fn reads_disk(&self, index: &Segments) -> bool {
        let has_fields = |part: &Index| self.read.iter().any(|&field| part.has_values_on_disk(field));
        index.parts().iter().any(|part| (self.with_vector && part.has_vectors_on_disk()) || has_fields(part))
    }

    /// Asks the disk for that at once, for some points.
    pub fn fetch(&self, index: &Segments, points: &[PointId]) -> DiskReads {
        let fetcher = Fetcher::default();
        index.fetch(points, &self.read, self.with_vector, &fetcher);
        fetcher.counted()
    }

    pub fn point(&self, index: &Segments, point: PointId) -> v1::Point {
        let v1::Hit { id, fields, vector, objects, .. } = self.hit(index, Hit::new(point, 0.0));
        v1::Point { id, fields, vector, objects }
    }

    pub fn hit(&self, index: &Segments, hit: Hit) -> v1::Hit {
        let mut message = v1::Hit::default();
        self.fill(index, hit, &mut message);
        message
    }

    /// Takes a new message, or one that it has filled before.
    pub fn fill(&self, index: &Segments, Hit { point, score, halves }: Hit, message: &mut v1::Hit) {
        index.id(point).clone_into(&mut message.id);
        message.score = score;
        (message.vector_score, message.text_score) = halves.map(|halves| (halves.vector, halves.text)).unzip();
        if !self.fields.is_empty() {
            let held = |&field| Some((index.schema().field(field).name.clone(), value(index.value(field, point)?)));
            message.fields = self.fields.iter().filter_map(held).collect();
        }
        if !self.lists.is_empty() {
            let held = self.lists.iter().map(|(name, list)| (name.clone(), objects(index.objects(list, point))));
            message.objects = held.filter(|(_, list)| !list.objects.is_empty()).collect();
        }
        if self.with_vector {
            message.vector = index.vector(point);
        }
    }
}

fn objects(held: Vec<Object<'_>>) -> v1::Objects {
    let object = |Object { fields, lists }| v1::Object {
        fields: fields.into_iter().map(|(name, held)| (name.to_owned(), value(held))).collect(),
        objects: lists.into_iter().map(|(name, held)| (name.to_owned(), objects(held))).collect(),
    };
    v1::Objects { objects: held.into_iter().map(object).collect() }
}

pub fn value(held: Value) -> v1::Value {
    let kind = match held {
        Value::Text(text) => Kind::Text(text),
        Value::Integer(integer) => Kind::Integer(integer),
        Value::Real(real) => Kind::Real(real),
        Value::Boolean(boolean) => Kind::Boolean(boolean),
        Value::Timestamp(nanos) => Kind::Timestamp(Timestamp {
            seconds: nanos.div_euclid(SECOND) as i64,
            nanos: nanos.rem_euclid(SECOND) as i32,
        }),
        Value::Geo(place) => Kind::Geo(v1::GeoPoint { lat: place.lat, lon: place.lon }),
        Value::List(values) => Kind::List(v1::Values { values: values.into_iter().map(value).collect() }),
    };
    v1::Value { kind: Some(kind) }
}

/// Without the figures of the graph and the atlas.
pub fn description(
    name: &str,
    version: &str,
    schema: &Schema,
    points: u64,
    shards: u32,
    built_at: Option<SystemTime>,
    model: &str,
) -> v1::DescribeIndexResponse {
    v1::DescribeIndexResponse {
        name: name.to_owned(),
        version: version.to_owned(),
        points,
        dimensions: schema.dimensions,
        metric: metric(schema.metric).into(),
        fields: schema.fields.iter().map(field).collect(),
        shards,
        built_at: built_at.map(Timestamp::from),
        model: model.to_owned(),
        ..Default::default()
    }
}

fn field(field: &Field) -> v1::Field {
    let kind = match field.kind {
        FieldType::Text => v1::FieldType::Text,
        FieldType::Integer => v1::FieldType::Integer,
        FieldType::Real => v1::FieldType::Real,
        FieldType::Boolean => v1::FieldType::Boolean,
        FieldType::Timestamp => v1::FieldType::Timestamp,
        FieldType::Geo => v1::FieldType::Geo,
    };
    v1::Field {
        name: field.name.clone(),
        r#type: kind.into(),
        list: field.list,
        present: field.present,
        stored_only: !field.indexed,
        word_index: field.words.is_some(),
        word_analysis: field.words.map(|analysis| analysis.to_string()).unwrap_or_default(),
    }
}

fn metric(metric: Metric) -> v1::Metric {
    match metric {
        Metric::Cosine => v1::Metric::Cosine,
        Metric::Dot => v1::Metric::Dot,
        Metric::L2 => v1::Metric::L2,
    }
}
