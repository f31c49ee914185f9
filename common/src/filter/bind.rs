//! Checks a filter against a schema, and turns its names into positions and its values into sort values.

use std::borrow::Cow;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use crate::filter::limits::{MAX_WORDS, MAX_WORDS_BYTES};
use crate::filter::tally::Tally;
use crate::filter::{Elements, Filter, FilterError, Literal, MAX_DEPTH, Pattern, Predicate, Region};
use crate::quoted::Quoted;
use crate::schema::{Field, FieldId, FieldType, GeoPoint, ListId, Schema, SortValue, member_name};
use crate::timestamp;
use crate::words::{Analysis, Words};

type Checked<T> = Result<T, FilterError>;

/// The field of this name, or an error that names the nearest one.
pub fn find_field(schema: &Schema, name: &str) -> Checked<FieldId> {
    schema.find(name).ok_or_else(|| {
        // Edit distance is quadratic, and a name may be as long as a request.
        let folded = |name: &str| name.chars().take(100).flat_map(char::to_lowercase).collect::<String>();
        let given = folded(name);
        let likeness = |name: &str| strsim::normalized_damerau_levenshtein(&given, name);
        let scored = schema.fields.iter().map(|field| {
            // People leave out the objects that a field was nested in.
            let whole = folded(&field.name);
            (likeness(&whole).max(0.9 * likeness(whole.rsplit('.').next().unwrap_or(&whole))), &field.name)
        });
        let nearest = scored.rev().max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name)| name.clone());
        FilterError::UnknownField { name: name.to_owned(), nearest }
    })
}

/// The list of objects of this name, or an error that says why there is none.
pub fn find_object_list(schema: &Schema, name: &str) -> Checked<ListId> {
    if let Some(list) = schema.find_list(name) {
        return Ok(list);
    }
    if schema.fields.iter().any(|field| member_name(name, &field.name).is_some()) {
        return Err(FilterError::NotPaired(name.to_owned()));
    }
    find_field(schema, name).and(Err(FilterError::NotObjects(name.to_owned())))
}

impl Filter {
    /// The predicate that means the same on an index of this schema.
    pub fn bind(&self, schema: &Schema) -> Checked<Predicate> {
        if schema.is_blank() {
            return Ok(Predicate::Any(Vec::new()));
        }
        Binder { schema, tally: Tally::default(), list: None }.bind(self, 0)
    }
}

struct Binder<'a> {
    schema: &'a Schema,
    tally: Tally,
    /// Within an ANY, the name of its list.
    list: Option<String>,
}

impl<'a> Binder<'a> {
    fn bind(&mut self, filter: &Filter, depth: usize) -> Checked<Predicate> {
        let joins = matches!(filter, Filter::All(children) | Filter::Any(children) if !children.is_empty());
        if !joins && !matches!(filter, Filter::Not(_) | Filter::Element(..)) {
            self.tally.add_test()?;
        } else if depth == MAX_DEPTH {
            return Err(FilterError::TooDeep);
        }
        match filter {
            Filter::All(children) => Ok(Predicate::All(self.bind_each(children, depth + 1)?)),
            Filter::Any(children) => Ok(Predicate::Any(self.bind_each(children, depth + 1)?)),
            Filter::Not(inner) => Ok(Predicate::Not(Box::new(self.bind(inner, depth + 1)?))),
            Filter::Exists(name) => self.exists(name, depth),
            Filter::Ids(ids) => match &self.list {
                Some(list) => Err(unfit(list, "has a test of the point's id: move it out of the ANY".into())),
                None => self.tally.add_values(ids.len()).map(|()| Predicate::Ids(ids.clone())),
            },
            Filter::Like(name, like) => {
                self.tally.add_text_test()?;
                let id = self.field_of(name, FieldType::Text, "a pattern")?;
                Ok(Predicate::Like(id, Box::new(Pattern::new(like).map_err(|problem| unfit(name, problem))?)))
            }
            Filter::Words(name, text) => {
                self.tally.add_text_test()?;
                let id = self.field_of(name, FieldType::Text, "words")?;
                let words = words_of(text, self.schema.field(id).words.unwrap_or_default())
                    .map_err(|problem| unfit(name, problem))?;
                Ok(Predicate::Words(id, Box::new(words)))
            }
            Filter::Element(list, inner) => self.element(list, inner, depth + 1),
            Filter::Match(name, values) => self.equality(name, values),
            Filter::Range(name, lower, upper) => self.range(name, lower, upper),
            Filter::Prefix(name, prefix) => {
                Ok(Predicate::Prefix(self.field_of(name, FieldType::Text, "a prefix")?, prefix.clone()))
            }
            Filter::Place(name, region) => {
                let id = self.field_of(name, FieldType::Geo, "a place")?;
                check_region(region).map_err(|problem| FilterError::Region { field: name.clone(), problem })?;
                Ok(Predicate::Place(id, *region))
            }
        }
    }

