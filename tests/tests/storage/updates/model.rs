//! Random upserts, deletes, compactions, rollbacks and prunes, against a map.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs;

use fiber_proto::v1::value::Kind;
use fiber_proto::v1::{self, CountRequest, GetPointsRequest, Query, Sample, Strategy};
use fiber_tests::{Run, Server};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::formats::{self, samples, score, vector};
use crate::place::{Place, assert_says, wait_for_version};

type Points = BTreeMap<String, Value>;
type Passes = fn(&Value) -> bool;

const STEPS: usize = 16;
/// Ids are drawn from this many, which is more than the sample has.
const IDS: usize = 2500;
const FILTERS: [(&str, Passes); 5] = [
    ("", |_| true),
    ("colour = 'blå'", |point| point["colour"] == "blå"),
    ("NOT stock < 10", |point| point["stock"].as_i64().is_none_or(|stock| stock >= 10)),
    ("tags STARTS WITH 'u6' OR id = 'p3'", |point| {
        point["tags"][1].as_str().unwrap().starts_with("u6") || point["id"] == "p3"
    }),
    ("sale = true AND GEO_BOX(place, 0, 0, 90, 180)", |point| {
        point["sale"] == true && ["lat", "lon"].iter().all(|at| point["place"][at].as_f64() >= Some(0.0))
    }),
];

fn id_of(point: &Value) -> String {
    point["id"].as_str().unwrap().to_owned()
}

fn as_json(value: &v1::Value) -> Value {
    match value.kind.as_ref().unwrap() {
        Kind::Text(text) => json!(text),
        Kind::Integer(integer) => json!(integer),
        Kind::List(list) => list.values.iter().map(as_json).collect(),
        other => panic!("{other:?}"),
    }
}

struct Model<'a> {
    place: &'a Place,
    metric: &'static str,
    rng: SmallRng,
    sample: Vec<Value>,
    /// What each version holds, and which one it replaced.
    versions: HashMap<String, (Points, Option<String>)>,
}

impl Model<'_> {
    fn points(&self) -> &Points {
        &self.versions[&self.place.current()].0
    }

    fn random_ids(&mut self, count: usize) -> BTreeSet<String> {
        (0..count).map(|_| format!("p{}", self.rng.random_range(0..IDS))).collect()
    }

    fn random_point(&mut self, id: String, step: usize) -> Value {
        let mut point = self.sample.choose(&mut self.rng).unwrap().clone();
        point["vector"] = vector(&point).iter().map(|_| self.rng.random_range(-99..100)).collect();
        point["id"] = json!(id);
        if step > 3 && self.rng.random() {
            point["extra"] = json!(format!("e{}", self.rng.random_range(0..4)));
        }
        point
    }

    fn update(&mut self, step: usize) {
        let mut points = self.points().clone();
        let mut upserted = Vec::new();
        let mut command = self.place.command("update");
        if self.rng.random_bool(0.8) || step == 0 {
            let count = if step == 0 { 1500 } else { *[1, 5, 40, 150].choose(&mut self.rng).unwrap() };
            upserted = self.random_ids(count).into_iter().map(|id| self.random_point(id, step)).collect();
            command = self.place.upsert(&upserted);
        }
        let count = *[0, 3, 200].choose(&mut self.rng).unwrap();
        let ids = self.random_ids(count);
        let file = self.place.scratch.beside("delete.txt");
        fs::write(&file, ids.iter().map(|id| format!("{id}\n")).collect::<String>()).unwrap();
        command.arg("--delete").arg(file);
        let before = points.len();
        let unknown = ids.iter().filter(|&id| points.remove(id).is_none()).count();
        if self.rng.random_bool(0.3) {
            let (filter, passes) = FILTERS[1..].choose(&mut self.rng).unwrap();
            command.args(["--delete-where", filter]);
            points.retain(|_, point| !passes(point));
        }
        let deleted = before - points.len();
        let replaced = upserted.iter().filter(|point| points.insert(id_of(point), (*point).clone()).is_some()).count();
        let added = upserted.len() - replaced;
        let said = self.publishes(&mut command, points);
        assert_says(&said, &[&format!("{added} added, {replaced} replaced, {deleted} deleted; {unknown} unknown")]);
    }

    /// Runs a command after which the current version holds these points.
    fn publishes(&mut self, command: &mut std::process::Command, points: Points) -> String {
        let before = self.place.current();
        let said = command.succeeds();
        let known = self.versions.entry(self.place.current()).or_insert((points.clone(), Some(before)));
        assert!(known.0 == points, "{said}");
        said
    }

    fn roll_back(&mut self) {
        let listed = self.place.versions();
        match &self.versions[&self.place.current()].1 {
            Some(previous) if listed.iter().any(|version| version.split(' ').next() == Some(previous)) => {
                self.place.command("publish --previous").succeeds();
                assert_eq!(self.place.current(), *previous);
            }
            _ => assert_says(&self.place.command("publish --previous").fails(), &["--index-version"]),
        }
    }

    fn prune(&mut self) {
        self.place.command(&format!("prune --keep {}", self.rng.random_range(1..4))).succeeds();
        for version in self.place.versions() {
            self.place.command(&format!("verify --index-version {}", version.split(' ').next().unwrap())).succeeds();
        }
    }

    fn check(&mut self, server: &Server) {
        wait_for_version(server, &self.place.current());
        let query = vector(&self.random_point(String::new(), 0));
        let points = self.points();
        check_points(server, points);
        for (filter, passes) in FILTERS {
            let matches = Vec::from_iter(points.values().filter(|point| passes(point)));
            check_counts(server, filter, &matches);
            check_hits(server, self.metric, &query, filter, &matches);
        }
    }
}

