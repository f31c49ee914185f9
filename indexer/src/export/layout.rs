//! The columns of an export, and each point as a row of them.
//!
//! A field is a column under its dotted name. A list of objects is one column, so that its members stay paired.

use std::collections::BTreeSet;

use fiber_common::index::PointId;
use fiber_common::objects::{Object, ObjectList};
use fiber_common::quoted::Quoted;
use fiber_common::schema::{FieldId, FieldType, Schema, Value, covers, member_name};
use fiber_common::segments::Segments;
use fiber_common::timestamp;

use super::points::Points;
use super::rows::{self, Cell, Column, Kind, Row};
use crate::Outcome;

/// Where a column's values come from.
enum Source {
    Field(FieldId),
    Objects(ObjectList),
    /// A text field that spells the list of objects of its own name. Where a point has only the objects, they are spelled.
    Json(FieldId, ObjectList, Column),
}

pub(super) struct Layout {
    /// The names of the columns of ids and of vectors, which no field has.
    pub id: String,
    pub vector: String,
    pub columns: Vec<Column>,
    sources: Vec<Source>,
}

/// What the points show that the schema does not.
#[derive(Default)]
struct Survey {
    /// Members that some object holds as a list.
    repeated: BTreeSet<FieldId>,
    /// Timestamps with a part of a microsecond, and those beyond 64 bits of nanoseconds.
    fine: BTreeSet<FieldId>,
    far: BTreeSet<FieldId>,
    /// Lists of objects whose column could not hold all the values under their name.
    unpaired: BTreeSet<String>,
}

/// The lists of objects that have members and lie in no other.
fn outermost(schema: &Schema) -> impl Iterator<Item = (&str, ObjectList)> {
    let names = || schema.object_lists.iter().map(|list| list.name.as_str());
    let outer = names().filter(move |name| names().all(|other| member_name(other, name).is_none()));
    outer.filter_map(|name| Some((name, ObjectList::find(schema, name).filter(|list| !list.fields().is_empty())?)))
}

fn each(value: &Value) -> &[Value] {
    if let Value::List(values) = value { values } else { std::slice::from_ref(value) }
}

impl Survey {
    fn of(points: &Points) -> Outcome<Self> {
        let schema = &points.manifest.schema;
        let times = schema.each_field().filter(|(_, field)| field.kind == FieldType::Timestamp);
        let times = Vec::from_iter(times.map(|(id, _)| id));
        let lists = Vec::from_iter(outermost(schema));
        let mut survey = Self::default();
        if times.is_empty() && lists.is_empty() {
            return Ok(survey);
        }
        let note = |index: &Segments, point| {
            times.iter().for_each(|&field| survey.note_times(field, index.value(field, point)));
            for (name, list) in &lists {
                let paired = survey.note_objects(list, &index.objects(list, point));
                let held = |field| index.value(field, point).map_or(0, |value| each(&value).len());
                let own = schema.find(name).and_then(|field| index.value(field, point));
                let is_json = |own| matches!(own, Value::Text(text) if rows::is_list_or_object(&text));
                if paired != list.fields().into_iter().map(held).sum::<usize>() || !own.is_none_or(is_json) {
                    survey.unpaired.insert((*name).to_owned());
                }
            }
            ((), 256)
        };
        points.each_batch(note, |_| Ok(()))?;
        Ok(survey)
    }

    fn note_times(&mut self, field: FieldId, value: Option<Value>) {
        for value in value.iter().flat_map(each) {
            let Value::Timestamp(nanos) = *value else { continue };
            self.fine.extend((nanos % 1000 != 0).then_some(field));
            self.far.extend(i64::try_from(nanos).is_err().then_some(field));
        }
    }

    /// It gives the number of their values.
    fn note_objects(&mut self, list: &ObjectList, objects: &[Object]) -> usize {
        let mut values = 0;
        for object in objects {
            for (name, value) in &object.fields {
                let members = list.members().iter().filter(|(own, _)| own == name && matches!(value, Value::List(_)));
                self.repeated.extend(members.map(|&(_, field)| field));
                values += each(value).len();
            }
            for (name, objects) in &object.lists {
                let inner = list.lists().iter().filter(|(own, _)| own == name);
                values += inner.map(|(_, list)| self.note_objects(list, objects)).sum::<usize>();
            }
        }
        values
    }

    /// A value that its column's type cannot hold is written as text, which the field's flag reads back.
    fn kind(&self, schema: &Schema, id: FieldId) -> Kind {
        let field = schema.field(id);
        match field.kind {
            FieldType::Text => Kind::Text,
            FieldType::Integer => Kind::Integer,
            FieldType::Real => Kind::Real,
            FieldType::Boolean => Kind::Boolean,
            FieldType::Timestamp if !self.fine.contains(&id) => Kind::Timestamp(1000),
            FieldType::Timestamp if !self.far.contains(&id) => Kind::Timestamp(1),
            FieldType::Geo if schema.names().all(|name| member_name(&field.name, name).is_none()) => Kind::Geo,
            FieldType::Timestamp | FieldType::Geo => Kind::Text,
        }
    }

    fn objects(&self, schema: &Schema, name: &str, list: &ObjectList) -> Column {
        let members = list.members().iter().map(|(name, id)| Column {
            name: name.clone(),
            kind: self.kind(schema, *id),
            is_list: self.repeated.contains(id),
        });
        let lists = list.lists().iter().filter(|(_, list)| !list.fields().is_empty());
        let members = members.chain(lists.map(|(name, list)| self.objects(schema, name, list)));
        Column { name: name.to_owned(), kind: Kind::Objects(members.collect()), is_list: true }
    }
}