    fn bind_each(&mut self, children: &[Filter], depth: usize) -> Checked<Vec<Predicate>> {
        children.iter().map(|child| self.bind(child, depth)).collect()
    }

    /// A name may be a field's, a list's and an object's at once, and exists if any of them does. So no field that is
    /// added later changes which of the earlier points pass.
    fn exists(&mut self, name: &str, depth: usize) -> Checked<Predicate> {
        let (schema, full) = (self.schema, self.full_name(name).into_owned());
        let members =
            Vec::from_iter(schema.each_field().filter(|(_, field)| member_name(&full, &field.name).is_some()));
        let is_list = schema.find_list(&full).is_some();
        let mut tests = Vec::new();
        if schema.find(&full).is_some() || (!is_list && members.is_empty()) {
            tests.push(Predicate::Exists(self.field(name)?.0));
        }
        if is_list {
            tests.push(self.element(name, &Filter::All(Vec::new()), depth)?);
        }
        let is_only_an_object = tests.is_empty();
        for (id, field) in members {
            if field.indexed {
                self.tally.add_test()?;
                tests.push(Predicate::Exists(id));
            } else if is_only_an_object {
                return Err(FilterError::NotIndexed(field.name.clone()));
            }
        }
        Ok(if tests.len() == 1 && !is_only_an_object { tests.remove(0) } else { Predicate::Any(tests) })
    }

    fn element(&mut self, list: &str, inner: &Filter, depth: usize) -> Checked<Predicate> {
        self.tally.add_element_test()?;
        let name = self.full_name(list).into_owned();
        let list = find_object_list(self.schema, &name)?;
        let outer = self.list.replace(name);
        let test = self.bind(inner, depth)?;
        self.list = outer;
        Ok(Predicate::Element(Box::new(Elements { list, test })))
    }

    /// Within an ANY, a name is that of a member, with or without the list's before it.
    fn full_name<'n>(&self, name: &'n str) -> Cow<'n, str> {
        let Some(list) = &self.list else { return name.into() };
        let full = format!("{list}.{name}");
        let is_full_already = member_name(list, name).is_some() && self.schema.find(&full).is_none();
        if is_full_already { name.into() } else { full.into() }
    }

    fn field(&self, name: &str) -> Checked<(FieldId, &'a Field)> {
        let id = find_field(self.schema, &self.full_name(name))?;
        let field = self.schema.field(id);
        if field.indexed { Ok((id, field)) } else { Err(FilterError::NotIndexed(field.name.clone())) }
    }

    fn field_of(&self, name: &str, kind: FieldType, test: &str) -> Checked<FieldId> {
        let (id, field) = self.field(name)?;
        if field.kind == kind { Ok(id) } else { Err(unsuited(field, test.to_owned())) }
    }

    fn equality(&mut self, name: &str, values: &[Literal]) -> Checked<Predicate> {
        self.tally.add_values(values.len())?;
        if name.eq_ignore_ascii_case("id") && self.list.is_none() && self.schema.find(name).is_none() {
            let ids = values.iter().map(|value| match value {
                Literal::Text(id) => Ok(id.clone()),
                Literal::Integer(id) => Ok(id.to_string()),
                _ => Err(FilterError::Type { field: name.to_owned(), kind: FieldType::Text, given: describe(value) }),
            });
            return ids.collect::<Checked<_>>().map(Predicate::Ids);
        }
        let (id, field) = self.field(name)?;
        if field.kind == FieldType::Text {
            let texts = values.iter().map(|value| match value {
                Literal::Text(text) => Ok(text.clone()),
                _ => Err(unsuited(field, describe(value))),
            });
            return Ok(Predicate::Texts(id, texts.collect::<Checked<_>>()?));
        }
        let ranges = values.iter().map(|value| bracket(field, value).map(|(floor, ceiling)| ceiling..=floor));
        Ok(Predicate::SortValues(id, ranges.collect::<Checked<_>>()?))
    }

    fn range(&self, name: &str, lower: &Bound<Literal>, upper: &Bound<Literal>) -> Checked<Predicate> {
        let (id, field) = self.field(name)?;
        if !field.kind.has_ranges() {
            return Err(unsuited(field, "a range".to_owned()));
        }
        let first = match lower {
            Included(value) => bracket(field, value)?.1,
            Excluded(value) => SortValue(bracket(field, value)?.0.0.saturating_add(1)),
            Unbounded => SortValue(i128::MIN),
        };
        let last = match upper {
            Included(value) => bracket(field, value)?.0,
            Excluded(value) => SortValue(bracket(field, value)?.1.0.saturating_sub(1)),
            Unbounded => SortValue(i128::MAX),
        };
        Ok(Predicate::SortValues(id, vec![first..=last]))
    }
}

