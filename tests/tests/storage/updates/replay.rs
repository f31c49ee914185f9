//! Builds with `--replay-since` undo no update.

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use fiber_proto::v1::value::Kind;
use fiber_proto::v1::{Query, Strategy};
use fiber_tests::Run;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::place::{Place, Running, assert_says};

/// Each point's `mark`, by its id.
type Marks = BTreeMap<String, i64>;

fn point(id: &str, mark: i64) -> Value {
    json!({"id": id, "vector": [1, id.len()], "mark": mark})
}

fn first_marks() -> Marks {
    (0..16).map(|at| (format!("p{at}"), at)).collect()
}

fn build(place: &Place, version: &str, export: &Marks, flags: &str) -> Command {
    let points = Vec::from_iter(export.iter().map(|(id, &mark)| point(id, mark)));
    let mut command = place.build_from(version, place.scratch.write_lines(&format!("{version}.jsonl"), &points));
    command.args(flags.split_whitespace());
    command
}

fn served(place: &Place) -> Marks {
    let strategy = Strategy::Exact.into();
    let query =
        Query { vector: vec![1.0; 2], k: Some(1000), fields: vec!["mark".into()], strategy, ..Default::default() };
    let hits = place.serve("").hits(query).into_iter();
    let mark = |kind: Option<Kind>| if let Some(Kind::Integer(mark)) = kind { mark } else { panic!("{kind:?}") };
    hits.map(|hit| (hit.id, mark(hit.fields["mark"].kind.clone()))).collect()
}

fn delete(place: &Place, filter: &str) {
    place.command("update").args(["--delete-where", filter]).succeeds();
}

