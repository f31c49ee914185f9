//! The writer merges and prunes by itself.

use fiber_proto::tonic::Code;
use fiber_proto::v1::WriteRequest;
use fiber_tests::{Run, Writes, wait_until};
use serde_json::{Value, json};

use super::{assert_counts_are_true, count, patch, point, upsert, write};
use crate::place::{Place, assert_says, files_in};

fn batch(number: usize) -> Vec<Value> {
    (0..260).map(|at| point(&format!("p{number}-{at}"), json!({"batch": number}))).collect()
}

#[test]
fn upserts_are_refused_while_merges_lag_and_taken_again_after_them() {
    let place = Place::directory();
    let stalled = place.writer("--max-segments 4 --max-merge-points 0");
    (0..4).for_each(|number| drop(write(&stalled, upsert(&batch(number)))));
    let refusal = Writes::to(&stalled.address).write(upsert(&batch(4))).unwrap_err();
    assert!(refusal.code() == Code::ResourceExhausted && refusal.message().contains("overloaded"), "{refusal:?}");
    let revoke = WriteRequest {
        delete_where: "batch = 3 AND id != 'p3-0'".into(),
        ..patch(&[json!({"id": "p0-0", "gone": 1})])
    };
    assert_eq!(write(&stalled, revoke).deleted, 259);
    write(&stalled, patch(&[json!({"id": "p0-0", "gone": null})]));
    drop(stalled);

    let writer = place.writer("--max-segments 4");
    wait_until("it has merged", || writer.metric("fiber_writer_merged_points_total") > 0.0);
    assert_says(&place.command("inspect").succeeds(), &["segments     1\ndeleted      0"]);
    let version = write(&writer, upsert(&batch(4))).index_version;
    let searcher = place.serve("");
    assert_eq!([count(&searcher, &version, ""), count(&searcher, &version, "gone = 1")], [4 * 260 + 1, 0]);
    assert_counts_are_true(&searcher);
}

#[test]
fn pruning_leaves_few_files_and_all_that_a_nightly_build_needs() {
    for place in Place::both() {
        let export = [
            point("kept", json!({"n": 0})),
            point("revoked", json!({"n": 0})),
            point("only-exported", json!({"n": 0})),
        ];
        let input = place.scratch.write_lines("export.jsonl", &export);
        place.build_from("monday", place.scratch.write_lines("first.jsonl", &export[..2])).succeeds();
        place.build_from("tuesday", &input).args(["--no-publish", "--replay-since", "monday"]).succeeds();
        let writer = place.writer("--keep-for 1s");
        write(&writer, WriteRequest { delete: vec!["revoked".into()], ..Default::default() });
        write(&writer, WriteRequest { delete: vec!["only-exported".into()], ..Default::default() });
        for round in 0..2 {
            (1..=6).for_each(|n| drop(write(&writer, patch(&[json!({"id": "kept", "n": 6 * round + n})]))));
            let is_pruned =
                || files_in(&place.file("segments")).len() == 3 && files_in(&place.file("journals")).len() == 1;
            wait_until("old versions are pruned", is_pruned);
        }
        assert_eq!(place.versions().len(), 5);
        assert_says(&place.command("publish --index-version tuesday").succeeds(), &["replayed 14 updates"]);
        let searcher = place.serve("");
        assert_eq!([count(&searcher, "", ""), count(&searcher, "", "n = 12")], [1, 1]);
    }
}

#[test]
fn with_time_to_spare_it_compacts_before_that_is_due() {
    let place = Place::directory();
    let writer = place.writer("");
    write(&writer, upsert(&Vec::from_iter((0..10).flat_map(batch))));
    write(&writer, upsert(&batch(10)));
    wait_until("it has compacted", || writer.metric("fiber_writer_merged_points_total") == 11.0 * 260.0);
    assert_says(&place.command("inspect").succeeds(), &["segments     1"]);
    assert_says(&place.command("publish --previous").succeeds(), &["with 2600 points"]);

    let manual = std::fs::read_to_string(fiber_tests::repository().join("docs/writes.md")).unwrap();
    let page = writer.get("/metrics").1;
    let kinds = page.lines().filter_map(|line| line.strip_prefix("# TYPE fiber_writer_")?.split(' ').next());
    let listed = kinds.filter(|kind| manual.contains(&format!("`fiber_writer_{kind}`")));
    assert_eq!(listed.count(), page.matches("# TYPE fiber_writer_").count().max(1), "{page}");
}
