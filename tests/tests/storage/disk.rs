//! Serving from disk: the same answers as from memory, and the choice between the two.

use std::fs;

use fiber_proto::v1::value::Kind;
use fiber_proto::v1::{
    BatchSearchRequest, CountRequest, Diagnostics, FilteredSearchRequest, GetPointsRequest, Query, Strategy,
};
use fiber_tests::{Index, Run, Server, noise, searcher, wait_until};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::place::{Place, assert_says, wait_for_version};

const STRATEGIES: [Strategy; 6] =
    [Strategy::Unspecified, Strategy::Exact, Strategy::Scan, Strategy::Walk, Strategy::Beam, Strategy::Guided];
pub const DIMENSIONS: usize = 96;

/// A passage of some hundred bytes that only this point has.
fn passage(at: usize) -> String {
    format!("Passage {at:05} begins as all do. {} It ends, too, as all do, with a «sigh».", noise(at, 60)).repeat(3)
}

/// Long enough for a fine plane, with long text and text that may be only stored.
pub fn points(count: usize) -> Vec<Value> {
    let rng = &mut SmallRng::seed_from_u64(count as u64);
    let point = |at: usize| {
        let vector =
            Vec::from_iter((0..DIMENSIONS).map(|axis| rng.random_range(-9..10) + 9 * i32::from(axis % 8 == at % 8)));
        json!({"id": format!("p{at}"), "vector": vector, "size": at % 7, "title": noise(at, 30), "body": passage(at)})
    };
    (0..count).map(point).collect()
}

pub fn build(place: &Place, version: &str, count: usize, flags: &[&str]) {
    let input = place.scratch.write_lines("points.jsonl", &points(count));
    place.build_from(version, input).args(["--type", "title=stored", "--neighbours", "16"]).args(flags).succeeds();
}

/// The flags that give a searcher the place's cache folder.
pub fn cached(place: &Place, storage: &str) -> String {
    format!("--storage {storage} --audit-share 0 --cache-dir {}", place.scratch.beside("cache").display())
}

/// The mode and the reason that were logged for a version.
fn chosen(server: &Server, version: &str) -> (String, String) {
    let is_it = |line: &Value| line["message"] == "storage chosen" && line["version"] == version;
    let line = server.log().into_iter().find(is_it).unwrap();
    (line["storage"].as_str().unwrap().to_owned(), line["reason"].as_str().unwrap().to_owned())
}

fn assert_same_answers(from_memory: &Server, from_disk: &Server, filters: &[&str]) {
    for (strategy, filter) in
        STRATEGIES.into_iter().flat_map(|strategy| filters.iter().map(move |&filter| (strategy, filter)))
    {
        let query = Query {
            like_id: Some("p3".into()),
            strategy: strategy.into(),
            r#where: filter.into(),
            fields: vec!["*".into()],
            with_vector: true,
            ..Default::default()
        };
        let request =
            FilteredSearchRequest { query: Some(query), diagnostics: Diagnostics::None.into(), ..Default::default() };
        let [expected, found] = [from_memory, from_disk].map(|server| server.filtered_search(request.clone()).unwrap());
        assert!(!found.hits.is_empty() && found.hits == expected.hits, "{strategy:?}");
        assert!(found.summary.disk_reads > 0 && found.summary.disk_bytes >= 4096 * found.summary.disk_reads);
        assert_eq!(expected.summary.disk_reads, 0);
    }
}

#[test]
fn every_strategy_gives_the_same_hits_from_disk() {
    for flags in [&[][..], &["--metric", "dot", "--precision", "f16"], &["--shards", "2"]] {
        let place = Place::directory();
        build(&place, "v1", 1500, flags);
        let from_memory = place.serve("");
        let from_disk = place.serve(&cached(&place, "disk"));
        assert_same_answers(&from_memory, &from_disk, &["", "size = 2", "body STARTS WITH 'Passage 001'"]);
        let [resident, cached] =
            ["resident", "cached"].map(|kind| from_disk.metric(&format!("fiber_index_{kind}_bytes")));
        assert!(resident < cached / 3.0 && cached == from_memory.metric("fiber_index_resident_bytes"));
        assert!(
            from_disk.metric("fiber_disk_reads_total") > 0.0 && from_disk.metric("fiber_disk_read_bytes_total") > 0.0
        );
        assert_says(&place.command("inspect").succeeds(), &[&format!(" {resident} bytes with --storage disk")]);
    }
}

#[test]
fn format_1_is_served_from_disk_too() {
    for version in ["cosine", "l2", "dot"] {
        let place = Place::directory();
        place.copy_format_1(version);
        assert_same_answers(&place.serve(""), &place.serve(&cached(&place, "disk")), &["", "colour = 'blå'"]);
    }
}