/// The least sort value of a field of numbers or times that is not below a value.
pub fn ceiling(field: &Field, value: &Literal) -> Checked<SortValue> {
    if field.kind.has_ranges() { Ok(bracket(field, value)?.1) } else { Err(unsuited(field, "a range".to_owned())) }
}

/// The greatest sort value of the field's type at or below the value, and the least at or above it. They differ where
/// the type cannot hold the value, so no comparison is ever made on a rounded number.
fn bracket(field: &Field, value: &Literal) -> Checked<(SortValue, SortValue)> {
    let sort_value = match (field.kind, value) {
        (_, Literal::Real(real)) if real.is_nan() => None,
        (FieldType::Integer, Literal::Integer(integer)) => Some(SortValue(*integer)),
        (FieldType::Integer, Literal::Real(real)) => {
            return Ok((SortValue(real.floor() as i128), SortValue(real.ceil() as i128)));
        }
        (FieldType::Real, Literal::Integer(integer)) => {
            let nearest = *integer as f64;
            let sort_value = SortValue::real(nearest).0;
            let side = (nearest as i128).cmp(integer);
            return Ok((
                SortValue(sort_value - i128::from(side.is_gt())),
                SortValue(sort_value + i128::from(side.is_lt())),
            ));
        }
        (FieldType::Real, Literal::Real(real)) => Some(SortValue::real(*real)),
        (FieldType::Boolean, Literal::Boolean(boolean)) => Some(SortValue::boolean(*boolean)),
        (FieldType::Timestamp, Literal::Timestamp(nanos)) => Some(SortValue::timestamp(*nanos)),
        (FieldType::Timestamp, Literal::Text(text)) => timestamp::parse(text).map(SortValue::timestamp),
        _ => None,
    };
    sort_value.map(|sort_value| (sort_value, sort_value)).ok_or_else(|| unsuited(field, describe(value)))
}

fn describe(value: &Literal) -> String {
    match value {
        Literal::Text(text) => format!("the text {}", Quoted(text)),
        _ => value.to_string(),
    }
}

fn unsuited(field: &Field, given: String) -> FilterError {
    FilterError::Type { field: field.name.clone(), kind: field.kind, given }
}

fn unfit(field: &str, problem: String) -> FilterError {
    FilterError::Test { field: field.to_owned(), problem }
}

fn words_of(text: &str, analysis: Analysis) -> Result<Words, String> {
    if text.len() > MAX_WORDS_BYTES {
        return Err(format!("has over {MAX_WORDS_BYTES} bytes of words: give fewer"));
    }
    let (words, count) = Words::new(text, analysis);
    match count {
        0 => {
            Err(format!("has no word in {}: give letters or digits, or find other characters with LIKE", Quoted(text)))
        }
        1..=MAX_WORDS => Ok(words),
        count => Err(format!("has {count} words: give {MAX_WORDS} at most")),
    }
}

fn check_region(region: &Region) -> Result<(), String> {
    let on_globe = |&GeoPoint { lat, lon }| match ((-90.0..=90.0).contains(&lat), (-180.0..=180.0).contains(&lon)) {
        (false, _) => Err(format!("the latitude {lat:?} is not within -90 to 90: latitude comes before longitude")),
        (_, false) => Err(format!("the longitude {lon:?} is not within -180 to 180")),
        _ => Ok(()),
    };
    match region {
        Region::Circle { center, meters } if *meters >= 0.0 => on_globe(center),
        Region::Circle { meters, .. } => Err(format!("the radius is {meters:?}: give 0 or more meters")),
        Region::Box { south_west, north_east } => {
            on_globe(south_west).and(on_globe(north_east))?;
            let (south, north) = (south_west.lat, north_east.lat);
            if south > north {
                return Err(format!("the south edge {south:?} lies north of the north edge {north:?}: swap them"));
            }
            Ok(())
        }
    }
}
