//! Counts what an encoded message holds, before decoding turns each two bytes of it into a hundred.

use fiber_common::filter::{FilterError, MAX_VALUES};
use fiber_proto::prost::DecodeError;
use fiber_proto::prost::encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field};

use crate::limits::{self, within};
use crate::refusal::Refusal;

/// Nested messages that the decoder allows.
const MAX_NESTING: usize = 100;

/// The messages through which a request can repeat something.
#[derive(Clone, Copy)]
pub enum Shape {
    Flat,
    Query,
    Count,
    GetPoints,
    Filter,
    Filters,
    Match,
    Range,
    Ids,
    Value,
    Values,
    Perform,
    Task,
    Rank,
    Tally,
}

#[derive(Default)]
struct Census {
    filters: usize,
    values: usize,
    names: usize,
    points: usize,
    keys: usize,
}

/// Takes a message's next field: its number, and its content if it has a length.
pub fn next_field<'a>(message: &mut &'a [u8]) -> Result<(u32, Option<&'a [u8]>), DecodeError> {
    let (number, kind) = decode_key(message)?;
    let mut content = *message;
    skip_field(kind, number, message, DecodeContext::default())?;
    if kind != WireType::LengthDelimited {
        return Ok((number, None));
    }
    let len = decode_varint(&mut content)? as usize;
    Ok((number, Some(&content[..len])))
}

pub fn check(shape: Shape, message: &[u8]) -> Result<(), Refusal> {
    let mut census = Census::default();
    census.count(shape, message, 0)?;
    if census.values > MAX_VALUES {
        return Err(FilterError::TooManyValues.into());
    }
    within("the number of Filter messages", census.filters, 0..=limits::FILTER_MESSAGES)?;
    within("the number of field names", census.names, 0..=limits::NAMES)?;
    within("the number of keys", census.keys, 0..=limits::TASK_KEYS)?;
    within("the number of ids", census.points, 0..=limits::POINTS).map(drop)
}

impl Census {
    fn count(&mut self, shape: Shape, mut message: &[u8], nesting: usize) -> Result<(), Refusal> {
        if nesting > MAX_NESTING {
            return Err(FilterError::TooDeep.into());
        }
        while !message.is_empty() {
            let (number, Some(content)) = next_field(&mut message)? else { continue };
            // The numbers are the contract's, and so never change.
            let (tally, inner) = match (shape, number) {
                (Shape::Query, 4) | (Shape::Count, 2) | (Shape::Filter, 3) | (Shape::Filters, 1) => {
                    (Some(&mut self.filters), Shape::Filter)
                }
                (Shape::Query, 8) | (Shape::Count, 4) | (Shape::GetPoints, 3) => (Some(&mut self.names), Shape::Flat),
                (Shape::GetPoints, 2) => (Some(&mut self.points), Shape::Flat),
                (Shape::Match, 2) | (Shape::Values, 1) => (Some(&mut self.values), Shape::Value),
                (Shape::Ids, 1) => (Some(&mut self.values), Shape::Flat),
                (Shape::Filter, 1 | 2) => (None, Shape::Filters),
                (Shape::Filter, 4) => (None, Shape::Match),
                (Shape::Filter, 5) => (None, Shape::Range),
                (Shape::Filter, 7) => (None, Shape::Ids),
                (Shape::Range, 2..=5) => (None, Shape::Value),
                (Shape::Value, 7) => (None, Shape::Values),
                (Shape::Perform, 3) => (None, Shape::Task),
                (Shape::Task, 1) => (None, Shape::Rank),
                (Shape::Task, 2) => (None, Shape::Tally),
                (Shape::Task, 3) => (None, Shape::GetPoints),
                (Shape::Rank, 1) => (None, Shape::Query),
                (Shape::Tally, 1) => (None, Shape::Count),
                (Shape::Rank, 3 | 4) | (Shape::Tally, 2) => (Some(&mut self.keys), Shape::Flat),
                _ => continue,
            };
            tally.into_iter().for_each(|tally| *tally += 1);
            if !matches!(inner, Shape::Flat) {
                self.count(inner, content, nesting + 1)?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use fiber_proto::peer::v1 as peer;
    use fiber_proto::prost::Message;
    use fiber_proto::v1::filter::Kind;
    use fiber_proto::v1::{self, value};

    use super::*;

    fn counted(shape: Shape, message: impl Message) -> [usize; 4] {
        let mut census = Census::default();
        census.count(shape, &message.encode_to_vec(), 0).unwrap();
        [census.filters, census.values, census.names, census.points]
    }

    #[test]
    fn every_repeated_field_of_a_request_is_counted() {
        let (filter, texts) = (|kind| v1::Filter { kind: Some(kind) }, |count| vec!["a".to_owned(); count]);
        let list = v1::Value { kind: Some(value::Kind::List(v1::Values { values: vec![v1::Value::default(); 10] })) };
        let bound = || Some(list.clone());
        let range = v1::Range { field: "a".into(), gt: bound(), gte: bound(), lt: bound(), lte: bound() };
        let filters = vec![
            filter(Kind::Ids(v1::Ids { ids: texts(100) })),
            filter(Kind::Match(v1::Match { field: "a".into(), values: vec![list.clone(); 2] })),
            filter(Kind::Negate(Box::new(filter(Kind::Range(range))))),
        ];
        let any = filter(Kind::Any(v1::Filters { filters }));
        let all = Some(filter(Kind::All(v1::Filters { filters: vec![any] })));
        let query = v1::Query { filter: all.clone(), fields: texts(3), ..Default::default() };
        assert_eq!(counted(Shape::Query, query.clone()), [6, 162, 3, 0]);
        let count = v1::CountRequest { filter: all, facets: texts(4), ..Default::default() };
        assert_eq!(counted(Shape::Count, count.clone()), [6, 162, 4, 0]);
        let points = v1::GetPointsRequest { ids: texts(5), fields: texts(2), ..Default::default() };
        assert_eq!(counted(Shape::GetPoints, points.clone()), [0, 0, 2, 5]);

        let task = |kind| peer::PerformRequest { task: Some(peer::Task { kind: Some(kind) }), ..Default::default() };
        let rank = peer::task::Kind::Rank(peer::Rank { query: Some(query), ..Default::default() });
        assert_eq!(counted(Shape::Perform, task(rank)), [6, 162, 3, 0]);
        let tally = |starts| task(peer::task::Kind::Tally(peer::Tally { count: Some(count.clone()), starts }));
        assert_eq!(counted(Shape::Perform, tally(Vec::new())), [6, 162, 4, 0]);
        assert!(check(Shape::Perform, &tally(vec![Vec::new(); limits::TASK_KEYS + 1]).encode_to_vec()).is_err());
        assert_eq!(counted(Shape::Perform, task(peer::task::Kind::GetPoints(points))), [0, 0, 2, 5]);
    }
}