#[test]
fn updates_between_the_export_and_the_publishing_are_kept() {
    for (place, shards) in [(Place::directory(), "--shards 2"), (Place::bucket(), "")] {
        let mut marks = first_marks();
        build(&place, "monday", &marks, "").succeeds();
        marks.extend([("only-exported".into(), 50), ("exported-and-revoked".into(), 3)]);
        let export = marks.clone();
        delete(&place, "mark = 3");
        place.upsert(&[point("p1", 100), point("rolled-back", 0)]).succeeds();
        place.command("publish --previous").succeeds();
        build(&place, "tuesday", &export, &format!("--no-publish --check --replay-since monday {shards}")).succeeds();
        let mut late = point("late", 3);
        late["added"] = json!([{"by": "an update"}]);
        place.upsert(&[point("p2", 200), late]).succeeds();
        place.command("compact").succeeds();
        let last = place.current();
        assert_says(&place.command("publish --index-version tuesday --check").succeeds(), &["replayed 2 updates"]);

        marks.retain(|_, mark| *mark != 3);
        marks.extend([("p2".into(), 200), ("late".into(), 3)]);
        assert_eq!(served(&place), marks);
        let added =
            fiber_proto::v1::CountRequest { r#where: "ANY added (by = 'an update')".into(), ..Default::default() };
        assert_eq!(place.serve("").count(added).unwrap().count, 1);
        place.command("publish --previous").succeeds();
        assert_eq!(place.current(), last);
    }
}

#[test]
fn a_replay_stops_where_its_records_are_gone_or_its_points_do_not_fit() {
    let (place, marks) = (Place::directory(), first_marks());
    build(&place, "monday", &marks, "--model a").succeeds();
    place.upsert(&[point("p1", 100)]).succeeds();
    assert_says(
        &build(&place, "other", &marks, "--model b --replay-since 1h").fails(),
        &["another model", "--no-replay"],
    );
    build(&place, "tuesday", &marks, "--model a --no-publish --replay-since 1h").succeeds();
    (2..4).for_each(|mark| delete(&place, &format!("mark = {mark}")));
    assert_says(&place.command("prune --keep 1 --keep-for 1h").succeeds(), &["removed 0 of"]);
    place.command("prune --keep 1").succeeds();
    let current = place.current();
    assert_says(&place.command("publish --index-version tuesday").fails(), &["has been pruned", "--keep-for"]);
    for (since, words) in [("1h", "has been pruned"), ("2999-01-01", "future"), ("last week", "cannot take")] {
        assert_says(&build(&place, "wednesday", &marks, "").args(["--replay-since", since]).fails(), &[words]);
    }
    assert_eq!(place.current(), current);
    place.command("publish --index-version tuesday --no-replay").succeeds();
    assert_eq!(served(&place), marks);
}

#[test]
fn a_build_is_published_among_updates_that_never_pause() {
    let place = Place::directory();
    let mut marks = first_marks();
    build(&place, "monday", &marks, "").succeeds();
    let mut tuesday = build(&place, "tuesday", &marks, "--check --replay-since monday");
    let is_built = &AtomicBool::new(false);
    thread::scope(|scope| {
        let update = |mark: i64| {
            place.upsert(&[point(&format!("p{}", mark % 20), mark)]).succeeds();
            (format!("p{}", mark % 20), mark)
        };
        marks.extend([update(100)]);
        let updates =
            scope.spawn(move || Vec::from_iter((101..).take_while(|_| !is_built.load(Ordering::Relaxed)).map(update)));
        let (code, said) = Running::start(&mut tuesday).finish();
        is_built.store(true, Ordering::Relaxed);
        assert_eq!(code, Some(0), "{said}");
        marks.extend(updates.join().unwrap());
    });
    assert_eq!(served(&place), marks);
    assert_says(&place.command("prune --keep 1").succeeds(), &["removed version monday"]);
}

/// A night's job of two shards, which may be run in any order and any number of times.
struct Job {
    name: String,
    export: Marks,
    since: String,
}

#[test]
fn no_order_of_builds_updates_retries_and_prunes_undoes_an_update() {
    let mut said = String::new();
    for seed in 0..4 {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let (place, mut marks) = (if seed == 0 { Place::bucket() } else { Place::directory() }, first_marks());
        build(&place, "first", &marks, "").succeeds();
        let mut jobs: Vec<Job> = Vec::new();
        for step in 0..45 {
            let before = place.current();
            match rng.random_range(0..12) {
                0..3 => {
                    let id = format!("p{}", rng.random_range(0..20));
                    place.upsert(&[point(&id, 100 + step)]).succeeds();
                    marks.insert(id, 100 + step);
                }
                3 => {
                    let mark = *marks.values().nth(rng.random_range(0..marks.len())).unwrap();
                    delete(&place, &format!("mark = {mark}"));
                    marks.retain(|_, other| *other != mark);
                }
                4 if seed % 2 == 0 => drop(place.command("prune --keep 1 --keep-for 1h").succeeds()),
                4 => drop(place.command("prune --keep 4").succeeds()),
                5 => drop(place.command("compact").succeeds()),
                6 => jobs.push(Job { name: format!("night-{step}"), export: marks.clone(), since: before.clone() }),
                _ if jobs.is_empty() => {}
                _ => {
                    let Job { name, export, since } = &jobs[jobs.len() - 1 - rng.random_range(0..jobs.len().min(2))];
                    let flags = format!("--shard {}/2 --replay-since {since}", rng.random_range(0..2));
                    let publish = place.command(&format!("publish --if-complete --check --index-version {name}"));
                    for mut command in [build(&place, name, export, &flags), publish] {
                        let output = command.env("RUST_LOG", "error").output().unwrap();
                        let error = String::from_utf8_lossy(&output.stderr);
                        said += &String::from_utf8_lossy(&output.stdout);
                        if !output.status.success() {
                            assert!(seed % 2 == 1 && error.contains("has been pruned"), "seed {seed}: {error}");
                            break;
                        }
                    }
                    if place.current() != before {
                        assert_eq!(served(&place), marks, "seed {seed}, step {step}");
                    }
                }
            }
        }
        assert_eq!(served(&place), marks, "seed {seed}");
    }
    assert_says(&said, &["replayed", "has been published already"]);
}