fn check_points(server: &Server, points: &Points) {
    let described = server.describe();
    assert_eq!(described.points, points.len() as u64);
    for field in &described.fields {
        assert_eq!(
            field.present,
            points.values().filter(|point| !point[&field.name].is_null()).count() as u64,
            "{field:?}"
        );
    }
    let ids = (0..IDS).map(|number| format!("p{number}")).collect();
    let request = GetPointsRequest { ids, fields: vec!["*".into()], with_vector: true, ..Default::default() };
    let found = server.get_points(request).unwrap().points;
    assert_eq!(found.len(), points.len());
    for point in found {
        let expected = &points[&point.id];
        assert_eq!(Vec::from_iter(point.vector.into_iter().map(f64::from)), vector(expected));
        for field in ["colour", "tags", "stock", "extra"] {
            assert_eq!(point.fields.get(field).map_or(Value::Null, as_json), expected[field]);
        }
    }
    let sample = Some(Sample { count: 50, ..Default::default() });
    let drawn = server.get_points(GetPointsRequest { sample, ..Default::default() }).unwrap().points;
    assert!(drawn.len() == points.len().min(50) && drawn.iter().all(|point| points.contains_key(&point.id)));
}

fn check_counts(server: &Server, filter: &str, matches: &[&Value]) {
    let has_extra = server.describe().fields.iter().any(|field| field.name == "extra");
    let facets = ["tags", "colour", "extra"].map(String::from)[..2 + usize::from(has_extra)].to_vec();
    let counted = server
        .count(CountRequest { r#where: filter.into(), facets, facet_limit: Some(20), ..Default::default() })
        .unwrap();
    assert_eq!(counted.count, matches.len() as u64, "{filter}");
    for facet in counted.facets {
        let mut counts = BTreeMap::<&str, u64>::new();
        for held in matches.iter().map(|point| &point[&facet.field]) {
            let values = held.as_array().map_or(std::slice::from_ref(held), Vec::as_slice);
            BTreeSet::from_iter(values.iter().filter_map(Value::as_str))
                .into_iter()
                .for_each(|value| *counts.entry(value).or_default() += 1);
        }
        let mut expected = Vec::from_iter(counts.into_iter().map(|(value, count)| (json!(value), count)));
        expected.sort_by_key(|&(_, count)| Reverse(count));
        expected.truncate(20);
        let found = Vec::from_iter(facet.values.iter().map(|each| (as_json(each.value.as_ref().unwrap()), each.count)));
        assert_eq!(found, expected, "{filter}");
    }
}

fn check_hits(server: &Server, metric: &str, query: &[f64], filter: &str, matches: &[&Value]) {
    let sign = if metric == "l2" { 1.0 } else { -1.0 };
    let mut ranked =
        Vec::from_iter(matches.iter().map(|&point| (score(metric, query, &vector(point)), id_of(point), point)));
    ranked.sort_by(|a, b| (sign * a.0).total_cmp(&(sign * b.0)).then_with(|| a.1.cmp(&b.1)));
    let search = |strategy: Strategy, options: Query| {
        let vector = query.iter().map(|&value| value as f32).collect();
        let query = Query { vector, r#where: filter.into(), strategy: strategy.into(), ..options };
        let request = v1::BatchSearchRequest { queries: vec![query], ..Default::default() };
        let hits = server.batch_search(request).unwrap().answers.remove(0).hits;
        for hit in &hits {
            let (score, ..) = ranked.iter().find(|(_, id, _)| *id == hit.id).expect("a live match");
            assert!((f64::from(hit.score) - score).abs() <= 1e-4 * score.abs().max(1.0));
        }
        Vec::from_iter(hits.into_iter().map(|hit| hit.id))
    };
    let best = |count: usize| Vec::from_iter(ranked.iter().take(count).map(|(_, id, _)| id.clone()));
    assert_eq!(search(Strategy::Exact, Query { k: Some(30), ..Default::default() }), best(30), "{filter}");
    for strategy in [Strategy::Unspecified, Strategy::Scan, Strategy::Walk] {
        let pages = [0, 10, 20].map(|offset| search(strategy, Query { offset, ..Default::default() }));
        assert_eq!(BTreeSet::from_iter(pages.concat()).len(), matches.len().min(30), "{strategy:?}: {filter}");
    }
    for strategy in [Strategy::Beam, Strategy::Guided] {
        assert_eq!(search(strategy, Query::default()).is_empty(), matches.is_empty());
    }
    let mut seen = BTreeSet::new();
    let first_of_colour =
        ranked.iter().filter(|(.., point)| point["colour"].as_str().is_none_or(|colour| seen.insert(colour)));
    let expected = Vec::from_iter(first_of_colour.take(10).map(|(_, id, _)| id.clone()));
    assert_eq!(search(Strategy::Exact, Query { group_by: "colour".into(), ..Default::default() }), expected);
    if let [_, _, _, (last, ..), (next, ..), ..] = ranked[..]
        && (last - next).abs() > 1e-3 * last.abs()
    {
        let score_threshold = Some(last.midpoint(next) as f32);
        assert_eq!(search(Strategy::Unspecified, Query { score_threshold, ..Default::default() }), best(4));
    }
}

/// Starts from the sample's points, which the place holds already.
fn run(place: &Place, metric: &'static str, seed: u64, flags: &str) {
    let sample = formats::points();
    let points = sample.iter().map(|point| (id_of(point), point.clone())).collect();
    let versions = HashMap::from([(place.current(), (points, None))]);
    let mut model = Model { place, metric, rng: SmallRng::seed_from_u64(seed), sample, versions };
    let server = place.serve(flags);
    for step in 0..STEPS {
        match step {
            5 | 12 => model.roll_back(),
            9 => drop(model.publishes(&mut place.command("compact"), model.points().clone())),
            _ => match model.rng.random_range(0..10) {
                0 if step > 0 => model.roll_back(),
                1 if step > 0 => drop(model.publishes(&mut place.command("compact"), model.points().clone())),
                _ => model.update(step),
            },
        }
        model.check(&server);
        if step % 4 == 3 {
            model.prune();
        }
    }
    model.check(&place.serve(""));
    assert_eq!(server.metric("fiber_reload_failures_total"), 0.0);
    assert!(server.metric(r#"fiber_search_steps_total{cause="segment""#) > 0.0);
}

fn built(place: Place, flags: &[&str]) -> Place {
    place.build_from("v1", samples().join("points.jsonl")).args(flags).succeeds();
    place
}

#[test]
fn one_index_agrees_with_a_map() {
    run(&built(Place::directory(), &["--type", "day=stored"]), "cosine", 1, "");
}

#[test]
fn shards_in_a_bucket_agree_with_a_map_from_disk() {
    let place = built(Place::bucket(), &["--shards", "3", "--metric", "l2"]);
    run(&place, "l2", 2, &crate::disk::cached(&place, "disk"));
}

#[test]
fn format_1_agrees_with_a_map() {
    for (metric, seed) in [("l2", 3), ("dot", 4)] {
        let place = Place::directory();
        place.copy_format_1(metric);
        run(&place, metric, seed, "");
    }
}
