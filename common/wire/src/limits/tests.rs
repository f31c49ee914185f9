use std::collections::{BTreeMap, BTreeSet};

use fiber_proto::peer::v1 as peer;
use fiber_proto::prost::{Message, encoding};
use fiber_proto::prost_types::field_descriptor_proto::{Label, Type};
use fiber_proto::prost_types::{DescriptorProto, FileDescriptorSet};
use fiber_proto::v1::filter::Kind;
use fiber_proto::v1::{self, value};

use super::*;

/// The contract's messages, by their full names.
type Messages<'a> = BTreeMap<String, &'a DescriptorProto>;

/// One step from a request towards a field within it: the field's full name, and its number.
type Step = (String, u32);

fn add_messages<'a>(scope: &str, declared: &'a [DescriptorProto], messages: &mut Messages<'a>) {
    for message in declared {
        let name = format!("{scope}.{}", message.name());
        add_messages(&name, &message.nested_type, messages);
        messages.insert(name, message);
    }
}

/// Lists the paths that go on from `prefix` through `message` to a repeated field. Messages are recursive, so a path
/// passes each field at most once.
fn paths_to_repeated_fields(messages: &Messages, message: &str, prefix: &[Step]) -> Vec<Vec<Step>> {
    let mut paths = Vec::new();
    for field in &messages[message].field {
        let step = (format!("{message}.{}", field.name()), field.number() as u32);
        if prefix.contains(&step) {
            continue;
        }
        let path = [prefix, &[step]].concat();
        if field.r#type() == Type::Message {
            paths.extend(paths_to_repeated_fields(messages, field.type_name(), &path));
        }
        if field.label() == Label::Repeated {
            paths.push(path);
        }
    }
    paths
}

/// Encodes a request that holds only so many empty elements, in the field at the end of the path.
fn request_with(path: &[Step], elements: usize) -> Vec<u8> {
    let field = |number, content: Vec<u8>| {
        let mut bytes = Vec::new();
        encoding::bytes::encode(number, &content, &mut bytes);
        bytes
    };
    let ((_, repeated), outer) = path.split_last().unwrap();
    let innermost = field(*repeated, Vec::new()).repeat(elements);
    outer.iter().rev().fold(innermost, |content, (_, number)| field(*number, content))
}

/// Counts the elements of an encoded request that go towards any limit, reading it as its RPC does.
fn limited_elements(request: &str, bytes: Vec<u8>) -> usize {
    let total = |shape, bytes: &[u8]| {
        let mut counts = Counts::default();
        counts.count(shape, bytes, 0).unwrap();
        counts.filters + counts.values + counts.names + counts.points + counts.keys + counts.deleted
    };
    // `envelope` limits the number of queries and of rows itself.
    let within = |shape, number| {
        let ((), [parts]) = crate::envelope(&bytes.clone().into(), [(number, usize::MAX, "")]).unwrap();
        parts.iter().map(|part| 1 + total(shape, part)).sum()
    };
    match request {
        ".fiber.v1.FilteredSearchRequest" | ".fiber.v1.SearchRequest" | ".fiber.v1.BatchSearchRequest" => {
            within(Shape::Query, 2)
        }
        ".fiber.v1.CountRequest" => total(Shape::Count, &bytes),
        ".fiber.v1.GetPointsRequest" => total(Shape::GetPoints, &bytes),
        ".fiber.v1.ScanRequest" => total(Shape::Scan, &bytes),
        ".fiber.v1.WriteRequest" => total(Shape::Write, &bytes) + within(Shape::Row, 6) + within(Shape::Row, 7),
        _ => total(Shape::Flat, &bytes),
    }
}

#[test]
fn every_repeated_field_that_a_request_can_reach_is_limited() {
    let both = [fiber_proto::FILE_DESCRIPTOR_SET, fiber_proto::WRITE_FILE_DESCRIPTOR_SET].concat();
    let files = FileDescriptorSet::decode(&both[..]).unwrap().file;
    let mut messages = Messages::new();
    for file in &files {
        add_messages(&format!(".{}", file.package()), &file.message_type, &mut messages);
    }
    let mut unlimited = BTreeSet::new();
    for rpc in files.iter().flat_map(|file| &file.service).flat_map(|service| &service.method) {
        for path in paths_to_repeated_fields(&messages, rpc.input_type(), &[]) {
            let counted_with = |elements| limited_elements(rpc.input_type(), request_with(&path, elements));
            if counted_with(2) != counted_with(1) + 1 {
                unlimited.insert(path.last().unwrap().0.clone());
            }
        }
    }
    // A float is no larger in memory than on the wire, so the limit on a request's bytes bounds a vector.
    assert_eq!(
        Vec::from_iter(unlimited),
        [".fiber.v1.Query.vector", ".fiber.v1.Row.vector"],
        "count each new field in `Counts::count`"
    );
}

/// Returns the numbers of filters, values, names, points and keys.
fn counts(shape: Shape, message: &[u8]) -> [usize; 5] {
    let mut counts = Counts::default();
    counts.count(shape, message, 0).unwrap();
    [counts.filters, counts.values, counts.names, counts.points, counts.keys]
}

fn counted(shape: Shape, message: impl Message) -> [usize; 5] {
    counts(shape, &message.encode_to_vec())
}

#[test]
fn each_element_counts_against_the_limit_of_its_kind() {
    let filter = |kind| v1::Filter { kind: Some(kind) };
    let texts = |count| vec!["a".to_owned(); count];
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
    assert_eq!(counted(Shape::Query, query.clone()), [6, 162, 3, 0, 0]);
    let count = v1::CountRequest { filter: all, facets: texts(4), ..Default::default() };
    assert_eq!(counted(Shape::Count, count.clone()), [6, 162, 4, 0, 0]);
    let points = v1::GetPointsRequest { ids: texts(5), fields: texts(2), ..Default::default() };
    assert_eq!(counted(Shape::GetPoints, points.clone()), [0, 0, 2, 5, 0]);

    // The descriptor leaves out the calls between peers. Their messages are written without `..Default::default()`, so
    // that a new field stops this test from compiling until someone has decided how it is limited.
    let task = |kind| peer::PerformRequest { version: None, shard: 0, task: Some(peer::Task { kind: Some(kind) }) };
    let rank = |full_groups, taken| {
        // Statistics and scores are no larger in memory than on the wire.
        let (query, statistics, leading) = (Some(query.clone()), None, None);
        task(peer::task::Kind::Rank(peer::Rank { query, diagnostics: 0, full_groups, taken, statistics, leading }))
    };
    let tally = |starts| task(peer::task::Kind::Tally(peer::Tally { count: Some(count.clone()), starts }));
    assert_eq!(counted(Shape::Perform, rank(vec![Vec::new(); 7], texts(2))), [6, 162, 3, 0, 9]);
    assert_eq!(counted(Shape::Perform, tally(vec![Vec::new(); 8])), [6, 162, 4, 0, 8]);
    assert!(check(Shape::Perform, &tally(vec![Vec::new(); TASK_KEYS + 1]).encode_to_vec()).is_err());
    assert_eq!(counted(Shape::Perform, task(peer::task::Kind::GetPoints(points))), [0, 0, 2, 5, 0]);
}
