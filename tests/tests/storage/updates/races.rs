//! Updates that race each other, `compact` and `prune`, or are killed, while a searcher answers.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use fiber_proto::v1::{CountRequest, Query};
use fiber_tests::{Run, Server};

use crate::place::{Place, Running, assert_says, files_in, points, set_age, wait_for_version};

/// Searches throughout some work. No query may fail.
fn under_load(server: &Server, work: impl FnOnce()) {
    struct Done<'a>(&'a AtomicBool);
    impl Drop for Done<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Ordering::Relaxed) {
                assert_eq!(server.search(Query { vector: vec![1.0; 8], ..Default::default() }).unwrap().hits.len(), 10);
                thread::sleep(std::time::Duration::from_millis(2));
            }
        });
        let _done = Done(&is_done);
        work();
    });
}

fn count(server: &Server, filter: &str) -> u64 {
    server.count(CountRequest { r#where: filter.into(), ..Default::default() }).unwrap().count
}

#[test]
fn racing_updates_compactions_and_prunes_lose_nothing() {
    for place in Place::both() {
        place.build("v1", 100).succeeds();
        let server = place.serve("");
        let all = points(124);
        under_load(&server, || {
            let updates = Vec::from_iter(all[100..].chunks(4).enumerate().map(|(at, added)| {
                let mut update = place.upsert(added);
                Running::start(update.args(["--delete-where", &format!("id = 'p{at}'")]).env("RUST_LOG", "info"))
            }));
            let said = thread::scope(|scope| {
                let finished = scope.spawn(|| Vec::from_iter(updates.into_iter().map(Running::finish)));
                while !finished.is_finished() {
                    place.command("prune --keep 1").succeeds();
                    place.command("compact").output().unwrap();
                }
                finished.join().unwrap()
            });
            assert!(said.iter().all(|(code, _)| *code == Some(0)), "{said:?}");
            assert!(said.iter().any(|(_, log)| log.contains("is applied again")), "there was no race");
            wait_for_version(&server, &place.current());
        });
        assert_eq!([count(&server, ""), count(&server, "id IN ('p0', 'p5', 'p6', 'p100', 'p123')")], [118, 3]);
        assert_says(&place.command("verify").succeeds(), &["118 points"]);
    }
}

#[test]
fn a_compaction_carries_over_the_updates_that_overtake_it() {
    let place = Place::bucket();
    place.build("v1", 600).succeeds();
    place.upsert(&points(610)[590..]).succeeds();
    // Its download of the first segment is held, after it has read the pointer.
    place.s3().stall_after(250_000);
    let compaction = Running::start(&mut place.command("compact"));
    place.s3().wait_for_interruption();
    place.upsert(&points(615)[605..]).args(["--delete-where", "id IN ('p1', 'p595')"]).succeeds();
    place.command("prune --keep 1").succeeds();
    place.s3().restore();
    assert_eq!(compaction.finish().0, Some(0));
    assert_says(&place.command("prune --keep 1").succeeds(), &["removed version v1"]);
    let server = place.serve("");
    assert_eq!(
        [count(&server, ""), count(&server, "id IN ('p1', 'p595')"), count(&server, "id IN ('p596', 'p606', 'p614')")],
        [613, 0, 3]
    );
}

#[test]
fn a_compaction_does_not_undo_a_rollback() {
    let place = Place::bucket();
    place.build("v1", 600).succeeds();
    place.command("update").args(["--delete-where", "size = 1"]).succeeds();
    place.s3().stall_after(250_000);
    let compaction = Running::start(&mut place.command("compact"));
    place.s3().wait_for_interruption();
    place.command("publish --previous").succeeds();
    place.s3().restore();
    assert_says(&compaction.finish().1, &["v1 was published meanwhile", "nothing was compacted"]);
    place.assert_serves("v1", 600);
}

#[test]
fn prune_spares_what_a_running_rollback_needs() {
    let place = Place::bucket();
    place.build("v1", 600).succeeds();
    set_age(&place.archive("v1"), 1);
    place.build("v2", 500).succeeds();
    place.s3().stall_after(250_000);
    let rollback = Running::start(&mut place.command("publish --previous"));
    place.s3().wait_for_interruption();
    assert_says(&place.command("prune --keep 1").succeeds(), &["removed 0 of 2"]);
    place.s3().restore();
    assert_eq!(rollback.finish().0, Some(0));
    place.assert_serves("v1", 600);

    fs::write(place.file("holds/removed-0123"), "v2\n").unwrap();
    assert_says(&place.command("publish --index-version v2").fails(), &["being removed"]);
    set_age(&place.file("holds/removed-0123"), 1);
    place.command("publish --index-version v2").succeeds();
}

#[test]
fn an_update_that_is_killed_at_any_moment_leaves_a_whole_version() {
    for place in Place::both() {
        place.build("v1", 100).succeeds();
        let server = place.serve("");
        let listing = |folder: &str| files_in(&place.file(folder));
        let with = |file: &str| {
            listing("versions")
                .iter()
                .filter(|version| place.file(&format!("versions/{version}/{file}")).exists())
                .count()
        };
        let moments: [&dyn Fn() -> usize; 5] = [
            &|| listing("holds").len(),
            &|| listing("segments").len(),
            &|| with("index.fiber"),
            &|| with("BUILT"),
            &|| with("PREVIOUS"),
        ];
        under_load(&server, || {
            for (at, moment) in moments.into_iter().enumerate() {
                let before = moment();
                let mut update = Running::start(&mut place.upsert(&points(110 + 10 * at)[100 + 10 * at..]));
                update.until(|| moment() > before);
                drop(update);
                let said = place.command("verify").succeeds();
                assert!((10..=11 + at).any(|tens| said.contains(&format!("sound: {tens}0 points"))), "{said}");
            }
            place.upsert(&points(150)[100..]).succeeds();
            wait_for_version(&server, &place.current());
        });
        assert_eq!(count(&server, ""), 150);
        assert!(!listing("holds").is_empty(), "no update was killed");
        listing("holds").iter().for_each(|hold| set_age(&place.file(&format!("holds/{hold}")), 1));
        place.command("prune --keep 1").succeeds();
        assert_eq!([listing("holds").len(), listing("segments").len(), place.versions().len()], [0, 1, 2]);
        assert_says(&place.command("verify").succeeds(), &["150 points"]);
    }
}