impl Layout {
    /// It reads the points once, if they have timestamps or lists of objects.
    pub fn of(points: &Points) -> Outcome<Self> {
        let schema = &points.manifest.schema;
        let survey = Survey::of(points)?;
        let is_plain_text = |id| {
            let field = schema.field(id);
            field.kind == FieldType::Text && !field.list && field.words.is_none()
        };
        let mut lists = Vec::from_iter(outermost(schema));
        lists.retain(|(name, _)| {
            let is_paired = !survey.unpaired.contains(*name) && schema.find(name).is_none_or(is_plain_text);
            if !is_paired {
                let cause = "holds values outside its objects, so each member is written as a list of its own";
                tracing::warn!("{} {cause}; a build of the file cannot test them with ANY", Quoted(name));
            }
            is_paired
        });
        let paired = Vec::from_iter(lists.iter().map(|&(name, _)| name));

        let (mut columns, mut sources) = (Vec::new(), Vec::new());
        for (id, field) in schema.each_field() {
            if let Some(at) = lists.iter().position(|(name, _)| covers(name, &field.name)) {
                let (name, list) = lists.remove(at);
                let objects = survey.objects(schema, name, &list);
                let (column, source) = match schema.find(name) {
                    Some(own) => (
                        Column { name: name.to_owned(), kind: Kind::Text, is_list: false },
                        Source::Json(own, list, objects),
                    ),
                    None => (objects, Source::Objects(list)),
                };
                columns.push(column);
                sources.push(source);
            } else if paired.iter().all(|name| !covers(name, &field.name)) {
                columns.push(Column { name: field.name.clone(), kind: survey.kind(schema, id), is_list: field.list });
                sources.push(Source::Field(id));
            }
        }
        let free = |name: &str| {
            let mut name = name.to_owned();
            while schema.names().any(|taken| covers(&name, &taken.to_lowercase())) {
                name.insert(0, '_');
            }
            name
        };
        Ok(Self { id: free("id"), vector: free("vector"), columns, sources })
    }

    /// Whether a list of objects keeps its pairs.
    pub fn pairs(&self, list: &str) -> bool {
        let mut columns = self.columns.iter().zip(&self.sources);
        !columns.any(|(column, source)| matches!(source, Source::Field(_)) && covers(list, &column.name))
    }

    /// The text fields that are to be read as JSON.
    pub fn json_fields(&self) -> impl Iterator<Item = FieldId> {
        self.sources.iter().filter_map(|source| if let Source::Json(field, ..) = source { Some(*field) } else { None })
    }

    /// A point, and about how many bytes it takes.
    pub fn row(&self, index: &Segments, point: PointId) -> (Row, usize) {
        let cell = |(column, source): (&Column, &Source)| match source {
            Source::Field(field) => Cell::of_value(column, index.value(*field, point)),
            Source::Objects(list) => Cell::of_objects(column, index.objects(list, point)),
            Source::Json(field, list, objects) => {
                let spelled = || match Cell::of_objects(objects, index.objects(list, point)) {
                    Cell::Missing => None,
                    cell => Some(Value::Text(rows::spelled(objects, &cell))),
                };
                Cell::of_value(column, index.value(*field, point).or_else(spelled))
            }
        };
        let cells = Vec::from_iter(self.columns.iter().zip(&self.sources).map(cell));
        let row = Row { id: index.id(point).to_owned(), vector: index.vector(point), cells };
        let bytes = size_of_val(&row) + row.id.len() + size_of_val(&row.vector[..]) + Cell::bytes(&row.cells);
        (row, bytes)
    }
}

impl Cell {
    fn of_value(column: &Column, value: Option<Value>) -> Self {
        let one = |value| match (&column.kind, value) {
            (Kind::Text, Value::Timestamp(nanos)) => Self::One(Value::Text(timestamp::format(nanos))),
            (Kind::Text, Value::Geo(place)) => Self::One(Value::Text(format!("POINT({} {})", place.lon, place.lat))),
            (_, value) => Self::One(value),
        };
        match value {
            None => Self::Missing,
            Some(Value::List(values)) => Self::List(values.into_iter().map(one).collect()),
            Some(value) if column.is_list => Self::List(vec![one(value)]),
            Some(value) => one(value),
        }
    }

    fn of_objects(column: &Column, objects: Vec<Object>) -> Self {
        fn take<T>(named: &mut Vec<(&str, T)>, name: &str) -> Option<T> {
            Some(named.swap_remove(named.iter().position(|(own, _)| *own == name)?).1)
        }
        let Kind::Objects(members) = &column.kind else { return Self::Missing };
        let object = |mut object: Object| {
            let cell = |member: &Column| match member.kind {
                Kind::Objects(_) => Self::of_objects(member, take(&mut object.lists, &member.name).unwrap_or_default()),
                _ => Self::of_value(member, take(&mut object.fields, &member.name)),
            };
            Self::Object(members.iter().map(cell).collect())
        };
        if objects.is_empty() { Self::Missing } else { Self::List(objects.into_iter().map(object).collect()) }
    }

    fn bytes(cells: &[Self]) -> usize {
        let inner = |cell: &Self| match cell {
            Self::One(Value::Text(text)) => text.len(),
            Self::List(cells) | Self::Object(cells) => Self::bytes(cells),
            _ => 0,
        };
        size_of_val(cells) + cells.iter().map(inner).sum::<usize>()
    }
}
