//! Reading one's writes, and paging through them.

use fiber_proto::tonic::Code;
use fiber_proto::v1::CountRequest;
use fiber_tests::{Run, Server, wait_until};
use serde_json::json;

use super::{count, point, upsert, write};
use crate::place::Place;

/// It would not poll by itself within a test.
const SLOW: &str = "--reload-every 1h";

fn add(writer: &Server, at: u64) -> String {
    write(writer, upsert(&[point(&format!("p{at}"), json!({"n": at}))])).index_version
}

fn count_in(searcher: &Server, version: &str) -> Result<u64, Code> {
    let request = CountRequest { index_version: version.into(), ..Default::default() };
    searcher.count(request).map(|reply| reply.count).map_err(|status| status.code())
}

/// Two searchers that hold a shard each.
pub(super) fn peers(place: &Place, flags: &str) -> [Server; 2] {
    // The first is told an address at which nothing answers, and learns of the second from its calls.
    let first = place.serve(&format!("{flags} --shards 0 --peers 127.0.0.1:1"));
    let second = place.serve(&format!("{flags} --shards 1 --peers {}", first.address));
    wait_until("they have met", || [&first, &second].iter().all(|its| its.count(CountRequest::default()).is_ok()));
    [first, second]
}

#[test]
fn a_searcher_that_is_behind_fetches_a_write_at_once() {
    let place = Place::directory();
    let writer = place.writer("--shards 2");
    let first = add(&writer, 0);
    let (alone, peers) = (place.serve(SLOW), peers(&place, SLOW));
    for at in 1..8 {
        let version = add(&writer, at);
        assert_eq!(count(&alone, "", ""), at, "it has polled by itself");
        assert_eq!([count(&alone, &version, ""), count(&peers[at as usize % 2], &version, "")], [at + 1; 2]);
    }
    let skipped = add(&writer, 8);
    let last = add(&writer, 9);
    assert_eq!([count(&alone, &first, ""), count(&alone, &last, ""), count(&alone, &skipped, "")], [8, 10, 10]);

    std::fs::write(place.file("CURRENT"), "gone\n").unwrap();
    let refusal = alone.count(CountRequest { min_version: "unheard-of".into(), ..Default::default() }).unwrap_err();
    assert!(refusal.code() == Code::Unavailable && !refusal.message().contains(&place.location()), "{refusal:?}");
    assert_eq!(count(&alone, &skipped, ""), 10);
}

#[test]
fn a_peer_that_is_asked_for_a_write_frees_replaced_versions_to_make_room() {
    let place = Place::directory();
    let writer = place.writer("--shards 2");
    let replace_all = || {
        let points = Vec::from_iter((0..200).map(|at| point(&format!("p{at}"), json!({"n": at}))));
        write(&writer, upsert(&points)).index_version
    };
    replace_all();
    let resident = |searcher: &Server| searcher.metric("fiber_index_resident_bytes");
    let asked = place.serve(&format!("{SLOW} --shards 0 --peers 127.0.0.1:1"));
    let one_version = resident(&place.serve("--shards 1"));
    let room = (2.5 * one_version) as u64;
    let tight = place.serve(&format!("{SLOW} --shards 1 --peers {} --max-resident-bytes {room}", asked.address));
    wait_until("they have met", || asked.count(CountRequest::default()).is_ok());

    let second = replace_all();
    assert_eq!([count(&asked, &second, ""), count(&tight, &second, "")], [200; 2]);
    // No version is freed until a peer's claim on it has lapsed.
    std::thread::sleep(std::time::Duration::from_secs(9));
    assert!(resident(&tight) > 1.9 * one_version, "the first version is not kept");
    assert_eq!(count(&asked, &replace_all(), ""), 200);
}

#[test]
fn a_replaced_version_answers_its_pages_for_a_while_on_any_replica() {
    let place = Place::directory();
    let writer = place.writer("--shards 2");
    let first = add(&writer, 0);
    let (keeping, brief, strict) =
        (place.serve(SLOW), place.serve("--keep-replaced 1s"), place.serve("--keep-replaced 0s"));
    let peers = peers(&place, SLOW);
    let [skipped, last] = [1, 2].map(|at| add(&writer, at));
    [&keeping, &brief, &strict, &peers[0]].into_iter().for_each(|searcher| assert_eq!(count(searcher, &last, ""), 3));
    for searcher in [&keeping, &peers[0], &peers[1]] {
        assert_eq!([count_in(searcher, &first), count_in(searcher, &skipped)], [Ok(1), Ok(2)]);
    }
    for searcher in [&brief, &strict] {
        wait_until("the version is freed", || count_in(searcher, &first) == Err(Code::FailedPrecondition));
    }

    // A rebuild shares nothing, and one that is not published is never loaded.
    place.build("staged", 5).args(["--no-publish"]).succeeds();
    assert_eq!(count_in(&keeping, "staged"), Err(Code::FailedPrecondition));
    place.command("publish --index-version staged").succeeds();
    assert_eq!(count(&keeping, "staged", ""), 5);
    wait_until("the updates are freed", || count_in(&keeping, &last) == Err(Code::FailedPrecondition));
}
