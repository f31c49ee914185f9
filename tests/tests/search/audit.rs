//! The searcher's audit of its own recall, and `eval --min-recall`.

use fiber_proto::v1::{BatchSearchRequest, Query, Strategy};
use fiber_tests::{Index, Run, Server, searcher, wait_until};

use crate::synthetic::{Maker, Vector, build};

const QUERIES: usize = 60;

/// Noise, on which a low target does miss neighbours.
fn noise() -> Index {
    let mut maker = Maker::new();
    let points: Vec<Vector> = (0..3000).map(|_| maker.noise(100, 1.0)).collect();
    let index = Index::unbuilt();
    build(&index, &points, &[]);
    index
}

fn like(row: usize, filter: &str) -> Query {
    Query { like_id: Some(row.to_string()), r#where: filter.into(), target_recall: Some(0.25), ..Query::default() }
}

fn audited(server: &Server, name: &str, bin: &str) -> f64 {
    server.metric(&format!(r#"fiber_audit_{name}{{index="default",selectivity="{bin}""#))
}

#[test]
fn the_audited_recall_is_the_true_one_in_each_bin() {
    let server = noise().operate("--audit-share 1");
    for (filter, bin) in [("", ">20%"), ("slot < 15", "5-20%")] {
        let mut recalls = 0.0;
        for row in 0..QUERIES {
            // Neither of these has a target that it could miss, so neither is audited.
            let truth = server.search(Query { strategy: Strategy::Exact.into(), ..like(row, filter) }).unwrap();
            server.search(Query { offset: 10, ..like(row, filter) }).unwrap();
            let found = server.search(like(row, filter)).unwrap();
            recalls += found.ids().iter().filter(|id| truth.ids().contains(id)).count() as f64 / 10.0;
        }
        wait_until("every search is audited", || audited(&server, "recall_count", bin) >= QUERIES as f64);
        assert!(recalls < QUERIES as f64 - 0.5, "the searches must miss something: {recalls}");
        assert!((audited(&server, "recall_sum", bin) - recalls).abs() < 0.2, "{recalls}\n{}", server.get("/metrics").1);
        assert_eq!(audited(&server, "target_sum", bin), 0.25 * QUERIES as f64);
    }
    assert_eq!(server.metric("fiber_audit_recall_count"), 2.0 * QUERIES as f64);
    assert_eq!(server.metric("fiber_audits_skipped_total"), 0.0);
}

#[test]
fn a_share_of_the_searches_is_drawn() {
    let index = noise();
    let server = index.operate("--audit-share 0.2");
    (0..200).for_each(|row| drop(server.search(like(row, "row < 900")).unwrap()));
    // The audit takes its cases in order, so one from another bin shows that it is done with those.
    wait_until("a later search is audited", || {
        server.search(like(0, "row < 20")).unwrap();
        audited(&server, "recall_count", "0.1-1%") > 0.0
    });
    assert!((20.0..60.0).contains(&audited(&server, "recall_count", ">20%")));
    let refusal = searcher().args(["serve", "--audit-share", "10", "--index"]).arg(index.location()).fails();
    assert!(refusal.contains("from 0 to 1"), "{refusal}");
}

#[test]
fn min_recall_fails_a_job_only_when_a_bin_falls_short() {
    let index = noise();
    let eval = |flags: &str| {
        let mut command = searcher();
        command.args(["eval", "--queries", "50", "--index"]).arg(index.location()).args(flags.split(' '));
        command
    };
    eval("--min-recall 0.9").succeeds();
    eval("--min-recall 1 --strategy exact").succeeds();
    let output = eval("--min-recall 0.99 --target-recall 0.5").output().unwrap();
    let [table, said] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.code() == Some(1) && table.contains("recall@10"), "{table}");
    assert!(said.contains("under --min-recall 0.99") && said.contains("at selectivity >20%"), "{said}");
    assert!(eval("--min-recall 95").fails().contains("from 0 to 1"));
}

#[test]
fn the_audit_lets_go_of_a_version_that_is_replaced() {
    let index = noise();
    index.build().arg(index.beside("points.fvecs")).args(["--index-version", "next", "--no-publish"]).succeeds();
    let server = index.operate("--audit-share 1");
    // To repeat so many at the audit's pace takes far longer than a reload.
    let queries = Vec::from_iter((0..9000).map(|row| like(row % 3000, "")));
    server.batch_search(BatchSearchRequest { queries, ..Default::default() }).unwrap();
    let skipped = server.metric("fiber_audits_skipped_total");
    index.publish("next");
    wait_until("the queue is empty", || {
        server.metric("fiber_audit_recall_count") + server.metric("fiber_audits_skipped_total") == 9000.0
    });
    assert!(server.metric("fiber_audits_skipped_total") > skipped);
}
