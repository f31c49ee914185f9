//! Clients write through two replicas that are killed at random, beside a nightly build, each against a map of its own.
//!
//! A client's points come in pairs that every call changes alike, so a torn write shows as a pair that differs.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use fiber_proto::tonic::Code;
use fiber_proto::v1::{WriteRequest, WriteResponse};
use fiber_tests::{Run, Server, Writes, object, row};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::reading::peers;
use super::{Points, assert_counts_are_true, point, read, upsert};
use crate::place::Place;

const CLIENTS: usize = 3;
const CALLS: u64 = 24;
const FIELDS: [&str; 4] = ["client", "pair", "n", "flag"];
const WRITER: &str = "--keep-for 3s";

struct Cluster {
    place: Place,
    writers: [Mutex<Server>; 2],
    searchers: Vec<Server>,
    answered: AtomicUsize,
    retries: AtomicUsize,
}

impl Cluster {
    /// Tries either replica until one answers.
    fn write(&self, request: &WriteRequest, rng: &mut SmallRng) -> WriteResponse {
        loop {
            let address = self.writers[rng.random_range(0..2)].lock().unwrap().address.clone();
            match Writes::to(&address).write(request.clone()) {
                Ok(response) => return response,
                Err(status) => {
                    assert!(status.code() != Code::InvalidArgument && !status.message().contains("bug"), "{status:?}")
                }
            }
            assert!(self.retries.fetch_add(1, Ordering::Relaxed) < 1000, "no replica answers");
        }
    }

    fn run_client(&self, client: usize, seed: u64) -> Points {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let mut points = Points::new();
        let mut earlier = None;
        for n in 0..CALLS {
            let pair = rng.random_range(0..4);
            let ids = ["left", "right"].map(|side| format!("{client}-{pair}-{side}"));
            let filter = format!("client = {client} AND pair = {pair}");
            let held = 2 * u64::from(points.contains_key(&ids[0]));
            let mut request = WriteRequest { request_id: format!("{client}-{n}"), ..Default::default() };
            let mut change = |name: &str, value: Value| {
                for point in points.iter_mut().filter(|(id, _)| ids.contains(id)).map(|(_, point)| point) {
                    point[name] = value.clone();
                    point.as_object_mut().unwrap().retain(|_, value| !value.is_null());
                }
            };
            let expected = match rng.random_range(0..7) {
                0 => {
                    request.patch = ids.iter().map(|id| row(&json!({"id": id, "n": n}))).collect();
                    change("n", json!(n));
                    [0, 0, 0, held]
                }
                1 => {
                    let flag = json!((n % 2 == 0).then_some(true));
                    (request.patch_where, request.patch_values) = (filter, Some(object(&json!({"flag": flag}))));
                    change("flag", flag);
                    [0, 0, 0, held]
                }
                kind @ (2 | 3) => {
                    if kind == 2 {
                        request.delete = ids.to_vec()
                    } else {
                        request.delete_where = filter
                    }
                    points.retain(|id, _| !ids.contains(id));
                    [0, 0, held, 0]
                }
                _ => {
                    let fields = json!({"client": client, "pair": pair, "n": n});
                    request.upsert = upsert(&ids.clone().map(|id| point(&id, fields.clone()))).upsert;
                    points.extend(ids.map(|id| (id, fields.clone())));
                    [2 - held, held, 0, 0]
                }
            };
            let response = self.write(&request, rng);
            assert_eq!(
                [response.added, response.replaced, response.deleted, response.patched],
                expected,
                "{request:?}"
            );
            // A copy of an earlier request may arrive late.
            if let Some((late, answer)) = earlier.replace((request, response.clone())).filter(|_| n % 4 == 0) {
                assert_eq!(self.write(&late, rng), answer);
            }
            self.answered.fetch_add(1, Ordering::Relaxed);
            let searcher = &self.searchers[rng.random_range(0..self.searchers.len())];
            let mut all = read(searcher, &response.index_version, "client >= 0", &FIELDS);
            for (id, fields) in &all {
                assert_eq!(
                    [all.get(&id.replace("left", "right")), all.get(&id.replace("right", "left"))],
                    [Some(fields); 2],
                    "{id} is torn"
                );
            }
            all.retain(|_, fields| fields["client"] == client);
            assert_eq!(all, points, "client {client} after call {n}");
        }
        points
    }