#[test]
fn long_text_is_compressed_and_is_still_filtered_counted_and_returned() {
    let place = Place::directory();
    build(&place, "v1", 1000, &[]);
    build(&place, "bare", 1000, &["--type", "body=skip", "--no-publish"]);
    let [with_text, bare] = ["v1", "bare"].map(|version| fs::metadata(place.archive(version)).unwrap().len() as usize);
    assert!(with_text - bare < 1000 * passage(0).len() / 2, "{with_text} and {bare}");

    let server = place.serve(&cached(&place, "memory"));
    let count = |filter: String| server.count(CountRequest { r#where: filter, ..Default::default() }).unwrap().count;
    assert_eq!(count(format!("body IN ('{}', '{}', 'none')", passage(7), passage(999))), 2);
    assert_eq!(count("body STARTS WITH 'Passage 002'".into()), 100);
    let request = GetPointsRequest { ids: vec!["p7".into()], fields: vec!["body".into()], ..Default::default() };
    assert_eq!(server.get_points(request).unwrap().points[0].fields["body"].kind, Some(Kind::Text(passage(7))));
}

#[test]
fn from_memory_only_full_vectors_and_long_text_are_read_from_the_cache() {
    let place = Place::directory();
    build(&place, "v1", 1000, &[]);
    let server = place.serve(&cached(&place, "memory"));
    let reads = |query: Query| {
        let query = Query { vector: vec![1.0; DIMENSIONS], ..query };
        server.batch_search(BatchSearchRequest { queries: vec![query], ..Default::default() }).unwrap().answers[0]
            .summary
            .clone()
            .unwrap()
            .disk_reads
    };
    assert_eq!(reads(Query { fields: vec!["title".into()], ..Default::default() }), 0);
    assert!(reads(Query { fields: vec!["body".into()], ..Default::default() }) > 0);
    assert!(reads(Query { with_vector: true, ..Default::default() }) > 0);
    assert!(server.metric("fiber_index_resident_bytes") < 0.6 * server.metric("fiber_index_cached_bytes"));
}

#[test]
fn a_stream_of_many_messages_comes_whole_from_disk() {
    let place = Place::directory();
    build(&place, "v1", 3000, &[]);
    let query = Query {
        vector: vec![1.0; DIMENSIONS],
        k: Some(3000),
        fields: vec!["*".into()],
        with_vector: true,
        ..Default::default()
    };
    let [expected, found] =
        ["".to_owned(), cached(&place, "disk")].map(|flags| place.serve(&flags).search(query.clone()).unwrap().hits);
    assert!(found.len() == 3000 && found == expected);
}

#[test]
fn auto_serves_from_memory_where_there_is_room_to_reload_and_says_why() {
    let place = Place::directory();
    build(&place, "small", 300, &[]);
    let alone = place.serve(&cached(&place, "memory")).metric("fiber_index_resident_bytes");
    let server = place.serve(&format!("{} --max-resident-bytes {}", cached(&place, "auto"), 5 * alone as u64 / 2));
    assert_eq!(chosen(&server, "small"), ("memory".into(), "it fits in memory with room to reload".into()));

    build(&place, "large", 600, &[]);
    wait_for_version(&server, "large");
    let (storage, reason) = chosen(&server, "large");
    assert!(storage == "disk" && reason.contains("to serve from memory and reload takes"), "{storage}: {reason}");

    build(&place, "vast", 4000, &[]);
    server.wait_for_log("bytes of memory");
    wait_until("it has been tried again", || server.metric("fiber_reload_failures_total") > 2.0);
    assert_eq!(server.log().iter().filter(|line| line["level"] == "ERROR").count(), 1);
    assert_eq!(server.describe().version, "large");
    assert_eq!(chosen(&place.serve(""), "vast"), ("memory".into(), "there is no --cache-dir".into()));
    assert_says(&place.serve_command("--storage disk").fails(), &["add --cache-dir"]);
}

#[test]
fn indexes_that_load_at_once_share_one_budget() {
    let place = Place::directory();
    build(&place, "v1", 500, &[]);
    let one = fs::metadata(place.archive("v1")).unwrap().len();
    let three = |flags: String| {
        let mut command = searcher();
        command.args(["serve", "--listen", "127.0.0.1:0"]).args(flags.split_whitespace());
        command.env("FIBER_INDEX", ["a", "b", "c"].map(|name| format!("{name}={}", place.location())).join("\n"));
        command
    };
    assert_says(&three(format!("--max-resident-bytes {}", 5 * one / 2)).fails(), &["bytes of memory", "--cache-dir"]);
    let limit = 5 * one / 4;
    let server =
        Index::unbuilt().operate_by(&mut three(format!("{} --max-resident-bytes {limit}", cached(&place, "auto"))));
    assert_eq!(server.get("/readyz").0, 200);
    let modes = Vec::from_iter(server.log().iter().filter_map(|line| Some(line["storage"].as_str()?.to_owned())));
    assert!(modes.len() == 3 && modes.contains(&"memory".into()) && modes.contains(&"disk".into()), "{modes:?}");
    assert!(server.metric("fiber_index_resident_bytes") <= limit as f64);
}

#[test]
fn eval_counts_the_reads_of_a_cold_cache() {
    let place = Place::directory();
    build(&place, "v1", 500, &[]);
    let mut eval = searcher();
    eval.args(["eval", "--storage", "disk", "--cold", "--min-recall", "0.9", "--index", &place.location()]);
    assert_says(&eval.arg("--cache-dir").arg(place.scratch.beside("cache")).succeeds(), &["reads of the cache folder"]);
}
