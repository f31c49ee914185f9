//! The exact hits and the work of some hundreds of queries, so that any change in the search shows as a diff.
//!
//! `FIBER_RENEW_BASELINES=1 cargo test --workspace --test search baselines` writes `tests/baselines` anew.

use std::fmt::Write;
use std::process::Command;
use std::{env, fs};

use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::{FilteredSearchRequest, GetPointsRequest, Query, Sample, Step, Strategy};
use fiber_tests::{Found, Index, Run, Server, indexer, repository};
use serde_json::json;

use crate::synthetic::{Maker, Vector, build};

const STRATEGIES: [Strategy; 6] =
    [Strategy::Unspecified, Strategy::Exact, Strategy::Scan, Strategy::Walk, Strategy::Beam, Strategy::Guided];
/// On generated points: one filter in each bin of selectivity, and none.
const BINS: [&str; 6] =
    ["row < 7", "slot = 3 AND row >= 3000", "slot IN (5, 6) OR row < 100", "slot < 12", "NOT slot < 40", ""];

/// The lines of one file of baselines.
#[derive(Default)]
struct Baselines(String);

fn describe(step: &Step) -> String {
    let [method, cause] = [format!("{:?}", step.method()), format!("{:?}", step.cause())];
    let Step { shard, segment, depth, clusters_read, codes_scored, rows_rescored, final_scores, .. } = step;
    let work = format!("clusters {clusters_read} codes {codes_scored} rows {rows_rescored} final {final_scores}");
    let short = if step.short_codes_scored > 0 { format!(" short {}", step.short_codes_scored) } else { String::new() };
    format!("{method}/{cause} {shard}.{segment} depth {depth}{short} {work}")
}

/// A whole stream but for its plans, of which each shard sends one.
fn search(server: &Server, query: Query) -> Found {
    server.block_on(async {
        let request = FilteredSearchRequest { query: Some(query), ..Default::default() };
        let mut stream = server.client().filtered_search(request).await.unwrap().into_inner();
        let mut found = Found::default();
        while let Some(response) = stream.message().await.unwrap() {
            match response.event.unwrap() {
                Event::Plan(_) => {}
                Event::Walk(walk) => found.walks.push(walk),
                Event::Hits(part) => found.hits.extend(part.hits),
                Event::Summary(summary) => found.summary = summary,
            }
        }
        found
    })
}