    /// Builds from what a searcher has, once some more calls have made that stale.
    fn run_night(&self, night: usize, shards: &str) {
        let since = self.place.current();
        let export = read(&self.searchers[0], &since, "", &FIELDS).into_iter().map(|(id, fields)| point(&id, fields));
        let input = self.place.scratch.write_lines("export.jsonl", &Vec::from_iter(export));
        self.wait_for(self.answered.load(Ordering::Relaxed) + 6);
        let mut build = self.place.build_from(&format!("night-{night}"), input);
        build.args(["--replay-since", &since]).args(shards.split_whitespace()).succeeds();
    }

    fn wait_for(&self, calls: usize) {
        fiber_tests::wait_until("more calls are answered", || {
            self.answered.load(Ordering::Relaxed) >= calls.min(CLIENTS * CALLS as usize)
        });
    }
}

fn nothing_is_lost_or_torn(place: Place, shards: &str, seed: u64) {
    let others =
        (0..8).map(|at| point(&format!("other-{at}"), json!({"client": -1, "pair": at, "n": 0, "flag": false})));
    place
        .build_from("first", place.scratch.write_lines("first.jsonl", &Vec::from_iter(others)))
        .args(shards.split_whitespace())
        .succeeds();
    let searchers = if shards.is_empty() {
        vec![place.serve("--reload-every 1s")]
    } else {
        peers(&place, "--reload-every 1s").into()
    };
    let writers = [(); 2].map(|()| Mutex::new(place.writer(WRITER)));
    let cluster = &Cluster { place, writers, searchers, answered: 0.into(), retries: 0.into() };
    let is_over = &AtomicBool::new(false);
    let expected: Points = thread::scope(|scope| {
        scope.spawn(move || {
            let rng = &mut SmallRng::seed_from_u64(seed);
            let mut next = 4;
            while !is_over.load(Ordering::Relaxed) {
                thread::sleep(Duration::from_millis(rng.random_range(0..40)));
                if cluster.answered.load(Ordering::Relaxed) >= next {
                    let fresh = cluster.place.writer(WRITER);
                    *cluster.writers[rng.random_range(0..2)].lock().unwrap() = fresh;
                    next = cluster.answered.load(Ordering::Relaxed) + 4;
                }
            }
        });
        let nights = scope.spawn(|| {
            (1..3).for_each(|night| {
                cluster.wait_for(20 * night - 10);
                cluster.run_night(night, shards);
            })
        });
        let clients = Vec::from_iter(
            (0..CLIENTS).map(|client| scope.spawn(move || cluster.run_client(client, 10 * seed + client as u64))),
        );
        let ended = Vec::from_iter(clients.into_iter().map(|client| client.join()));
        let nights = nights.join();
        is_over.store(true, Ordering::Relaxed);
        nights.unwrap();
        ended.into_iter().flat_map(Result::unwrap).collect()
    });
    assert!(cluster.retries.load(Ordering::Relaxed) > 0, "no kill met a call");
    let searcher = cluster.place.serve("");
    assert_eq!(read(&searcher, "", "client >= 0", &FIELDS), expected);
    assert_counts_are_true(&searcher);
}

#[test]
fn in_a_directory() {
    nothing_is_lost_or_torn(Place::directory(), "", 1);
}

#[test]
fn on_shards() {
    nothing_is_lost_or_torn(Place::directory(), "--shards 2", 2);
}

#[test]
fn in_a_bucket() {
    nothing_is_lost_or_torn(Place::bucket(), "", 3);
}
