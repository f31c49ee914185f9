//! Tests one point that is in no index yet, such as a row that is about to be written.

use crate::filter::Predicate;
use crate::index::lies_in;
use crate::objects::{Owner, Span, WHOLE_POINT};
use crate::schema::{FieldId, ListId, SortValue, Value};
use crate::words::Tokenizer;

/// A point, by the positions and in the types of the schema that a filter is bound to.
pub trait Record {
    /// Its id.
    fn id(&self) -> &str;
    /// Each of its values in a field.
    fn values(&self, field: FieldId) -> Vec<Value>;
    /// The [sort value](Owner::sort_value) of the owner of each of those.
    fn owners(&self, field: FieldId) -> Vec<i128>;
    /// The numbers of its objects in a list.
    fn objects(&self, list: ListId) -> Vec<i128>;
}

/// Whether it would be in the filter's fiber.
pub fn satisfies(point: &impl Record, filter: &Predicate) -> bool {
    holds(point, filter, None)
}

/// Within an ANY, `object` is the element.
fn holds(point: &impl Record, filter: &Predicate, object: Option<&Span>) -> bool {
    match filter {
        Predicate::All(children) => children.iter().all(|child| holds(point, child, object)),
        Predicate::Any(children) => children.iter().any(|child| holds(point, child, object)),
        Predicate::Not(child) => !holds(point, child, object),
        Predicate::Ids(ids) => ids.iter().any(|id| id == point.id()),
        Predicate::Element(elements) => {
            let outer = object.cloned().unwrap_or(WHOLE_POINT);
            let numbers = point.objects(elements.list).into_iter().map(|number| number as u32);
            let starts = Vec::from_iter(numbers.filter(|number| outer.contains(number)).chain([outer.end]));
            starts.windows(2).any(|ends| holds(point, &elements.test, Some(&(ends[0]..ends[1]))))
        }
        test => test.field().is_some_and(|field| {
            let values = point.values(field);
            let Some(object) = object else { return values.iter().any(|value| passes(test, value)) };
            let is_its = |owner| object.contains(&Owner::of_sort_value(owner).object);
            values.iter().zip(point.owners(field)).any(|(value, owner)| is_its(owner) && passes(test, value))
        }),
    }
}

fn passes(test: &Predicate, value: &Value) -> bool {
    match (test, value) {
        (Predicate::Exists(_), _) => true,
        (Predicate::Texts(_, wanted), Value::Text(text)) => wanted.contains(text),
        (Predicate::Prefix(_, prefix), Value::Text(text)) => text.starts_with(prefix),
        (Predicate::Like(_, pattern), Value::Text(text)) => pattern.matches(text),
        (Predicate::Words(_, words), Value::Text(text)) => words.are_in(text, &mut Tokenizer::new(words.analysis)),
        (Predicate::Place(_, region), Value::Geo(place)) => lies_in(*place, *region),
        (Predicate::SortValues(_, ranges), value) => {
            SortValue::of(value).is_some_and(|own| ranges.iter().any(|range| range.contains(&own)))
        }
        _ => false,
    }
}