impl Baselines {
    /// A line has the query, its hops and steps, a checksum of all hits with their scores, and the first ten hits.
    fn ask(&mut self, server: &Server, label: &str, query: Query) -> Found {
        let asked = format!("{label} | {:?} | {:?}", query.r#where, query.strategy());
        let found = search(server, query);
        let hops: u32 = found.walks.iter().map(|walk| walk.fiber_hops + walk.beam_hops).sum();
        let steps = Vec::from_iter(found.summary.steps.iter().map(describe)).join(", ");
        let scored = Vec::from_iter(found.hits.iter().map(|hit| format!("{} {}", hit.id, hit.score.to_bits())));
        let checksum = crc32fast::hash(scored.join(" ").as_bytes());
        let first = found.ids()[..found.hits.len().min(10)].join(" ");
        writeln!(self.0, "{asked} | hops {hops} | {steps} | {checksum:08x} | {first}").unwrap();
        found
    }

    /// Each strategy under each filter, and then the default search with each option that changes its work.
    fn ask_every_way(&mut self, server: &Server, label: &str, origin: &Query, filters: &[&str]) {
        for filter in filters {
            for strategy in STRATEGIES {
                let query = Query { r#where: (*filter).into(), strategy: strategy.into(), ..origin.clone() };
                self.ask(server, label, query);
            }
        }
        for filter in &filters[filters.len() - 2..] {
            let query = || Query { r#where: (*filter).into(), ..origin.clone() };
            let deep = self.ask(server, &format!("{label} k 100"), Query { k: Some(100), ..query() });
            let score_threshold = Some(deep.hits[4].score);
            self.ask(server, &format!("{label} threshold"), Query { score_threshold, ..query() });
            self.ask(server, &format!("{label} offset 30"), Query { offset: 30, ..query() });
            self.ask(server, &format!("{label} target 0.99"), Query { target_recall: Some(0.99), ..query() });
        }
    }

    fn of_vectors(index: &Index, queries: Vec<Vector>) -> Self {
        let (server, mut baselines) = (index.serve(), Self::default());
        for (at, vector) in queries.into_iter().enumerate() {
            baselines.ask_every_way(&server, &format!("query {at}"), &Query { vector, ..Query::default() }, &BINS);
        }
        baselines
    }

    /// Asks for the points like some that are drawn from the index.
    fn ask_like_points(&mut self, index: &Index, label: &str, count: u32, filters: &[&str]) {
        let server = index.serve();
        let sample = Some(Sample { count, ..Sample::default() });
        for point in server.get_points(GetPointsRequest { sample, ..Default::default() }).unwrap().points {
            let label = format!("{label} like {}", point.id);
            self.ask_every_way(&server, &label, &Query { like_id: Some(point.id), ..Query::default() }, filters);
        }
    }

    #[track_caller]
    fn equal(self, name: &str) {
        let path = repository().join("tests/baselines").join(format!("{name}.txt"));
        if env::var_os("FIBER_RENEW_BASELINES").is_some() {
            return fs::write(path, self.0).unwrap();
        }
        let committed = fs::read_to_string(&path).unwrap();
        let advice = "if the change is meant, run again with FIBER_RENEW_BASELINES=1 and read the diff";
        for (now, before) in self.0.lines().zip(committed.lines()) {
            assert_eq!(now, before, "{} differs: {advice}", path.display());
        }
        assert_eq!(self.0.lines().count(), committed.lines().count(), "{advice}");
    }
}

fn built(mut points: Vec<Vector>, arguments: &[&str]) -> (Index, Vec<Vector>) {
    let (queries, index) = (points.split_off(points.len() - 2), Index::unbuilt());
    build(&index, &points, arguments);
    (index, queries)
}

#[test]
fn on_the_sample() {
    let filters = [
        "section = 'news'",
        "section = 'hamradio' OR installed_kb > 300000",
        "section = 'science' AND installed_kb < 2000",
        "section IN ('games', 'graphics')",
        "architecture = 'amd64'",
        "",
    ];
    let mut baselines = Baselines::default();
    baselines.ask_like_points(&Index::of_sample(), "sample", 2, &filters);
    baselines.equal("sample");
}

#[test]
fn under_cosine_where_walks_pay() {
    let (index, queries) = built(Maker::new().smooth(20_002, 72, 14), &[]);
    Baselines::of_vectors(&index, queries).equal("cosine");
}

#[test]
fn under_dot() {
    let (index, queries) = built(Maker::new().blobs(8002, 200), &["--metric", "dot"]);
    Baselines::of_vectors(&index, queries).equal("dot");
}

#[test]
fn under_l2_with_regions_and_half_precision() {
    let arguments = ["--metric", "l2", "--atlas", "two-level", "--clusters", "300", "--precision", "f16"];
    let (index, queries) = built(Maker::new().blobs(9002, 72), &arguments);
    Baselines::of_vectors(&index, queries).equal("l2");
}

#[test]
fn on_updated_shards() {
    let mut points = Maker::new().smooth(9002, 72, 20);
    let upserted = points.split_off(8002);
    let (index, queries) = built(points, &["--shards", "2"]);
    let point = |(row, vector): (usize, &Vector)| json!({"id": row, "vector": vector, "row": row, "slot": row % 97});
    let file = index.write_lines("upsert.jsonl", &Vec::from_iter((7800..).zip(&upserted).map(point)));
    let mut update = indexer();
    update.arg("update").arg(index.location()).arg("--upsert").arg(file).args(["--delete-where", "slot = 11"]);
    update.succeeds();
    Baselines::of_vectors(&index, queries).equal("updated-shards");
}

#[test]
fn on_the_samples_of_released_formats() {
    let copy = |format: &str| {
        let index = Index::unbuilt();
        let sample = repository().join("tests/formats").join(format);
        Command::new("cp").arg("-R").arg(sample).arg(index.location()).succeeds();
        index
    };
    let mut baselines = Baselines::default();
    for format in ["1", "2"] {
        let index = copy(format);
        for metric in ["cosine", "l2", "dot"] {
            index.publish(metric);
            baselines.ask_like_points(&index, &format!("{format} {metric}"), 1, &["-5 <= stock < 40", ""]);
        }
    }
    baselines.ask_like_points(&copy("2-updated"), "2-updated", 1, &["title MATCHES 'stone'", ""]);
    baselines.equal("released-formats");
}
